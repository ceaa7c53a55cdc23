"""The books of a run: its values of f, its best point, and what is known there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bgo.model.arrays import EPS, EPS32, Vector, abs_sum
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.result import Evaluation

INF = math.inf


class Ledger:
    """Each kind of request enters its replies here, with floating-point warnings off.

    The best point never depends on the order of entry: a tie goes to the lower serial number.
    """

    def __init__(self, plan: Plan, frame: Frame, record: Record, history: bool) -> None:
        self.frame, self.record, self.problem = frame, record, plan.problem
        self.history: dict[int, Evaluation] | None = {} if history else None
        self.improved = False  # since the driver last cleared it
        self.best_key, self._best_serial = b"", 0
        self.settled = False  # once a fit has chosen its answer, lower values do not displace it
        # While every value fits in a float32, f is taken to be computed in one.
        # That says nothing where all variables are whole, as f may then be a count.
        counts = frame.box.whole is not None and bool(frame.box.whole.all())
        self._watch_precision = not (plan.single or counts)
        record.accuracy.eps = EPS32 if plan.single or not counts else EPS

    def value(
        self, f: float | None, y: Vector | None, key: bytes, serial: int, r: Vector | None = None
    ) -> float | None:
        """Enter f at y, with its residuals if it is a cost. Return f, or None if it failed."""
        record = self.record
        record.nfev += 1
        if f is None or not f < INF:
            record.nfail += 1
            if self.history is not None:
                self.history[serial] = self._evaluation(y, math.nan)
            return None
        if self.history is not None:
            self.history[serial] = self._evaluation(y, f)
        if f <= record.best_f and y is not None:
            self._challenge(f, y, key, serial, r)
        if f > record.accuracy.highest:
            record.accuracy.highest = f
        if self._watch_precision and not _fits_float32(f, r):
            self._watch_precision, record.accuracy.eps = False, EPS
        return f

    def values(
        self, fs: list[float], point: Callable[[int], Vector], keys: list[bytes], serial: int
    ) -> list[float | None] | list[float]:
        """Like `value` for each of `fs`, whose serial numbers start at `serial`."""
        if self.history is not None or self._watch_precision or not abs(sum(fs)) < INF:
            return [self.value(f, point(i), keys[i], serial + i) for i, f in enumerate(fs)]
        record, least = self.record, min(fs)
        record.nfev += len(fs)
        if (most := max(fs)) > record.accuracy.highest:
            record.accuracy.highest = most
        if least <= record.best_f:
            i = fs.index(least)
            self._challenge(least, point(i), keys[i], serial + i, None)
        return fs

    def gradient(self, value: Vector | None, y: Vector | None, key: bytes) -> Vector | None:
        """Enter the user's gradient at y. Return it scaled, or None if it failed."""
        self.record.njev += 1
        if value is None:
            return None
        frame = self.frame
        g = (value[frame.free] if frame.reduced else value) * frame.units
        if g.size and not abs_sum(g) < INF:
            g = self._tamed(g, y)
            if not abs_sum(g) < INF:
                return None
        if key == self.best_key:
            self.record.best_g = value
        return g

    def constraints(self, reply: Any, y: Vector | None, key: bytes) -> Vector | None:
        """Enter a checked reply. Return the constraints' values, or None if they failed."""
        self.record.nfail += reply is None
        values: Vector | None = None if reply is None else reply[1]
        return values

    def choose(self, y: Vector, f: float, r: Vector | None, jacobian: Any) -> None:
        """Make this the best point of a fit, whatever else is as low."""
        record, self.settled = self.record, True
        record.best_f, record.best_x, record.best_residuals = f, y, r
        record.best_jacobian, record.resolved = jacobian, None
        self.best_key = self.frame.point_out(y).tobytes()

    def _challenge(self, f: float, y: Vector, key: bytes, serial: int, r: Vector | None) -> None:
        record = self.record
        if self.settled:
            return
        if f < record.best_f:
            self.improved = True
        elif serial > self._best_serial:
            return
        record.best_f, record.best_x, record.best_residuals = f, y, r
        record.best_g = record.best_jacobian = None
        self.best_key, self._best_serial = key, serial

    def _tamed(self, g: Vector, y: Vector | None) -> Vector:
        """An infinite slope into a bound, as of sqrt(x) at 0, is no failure: it holds x there."""
        if y is None:
            return g
        box = self.frame.box
        held = ((g == INF) & (y == box.lower)) | ((g == -INF) & (y == box.upper))
        steep = max(1.0, float(np.abs(g[~held]).max(initial=0)))
        return np.where(held, np.copysign(steep, g), g)

    def _evaluation(self, y: Vector | None, f: float) -> Evaluation:
        frame = self.frame
        if y is None:
            return Evaluation(np.broadcast_to(np.array(np.nan, frame.dtype), (frame.n,)), f)
        return Evaluation(frame.point_out(y), f)


def _fits_float32(f: float, r: Vector | None) -> bool:
    """We sum a cost ourselves, so its residuals show the precision instead."""
    return float(np.float32(f)) == f if r is None else bool((r.astype(np.float32) == r).all())
