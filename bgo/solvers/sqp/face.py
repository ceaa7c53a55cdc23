"""The constraints that hold a point, as a problem without any, for the measurements of a review.

Some variables are *basic*: they follow the others, so that the binding constraints stay as they
are to first order. Along that plane the Lagrangian, f - multipliers . c, changes as f does along
the constraints themselves, to second order. So it takes the place of f.
Reference: Nocedal & Wright, Numerical Optimization, 2006, sections 12.5 and 15.3.
"""

import copy
import math
from typing import Any

import numpy as np
from scipy.linalg import qr

from bgo.model.accuracy import Noise
from bgo.model.arrays import Index, Mask, Matrix, Vector, abs_max
from bgo.model.box import Box
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO, Space
from bgo.solvers.evaluator import Evaluator, Samples
from bgo.solvers.linearisation import linearise
from bgo.solvers.measure.differences import Differences
from bgo.solvers.sqp.pieces import Pieces

BINDING = 1e-6  # share of the gradient that a row or a bound must balance, to hold a point back


def face_of(evaluator: Evaluator, end: Point, pieces: Pieces, duals: Vector) -> "Face | None":
    """None at a vertex, where the constraints alone pin the point down."""
    space, (g, x) = evaluator.space, (end.slopes[0], end.x)
    sizes, rest = space.sizes(x), g - duals.dot(pieces.a)
    lengths, least = np.abs(pieces.a).dot(sizes), BINDING * abs_max(g * sizes)
    below, above = x - space.box.lower, space.box.upper - x
    held = (np.where(rest > 0, below, above) <= 1e-3 * BINDING * sizes) & (
        np.abs(rest) * sizes > least
    )
    binding = ((np.abs(duals) * lengths > least) | (pieces.lower == pieces.upper)) & (lengths > 0)
    rooms = np.clip(np.minimum(below, above), NEAR_ZERO * sizes, sizes)
    normals = pieces.a[binding] / lengths[binding, None]
    basic = _basic(normals * rooms, ~held)
    free = np.setdiff1d(np.flatnonzero(~held), basic)
    if not free.size:
        return None
    basis = np.eye(x.size)[free]
    if basic.size:
        follow = np.linalg.lstsq(normals[:, basic] * sizes[basic], normals[:, free], rcond=None)[0]
        basis[:, basic] = -follow.T * sizes[basic]
    return Face(evaluator, end, free, basis, pieces.by_row(duals), pieces.by_row(1.0 * binding) > 0)


def _basic(normals: Matrix, movable: Mask) -> Index:
    """The variables that can best make up for the others."""
    index, normals = np.flatnonzero(movable), normals[:, movable]
    normals = normals[normals.any(axis=1)]
    if not normals.size:
        return index[:0]
    r, order = qr(normals / np.abs(normals).max(axis=1, keepdims=True), mode="r", pivoting=True)
    chosen: Index = index[order[: np.count_nonzero(np.abs(r.diagonal()) > BINDING)]]
    return chosen


class _Part(Space):
    """The bounds and the sizes of some variables of another space, near its point x."""

    def __init__(self, outer: Space, x: Vector, free: Index) -> None:
        box = Box(outer.box.lower[free], outer.box.upper[free], outer.box.units[free])
        super().__init__(box, outer.sizes(0 * x)[free])
        self._outer, self._x, self._free, self.longest_step = outer, x, free, outer.longest_step

    def sizes(self, x: Vector, floor: float = 1.0) -> Vector:
        filled = self._x.copy()
        filled[self._free] = x
        return self._outer.sizes(filled, floor)[self._free]


