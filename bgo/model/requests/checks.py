"""Checks a user's reply and copies it. A reply that raises here has changed nothing."""

import math
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from bgo.model.arrays import Index, Mask, Vector
from bgo.model.hessian import HessianStructure
from bgo.model.loss import LINEAR, Loss
from bgo.model.problem import Problem
from bgo.model.reading.columns import is_missing, take_apart
from bgo.model.reading.labels import arranged
from bgo.model.reading.numbers import filled, index_vector, with_size

FLOAT64 = np.dtype(np.float64)
ADVICE = "give the whole symmetric matrix, or declare a HessianStructure"


class Operator:
    """A Hessian that came as a `LinearOperator`. That is user code, so only the driver opens it."""

    __slots__ = ("operator",)

    def __init__(self, operator: Any) -> None:
        self.operator = operator


class Failure(float):
    """NaN, with the exception for which it stands. Being the reply, it comes back from workers."""

    cause: str

    @classmethod
    def of(cls, cause: str) -> Self:
        failure = cls(math.nan)
        failure.cause = cause
        return failure


class ReplyChecks:
    """Each method gives one kind of reply in float64, still in the user's variables.

    Masked entries become NaN, and a bare NaN is a failure of any shape. Labels that name the
    variables decide their order.
    """

    def __init__(self, problem: Problem, loss: Loss = LINEAR) -> None:
        self.n, self._shape, self._loss = problem.n, (problem.n,), loss
        self._problem = problem
        self.m: int | None = None  # the number of residuals, once some have been seen
        self._structure = problem.hessian if isinstance(problem.hessian, HessianStructure) else None
        self._first_matrix, self.labels = True, problem._labels
        self.constraints = [each for each in problem.constraints if each.matrix is None]
        self.constraint_sizes: tuple[int, ...] = ()  # once they have been seen
        self.doubted: set[str] = set()  # the constraints whose values were warned of
        # To tell the user why a fit's function never worked:
        self.causes: dict[str, str] = {}  # of the first `Failure` of "fun" and of "jac"
        self.never_finite: Mask | None = None  # the residuals that failed at every point

    def objective(self, value: Any) -> float:
        if isinstance(value, float):
            return float(value)
        if isinstance(value, tuple) and len(value) == 2:
            raise TypeError(
                "the objective value must be one number; for (f, g) pass jac=True, and for "
                "residuals sum their squares or use bgo.least_squares"
            )
        array = filled(value, "the objective value")
        if array.size != 1:
            raise ValueError(
                f"the objective value must have shape (), got {array.shape}; if these are "
                "residuals, return the sum of their squares or use bgo.least_squares"
            )
        return float(array.item())

    def vector(self, value: Any, name: str) -> Vector:
        if type(value) is np.ndarray and value.dtype is FLOAT64 and value.shape == self._shape:
            return value.copy()
        if is_nan(value):
            return np.full(self.n, np.nan)
        return with_size(self.by_variable(value, name), self.n, name)

    def by_variable(self, value: Any, name: str, axes: tuple[int, ...] = (-1,)) -> Vector:
        """The numbers of a reply that has the variables along these axes."""
        if self.labels and type(value) is not np.ndarray:
            value = arranged(value, self.labels, name, axes)
        return filled(value, name)

    def gradient(self, value: Any) -> Vector:
        return self.vector(value, "the gradient (jac)")

    def product(self, value: Any) -> Vector:
        return self.vector(value, "the Hessian product (hessp)")

    def both(self, value: Any) -> tuple[float, Vector]:
        if type(value) is not tuple and (
            is_nan(value) or (isinstance(value, float) and value == math.inf)
        ):
            value = value, None
        f, g = _pair(value, "with jac=True or joint=True the objective must give (f, g)")
        f = self.objective(f)
        return f, self.gradient(g if math.isfinite(f) else math.nan)

    def sparse_product(self, value: Any) -> tuple[Index, Vector] | None:
        if is_nan(value):
            return None
        index, values = _pair(value, "a sparse product (sparse_hessp) must be (index, values)")
        if type(index) is not np.ndarray and take_apart(index).mask is not None:
            return None
        index = index_vector(index, 0, self.n - 1, "the sparse product's index")
        name = "the sparse product's values"
        return index, with_size(filled(values, name), index.size, name)

    def hessian(self, value: Any) -> Any:
        """The structure's values, an array, a CSR matrix, an `Operator`, or None for NaN."""
        n, name = self.n, "the Hessian (hess)"
        if is_nan(value):
            return None
        if self._structure is not None:
            name = f"the values of {name}"
            return with_size(filled(value, name), self._structure.size, name)
        if not (isinstance(value, LinearOperator) or sparse.issparse(value)):
            value = self.by_variable(value, name, (0, 1))
            value = value.reshape(1, 1) if value.size == n == 1 else value
        if value.shape != (n, n):
            advice = f"; {ADVICE}" if len(value.shape) == 1 else ""
            raise ValueError(f"{name} must have shape {(n, n)}, got {value.shape}{advice}")
        if isinstance(value, LinearOperator):
            return Operator(value)
        if sparse.issparse(value):
            value = _csr(value, name)
        if self._first_matrix:
            _refuse_triangle(value)
            self._first_matrix = False
        return value

    def residuals(self, value: Any) -> tuple[float, Vector] | None:
        """The cost and the residuals, or None if the cost is not finite."""
        if type(value) is np.ndarray and value.dtype is FLOAT64 and value.ndim == 1:
            r = value.copy()
        else:
            r = np.atleast_1d(filled(value, "the residuals"))
        if r.size == 1 and not math.isfinite(r.item()):
            self._note_failure("fun", value, r)
            return None
        if self._is_cut_short(r):
            return None
        if r.ndim != 1 or not r.size:
            raise ValueError(f"the residuals must have shape (m,) with m > 0, got {r.shape}")
        if self.m is not None and r.size != self.m:
            raise ValueError(
                f"the number of residuals changed: they had shape {(self.m,)} and now have "
                f"{r.shape}. Give the same residuals at every point, or NaN where that fails"
            )
        if self._loss.name == "linear":
            cost = self._loss.cost(r)  # by BLAS, which never warns
        else:
            with np.errstate(all="ignore"):
                cost = self._loss.cost(r)
        if not cost < math.inf:
            self._note_failure("fun", value, r)
            return None
        self.m = r.size
        return cost, r

    def _is_cut_short(self, r: Vector) -> bool:
        """Without a start, more residuals than before show that the first were too few."""
        if not self._problem._lenient or self.m in (None, r.size) or r.ndim != 1:
            return False
        return len(self._problem.x0) > 0 or r.size < (self.m or 0)

    def jacobian(self, value: Any) -> Any:
        """An (m, n) array or CSR matrix, or None for NaN."""
        name = "the Jacobian (jac)"
        if is_nan(value):
            self._note_failure("jac", value)
            return None
        if isinstance(value, LinearOperator):
            raise TypeError(f"{name} must be an array or a sparse matrix, not a LinearOperator")
        matrix = value if sparse.issparse(value) else self.by_variable(value, name)
        shape = (self.m or max(1, math.prod(matrix.shape) // self.n), self.n)
        if matrix.ndim < 2 and 1 in shape and math.prod(matrix.shape) == math.prod(shape):
            matrix = matrix.reshape(shape)  # one row or one column cannot be misread
        if matrix.shape != shape:
            raise ValueError(
                f"{name} must have shape {shape}, a row for each residual and a column for each "
                f"variable; got {matrix.shape}"
            )
        return _csr(matrix, name) if sparse.issparse(matrix) else matrix

    def _note_failure(self, function: str, value: Any, r: Vector | None = None) -> None:
        if isinstance(value, Failure):
            self.causes.setdefault(function, value.cause)
        elif r is not None and self.m is None:
            bad, before = ~np.isfinite(r), self.never_finite
            if before is None or before.size in (1, bad.size) or bad.size == 1:
                self.never_finite = bad if before is None else before & bad


def is_nan(value: Any) -> bool:
    """Whether this is one number that is NaN or masked."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    if getattr(value, "shape", None) != () and not is_missing(value):
        return False
    column = take_apart(value)
    return column.mask is not None or bool(column.values != column.values)


def _pair(value: Any, rule: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{rule}, got {value!r:.60}") from None
    return first, second


def _csr(matrix: Any, name: str) -> sparse.csr_matrix:
    if matrix.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    matrix = sparse.csr_matrix(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    return matrix


def _refuse_triangle(matrix: Any) -> None:
    """Half a matrix would be misread in silence. Rounding noise in one half is no such thing."""
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        size = np.abs(entries.data)
        halves = size[entries.row > entries.col], size[entries.row < entries.col]
    else:
        size = np.abs(matrix)
        halves = np.tril(size, -1), np.triu(size, 1)
    less, more = sorted(float(half.max(initial=0)) for half in halves)
    if less == 0 and more > 1e-4 * float(size.max(initial=0)):
        raise ValueError(f"the Hessian (hess) is triangular; {ADVICE}")
