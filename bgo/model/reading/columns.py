"""Takes anything array-like apart into plain values, a mask, a unit and labels.

`numpy.asarray` alone would drop the last three in silence. The containers of pandas, polars,
xarray, astropy, pint, Arrow and Dask are known by what their classes offer, so none is imported.
"""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgo.model.arrays import Mask

Labels = NDArray[Any] | None

_PLAIN = frozenset({float, int, bool, str, type(None), np.float64, np.int64, np.bool_})
_LISTS = frozenset({list, tuple})
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64)


class Column(NamedTuple):
    """`values` keep their type, may share the user's memory, and mean nothing under the mask."""

    values: NDArray[Any]
    mask: Mask | None = None  # None if nothing is masked. NaN and None are values
    units: tuple[str, ...] = ()  # none, one for all, or one for each item of a list or table
    labels: tuple[Labels, ...] = ()  # none, or an entry for each axis

    @property
    def unit(self) -> str:
        return "; ".join(self.units)


def take_apart(value: Any) -> Column:
    """A table has a row for each point. Whatever `is_lazy` is loaded, so slice a large one first.

    A ragged list raises `ValueError`. What is not array-like becomes an array of one object.
    """
    if isinstance(value, Column):
        return value
    if is_plain(value):
        return _of_array(np.asarray(value))
    if isinstance(value, list | tuple):
        return _joined([_item(item) for item in value], axis=0)
    if not isinstance(value, Mapping) and (columns := columns_of(value)):
        table = _joined([take_apart(column) for _, column in columns], axis=-1)
        return table._replace(labels=labels_of(value))
    unit = unit_of(value)
    values, mask = _contents(value)
    units: tuple[str, ...] = () if unit is None else (text_of(unit),)
    if values.dtype.kind == "O" and mask is None and values.ndim:
        values, mask, of_items, _ = _of_array(values)
        units = units or of_items
    return Column(
        values, mask if mask is not None and mask.any() else None, units, labels_of(value)
    )


def rows_of(value: Any) -> Any:
    """An array or a list of what lies along the first axis, each with its mask and labels."""
    values, mask, _, labels = take_apart(value)
    if all(along is None for along in labels[1:]):
        return values if mask is None else np.ma.array(values, mask=mask)
    masks = [None] * len(values) if mask is None else [m if m.any() else None for m in mask]
    return [Column(row, m, (), labels[1:]) for row, m in zip(values, masks, strict=True)]


def is_plain(value: Any) -> bool:
    """Whether this is a bare array, number or list, from which NumPy's conversion loses nothing."""
    kind = type(value)
    if kind not in _LISTS:
        return kind is np.ndarray or kind in _PLAIN or isinstance(value, np.generic)
    kinds = set(map(type, value))
    if kinds <= _LISTS:
        kinds = set(map(type, chain.from_iterable(value)))
    return kinds <= _PLAIN or all(map(is_plain, value))


def is_lazy(value: Any) -> bool:
    """Whether reading the values would compute them, or fetch them from a file."""
    if offers(value, "dims") and (columns := columns_of(value)):
        return any(is_lazy(column) for _, column in columns)
    if offers(value, "dims"):
        variable = getattr(value, "variable", value)
        held = getattr(variable, "_data", None)  # as `data` would open the file
        return (
            is_lazy(held) if offers(held, "magnitude") else not getattr(variable, "_in_memory", 1)
        )
    if offers(value, "magnitude"):
        return is_lazy(value.magnitude)
    stored = offers(value, "chunks") and not offers(value, "is_null")  # Arrow's are in memory
    return stored or offers(value, "compute") or offers(value, "collect")


def offers(value: Any, name: str) -> bool:
    """Asks the class, since a table or a Series also answers to the names in it."""
    return hasattr(type(value), name)


def columns_of(value: Any) -> list[tuple[Any, Any]] | None:
    """The name and the column of each entry of a table or a dict. None for anything else."""
    if isinstance(value, dict) or offers(value, "data_vars"):
        return list(value.items())
    if isinstance(value, np.ndarray):
        return None
    for listing in ("colnames", "column_names"):  # astropy, Arrow
        if offers(value, listing):
            return [(name, value[name]) for name in getattr(value, listing)]
    if offers(value, "get_columns"):  # polars
        return [(column.name, column) for column in value.get_columns()]
    return list(value.items()) if offers(value, "isetitem") else None  # pandas


def labels_of(value: Any) -> tuple[Labels, ...]:
    """The labels along each axis, without reading the values. Empty if there are none."""
    if isinstance(value, Column):
        return value.labels
    if offers(value, "isna") and offers(value, "axes"):  # pandas
        return tuple(np.asarray(axis) for axis in value.axes)
    if offers(value, "dims"):  # xarray
        known = getattr(value, "indexes", {})
        return tuple(np.asarray(known[d]) if d in known else None for d in value.dims)
    if not isinstance(value, dict) and (columns := columns_of(value)):
        return None, np.array([name for name, _ in columns], object)
    return ()


