"""Array types, the BLAS calls used everywhere, and conversion of users' numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
EPS32 = float(np.finfo(np.float32).eps)

# On short vectors these take a fifth of NumPy's time, return Python floats and never warn.
# They refuse empty vectors.
dot: Callable[[Vector, Vector], float] = blas.ddot
norm: Callable[[Vector], float] = blas.dnrm2
abs_sum: Callable[[Vector], float] = blas.dasum
arg_abs_max: Callable[[Vector], int] = blas.idamax
# These two overwrite their second vector, which must be contiguous, and return it.
scale: Callable[[float, Vector], Vector] = blas.dscal
add_to: Callable[[Vector, Vector, int, float], Vector] = blas.daxpy  # (x, y, n, a): y += a x


def real_array(value: Any, name: str) -> Vector:
    """Copy `value` into a new float64 array, or say why `name` is not made of real numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(v is None or isinstance(v, str) for v in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers in a regular shape: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got {value!r:.60}")
    return array.astype(np.float64)


def real_vector(value: Any, size: int, name: str) -> Vector:
    """Like `real_array`, for exactly `size` values."""
    array = real_array(value, name)
    if array.shape == (size,):
        return array
    if array.size == size == 1:
        return array.reshape(1)
    raise ValueError(f"{name} must have shape {(size,)}, got {array.shape}")


def index_vector(value: Any, low: int, high: int, name: str) -> Index:
    """Copy a 1-D array of whole numbers that must lie in [low, high]."""
    array = np.asarray(value)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, got {array.dtype}")
    outside = np.flatnonzero((array < low) | (array > high))
    if outside.size:
        i = outside[0]
        raise ValueError(f"{name}[{i}] = {array[i]} is outside {low}..{high}")
    return array.astype(np.intp)
