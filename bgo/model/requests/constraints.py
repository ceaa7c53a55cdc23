"""The requests for nonlinear constraints and their derivatives.

A checked reply is the size of each constraint, and all their values or rows in one array.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import Matrix, Vector
from bgo.model.books.ledger import Ledger
from bgo.model.constraints import Constraint
from bgo.model.frame import finite_or_none
from bgo.model.reading.columns import Column, labels_of
from bgo.model.reading.constraints import check_rows, doubt_value
from bgo.model.reading.labels import arranged
from bgo.model.reading.numbers import filled
from bgo.model.record import Report
from bgo.model.requests.base import EvalRequest
from bgo.model.requests.checks import ReplyChecks, is_nan


class Constraints(EvalRequest):
    """Reply with the values of the constraints at x, as many every time.

    Asked of a problem with `constraint_bounds`, directly after f if that is wanted at x too.
    """

    __slots__ = ()
    code = 32
    _function, _gives, _allowance = "constraints", ("c",), None

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> tuple[tuple[int, ...], Vector] | None:
        parts = []
        for each, part, size in _each(value, checks):
            name = f"the value of {each.name}"
            array = filled(arranged(part, each.labels, name), name)
            if array.size == 1 and not np.isfinite(array).all():
                return None
            if array.size != max(array.shape, default=1) or size not in (None, array.size):
                wanted = "one dimension" if size is None else f"shape {(size,)}"
                raise ValueError(f"the value of {each.name} must have {wanted}, got {array.shape}")
            if each.name not in checks.doubted and doubt_value(each, part):
                checks.doubted.add(each.name)
            parts.append(array.ravel())
        values = np.concatenate(parts)
        check_rows(values.size)
        checks.constraint_sizes = sizes = tuple(part.size for part in parts)
        return (sizes, values) if np.isfinite(values).all() else None

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> Vector | None:
        return ledger.constraints(value, y, key)

    @staticmethod
    def _stored(value: Any) -> tuple[float | None, Any]:
        return None, np.concatenate([[len(value[0])], *value])

    @staticmethod
    def _restored(f: float | None, arrays: Any, checks: ReplyChecks) -> Any:
        if arrays is None:
            return None
        first = 1 + int(arrays[0])
        checks.constraint_sizes = sizes = tuple(arrays[1:first].astype(int).tolist())
        return sizes, arrays[first:]


class ConstraintJacobian(EvalRequest):
    """Reply with an array or a sparse matrix that has a row for each constraint.

    Asked only of a problem with `constraint_jacobian=True`.
    """

    __slots__ = ()
    code = 33
    _function, _gives, _allowance = "constraint_jacobian", ("A",), "gradients"

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Matrix | None:
        """The rows of those constraints that have a Jacobian."""
        parts, n = [], checks.n
        for each, part, size in _each(value, checks):
            if not each.has_jacobian:
                continue
            if is_nan(part):
                return None
            name = f"the Jacobian of {each.name}"
            part = part.toarray() if sparse.issparse(part) else part
            array = checks.by_variable(part, name)
            if each.labels and array.ndim == 2:
                rows = Column(array, labels=(*labels_of(part)[:1], None))
                array = filled(arranged(rows, each.labels, name, (-2,)), name)
            shape = (size or 0, n)
            if array.shape != shape and not (1 in shape and array.size == max(shape)):
                raise ValueError(
                    f"{name} must have shape {shape}, a row for each of its values and a column "
                    f"for each variable; got {array.shape}"
                )
            parts.append(array.reshape(shape))
        return np.concatenate(parts)

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> Any:
        scaled = None if value is None else finite_or_none(ledger.frame.columns_in(value))
        ledger.record.nfail += scaled is None
        return scaled


def _each(value: Any, checks: ReplyChecks) -> list[tuple[Constraint, Any, int | None]]:
    """Each nonlinear constraint, its part of a reply, and its size if that is known."""
    constraints = checks.constraints
    sizes = checks.constraint_sizes or [
        each.lower.size if each.lower.size > 1 else None for each in constraints
    ]
    return list(zip(constraints, [value] if len(constraints) == 1 else value, sizes, strict=True))