def unit_of(value: Any) -> Any:
    """The unit as its own library has it, the text that describes it, or None."""
    if offers(value, "dims"):
        inner = None if is_lazy(value) or columns_of(value) else unit_of(value.data)
        return inner if inner is not None else value.attrs.get("units") or None
    if offers(value, "isna"):  # the `unit` of pandas is the resolution of a date
        return getattr(getattr(value, "dtype", None), "units", None)
    if offers(value, "magnitude") or (isinstance(value, np.ndarray) and hasattr(value, "units")):
        return getattr(value, "units", None)
    return getattr(value, "unit", None) if isinstance(value, np.ndarray) else None


def text_of(unit: Any) -> str:
    return str(unit) or "dimensionless"


def holds_times(values: NDArray[Any]) -> bool:
    """Whether these are dates or durations. The periods of pandas and astropy's times count."""
    if values.dtype.kind != "O":
        return values.dtype.kind in "mM"
    kinds = set(map(type, values.flat))
    return any(
        issubclass(k, _TIMES) or hasattr(k, "to_timestamp") or hasattr(k, "jd1") for k in kinds
    )


def _contents(value: Any) -> tuple[NDArray[Any], Mask | None]:
    """The values and the mask, from under any wrappers."""
    if offers(value, "dims") and offers(value, "data"):  # xarray
        return _contents(value.data)
    if offers(value, "magnitude"):  # pint
        return _contents(value.magnitude)
    if offers(value, "compute") and offers(value, "__array__"):  # Dask
        return _contents(value.compute())
    if isinstance(value, np.ndarray):
        masked = offers(value, "mask") and not value.dtype.names  # NumPy's or astropy's
        mask = np.broadcast_to(np.asarray(value.mask), value.shape) if masked else None  # type: ignore[attr-defined]
        return np.asarray(value), mask
    if is_missing(value):
        return np.array(np.nan), np.array(True)
    values = np.asarray(value)
    if offers(value, "is_null") and values.ndim == 1:  # polars, Arrow
        if values.dtype.kind == "O" and offers(value, "to_list"):
            with suppress(ValueError):  # a column of lists
                values = np.asarray(value.to_list())
        nulls = np.asarray(value.is_null())
        return values, np.broadcast_to(nulls, values.shape[::-1]).T if nulls.any() else None
    if offers(value, "isna") and not isinstance(getattr(value, "dtype", None), np.dtype | None):
        with suppress(NotImplementedError):  # an index of several levels
            return values, np.asarray(value.isna())
    return values, None


def is_missing(value: Any) -> bool:
    """Whether this is the NA of pandas."""
    return type(value).__name__ == "NAType"


def _of_array(values: NDArray[Any]) -> Column:
    """Objects may each have a mask or a unit of their own."""
    if values.dtype.kind != "O":
        return Column(values)
    if not any(
        is_missing(v) or isinstance(v, np.ndarray) or offers(v, "magnitude") for v in values.flat
    ):
        return Column(values)
    flat, mask, units, _ = _joined([_item(item) for item in values.flat], axis=0)
    shape = values.shape + flat.shape[1:]
    return Column(flat.reshape(shape), None if mask is None else mask.reshape(shape), units)


def _item(item: Any) -> Column:
    """As for NumPy, a lone ratio in a list, such as 5 %, stands for its number."""
    column = take_apart(item)
    if column.units and not column.values.ndim and column.mask is None:
        with suppress(TypeError, ValueError):
            if (number := float(item)) != column.values:
                return Column(np.array(number))
    return column


def _joined(parts: list[Column], axis: int) -> Column:
    arrays = [part.values for part in parts]
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(f"its parts have the shapes {[array.shape for array in arrays]!s:.60}")
    if not all(array.dtype.kind in "fiubc" for array in arrays):
        arrays = [_as_objects(array) for array in arrays]  # or numbers would turn into text
    mask = None
    if any(part.mask is not None for part in parts):
        clear = np.zeros(arrays[0].shape, np.bool_)
        mask = np.stack([clear if part.mask is None else part.mask for part in parts], axis)
    units = tuple(part.unit for part in parts)
    if len(set(units)) <= 1:
        units = parts[0].units if parts else ()
    return Column(np.stack(arrays, axis) if parts else np.empty(0), mask, units)


def _as_objects(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind in "mM":  # of which `astype` may make integers
        return np.array(list(array.flat), object).reshape(array.shape)
    return array.astype(object)
