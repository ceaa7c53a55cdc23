"""A run's constraints as rows, lower <= c <= upper, and what counts as meeting them.

The linear rows come first. How many others there are may be unknown until the first reply.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bgo.model.accuracy import DEVIATIONS
from bgo.model.arrays import EPS, Mask, Matrix, Vector
from bgo.model.constraints import Constraint
from bgo.model.frame import Frame


class Candidate(NamedTuple):
    """A point of the frame at which f, any residuals, and the rows' values are all known."""

    y: Vector
    f: float
    r: Vector | None
    c: Vector


class Balance(NamedTuple):
    """How the rows hold a minimum: g = A' multipliers + `rest`, in the frame's variables."""

    c: Vector
    multipliers: Vector
    rest: Vector
    equalities: Matrix  # their rows of A


class Feasibility:
    def __init__(self, constraints: Sequence[Constraint], frame: Frame, tolerance: float) -> None:
        self.tolerance = tolerance
        self._given = constraints
        self._ordered = sorted(constraints, key=lambda each: each.matrix is None)
        self.nonlinear = [each for each in constraints if each.matrix is None]
        matrices = [each.matrix for each in constraints if each.matrix is not None]
        whole = np.vstack([np.empty((0, frame.n)), *matrices])
        self.matrix: Matrix = whole[:, frame.free] * frame.units
        fixed = np.where(frame.lower < frame.upper, 0.0, frame.lower)
        self._offset: Vector = whole.dot(fixed)
        self._linear_sizes = [len(matrix) for matrix in matrices]
        self.set_sizes(tuple(each.lower.size for each in self.nonlinear))
        self.best: Candidate | None = None  # the best feasible point, or else the least infeasible
        self.weights: Vector | None = None  # the change in f that a unit of violation is worth
        self.roughness = 0.0  # the largest noise in a row, as a share of that row's range
        self.surveys = 0  # of that noise
        self.suspect = ""  # a row whose values contradicted its Jacobian
        # Offers the ledger a point that is within the tolerance, with its rank.
        self.vouch: Callable[[Candidate, float], None] = lambda point, rank: None

    def set_sizes(self, sizes: Sequence[int]) -> None:
        """The number of values of each nonlinear constraint."""
        self.sizes, counts = sizes, [*self._linear_sizes, *sizes]
        self._ends = np.cumsum(counts)
        pairs = list(zip(self._ordered, counts, strict=True))
        self.lower = np.concatenate([np.broadcast_to(each.lower, k) for each, k in pairs])
        self.upper = np.concatenate([np.broadcast_to(each.upper, k) for each, k in pairs])
        self.noise: Vector = np.zeros(self.lower.size)  # standard deviations, as far as measured
        lacking = [each.matrix is None and not each.has_jacobian for each in self._ordered]
        self.differenced: Mask = np.repeat(lacking, counts)

    def values(self, y: Vector, nonlinear: Vector | None = None) -> Vector:
        """All rows at a point of the frame."""
        linear: Vector = self.matrix.dot(y) + self._offset
        return linear if nonlinear is None else np.concatenate([linear, nonlinear])

    def violations(self, c: Vector | Matrix) -> Vector:
        violations: Vector = np.maximum(np.maximum(self.lower - c, c - self.upper), 0.0)
        return violations

    def worst(self, c: Vector) -> float:
        return float(self.violations(c).max(initial=0.0))

    def broken(self, y: Vector, c: Vector) -> Vector:
        """The violations, less those that the rounding of our own sums may have caused."""
        violations: Vector = self.violations(c)
        count = len(self.matrix)
        if count:
            rounding = 4 * EPS * (np.abs(self.matrix).dot(np.abs(y)) + np.abs(self._offset))
            violations[:count] *= violations[:count] > rounding
        return violations

    def distance(self, y: Vector, c: Vector, slopes: Matrix, sizes: Vector) -> float:
        """The share of its size by which each variable must move to mend the worst row.

        A point is feasible if that is within the tolerance, so the rows' units do not matter.
        """
        violations = self.broken(y, c)
        violated = violations > 4 * EPS * np.abs(c) + DEVIATIONS * self.noise
        if not np.count_nonzero(violated):
            return 0.0
        return float((violations[violated] / np.abs(slopes[violated]).dot(sizes)).max())

    def by_constraint(self, rows: Vector) -> list[Vector]:
        """A value for each row, as one array for each constraint in the order given."""
        parts = np.split(rows, self._ends[:-1])
        return [parts[self._ordered.index(each)] for each in self._given]

    def name_of(self, row: int) -> str:
        k = int(self._ends.searchsorted(row, side="right"))
        first = self._ends[k - 1] if k else 0
        name = self._ordered[k].name
        return name if self._ends[k] - first == 1 else f"value {row - first} of {name}"
