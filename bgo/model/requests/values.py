"""The requests for f and its first derivatives."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.books.ledger import Ledger
from bgo.model.frame import finite_or_none
from bgo.model.record import Report
from bgo.model.requests.base import EvalRequest
from bgo.model.requests.checks import ReplyChecks


class Objective(EvalRequest):
    """Reply with f(x)."""

    __slots__ = ()
    code = 2
    _function, _gives, _allowance, _is_evaluation = "fun", ("f",), None, True

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> float:
        return float(value) if isinstance(value, float) else checks.objective(value)

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> float | None:
        report.f_eval += 1
        return ledger.value(value, y, key, serial)

    @staticmethod
    def _stack(replies: Sequence[Any], n: int) -> Vector:
        return np.array([math.inf if f is None else f for f in replies])

    @staticmethod
    def _stored(value: Any) -> tuple[float | None, Any]:
        return value, None

    @staticmethod
    def _restored(f: float | None, arrays: Any, checks: ReplyChecks) -> Any:
        return f


class Gradient(EvalRequest):
    """Reply with the gradient at x."""

    __slots__ = ()
    code = 3
    _function, _gives, _allowance = "jac", ("g",), "gradients"

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Vector:
        return checks.gradient(value)

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> Vector | None:
        report.g_eval += 1
        g = ledger.gradient(value, y, key)
        if g is None:
            ledger.record.nfail += 1
        return g

    @staticmethod
    def _stack(replies: Sequence[Any], n: int) -> Matrix:
        failed = np.full(n, np.nan)
        return np.array([failed if g is None else g for g in replies])


class ObjectiveAndGradient(EvalRequest):
    """Reply with the pair (f, g). Asked only of a problem declared with `joint=True`."""

    __slots__ = ()
    code = 23
    # A journal keeps every such gradient, as asking for it again would repeat the objective.
    _function, _gives, _allowance, _is_evaluation = "fun", ("f", "g"), None, True

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> tuple[float, Vector]:
        return checks.both(value)

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> tuple[float, Vector | None] | None:
        report.f_eval += 1
        report.g_eval += 1
        f, g = value or (None, None)
        f, g = ledger.value(f, y, key, serial), ledger.gradient(g, y, key)
        if f is None:
            return None
        if g is None:
            ledger.record.nfail += 1
        return f, g

    @staticmethod
    def _stack(replies: Sequence[Any], n: int) -> tuple[Vector, Matrix]:
        fs, gs = zip(*(reply or (None, None) for reply in replies), strict=True)
        return Objective._stack(fs, n), Gradient._stack(gs, n)

    @staticmethod
    def _stored(value: Any) -> tuple[float | None, Any]:
        return value[0], value[1]

    @staticmethod
    def _restored(f: float | None, arrays: Any, checks: ReplyChecks) -> Any:
        return None if f is None else (f, arrays)


class Residuals(EvalRequest):
    """Reply with the vector of residuals at x, of the same length every time.

    Asked in place of `Objective` of a problem declared with `residuals=True`.
    """

    __slots__ = ()
    code = 12
    _function, _gives, _allowance, _is_evaluation = "fun", ("r",), "residuals", True

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> tuple[float, Vector] | None:
        return checks.residuals(value)

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> Any:
        report.f_eval += 1
        cost, r = value or (None, None)
        ledger.value(cost, y, key, serial, r)
        return value

    @staticmethod
    def _stack(replies: Sequence[Any], n: int) -> tuple[Vector, list[Vector | None]]:
        costs, rs = zip(*(reply or (None, None) for reply in replies), strict=True)
        return Objective._stack(costs, n), list(rs)

    @staticmethod
    def _stored(value: Any) -> tuple[float | None, Any]:
        return value[0], value[1]

    @staticmethod
    def _restored(f: float | None, arrays: Any, checks: ReplyChecks) -> Any:
        if arrays is not None:
            checks.m = arrays.size
        return None if f is None else (f, arrays)


class Jacobian(EvalRequest):
    """Reply with the residuals' derivatives at x: an (m, n) array or sparse matrix."""

    __slots__ = ()
    code = 13
    _function, _gives, _allowance = "jac", ("J",), "gradients"

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Any:
        return checks.jacobian(value)

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> Any:
        record = ledger.record
        record.njev += 1
        report.g_eval += 1
        scaled = None if value is None else finite_or_none(ledger.frame.columns_in(value))
        if scaled is None:
            record.nfail += 1
        elif key == record.best.key:
            record.best.jacobian = value
        return scaled
