"""The change of variables between the user and the solvers, made once at the edge.

Fixed variables are dropped and the others are divided by powers of two. That map is exact both
ways, so a solver's point on a bound is the user's point on the bound, to the last bit.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import Matrix, Vector
from bgo.model.box import Box
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.problem import Problem
from bgo.model.status import ProblemError, Status

WINDOW = 8.0  # an unbounded variable's first range, in units of max(1, |x0|) (empirical)
SAME_KIND = 12  # in a large problem, sizes within this power of two share a unit (empirical)


class Frame:
    """Maps points, gradients and Hessians of the user's problem to and from a `Box`."""

    def __init__(self, problem: Problem, infinity: float, dtype: Any, local: bool) -> None:
        self.dtype = np.dtype(dtype)
        self.single = self.dtype == np.float32
        self.lower, self.upper = _usable_bounds(problem, infinity, self.single)
        starts = np.clip(problem.x0, self.lower, self.upper)
        self.n = problem.n
        self.free = np.flatnonzero(self.lower < self.upper)
        self.reduced = self.free.size < self.n
        lower, upper = self.lower[self.free], self.upper[self.free]
        starts = starts[:, self.free]
        first = starts[0] if len(starts) else np.clip(0.0, lower, upper)
        self.units = _units(upper - lower, first, local)
        self.box = Box(lower / self.units, upper / self.units, self.units)
        self.starts: Matrix = starts / self.units

    def point_out(self, y: Vector) -> Vector:
        """A solver's point as a new array in the user's variables."""
        x = y * self.units
        if self.reduced:
            x, values = self.lower.copy(), x
            x[self.free] = values
        return x.astype(self.dtype) if self.single else x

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


def _usable_bounds(problem: Problem, infinity: float, single: bool) -> tuple[Vector, Vector]:
    lower = np.where(problem.lower <= -infinity, -np.inf, problem.lower)
    upper = np.where(problem.upper >= infinity, np.inf, problem.upper)
    beyond = np.flatnonzero((lower > infinity) | (upper < -infinity))
    if beyond.size:
        i = beyond[0]
        message = f"bounds[{i}] = ({lower[i]}, {upper[i]}) lies beyond infinity={infinity}"
        raise ProblemError(message, Status.INCONSISTENT_BOUNDS)
    if not single:
        return lower, upper
    # Round inwards. A range with no float32 in it is fixed at the nearest one.
    nearest, high = lower.astype(np.float32), upper.astype(np.float32)
    low = np.where(nearest < lower, np.nextafter(nearest, np.float32(np.inf)), nearest)
    high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    empty = low > high
    low[empty] = high[empty] = nearest[empty]
    return low.astype(np.float64), high.astype(np.float64)


def _units(width: Vector, start: Vector, local: bool) -> Vector:
    guess = WINDOW * np.maximum(1.0, np.abs(start))
    # A global search covers the box, so its width is the scale. To a local search, a box far
    # wider than the start is only a guard rail.
    size = np.minimum(width, guess) if local else np.where(np.isfinite(width), width, guess)
    if not size.size:
        return size
    # Relative to the median, so that similar sizes never straddle a rounding threshold.
    middle = np.median(np.log2(size))
    offset = np.round(np.log2(size) - middle)
    if size.size > DENSE_LIMIT:
        # Many variables are usually one field, with bounds that say little of its scale. Uneven
        # units would spoil the conditioning, on which the methods for large n depend.
        offset[np.abs(offset) <= SAME_KIND] = 0
    exponent = offset + np.round(middle)
    units: Vector = np.ldexp(1.0, np.clip(exponent, -1000, 1000).astype(np.int32))
    return units
