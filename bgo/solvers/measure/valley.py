"""Newton's step along a valley that is too narrow for differences along the axes.

Those lose every curvature below about 1e-6 of the largest, as when a polynomial is fitted to
calendar years. Along the eigenvectors of their Hessian, with a step to suit each, the problem is
well conditioned again, and differences can see as far once more.
"""

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.curvature import FLOOR_FROM_VALUES, equilibrate, least_eigenpair
from bgo.solvers.measure.stencil import Stencil

# All empirical.
SIGNAL = 1e-3  # share of f by which each step should raise it
SEEN = 1e-4  # the least curvature that a round believes, where 1 was expected
ROUNDS = 5  # each of which can see that much further


def along_valley(evaluator: Evaluator, point: Point, h: Matrix) -> Solver[Point | None]:
    """A lower point, if the measured Hessian h may hide a narrow valley."""
    box, x, best = evaluator.space.box, point.x, point
    free = np.flatnonzero(box.inside(x) & (h.diagonal() > 0))
    h = h[np.ix_(free, free)]
    if free.size < 2 or abs(point.f) <= evaluator.accuracy.cancellation(point.f):
        return None
    if not _may_hide_a_valley(h, x[free], point.f):
        return None
    signal = SIGNAL * abs(point.f)
    basis = np.zeros((free.size, x.size))
    basis[:, free] = np.diag(np.sqrt(signal / h.diagonal()))
    basis = _whitening(equilibrate(h, h.diagonal())[0], FLOOR_FROM_VALUES) @ basis
    for _ in range(ROUNDS):
        measured = yield from _parabolas(evaluator, best, basis)
        if measured is None:
            break
        slopes, bends = (each / signal for each in measured)
        change = _whitening(bends, SEEN)
        basis = change @ basis
        trial = yield from evaluator.value(box.project(best.x - (change @ slopes) @ basis))
        if trial.f < best.f - evaluator.accuracy.faint(point.f):
            best = trial
        elif (change * change).sum(axis=1).max() < 0.5 / SEEN:  # every curvature was seen
            break
    return None if best is point else best


def _may_hide_a_valley(h: Matrix, x: Vector, f: float) -> bool:
    """Whether the least curvature of h is within the error of the differences."""
    # If f is a difference of far larger terms, their rounding spoils all but the first digit.
    cancels = float((h.diagonal() * x**2).max()) > 1e7 * abs(f)
    return least_eigenpair(h)[0] <= (0.3 if cancels else 10 * FLOOR_FROM_VALUES)


def _whitening(h: Matrix, floor: float) -> Matrix:
    """Rows along each of which h has a curvature of 1."""
    values, vectors, _ = lapack.dsyevd(h)
    rows: Matrix = (vectors / np.sqrt(np.maximum(np.abs(values), floor))).T
    return rows


def _parabolas(
    evaluator: Evaluator, point: Point, basis: Matrix
) -> Solver[tuple[Vector, Matrix] | None]:
    """The gradient and Hessian in the rows of `basis`; None if those leave the box, or f fails."""
    box, stencil = evaluator.space.box, Stencil(evaluator.values, point.x, point.f)
    reach = 2 * np.abs(basis).max(axis=0)
    if (reach > np.minimum(point.x - box.lower, box.upper - point.x)).any():
        return None
    secants = yield from stencil.along(np.vstack([basis, -basis]), box)
    ahead, behind = np.split(secants.slopes * secants.offsets, 2)
    bends = np.diag(ahead + behind) + (yield from stencil.mixed(basis, ahead, box))
    return (0.5 * (ahead - behind), bends) if np.isfinite(bends).all() else None
