"""The requests for second derivatives, and for the preconditioner that stands in for them."""

from typing import Any

import numpy as np

from bgo.model.arrays import Index, Vector
from bgo.model.books.ledger import Ledger
from bgo.model.books.record import Record
from bgo.model.frame import Frame, finite_or_none
from bgo.model.hessian import HessianStructure
from bgo.model.problem import Problem
from bgo.model.record import Report
from bgo.model.requests.base import EvalRequest
from bgo.model.requests.checks import Operator, ReplyChecks


class _Curvature(EvalRequest):
    """These kinds differ in how they are counted and scaled, and have no part in the best point."""

    __slots__ = ()
    _allowance = "second derivatives"

    @staticmethod
    def _count(record: Record, report: Report) -> None:
        record.nhev += 1
        report.h_eval += 1

    @staticmethod
    def _scale(value: Any, frame: Frame, problem: Problem) -> Any:
        return finite_or_none(frame.select(value) * frame.units)

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> Any:
        cls._count(ledger.record, report)
        scaled = None if value is None else cls._scale(value, ledger.frame, ledger.problem)
        ledger.record.nfail += scaled is None
        return scaled

    @classmethod
    def _inherit(cls, ledger: Ledger, value: Any, y: Any, key: bytes, serial: int) -> None:
        # Not scaled, as it may have been stored in another structure.
        cls._count(ledger.record, Report())
        ledger.record.nfail += value is None


class Hessian(_Curvature):
    """Reply with an array, a sparse matrix, a `LinearOperator`, or the structure's values."""

    __slots__ = ()
    code = 4
    _function, _gives = "hess", ("H",)

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Any:
        return checks.hessian(value)

    @staticmethod
    def _scale(value: Any, frame: Frame, problem: Problem) -> Any:
        if isinstance(value, Operator):
            return value
        if isinstance(problem.hessian, HessianStructure):
            value = problem.hessian.matrix(value)
        return finite_or_none(frame.matrix_in(value))


class HessianProduct(_Curvature):
    """Reply with H(x) v. `got_h` says that the previous product was at this same x."""

    __slots__ = ("got_h", "v")
    __match_args__ = ("x", "v", "got_h")
    code = 5
    _function, _gives, _takes_vector = "hessp", ("Hv",), True

    def __init__(self, x: Vector, v: Vector, got_h: bool = False, phase: str = "") -> None:
        self.x, self._phase, self.v, self.got_h = x, phase, v, got_h

    def _for_user(self, frame: Frame, problem: Problem) -> EvalRequest:
        self.v = v = frame.spread(self.v * frame.units)
        if problem.hessian != "sparse_product":
            return super()._for_user(frame, problem)
        index = v.nonzero()[0]
        request = SparseHessianProduct(self.x, index, v[index])
        request._phase = self._phase
        return request._for_user(frame, problem)

    def _arrays(self) -> tuple[Any, ...]:
        return self.x, self.v

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Vector:
        return checks.product(value)


class SparseHessianProduct(_Curvature):
    """Reply with (index, values) of H(x) v, where v[index] = values and v is zero elsewhere."""

    __slots__ = ("got_h", "index", "values")
    __match_args__ = ("x", "index", "values", "got_h")
    code = 7
    _function, _gives, _takes_vector = "sparse_hessp", ("sparse Hv",), True

    def __init__(self, x: Vector, index: Index, values: Vector, got_h: bool = False) -> None:
        super().__init__(x)
        self.index, self.values, self.got_h = index, values, got_h

    def _arrays(self) -> tuple[Any, ...]:
        return self.x, self.index, self.values

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Any:
        return checks.sparse_product(value)

    @staticmethod
    def _scale(value: Any, frame: Frame, problem: Problem) -> Any:
        return _Curvature._scale(np.bincount(value[0], value[1], frame.n), frame, problem)


class Preconditioner(_Curvature):
    """Reply with P(x) v, where P is positive definite and resembles the Hessian's inverse."""

    __slots__ = ("v",)
    __match_args__ = ("x", "v")
    code = 6
    _function, _gives, _takes_vector = "precond", ("Pv",), True

    def __init__(self, x: Vector, v: Vector, phase: str = "") -> None:
        self.x, self._phase, self.v = x, phase, v

    def _for_user(self, frame: Frame, problem: Problem) -> EvalRequest:
        self.v = frame.spread(self.v / frame.units)
        return super()._for_user(frame, problem)

    def _arrays(self) -> tuple[Any, ...]:
        return self.x, self.v

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Vector:
        return checks.vector(value, "the preconditioned vector (precond)")

    @staticmethod
    def _count(record: Record, report: Report) -> None:
        record.nprec += 1

    @staticmethod
    def _scale(value: Any, frame: Frame, problem: Problem) -> Any:
        return finite_or_none(frame.select(value) / frame.units)


class OperatorProduct(_Curvature):
    """A product with an `Operator`. The driver answers it by `apply`; users never see it."""

    __slots__ = ("hessian", "v")
    _takes_vector = True

    def __init__(self, x: Vector, hessian: Operator, v: Vector, phase: str) -> None:
        self.x, self._phase, self.hessian, self.v = x, phase, hessian, v

    def apply(self) -> Any:
        return self.hessian.operator.matvec(self.v)

    def _for_user(self, frame: Frame, problem: Problem) -> EvalRequest:
        self._y, self.v = self.x, frame.spread(self.v * frame.units)
        return self

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Vector:
        return checks.product(value)

    @staticmethod
    def _count(record: Record, report: Report) -> None:
        """The Hessian was counted when it was asked for."""
