"""Enters each reply in the record: counts it, scales it, and offers its point as the best."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bgo.model.arrays import EPS, EPS32, Vector, abs_sum
from bgo.model.books.record import Record
from bgo.model.frame import Frame
from bgo.model.point import Point
from bgo.model.problem import Problem
from bgo.model.result import ConstrainedEvaluation, Evaluation

INF = math.inf


class Ledger:
    """Each kind of request enters its replies here, with floating-point warnings off."""

    def __init__(
        self,
        problem: Problem,
        frame: Frame,
        record: Record,
        history: bool = False,
        batch_size: int = 1,
    ) -> None:
        self.frame, self.record, self.problem = frame, record, problem
        self.history: dict[int, Evaluation] | None = {} if history else None
        self._constrained = bool(record.domain.constraints)
        # f and the constraints at a point come as two replies, in either order.
        self._values: dict[bytes, tuple[Point, int]] = {}
        self._constraints: dict[bytes, Vector] = {}
        # A point of differences may be asked for only one of the two, so old halves are dropped.
        self._most_waiting = 1000 + 4 * batch_size
        # While every value fits in a float32, f is taken to be computed in one.
        # That says nothing where all variables are whole, as f may then be a count.
        counts = frame.box.whole is not None and bool(frame.box.whole.all())
        self._watch_precision = not (frame.single or counts)
        record.accuracy.eps = EPS32 if frame.single or not counts else EPS

    def value(
        self, f: float | None, y: Vector | None, key: bytes, serial: int, r: Vector | None = None
    ) -> float | None:
        """Enter f at y, with its residuals if it is a cost. Return f, or None if it failed."""
        record = self.record
        record.nfev += 1
        if f is None or not f < INF:
            record.nfail += 1
            record.domain.note_failure(y)
            if self.history is not None:
                self.history[serial] = self._evaluation(y, math.nan)
            return None
        if self.history is not None:
            self.history[serial] = self._evaluation(y, f)
        if y is not None and self._constrained:
            self._values[key] = Point(y, y, f, None, r), serial
            self._match(key)
        elif y is not None and f <= record.best.bar:
            record.best.offer(Point(y, y, f, None, r), key, serial)
        accuracy = record.accuracy
        if f > accuracy.highest:
            accuracy.highest = f
        if f < accuracy.lowest:
            accuracy.lowest = f
        if self._watch_precision and not _fits_float32(f, r):
            self._watch_precision, record.accuracy.eps = False, EPS
        return f

    def values(
        self, fs: list[float], point: Callable[[int], Vector], keys: list[bytes], serial: int
    ) -> list[float | None] | list[float]:
        """Like `value` for each of `fs`, whose serial numbers start at `serial`."""
        singly = self._constrained or self.history is not None or self._watch_precision
        if singly or not abs(sum(fs)) < INF:
            return [self.value(f, point(i), keys[i], serial + i) for i, f in enumerate(fs)]
        record, least = self.record, min(fs)
        record.nfev += len(fs)
        accuracy = record.accuracy
        accuracy.lowest, accuracy.highest = min(accuracy.lowest, least), max(accuracy.highest, *fs)
        if least <= record.best.bar:
            y = point(i := fs.index(least))
            record.best.offer(Point(y, y, least), keys[i], serial + i)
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
        if key == self.record.best.key:
            self.record.best.g = value
        return g

    def constraints(self, reply: Any, y: Vector | None, key: bytes) -> Vector | None:
        """Enter a checked reply. Return the constraints' values, or None if they failed."""
        if reply is None:
            self.record.nfail += 1
            self.record.domain.note_failure(y)
            return None
        sizes, values = reply
        if sizes != self.record.domain.sizes:
            self.record.domain.set_sizes(sizes)
        self._constraints[key] = values
        self._match(key)
        checked: Vector = values
        return checked

    def _match(self, key: bytes) -> None:
        """Offer the point once it has both halves."""
        domain = self.record.domain
        if key in self._values and (key in self._constraints or not domain.nonlinear):
            point, serial = self._values.pop(key)
            point.c = domain.values(point.y, self._constraints.pop(key, None))
            if self.history is not None:
                self.history[serial].maxcv = domain.worst(point.c)  # type: ignore[attr-defined]
            self.record.best.offer(point, key, serial)
        for waiting in (self._values, self._constraints):
            if len(waiting) > self._most_waiting:
                del waiting[next(iter(waiting))]

    def _tamed(self, g: Vector, y: Vector | None) -> Vector:
        """An infinite slope into a bound, as of sqrt(x) at 0, is no failure: it holds x there."""
        if y is None:
            return g
        box = self.frame.box
        held = ((g == INF) & (y == box.lower)) | ((g == -INF) & (y == box.upper))
        steep = max(1.0, float(np.abs(g[~held]).max(initial=0)))
        return np.where(held, np.copysign(steep, g), g)

    def _evaluation(self, y: Vector | None, f: float) -> Evaluation:
        frame, kind = self.frame, ConstrainedEvaluation if self._constrained else Evaluation
        if y is None:
            return kind(np.broadcast_to(np.array(np.nan, frame.dtype), (frame.n,)), f)
        return kind(frame.point_out(y), f)


def _fits_float32(f: float, r: Vector | None) -> bool:
    """We sum a cost ourselves, so its residuals show the precision instead."""
    return float(np.float32(f)) == f if r is None else bool((r.astype(np.float32) == r).all())
