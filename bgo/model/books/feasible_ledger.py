"""The books of a run with constraints, in which a feasible point ranks before any other.

Without derivatives, a violation cannot be judged apart from its unit. So a point counts as feasible
if it meets the constraints exactly, or if a descent vouches that it is within the tolerance.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.books.ledger import Ledger
from bgo.model.domain import Candidate, Feasibility
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.result import ConstrainedEvaluation, Evaluation


class FeasibleLedger(Ledger):
    """f and the constraints at a point come as two replies, in either order."""

    def __init__(self, plan: Plan, frame: Frame, record: Record, history: bool) -> None:
        super().__init__(plan, frame, record, history)
        tolerance = plan.options.feasibility_tolerance
        record.feasibility = self.rows = Feasibility(plan.problem.constraints, frame, tolerance)
        self.rows.vouch = self._vouch
        self._rank = math.inf  # of the best feasible point: f, plus the worth of its violation
        self._least = math.inf, 0  # the violation and serial number of the least infeasible point
        self._values: dict[bytes, tuple[Vector, float, Vector | None, int]] = {}
        self._constraints: dict[bytes, Vector] = {}
        # A point of differences may be asked for only one of the two, so old halves are dropped.
        self._most_waiting = 1000 + 4 * plan.batch_size

    def value(
        self, f: float | None, y: Vector | None, key: bytes, serial: int, r: Vector | None = None
    ) -> float | None:
        f = super().value(f, y, key, serial, r)
        if f is not None and y is not None:
            self._values[key] = y, f, r, serial
            self._match(key)
        return f

    def values(
        self, fs: list[float], point: Callable[[int], Vector], keys: list[bytes], serial: int
    ) -> list[float | None]:
        return [self.value(f, point(i), keys[i], serial + i) for i, f in enumerate(fs)]

    def constraints(self, reply: Any, y: Vector | None, key: bytes) -> Vector | None:
        values = super().constraints(reply, y, key)
        if values is not None:
            if reply[0] != self.rows.sizes:
                self.rows.set_sizes(reply[0])
            self._constraints[key] = values
            self._match(key)
        return values

    def _vouch(self, point: Candidate, rank: float) -> None:
        """Take a point for feasible. By its `rank`, using up the tolerance gains it nothing."""
        if rank < self._rank:
            self._take(point, rank, self.frame.point_out(point.y).tobytes(), 0)

    def _challenge(self, f: float, y: Vector, key: bytes, serial: int, r: Vector | None) -> None:
        """A low value is not enough."""

    def _match(self, key: bytes) -> None:
        rows = self.rows
        if key in self._values and (key in self._constraints or not rows.nonlinear):
            y, f, r, serial = self._values.pop(key)
            c = rows.values(y, self._constraints.pop(key, None))
            self._consider(Candidate(y, f, r, c), key, serial)
        for waiting in (self._values, self._constraints):
            if len(waiting) > self._most_waiting:
                del waiting[next(iter(waiting))]

    def _consider(self, point: Candidate, key: bytes, serial: int) -> None:
        rows = self.rows
        if self.history is not None:
            self.history[serial].maxcv = rows.worst(point.c)  # type: ignore[attr-defined]
        if (point.f, serial) >= (self._rank, self._best_serial):
            return
        if not np.count_nonzero(rows.broken(point.y, point.c)):
            self._take(point, point.f, key, serial)
        elif self._rank == math.inf and (violation := (rows.worst(point.c), serial)) < self._least:
            rows.best, self._least = point, violation

    def _take(self, point: Candidate, rank: float, key: bytes, serial: int) -> None:
        record = self.record
        if self.settled:
            return
        self.improved |= point.f < record.best_f
        self.rows.best, self._rank = point, rank
        if key != self.best_key:
            record.best_g = record.best_jacobian = None
        record.best_x, record.best_f, record.best_residuals = point[:3]
        self.best_key, self._best_serial = key, serial

    def _evaluation(self, y: Vector | None, f: float) -> Evaluation:
        return ConstrainedEvaluation(*super()._evaluation(y, f))
