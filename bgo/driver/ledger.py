"""Enters answers: counts them, tracks the best point, and scales them for the solvers."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from bgo.driver.ticket import Ticket
from bgo.model.arrays import EPS, EPS32, Vector, abs_sum
from bgo.model.frame import Frame
from bgo.model.hessian import HessianStructure
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.requests import Operator, OperatorProduct
from bgo.model.result import Evaluation


class Ledger:
    """The outcome never depends on the order in which tickets are entered."""

    def __init__(self, plan: Plan, frame: Frame, record: Record, history: bool) -> None:
        self._frame, self._record, self._units = frame, record, frame.units
        self._structure = plan.problem.hessian
        self.history: dict[int, Evaluation] | None = {} if history else None
        self.improved = False  # since the driver last cleared it
        self.best_key, self._best_serial = b"", 0
        # While every value fits in a float32, f is taken to be computed in one.
        self._watch_precision = not plan.single
        record.eps = EPS32

    def enter(self, ticket: Ticket) -> None:
        """Set `ticket.scaled`: None for a failure, whether that came as NaN or as `fail()`."""
        ticket.entered = True
        record, code, value = self._record, ticket.code, ticket.value
        report = record.phases[ticket.asked._phase]
        scaled: Any
        if code == 2:
            report.f_eval += 1
            scaled = self._objective(ticket, value)
        elif code == 3:
            record.njev += 1
            report.g_eval += 1
            scaled = self._gradient(ticket, value)
        elif code == 23:
            record.njev += 1
            report.f_eval += 1
            report.g_eval += 1
            f = self._objective(ticket, value and value[0])
            g = self._gradient(ticket, value and value[1])
            scaled = None if f is None else (f, g)
            record.nfail += f is not None and g is None
        elif code == 6:
            record.nprec += 1
            scaled = None if value is None else self._second_derivatives(code, value)
        else:
            if not isinstance(ticket.asked, OperatorProduct):
                record.nhev += 1
                report.h_eval += 1
            scaled = None if value is None else self._second_derivatives(code, value)
        record.nfail += scaled is None
        ticket.scaled = scaled

    def recall(self, ticket: Ticket) -> None:
        """Like `enter`, for an answer that was counted when it was inherited."""
        ticket.entered = True
        code, value = ticket.code, ticket.value
        if value is None:
            return
        if code == 3:
            ticket.scaled = self._gradient(ticket, value)
        elif code not in (2, 23):
            ticket.scaled = self._second_derivatives(code, value)
        elif (value if code == 2 else value[0]) < math.inf:
            ticket.scaled = value if code == 2 else (value[0], self._gradient(ticket, value[1]))
            if ticket.key == self.best_key:  # a differenced gradient is matched by identity
                self._record.best_x = ticket.asked.x

    def inherit_objective(self, serial: int, evaluation: Evaluation) -> None:
        """Count an evaluation from a journal, for which this run's solver has not asked."""
        record, (x, f) = self._record, evaluation
        record.nfev += 1
        record.nfail += math.isnan(f)
        if self.history is not None:
            self.history[serial] = evaluation
        if math.isnan(f):
            return
        if float(np.float32(f)) != f and self._watch_precision:
            self._watch_precision, record.eps = False, EPS
        if (f, serial) < (record.best_f, self._best_serial) and not math.isnan(x[0]):
            self.improved |= f < record.best_f
            record.best_f, record.best_x = f, self._frame.select(x) / self._units
            record.best_g = record.solution = None
            self.best_key, self._best_serial = x.tobytes(), serial

    def inherit_gradient(self, g: Vector | None, at_best: bool, may_fail: bool) -> None:
        """`may_fail` is False where the gradient came with an f that has counted as a failure."""
        self._record.njev += 1
        if g is None or _finite(self._frame.select(g)) is None:
            self._record.nfail += may_fail
        elif at_best:
            self._record.best_g = g

    def inherit_second(self, code: int, failed: bool) -> None:
        self._record.nprec += code == 6
        self._record.nhev += code != 6
        self._record.nfail += failed

    def _objective(self, ticket: Ticket, f: float | None) -> float | None:
        record = self._record
        record.nfev += 1
        if f is not None and not f < math.inf:
            f = None
        if self.history is not None:
            x = self._frame.point_out(ticket.asked.x)
            self.history[ticket.serial] = Evaluation(x, math.nan if f is None else f)
        if f is None:
            return None
        if f < record.best_f or (f == record.best_f and ticket.serial < self._best_serial):
            self.improved |= f < record.best_f
            record.best_f, record.best_x, record.best_g = f, ticket.asked.x, None
            self.best_key, self._best_serial = ticket.key, ticket.serial
        if self._watch_precision and float(np.float32(f)) != f:
            self._watch_precision, record.eps = False, EPS
        return f

    def _gradient(self, ticket: Ticket, value: Vector | None) -> Vector | None:
        if value is None:
            return None
        g: Vector | None = self._frame.select(value) * self._units
        assert g is not None
        if g.size and not abs_sum(g) < math.inf:
            g = self._tame(ticket.asked.x, g)
        if g is not None and ticket.key == self.best_key:
            self._record.best_g = value
        return g

    def _tame(self, x: Vector, g: Vector) -> Vector | None:
        """An infinite slope into a bound, as of sqrt(x) at 0, is no failure: it holds x there."""
        box = self._frame.box
        held = ((g == np.inf) & (x == box.lower)) | ((g == -np.inf) & (x == box.upper))
        steep = max(1.0, float(np.abs(g[~held]).max(initial=0)))
        return _finite(np.where(held, np.copysign(steep, g), g))

    def _second_derivatives(self, code: int, value: Any) -> Any:
        frame = self._frame
        if code == 6:
            return _finite(frame.select(value) / self._units)
        if code == 7:
            value = np.bincount(value[0], value[1], frame.n)
        if code != 4:
            return _finite(frame.select(value) * self._units)
        if isinstance(value, Operator):
            return value
        if isinstance(self._structure, HessianStructure):
            value = self._structure.matrix(value)
        h = frame.matrix_in(value)
        return h if _finite(h.data if sparse.issparse(h) else h.ravel()) is not None else None


def _finite(values: Any) -> Vector | None:
    return values if not values.size or abs_sum(values) < math.inf else None
