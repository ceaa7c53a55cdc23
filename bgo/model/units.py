"""The power of two by which each variable is divided before the solvers see it."""

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.hessian import DENSE_LIMIT

WINDOW = 8.0  # an unbounded variable's first range, in units of max(1, |x0|) (empirical)
TINY = 1e-2  # a start below this says that its variable is small (empirical)
SAME_KIND = 12  # in a large problem, sizes within this power of two share a unit (empirical)


def units_for(lower: Vector, upper: Vector, starts: Matrix, local: bool) -> Vector:
    width, start = upper - lower, starts[0] if len(starts) else np.clip(0.0, lower, upper)
    size = np.abs(start)
    # A descent follows a start that is tiny. A global search has its logarithmic view for that.
    telling = local and size.size <= DENSE_LIMIT and (size > 0) & (size < TINY)
    guess = WINDOW * np.where(telling, size / TINY, np.maximum(1.0, size))
    # A global search covers the box, so its width is the scale. To a local search, a box far
    # wider than the start is only a guard rail.
    size = np.minimum(width, guess) if local else np.where(np.isfinite(width), width, guess)
    if not size.size:
        return size
    # Relative to the median, so that similar sizes never straddle a rounding threshold.
    logs = np.log2(size)
    ranked = np.sort(logs)
    middle = 0.5 * (ranked.item(size.size // 2) + ranked.item((size.size - 1) // 2))
    offset = np.rint(logs - middle)
    if size.size > DENSE_LIMIT:
        # Many variables are usually one field, with bounds that say little of its scale. Uneven
        # units would spoil the conditioning, on which the methods for large n depend.
        offset[np.abs(offset) <= SAME_KIND] = 0
    exponent = offset + round(min(max(middle, -2000), 2000))
    units: Vector = np.ldexp(1.0, np.minimum(np.maximum(exponent, -1000), 1000).astype(np.int32))
    return units
