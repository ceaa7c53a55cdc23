"""Telling a minimum from a saddle or a plateau, at a point where the gradient has vanished.

We look for directions in which the curvature is not clearly positive, and try f along them. Only
a lower value counts as proof, so a wrong guess costs a few evaluations and nothing else.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from bgo.model.arrays import Mask, Vector
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.subproblem.direct import generic_vector
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Symmetric
from bgo.solvers.trb.curvature import (
    FLAT,
    gradient_differences,
    lanczos,
    least_eigenpair,
    unexplored,
)
from bgo.solvers.trb.trail import Trail

# Lanczos steps. A random start almost never leads to a saddle, so few suffice if each costs a
# gradient. A thorough check goes on to the most that the third figure, steps^2 n, allows.
STEPS_BY_DIFFERENCES, STEPS_BY_PRODUCTS, MOST_WORK = 5, 30, 5e7
TRIAL_LENGTHS = (1e-2, 1e-3, 1e-4, 1e-1)  # relative to each variable's size
LENGTHS_IN_NOISE = (0.3, 1.0)  # further ones, since a fall must then stand out from the noise
RUNGS = (0.03, 0.3, 1.0, 3.0, 10.0, 30.0, 1e3)  # the same, for crossing a plateau
FAR_RUNGS = (1e3, 1e6)  # times the last of those
STRIDE = 10.0  # the factor by which the way off a plateau grows, while f falls
POWER_LAW = 1.5, 20.0  # the growth of a rise when its distance doubles, for powers 1 to 4
SOFT, MOST_SOFT = 1e-5, 3  # share of the stiffest axis's curvature; and how many such are tried
HALVINGS = 3  # of the gap between the last level rung and the first high one, which may hide a dip
MOST_AXES = 20  # that are followed across a plateau
LEVEL = 1e-12  # share of |f| within which values count as equal, beside ten times their error


class Neighbourhood:
    """Examines one stationary point. Afterwards `shape` says what was seen."""

    def __init__(self, evaluator: Evaluator, point: Point, trail: Trail, thorough: bool) -> None:
        self._evaluator, self._point, self._trail, self._thorough = (
            evaluator,
            point,
            trail,
            thorough,
        )
        self._sizes = evaluator.space.sizes(point.x)
        self._tolerance = max(10 * evaluator.accuracy.error(point.f), LEVEL * abs(point.f))
        self.shape = Shape.BOWL

    def lower_point(self, h: Symmetric | None, diagonal: Vector | None) -> Solver[Point | None]:
        """A lower point, or None if this one passes for a minimum. Give what is known of H."""
        lower = yield from self._cross_plateau(self._level_axes(diagonal))
        lower = lower or (yield from self._try_along(self._soft_axes(diagonal), TRIAL_LENGTHS[:1]))
        return lower or (yield from self._leave_saddle(h))

    def _soft_axes(self, diagonal: Vector | None) -> list[Vector]:
        """Both ways along the axes whose curvature has all but vanished, as at an inflection."""
        if diagonal is None:
            return []
        stiffness = np.abs(diagonal) * self._sizes**2
        soft = np.flatnonzero((stiffness < SOFT * stiffness.max()) & (stiffness > 0))[:MOST_SOFT]
        return [sign * (np.arange(diagonal.size) == i) for i in soft for sign in (1.0, -1.0)]

    def _level_axes(self, diagonal: Vector | None) -> list[int]:
        """The variables on which f does not seem to depend here."""
        g = self._point.g
        assert g is not None
        if diagonal is None:
            return [] if g.any() else list(range(min(g.size, MOST_AXES)))
        noisy = self._evaluator.accuracy.noise.level(self._point.f) > 0
        reach = RUNGS[noisy] * self._sizes
        # Where noise has hidden the curvature, the slope is as likely to be noise.
        change = (np.abs(g) * (diagonal != 0 if noisy else 1) + np.abs(diagonal) * reach) * reach
        level: list[int] = np.flatnonzero(
            change <= (1 if noisy else 100) * self._tolerance
        ).tolist()
        return level[:MOST_AXES]

    def _cross_plateau(self, axes: list[int]) -> Solver[Point | None]:
        """Follow each level axis both ways, until f changes or a bound is reached."""
        open_sides = []
        for i in axes:
            ends = []
            for sign in (1.0, -1.0):
                end = yield from self._follow(i, sign)
                if end is None:
                    continue
                if (yield from self._is_lower(end)):
                    return end
                ends.append(end)
            if len(ends) != 1 or not (yield from self._is_held_by_bound(i, ends[0])):
                open_sides.append(2 - len(ends))
        # Level to both bounds, a variable merely has no effect, unless that holds for them all.
        if 1 in open_sides or open_sides.count(2) == min(self._sizes.size, MOST_AXES):
            self.shape = Shape.PLATEAU
        elif open_sides:
            self.shape = Shape.VALLEY
        return None

    def _is_held_by_bound(self, i: int, end: Point) -> Solver[bool]:
        """Whether x is at a bound, from which f rises as a low power and not as a tail does."""
        box, x, f = self._evaluator.space.box, self._point.x.item(i), self._point.f
        offset = end.x.item(i) - x
        room = x - box.lower.item(i) if offset > 0 else box.upper.item(i) - x
        if room > abs(offset) or not 0 < end.f - f < math.inf:
            return False
        further = yield from self._along_axis(i, 2 * offset)
        return POWER_LAW[0] * (end.f - f) < further.f - f < POWER_LAW[1] * (end.f - f)

    def _follow(self, i: int, sign: float) -> Solver[Point | None]:
        """The first point along an axis at which f differs; None if it is level all the way."""
        space, x = self._evaluator.space, self._point.x
        room = (
            space.box.upper.item(i) - x.item(i) if sign > 0 else x.item(i) - space.box.lower.item(i)
        )
        lengths = [rung * self._sizes.item(i) for rung in RUNGS]
        while lengths[-1] * space.box.units.item(i) < 1:  # a tiny start may have meant nothing
            lengths.append(RUNGS[-1] * lengths[-1])
        lengths += [lengths[-1] * rung for rung in FAR_RUNGS]
        lengths = [t for t in lengths if t < room]
        lengths = [t for t in lengths if t <= space.longest_step] + [room] * (0 < room < math.inf)
        level = 0.0
        for length in lengths:
            end = yield from self._along_axis(i, sign * length)
            if abs(end.f - self._point.f) > self._tolerance:
                break
            level = length
        else:
            return None
        while end.f < self._point.f and length < min(room, space.longest_step / STRIDE):
            length *= STRIDE  # a slope so faint says that the variable is far larger
            further = yield from self._along_axis(i, sign * length)
            if not further.f < end.f - self._tolerance or length > RUNGS[-1] * lengths[-1]:
                return end
            end = further
        for _ in range(HALVINGS if level else 0):
            if end.f < self._point.f:
                break
            between = math.sqrt(level * length)
            found = yield from self._along_axis(i, sign * between)
            if abs(found.f - self._point.f) > self._tolerance:
                end, length = found, between
            else:
                level = between
        return end

    def _along_axis(self, i: int, offset: float) -> Solver[Point]:
        x = self._point.x.copy()
        x[i] += offset
        return self._evaluator.value(self._evaluator.space.box.project(x))

    def _leave_saddle(self, h: Symmetric | None) -> Solver[Point | None]:
        evaluator, point, box = self._evaluator, self._point, self._evaluator.space.box
        assert point.g is not None
        inside, drift = box.inside(point.x), self._trail.drift()
        slope = max(self._trail.first_slope, abs(point.f) * (evaluator.differences is not None))
        weak = np.abs(point.g) <= math.sqrt(evaluator.accuracy.eps) * slope
        movable = box.movable(point.x, point.g) | weak
        faces, hunches = [movable], [] if drift is None else [drift]
        path = [step.s for step in self._trail.accepted]
        loose = movable & ~inside  # on a bound, with no gradient to hold them there
        if loose.any():
            faces.append(inside)
            path = []  # a step that ran into a bound says nothing of the curvature there
            inward = np.where(point.x > box.lower, -1.0, 1.0)
            hunches.append(np.abs(generic_vector(box.n)) * loose * inward * self._sizes)
        lower = yield from self._try_along(hunches, TRIAL_LENGTHS[:1])
        for face in faces:
            if lower is not None or not face.any():
                break
            try:
                curvature, v = yield from self._least_curvature(h, face, path)
            except ProductError:
                curvature, v = 0.0, generic_vector(box.n) * face
            if curvature <= (FLAT if evaluator.differences is None else math.sqrt(FLAT)):
                self.shape = Shape.VALLEY if self.shape is Shape.BOWL else self.shape
                lengths = TRIAL_LENGTHS if curvature < -FLAT else TRIAL_LENGTHS[:1]
                lower = yield from self._try_along([v, -v], lengths)
        return lower

    def _least_curvature(
        self, h: Symmetric | None, face: Mask, path: Sequence[Vector]
    ) -> Solver[tuple[float, Vector]]:
        """The least curvature found on the face, relative to the largest, and its direction."""
        free, v = face.nonzero()[0], np.zeros(face.size)
        if isinstance(h, DenseMatrix):
            block = h.restrict(free)
            if free.size > DENSE_LIMIT and block.is_convex():
                return 1.0, v
            curvature, v[free] = least_eigenpair(block.array)
            return curvature, v
        start, room = generic_vector(free.size), free.size
        steps = STEPS_BY_DIFFERENCES if h is None and path else STEPS_BY_PRODUCTS
        if h is None:
            # Secant updates have already tested the directions in which the descent moved.
            start, room = unexplored(start, path, free)
            if room == 0:
                return 1.0, v
            h = yield from gradient_differences(self._evaluator, self._point, face)
        part = h.restrict(free)
        if part.is_convex():
            return 1.0, v
        if self._thorough:
            steps = max(steps, int(math.sqrt(MOST_WORK / free.size)))
        curvature, v[free] = yield from lanczos(part, start, min(room, steps))
        return curvature, v

    def _try_along(
        self, directions: list[Vector], lengths: Sequence[float]
    ) -> Solver[Point | None]:
        x, box = self._point.x, self._evaluator.space.box
        if self._evaluator.accuracy.noise.notable:
            lengths = (*lengths, *LENGTHS_IN_NOISE)
        for length, v in product(lengths, directions):
            moved = box.project(x + v * (length / np.abs(v / self._sizes).max()))
            if (moved != x).any():
                trial = yield from self._evaluator.value(moved)
                if (yield from self._is_lower(trial)):
                    return trial
        return None

    def _is_lower(self, trial: Point) -> Solver[bool]:
        """Whether a descent could go on from the trial point."""
        if not trial.f < self._point.f - self._tolerance:
            return False
        return (yield from self._evaluator.gradient(trial)) is not None
