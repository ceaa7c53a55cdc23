"""Checks a user's reply and copies it. A reply that raises here has changed nothing."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from bgo.model.arrays import Index, Vector, index_vector, real_array, real_vector
from bgo.model.hessian import HessianStructure
from bgo.model.problem import Problem
from bgo.model.requests import Operator

FLOAT64 = np.dtype(np.float64)
ADVICE = "give the whole symmetric matrix, or declare a HessianStructure"


class Reader:
    """`read[code](value)` gives the value in float64, still in the user's variables."""

    def __init__(self, problem: Problem) -> None:
        self._n, self._shape = problem.n, (problem.n,)
        self._structure = problem.hessian if isinstance(problem.hessian, HessianStructure) else None
        self._first_matrix = True
        self.read = {
            2: self._objective,
            3: self._gradient,
            23: self._both,
            4: self._hessian,
            5: self._product,
            6: self._preconditioned,
            7: self._sparse_product,
        }

    def _objective(self, value: Any) -> float:
        if isinstance(value, float):
            return float(value)
        if isinstance(value, tuple) and len(value) == 2:
            raise TypeError("the objective value must be one number; for (f, g) pass jac=True")
        array = real_array(value, "the objective value")
        if array.size != 1:
            raise ValueError(f"the objective value must have shape (), got {array.shape}")
        return float(array.item())

    def _vector(self, value: Any, name: str) -> Vector:
        if type(value) is np.ndarray and value.dtype is FLOAT64 and value.shape == self._shape:
            return value.copy()
        if isinstance(value, float) and value != value:  # a bare NaN is a failure of any shape
            return np.full(self._n, np.nan)
        return real_vector(value, self._n, name)

    def _gradient(self, value: Any) -> Vector:
        return self._vector(value, "the gradient (jac)")

    def _product(self, value: Any) -> Vector:
        return self._vector(value, "the Hessian product (hessp)")

    def _preconditioned(self, value: Any) -> Vector:
        return self._vector(value, "the preconditioned vector (precond)")

    def _both(self, value: Any) -> tuple[float, Vector]:
        if isinstance(value, float) and not value < np.inf:
            value = value, None
        f, g = _pair(value, "with jac=True or joint=True the objective must give (f, g)")
        f = self._objective(f)
        return f, self._gradient(g if np.isfinite(f) else np.nan)

    def _sparse_product(self, value: Any) -> tuple[Index, Vector]:
        index, values = _pair(value, "a sparse product (sparse_hessp) must be (index, values)")
        index = index_vector(index, 0, self._n - 1, "the sparse product's index")
        return index, real_vector(values, index.size, "the sparse product's values")

    def _hessian(self, value: Any) -> Any:
        """The structure's values, an array, a CSR matrix, an `Operator`, or None for NaN."""
        n, name = self._n, "the Hessian (hess)"
        if isinstance(value, float) and value != value:
            return None
        if self._structure is not None:
            return real_vector(value, self._structure.size, f"the values of {name}")
        if not (isinstance(value, LinearOperator) or sparse.issparse(value)):
            value = real_array(value, name)
            value = value.reshape(1, 1) if value.size == n == 1 else value
        if value.shape != (n, n):
            advice = f"; {ADVICE}" if len(value.shape) == 1 else ""
            raise ValueError(f"{name} must have shape {(n, n)}, got {value.shape}{advice}")
        if isinstance(value, LinearOperator):
            return Operator(value)
        if sparse.issparse(value):
            if value.dtype.kind == "c":
                raise TypeError(f"{name} must be real, not complex")
            value = sparse.csr_matrix(value, dtype=np.float64, copy=True)
            value.sum_duplicates()
        if self._first_matrix:
            _refuse_triangle(value)
            self._first_matrix = False
        return value


def _pair(value: Any, rule: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{rule}, got {value!r:.60}") from None
    return first, second


def _refuse_triangle(matrix: Any) -> None:
    """Half a matrix would be misread in silence. Rounding noise in one half is no such thing."""
    entries = sparse.coo_matrix(matrix)
    size = np.abs(entries.data)
    below, above = size[entries.row > entries.col], size[entries.row < entries.col]
    less, more = sorted([float(below.max(initial=0)), float(above.max(initial=0))])
    if less == 0 and more > 1e-4 * float(size.max(initial=0)):
        raise ValueError(f"the Hessian (hess) is triangular; {ADVICE}")
