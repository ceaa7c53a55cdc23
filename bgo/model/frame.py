"""The change of variables between the user and the solvers, made once at the edge.

Fixed variables are dropped and the others are divided by powers of two. That map is exact both
ways, so a solver's point on a bound is the user's point on the bound, to the last bit.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import Matrix, Vector, abs_max, abs_sum
from bgo.model.box import Box
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.problem import Problem
from bgo.model.reading.bounds import Sides
from bgo.model.space import units_for
from bgo.model.status import ProblemError, Status


class Frame:
    """Maps points, gradients and Hessians of the user's problem to and from a `Box`."""

    def __init__(
        self, problem: Problem, infinity: float, dtype: Any, local: bool, full: Sides | None = None
    ) -> None:
        self.dtype = np.dtype(dtype)
        self.single = self.dtype == np.float32
        self.lower, self.upper = _usable_bounds(problem, infinity, self.single)
        self.n = problem.n
        self.free = (self.lower < self.upper).nonzero()[0]
        self.reduced = self.free.size < self.n
        lower, upper = self.select(self.lower), self.select(self.upper)
        starts = problem.x0[:, self.free] if self.reduced else problem.x0
        starts = np.minimum(np.maximum(starts, lower), upper)
        self.units = units_for(lower, upper, starts, local)
        whole = None if problem.integrality is None else problem.integrality[self.free]
        self.box = Box(lower / self.units, upper / self.units, self.units, whole)
        self.starts: Matrix = self.box.rounded(starts / self.units)
        self.full_box = self.box  # with any huge bounds that are hidden from the search
        if full is not None:
            low, high = map(self.select, _rounded_inwards(*full) if self.single else full)
            self.full_box = Box(low / self.units, high / self.units, self.units, whole)

    def point_out(self, y: Vector) -> Vector:
        """A solver's point as a new array in the user's variables."""
        x = y * self.units
        if self.reduced:
            x, values = self.lower.copy(), x
            x[self.free] = values
        return x.astype(self.dtype) if self.single else x

    def points_out(self, ys: Matrix) -> Matrix:
        """`point_out` of every row, stored by rows."""
        xs: Matrix = np.multiply(ys, self.units, order="C")
        if self.reduced:
            xs, values = np.tile(self.lower, (len(ys), 1)), xs
            xs[:, self.free] = values
        return xs.astype(self.dtype) if self.single else xs

    def spread(self, values: Vector, fill: float = 0.0) -> Vector:
        """Values of the free variables, among `fill` for the fixed ones."""
        if self.reduced:
            values, free = np.full(self.n, fill), values
            values[self.free] = free
        return values.astype(self.dtype) if self.single else values

    def select(self, values: Vector) -> Vector:
        """The entries that belong to free variables."""
        return values[self.free] if self.reduced else values

    def matrix_in(self, h: Any) -> Matrix | sparse.csr_matrix:
        """The user's Hessian, an array or CSR, as a new scaled matrix."""
        if self.reduced:
            h = h[self.free][:, self.free]
        if sparse.issparse(h):
            if self.free.size > DENSE_LIMIT:
                data = h.data * np.repeat(self.units, np.diff(h.indptr))
                data *= self.units[h.indices]
                return sparse.csr_matrix((data, h.indices, h.indptr), shape=h.shape)
            h = h.toarray()
        return (h + h.T) * (0.5 * self.units[:, None]) * self.units

    def columns_in(self, jacobian: Any) -> Matrix | sparse.csr_matrix:
        """The user's Jacobian, an array or CSR, as a new matrix with scaled columns."""
        if self.reduced:
            jacobian = jacobian[:, self.free]
        if isinstance(jacobian, np.ndarray):
            return jacobian * self.units
        scaled = jacobian.copy()
        scaled.data *= self.units[scaled.indices]
        return scaled


def finite_or_none(array: Any) -> Any:
    """A vector, a matrix or a CSR matrix, unless it holds NaN or an infinity."""
    values = array.ravel("K") if isinstance(array, np.ndarray) else array.data
    return array if not values.size or abs_sum(values) < np.inf else None


def _usable_bounds(problem: Problem, infinity: float, single: bool) -> tuple[Vector, Vector]:
    lower, upper = problem.lower, problem.upper
    if max(abs_max(lower), abs_max(upper)) >= infinity:
        lower = np.where(lower <= -infinity, -np.inf, lower)
        upper = np.where(upper >= infinity, np.inf, upper)
        for i in np.flatnonzero((lower > infinity) | (upper < -infinity)):
            message = f"bounds[{i}] = ({lower[i]}, {upper[i]}) lies beyond infinity={infinity}"
            raise ProblemError(message, Status.INCONSISTENT_BOUNDS)
    return _rounded_inwards(lower, upper) if single else (lower.copy(), upper.copy())


def _rounded_inwards(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """To single precision. A range with no float32 in it is fixed at the nearest one."""
    nearest, high = lower.astype(np.float32), upper.astype(np.float32)
    low = np.where(nearest < lower, np.nextafter(nearest, np.float32(np.inf)), nearest)
    high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    empty = low > high
    low[empty] = high[empty] = nearest[empty]
    return low.astype(np.float64), high.astype(np.float64)
