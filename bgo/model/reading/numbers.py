"""The real numbers in anything array-like, or an error that names what else it holds."""

from typing import Any

import numpy as np

from bgo.model.arrays import Index, Mask, Vector
from bgo.model.reading.columns import Column, holds_times, take_apart
from bgo.model.status import ProblemError

TIMES = (
    "holds dates or durations, which have no unit as numbers. Choose one, as in "
    "(t - t.min()) / numpy.timedelta64(1, 'D') for days from the first date, or "
    "t / numpy.timedelta64(1, 's') for a duration in seconds"
)
_REAL = frozenset({float, int, np.float64, np.float32, np.int64})


def real_array(value: Any, name: str, absent: float | None = None) -> Vector:
    """A new float64 array. None stands for `absent`, if that is given; a mask is refused."""
    if type(value) is np.ndarray and value.dtype.kind in "fiu":
        return value.astype(np.float64, order="C")
    return _numbers(unmasked(value, name), name, absent)


def filled(value: Any, name: str, absent: float | None = None) -> Vector:
    """Like `real_array`, with NaN for what is masked."""
    kind = type(value)
    if kind is np.ndarray and value.dtype.kind == "f":
        numbers: Vector = value.astype(np.float64, order="C")
        return numbers
    if kind in _REAL or (kind in (list, tuple) and _REAL.issuperset(map(type, value))):
        return np.array(value, np.float64)
    return _numbers(column_of(value, name), name, absent)


def column_of(value: Any, name: str) -> Column:
    try:
        return take_apart(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers in a regular shape: {error}") from None


def unmasked(value: Any, name: str) -> Column:
    column = column_of(value, name)
    if column.mask is not None:
        raise ProblemError(f"{name} has masked entries or nulls; fill them or leave them out")
    return column


def with_size(array: Vector, size: int, name: str) -> Vector:
    if array.shape == (size,):
        return array
    if array.size == size == 1:
        return array.reshape(1)
    raise ValueError(f"{name} must have shape {(size,)}, got {array.shape}")


def index_vector(value: Any, low: int, high: int, name: str) -> Index:
    """Copy a 1-D array of whole numbers that must lie in [low, high]."""
    array = value if type(value) is np.ndarray else unmasked(value, name).values
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, got {array.dtype}")
    outside = np.flatnonzero((array < low) | (array > high))
    if outside.size:
        i = outside[0]
        raise ValueError(f"{name}[{i}] = {array[i]} is outside {low}..{high}")
    return array.astype(np.intp)


def truths(value: Any) -> Mask | None:
    """Which entries are True or False, and so only count as 1 or 0. None if there are none."""
    kind = type(value)
    if kind in _REAL or (kind is np.ndarray and value.dtype.kind == "f"):
        return None
    if kind in (list, tuple):  # entry by entry, as NumPy turns True beside a number into 1.0
        if _REAL.issuperset(map(type, value)):
            return None
        found = np.array([truths(item) is not None for item in value])
    elif (values := take_apart(value).values).dtype.kind == "O":
        found = np.array([isinstance(item, bool | np.bool_) for item in values.flat])
    else:
        found = np.full(values.size, values.dtype.kind == "b")
    return found if found.any() else None


def _numbers(column: Column, name: str, absent: float | None) -> Vector:
    values, mask = column.values, column.mask
    if values.ndim == 1 and len(set(column.units) - {""}) > 1:
        raise TypeError(
            f"the entries of {name} have different units ({column.unit:.60}); give plain numbers"
        )
    if values.dtype.kind not in "fiub":
        values = _from_others(values, mask, name, absent)
    numbers = values.astype(np.float64, order="C")  # as a journal returns it, so sums round alike
    if mask is not None:
        numbers[mask] = np.nan
    return numbers


def _from_others(values: Any, mask: Mask | None, name: str, absent: float | None) -> Any:
    if holds_times(values):
        raise TypeError(f"{name} {TIMES}")
    if values.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if values.dtype.names:
        raise TypeError(
            f"{name} has the named fields {values.dtype.names!s:.60}; pass their columns"
        )
    if values.dtype.kind == "O":
        values = values if mask is None else np.where(mask, np.nan, values)
        if absent is not None:
            values = np.where(
                np.reshape([v is None for v in values.flat], values.shape), absent, values
            )
        if not any(v is None or isinstance(v, str | bytes) for v in values.flat):
            try:
                return values.astype(np.float64)
            except (TypeError, ValueError) as error:
                message = f"{name} must hold real numbers in a regular shape: {error}"
                raise TypeError(message) from None
    text = values.dtype.kind in "SUT" or any(isinstance(v, str | bytes) for v in values.flat)
    shown = values.ravel()[:9].tolist() if values.ndim else values.item()
    raise TypeError(
        f"{name} must hold real numbers{', not text or categories' * text}, got {shown!r:.60}"
    )
