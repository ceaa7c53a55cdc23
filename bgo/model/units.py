"""The power of two by which each variable is divided before the solvers see it."""

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.hessian import DENSE_LIMIT

WINDOW = 8.0  # an unbounded variable's first range, in units of max(1, |x0|) (empirical)
SAME_KIND = 12  # in a large problem, sizes within this power of two share a unit (empirical)


def units_for(lower: Vector, upper: Vector, starts: Matrix, local: bool) -> Vector:
    width, start = upper - lower, starts[0] if len(starts) else np.clip(0.0, lower, upper)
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
