"""Newton's step along a valley that is too narrow for differences along the axes.

Those lose every curvature below about 1e-6 of the largest, as when a polynomial is fitted to
calendar years. Along the eigenvectors of their Hessian, with a step to suit each, the problem is
well conditioned again, and differences can see as far once more.
"""

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.trb.curvature import FLOOR_FROM_VALUES, least_eigenpair

# All empirical.
# The least curvature, with a unit diagonal, that may belong to such a valley. The second figure
# holds where f is a difference of terms so many times as large, whose rounding spoils the Hessian.
NARROW, CANCELLING = (10 * FLOOR_FROM_VALUES, 0.3), 1e7
VANISHED = 1e-12  # of its first value, below which nothing is left to gain from f
SIGNAL = 1e-3  # share of f by which each step should raise it
ROUNDS = 5  # each of which can see that much further
SEEN = 1e-4  # the least curvature that a round believes, where 1 was expected
WORTHWHILE = 1e-8, 30.0  # a fall must exceed this share of f, and this many times its error


def along_valley(
    evaluator: Evaluator, point: Point, h: Matrix, first_f: float
) -> Solver[Point | None]:
    """A lower point, with its gradient, if the measured Hessian h may hide a narrow valley."""
    box, x, best = evaluator.space.box, point.x, point
    free = np.flatnonzero(box.inside(x) & (h.diagonal() > 0))
    h = h[np.ix_(free, free)]
    if free.size < 2 or abs(point.f) <= VANISHED * abs(first_f):
        return None
    cancels = float((h.diagonal() * x[free] ** 2).max()) > CANCELLING * abs(point.f)
    if least_eigenpair(h)[0] > NARROW[cancels]:
        return None
    signal, roots = SIGNAL * abs(point.f), np.sqrt(h.diagonal())
    basis = np.zeros((free.size, x.size))
    basis[:, free] = np.diag(np.sqrt(signal) / roots)
    basis = _whitening(h / roots / roots[:, None], FLOOR_FROM_VALUES) @ basis
    for _ in range(ROUNDS):
        measured = yield from _parabolas(evaluator, best, basis)
        if measured is None:
            break
        slopes, bends = (each / signal for each in measured)
        change = _whitening(bends, SEEN)
        basis = change @ basis
        trial = yield from evaluator.value(box.project(best.x - (change @ slopes) @ basis))
        if trial.f < best.f - _least_fall(evaluator, point):
            best = trial
        elif (change * change).sum(axis=1).max() < 0.5 / SEEN:  # every curvature was seen
            break
    if best is point or (yield from evaluator.gradient(best)) is None:
        return None
    return best


def _least_fall(evaluator: Evaluator, point: Point) -> float:
    return WORTHWHILE[0] * abs(point.f) + WORTHWHILE[1] * evaluator.accuracy.error(point.f)


def _whitening(h: Matrix, floor: float) -> Matrix:
    """Rows along each of which h has a curvature of 1."""
    values, vectors, _ = lapack.dsyevd(h)
    rows: Matrix = (vectors / np.sqrt(np.maximum(np.abs(values), floor))).T
    return rows


def _parabolas(
    evaluator: Evaluator, point: Point, basis: Matrix
) -> Solver[tuple[Vector, Matrix] | None]:
    """The gradient and Hessian in the rows of `basis`; None if those leave the box, or f fails."""
    k = len(basis)
    i, j = np.tril_indices(k, -1)
    places = point.x + np.vstack([basis, -basis, basis[i] + basis[j]])
    if not np.array_equal(evaluator.space.box.project(places), places):
        return None
    ahead, behind, both = np.split((yield from evaluator.samples(places)).f - point.f, [k, 2 * k])
    bends = np.diag(ahead + behind)
    bends[i, j] = bends[j, i] = both - ahead[i] - ahead[j]
    return (0.5 * (ahead - behind), bends) if np.isfinite(bends).all() else None
