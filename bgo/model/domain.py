"""Where an answer may lie: whether a point is in the box, whole and feasible, and how it ranks.

The constraints are rows, lower <= c <= upper, of which a problem without any has none. The linear
rows come first. How many others there are may be unknown until the first reply.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bgo.model.accuracy import DEVIATIONS, ROUNDINGS
from bgo.model.arrays import EPS, EPS32, Mask, Matrix, Vector
from bgo.model.box_check import BoxCheck
from bgo.model.constraints import Constraint
from bgo.model.frame import Frame
from bgo.model.point import UNCONSTRAINED, Point


class Balance(NamedTuple):
    """How the constraints hold a minimum: g = A' multipliers + `rest`, in the frame's variables."""

    c: Vector
    multipliers: Vector
    rest: Vector
    equalities: Matrix  # their rows of A

    @property
    def binds(self) -> bool:
        return bool(len(self.equalities) or self.multipliers.any())


class Domain:
    """No point may leave the linear rows that are `kept`: as the user asks, or once f has failed
    outside them.
    """

    is_linear = is_kept = False  # whether there are linear rows, and whether any is kept
    lower = upper = UNCONSTRAINED
    noise = UNCONSTRAINED  # the standard deviation of each row, as far as it was measured

    def __init__(self, constraints: Sequence[Constraint], frame: Frame, tolerance: float) -> None:
        self._box, check = frame.full_box, BoxCheck(frame.full_box)
        self._check = check
        self.grain = 4 * EPS32 if frame.single else 64 * EPS  # of its terms: a row's rounding
        self.tolerance = max(tolerance, 16 * EPS32) if frame.single else tolerance
        self.constraints = constraints
        self.nonlinear = [each for each in constraints if each.matrix is None]
        self.weights: Vector | None = None  # the change in f that a unit of violation is worth
        self.roughness = 0.0  # the largest noise in a row, as a share of that row's range
        self.surveys = 0  # of that noise
        if constraints:
            self._lay_out(frame)

    def _lay_out(self, frame: Frame) -> None:
        self._ordered = sorted(self.constraints, key=lambda each: each.matrix is None)
        matrices = [each.matrix for each in self.constraints if each.matrix is not None]
        whole = np.vstack([np.empty((0, frame.n)), *matrices])
        self.matrix: Matrix = whole[:, frame.free] * frame.units
        fixed = np.where(frame.lower < frame.upper, 0.0, frame.lower)
        self._fixed = float(np.abs(fixed).sum())
        self._offset: Vector = whole.dot(fixed)
        self._magnitudes = np.abs(self.matrix), np.abs(whole).dot(np.abs(fixed))
        self._linear_sizes = [len(matrix) for matrix in matrices]
        self.set_sizes(tuple(each.lower.size for each in self.nonlinear))
        self._sides = self.lower[: len(whole)], self.upper[: len(whole)]
        self.equalities: Mask = self._sides[0] == self._sides[1]  # among the linear rows
        kept = map(np.broadcast_to, (each.kept for each in self._ordered), self._linear_sizes)
        self.kept: Mask = np.concatenate([np.empty(0, np.bool_), *kept])
        self.is_linear, self.is_kept = bool(self.matrix.size), bool(self.kept.any())

    def set_sizes(self, sizes: Sequence[int]) -> None:
        """The number of values of each nonlinear constraint."""
        self.sizes, counts = sizes, [*self._linear_sizes, *sizes]
        self._ends = np.cumsum(counts)
        pairs = list(zip(self._ordered, counts, strict=True))
        self.lower = np.concatenate([np.broadcast_to(each.lower, k) for each, k in pairs])
        self.upper = np.concatenate([np.broadcast_to(each.upper, k) for each, k in pairs])
        self.noise = np.zeros(self.lower.size)
        lacking = [each.matrix is None and not each.has_jacobian for each in self._ordered]
        self.differenced: Mask = np.repeat(lacking, counts)

    def values(self, y: Vector, nonlinear: Vector | None = None) -> Vector:
        """All rows at a point of the frame."""
        linear: Vector = self.matrix.dot(y) + self._offset
        return linear if nonlinear is None else np.concatenate([linear, nonlinear])

    # The linear rows.

    def rounding(self, y: Vector) -> Vector:
        """By how much each may be missed at y, or at rows of points, through rounding alone."""
        matrix, offset = self._magnitudes
        rounding: Vector = self.grain * (np.abs(y).dot(matrix.T) + offset)
        return rounding

    def ways_inside(self, y: Vector) -> tuple[Vector, Vector]:
        """The least and the most by which each may change. A kept inequality leaves a margin."""
        c, (lower, upper) = y.dot(self.matrix.T) + self._offset, self._sides
        if not self.is_kept:
            return lower - c, upper - c
        margin = self._margin(y)
        return lower - c + margin, upper - c - margin

    def aims(self, y: Vector) -> tuple[Vector, Vector]:
        """The sides of all rows, as a step from y should keep to them: less those margins."""
        if not self.is_kept:
            return self.lower, self.upper
        margin = np.pad(self._margin(y), (0, self.lower.size - len(self.matrix)))
        return self.lower + margin, self.upper - margin

    def _margin(self, y: Vector) -> Vector:
        lower, upper = self._sides
        margin: Vector = np.minimum(self.rounding(y), 0.5 * (upper - lower)) * self.kept
        return margin

    def is_inside(self, y: Vector, among: Mask | bool = True) -> Any:
        """Whether y, or each row of points, is within them up to rounding."""
        c, (lower, upper) = y.dot(self.matrix.T) + self._offset, self._sides
        return ~((np.maximum(lower - c, c - upper) > self.rounding(y)) & among).any(axis=-1)

    def is_well_inside(self, y: Vector) -> bool:
        """Whether it is worth no further step to get there."""
        low, high = self.ways_inside(y)
        return not np.count_nonzero(np.maximum(low, -high) > 0.5 * self.rounding(y))

    def note_failure(self, y: Vector | None) -> None:
        """Among integers, keeping to equalities could leave a search no move."""
        if self.is_linear and y is not None and self._box.whole is None and not self.is_inside(y):
            self.kept, self.is_kept = np.ones(len(self.matrix), np.bool_), True

    # Is a point allowed?

    def gatekeepers(self) -> tuple[Callable[[Vector], bool], Callable[[Matrix], bool]]:
        """`holds` and `holds_all`, by the shortest way."""
        keeper = self if self.is_linear else self._check
        return keeper.holds, keeper.holds_all

    def holds(self, y: Vector) -> bool:
        """Whether y may be evaluated."""
        return self._check.holds(y) and (not self.is_kept or bool(self.is_inside(y, self.kept)))

    def holds_all(self, ys: Matrix) -> bool:
        inside = not self.is_kept or bool(self.is_inside(ys, self.kept).all())
        return inside and self._check.holds_all(ys)

    def admits(self, y: Vector) -> bool:
        """Whether y is in the box, and whole where it must be."""
        box = self._box
        return self._check.holds(y) and (box.whole is None or np.array_equal(box.rounded(y), y))

    def is_met(self, point: Point) -> bool:
        """Whether it breaks no constraint at all."""
        return not (point.c.size and np.count_nonzero(self._broken(point)))

    def distance(self, point: Point, slopes: Matrix, sizes: Vector) -> float:
        """The share of its size by which each variable must move to mend the worst row."""
        violations = self._broken(point)
        violated = violations > 4 * EPS * np.abs(point.c) + DEVIATIONS * self.noise
        if not np.count_nonzero(violated):
            return 0.0
        violations, rates = violations[violated], np.abs(slopes[violated]).dot(sizes)
        if rates.all():
            return float((violations / rates).max())
        # A row that only fixed or whole variables enter has no slope to show its unit.
        box = self._box
        given = self._fixed + float(np.abs(point.y * box.units).dot(~box.continuous))
        rounding = np.full(point.c.size, max(ROUNDINGS * 64 * EPS, self.grain) * given)
        rounding[: len(self.matrix)] = self.rounding(point.y)
        is_rounding = (rates == 0) & (violations <= rounding[violated])
        return float(np.where(is_rounding, 0.0, violations / rates).max())

    def is_feasible(self, point: Point, slopes: Matrix, sizes: Vector) -> bool:
        """Whether the `distance` is within the tolerance, so the rows' units do not matter."""
        return self.distance(point, slopes, sizes) <= self.tolerance

    def violations(self, c: Vector | Matrix) -> Vector:
        violations: Vector = np.maximum(np.maximum(self.lower - c, c - self.upper), 0.0)
        return violations

    def worst(self, c: Vector) -> float:
        return float(self.violations(c).max(initial=0.0))

    def _broken(self, point: Point) -> Vector:
        """The violations, less those that the rounding of our own sums may have caused."""
        violations, count = self.violations(point.c), len(self.matrix)
        if count and np.count_nonzero(violations[:count]):
            matrix, offset = self._magnitudes
            rounding = 4 * EPS * (matrix.dot(np.abs(point.y)) + offset)
            violations[:count] *= violations[:count] > rounding
        return violations

    # Which point is better?

    def rank(self, point: Point, best: float) -> float:
        """One number for a search to go by: f, unless the point breaks a constraint.

        Then it is raised above the `best` feasible value, and further by the violations' worth.
        """
        violations = self.violations(point.c)
        if self.weights is None or not np.count_nonzero(violations):
            return point.f
        return max(point.f, best) + float(self.weights.dot(violations))

    def standing(self, point: Point, slopes: Matrix, sizes: Vector) -> tuple[float, float]:
        """Where slopes are known: how far the point is from being feasible, and then f."""
        if self.is_feasible(point, slopes, sizes):
            return 0.0, point.f
        lengths = np.abs(slopes).dot(sizes)
        gaps = self.violations(point.c) / np.where(lengths, lengths, 1.0)
        return float(gaps.sum()), point.f

    # The rows as the user knows them.

    def by_constraint(self, values: Vector) -> list[Vector]:
        """A value for each row, as one array for each constraint in the order given."""
        parts = np.split(values, self._ends[:-1]) if self.constraints else []
        return [parts[self._ordered.index(each)] for each in self.constraints]

    def name_of(self, row: int) -> str:
        k = int(self._ends.searchsorted(row, side="right"))
        first = self._ends[k - 1] if k else 0
        name = self._ordered[k].name
        return name if self._ends[k] - first == 1 else f"value {row - first} of {name}"
