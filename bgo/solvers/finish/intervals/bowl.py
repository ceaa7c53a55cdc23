"""The quadratic model of f at the answer, which predicts each profile.

With the covariance C = H^-1, the other variables follow variable i along C[:, i] / C[i, i], and
f rises by t^2 / (2 C[i, i]) when that moves by t. Integers have no part in the model.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from bgo.model.arrays import Matrix, Vector
from bgo.model.books.profiles import Threshold
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.slices import Slice
from bgo.model.space import Space
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.finish.answer import Answer
from bgo.solvers.measure.curvature import convexify, measure_hessian
from bgo.solvers.measure.inside import NEAR_IN_NOISE, turn_inwards
from bgo.solvers.measure.stencil import Stencil, both_sides, parabola_slope

FLOOR = 1e-13  # of the eigenvalues of a Hessian with a unit diagonal: above their rounding
# Multiples of a variable's size (empirical):
WIDEST = 1e3  # the bowl is taken to be no wider along an axis
LONGEST = 10.0  # the first step is no longer
# The second difference to aim at: a share of the threshold, or more to stand above f's error.
BEND, SIGNAL = 1e-5, 300.0
ROUNDS = 8  # in which a step that proves far off is taken again


class Bowl:
    """`widths` are the moves of one variable alone that would bring f to the threshold."""

    def __init__(
        self, answer: Answer, threshold: Threshold, space: Space, g: Vector, h: Matrix
    ) -> None:
        self._box, self._rise, self._g = answer.box, threshold.rise, g
        self.y = y = answer.place()
        self.sizes = space.sizes(y)
        least = 2 * threshold.rise / (WIDEST * self.sizes) ** 2
        h = h + np.diag(np.maximum(least - np.abs(h.diagonal()), 0.0))
        self.h = convexify(h, least, FLOOR)
        self.widths: Vector = np.sqrt(2 * threshold.rise / self.h.diagonal())
        balance = answer.balance()
        self._equalities = np.empty((0, y.size)) if balance is None else balance.equalities
        self._movable = self._box.inside(y) & answer.box.continuous

    def first_step(self, i: int, sign: int, held: Sequence[int] = ()) -> tuple[float, Vector]:
        """How far variable i may go, and how all but the `held` change for each unit of that."""
        box, axis = self._box, np.eye(self.y.size)[i]
        if box.whole is not None and box.whole[i]:
            return 1 / box.units[i], sign * axis
        column = self._covariances(i, held)
        if not column[i] > 1e-6 / self.h[i, i]:  # equalities and bounds leave it no room
            column = axis / self.h[i, i]
        path = sign * column / column[i]
        slope = max(float(self._g @ path), 0.0)  # not zero where a bound or a constraint holds y
        step = 2 * self._rise / (slope + math.sqrt(slope**2 + 2 * self._rise / column[i]))
        return min(step, LONGEST * self.sizes[i]), path

    def _covariances(self, i: int, held: Sequence[int]) -> Vector:
        """Column i of C, while the equalities hold and the others that are on a bound stay."""
        axis = np.arange(self.y.size) == i
        basis = np.diag(self.widths)[
            :, (self._movable & ~np.isin(np.arange(axis.size), held)) | axis
        ]
        normals = self._equalities @ basis
        normals = normals[normals.any(axis=1)]
        if normals.size:
            basis = basis @ null_space(normals / np.abs(normals).max(axis=1)[:, None], rcond=1e-6)
        column: Vector = basis @ np.linalg.solve(basis.T @ self.h @ basis, basis[i])
        return column


def measure_bowl(answer: Answer, threshold: Threshold, space: Space) -> Solver[Bowl]:
    """A fit's Jacobian gives the model for nothing. Derivatives that fail are taken for zero."""
    n, free = answer.box.n, np.flatnonzero(answer.box.continuous)
    g, h, block = np.zeros(n), np.zeros((n, n)), np.ix_(free, free)
    point, jacobian = answer.point(), answer.jacobian()
    if jacobian is not None:
        columns, units = jacobian[:, answer.frame.free[free]], answer.box.units[free]
        columns = (columns.toarray() if sparse.issparse(columns) else columns) * units
        g[free], h[block] = point.r @ columns, columns.T @ columns
    elif free.size and point.r is None:
        evaluator = Evaluator(answer.plan, answer.record.aside(), Slice(space, point.y, free))
        g[free], h[block] = yield from _of_f(evaluator, point.afresh(point.y[free]), threshold.rise)
    return Bowl(answer, threshold, space, *(np.where(np.isfinite(a), a, 0.0) for a in (g, h)))


def _of_f(evaluator: Evaluator, point: Point, rise: float) -> Solver[tuple[Vector, Matrix]]:
    """Beside a constraint that is kept, f can be seen only in directions that stay within it."""
    stencil, space = Stencil(evaluator.values, point.x, point.f), evaluator.space
    error, domain = evaluator.accuracy.error(point.f), evaluator.domain
    sizes = space.magnitudes(point.x)  # by too large a size, a slab would pass for a plane
    if domain.is_kept and (turned := turn_inwards(stencil, space, domain, sizes, NEAR_IN_NOISE)):
        if not turned.ranges.n:
            return np.zeros(point.x.size), np.zeros((point.x.size,) * 2)
        g, h = yield from _by_values(turned.stencil, turned.space, error, rise)
        return turned.back @ g, turned.back @ h @ turned.back.T
    if evaluator.plan.problem.gradient:
        return (yield from _by_gradients(evaluator, point))
    return (yield from _by_values(stencil, space, error, rise))


def _by_gradients(evaluator: Evaluator, point: Point) -> Solver[tuple[Vector, Matrix]]:
    n = point.x.size
    g = point.g = yield from evaluator.gradient_at(point.x)
    measured = None if g is None else (yield from measure_hessian(evaluator, point, whole=True))
    return np.zeros(n) if g is None else g, measured.convex if measured else np.zeros((n, n))


def _by_values(
    stencil: Stencil, space: Space, error: float, rise: float
) -> Solver[tuple[Vector, Matrix]]:
    """Each step is tuned to the threshold. A descent's would be too short to see through noise."""
    x, box, sizes = stencil.x, space.box, space.sizes(stencil.x)
    index, signal = np.arange(x.size), SIGNAL * error
    aim = min(max(BEND * rise, signal), rise)
    steps, (s, g, bend) = 1e-3 * sizes, np.zeros((3, x.size))
    for _ in range(ROUNDS):
        ahead, behind = both_sides(box, x, steps)
        a = yield from stencil.along_axes(ahead, index)
        b = yield from stencil.along_axes(behind, index)
        s[index], g[index] = a.offsets, parabola_slope(a.offsets, a.slopes, b.offsets, b.slopes)
        bend[index] = 2 * (a.slopes - b.slopes) / (a.offsets - b.offsets)
        factors = np.minimum(np.sqrt(aim / np.abs(bend * s * s)), rise / np.abs(g * s))[index]
        old, factors = steps[index], np.clip(np.nan_to_num(factors, nan=0.0), 1e-2, 30.0)
        steps[index] = np.minimum(old * factors, sizes[index])
        index = index[(steps[index] > 1.3 * old) | (steps[index] < 0.1 * old)]
        if not index.size or (x.size == 1 and signal < bend[0] * s[0] ** 2 < rise):
            break
    mixed = yield from stencil.mixed(np.diag(s), s * (g + 0.5 * s * bend), box)
    return g, mixed / np.outer(s, s) + np.diag(bend)