class Face(Evaluator):
    """Its variables are the `free` ones of the descent's. It has an accuracy of its own.

    A constant that is as large as the Lagrangian's terms is added to that, to stand for their
    rounding. A point fails if it clearly breaks a constraint that does not bind.
    """

    __slots__ = ("_end", "_idle", "_multipliers", "_offset", "_outer", "basis", "free", "origin")

    def __init__(
        self,
        outer: Evaluator,
        end: Point,
        free: Index,
        basis: Matrix,
        multipliers: Vector,
        binding: Mask,
    ) -> None:
        part = _Part(outer.space, end.x, free)
        super().__init__(outer.plan, outer.record, part, outer.phase, outer.tally)
        self._outer, self._end, self._multipliers = outer, end, multipliers
        self.free, self.basis = free, basis
        lengths = np.abs(end.slopes[1]).dot(outer.space.sizes(end.x))
        self._idle = np.where(binding, math.inf, NEAR_ZERO * lengths)  # the violation allowed
        terms = np.abs(end.slopes[1]).dot(np.abs(end.x)) + np.abs(end.c)
        self._offset = math.copysign(float(np.abs(multipliers).dot(terms)), end.f)
        self.accuracy = accuracy = copy.copy(outer.accuracy)
        level = accuracy.noise.level(end.f) + float(np.abs(multipliers).dot(self.domain.noise))
        accuracy.noise = Noise(level if level or accuracy.noise.is_known_at(end.f) else None)
        accuracy.highest += self._offset
        self.differences = None if outer.stencil is None else Differences(part, accuracy)
        self.origin = self._on_face(end.x[free], end)

    def full(self, u: Vector) -> Vector:
        """In all the descent's variables."""
        x = self._end.x + (u - self._end.x[self.free]).dot(self.basis)
        return self._outer.space.box.project(x)

    def value(self, x: Vector, y: Vector | None = None) -> Solver[Point]:
        return (yield from self.points(x[None]))[1][0]

    def points(self, x: Matrix) -> Solver[tuple[Matrix, list[Point]]]:
        _, points = yield from self._outer.points(self._inside(x))
        return x, [self._on_face(u, point) for u, point in zip(x, points, strict=True)]

    def values(self, x: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        x, points = yield from self.points(x)
        return x, np.array([point.f for point in points]), None

    def samples(self, x: Matrix) -> Solver[Samples]:
        return Samples(self, *(yield from self.values(x)))

    def point(self, x: Vector, f: float, extra: Point | Vector | None) -> Point:
        return Point(x, self._end.y, f)

    def gradient(self, point: Point) -> Solver[Vector | None]:
        if self.differences is not None:
            point.g = yield from self.differences.slopes(self.values, point.x, point.f)
        elif point is self.origin:
            point.g = self._reduced(self._end)
        else:
            point.g = yield from self.gradient_at(point.x)
        return point.g

    def gradient_at(self, x: Vector) -> Solver[Vector | None]:
        if self.differences is not None:
            point = yield from self.value(x)
            return (yield from self.gradient(point)) if point.f < math.inf else None
        outer, problem = self._outer, self.plan.problem
        x, y = outer.place(self._inside(x[None])[0], None)
        at = Point(x, y, math.nan, None, None, self._end.c)
        if problem.joint or problem.residuals:  # whose gradient comes only with a value
            at = yield from outer.value(x, y)
        known = at.f != math.inf and (yield from linearise(outer, at))
        return self._reduced(at) if known else None

    def gradients(self, x: Matrix) -> Solver[tuple[Matrix, Matrix]]:
        return x, (yield from self._gradients_in_turn(x))

    def way_inside(self, x: Vector, reach: Vector) -> None:
        """Its points are all moved inside."""

    def _inside(self, u: Matrix) -> Matrix:
        x = self.full(u)
        return np.array(list(map(self._outer.inside, x))) if self.domain.is_kept else x

    def _reduced(self, point: Point) -> Vector:
        g, a = point.slopes
        reduced: Vector = self.basis.dot(g - self._multipliers.dot(a))
        return reduced

    def _on_face(self, u: Vector, point: Point) -> Point:
        if point.f == math.inf:
            return Point(u, point.y, math.inf)
        more = self.domain.violations(point.c) - self.domain.violations(self._end.c)
        value = point.f - float(self._multipliers.dot(point.c - self._end.c)) + self._offset
        return Point(u, point.y, math.inf if (more > self._idle).any() else value)
