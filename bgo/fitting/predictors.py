"""xdata, as a model gets it.

Arrays, lists and tuples become float64 arrays. Any other container stays what it is, since a model
may rely on that. But it would compute in the type of its columns, where integers wrap around and
short floats are too coarse for differences. So those columns become float64 too.
"""

import array
import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from bgo.model.arrays import Mask, Matrix
from bgo.model.reading.columns import columns_of, holds_times, is_lazy, offers, take_apart, unit_of
from bgo.model.reading.numbers import TIMES, filled

_EXACT = 2**53  # float64 holds every integer up to this
_BUFFERS = (array.array, memoryview)
_MOST_NESTED = 3  # dicts within dicts


class Model:
    """A function of xdata and the parameters, which is offered `forms` of xdata until one serves.

    Only the model knows whether a column of integers is a quantity, or an index that must stay
    whole. It shows the latter by raising an error for floats.
    """

    def __init__(self, function: Callable[..., Any], forms: list[Any]) -> None:
        self._function, self._forms = function, forms

    def __call__(self, parameters: Iterable[Any]) -> Any:
        forms = self._forms
        for x in forms:
            try:
                # A model that shifts x in place would otherwise change the data at every call.
                value = self._function(x.copy() if isinstance(x, np.ndarray) else x, *parameters)
            except Exception as error:
                final = x is forms[-1]
                if (final or isinstance(x, np.ndarray)) and _blames_times(error, x):
                    raise TypeError(f"the model failed, and xdata {TIMES}") from error
                if final:
                    raise
            else:
                self._forms = [x]
                return value


def _blames_times(error: Exception, x: Any) -> bool:
    of_types = isinstance(error, TypeError) or type(error).__name__ == "InvalidOperationError"
    return of_types and any(holds_times(values) for values in _arrays(x).values())


def read_predictors(xdata: Any) -> Any:
    """A float64 array for an array, a list or a tuple. Anything else is returned as it is."""
    if isinstance(xdata, np.ndarray):
        return filled(xdata, "xdata", np.nan)
    if not isinstance(xdata, list | tuple):
        return xdata
    if not (len(xdata) and (isinstance(xdata[0], list | tuple) or _is_array(xdata[0]))):
        return filled(xdata, "xdata", np.nan)
    rows = [filled(row, "xdata", np.nan) for row in xdata]
    if len({row.shape for row in rows}) > 1:
        shapes = str([row.shape for row in rows])
        raise ValueError(f"the predictors in xdata must have one shape, got {shapes:.80}")
    return np.array(rows)


def forms_of(x: Any) -> list[Any]:
    """x with float64 for every kind of number, x with short numbers widened, and x as given."""
    if offers(x, "is_null") and any(each.dtype.kind in "mM" for each in _arrays(x).values()):
        return [np.asarray(x), x]  # polars computes with counts of its time unit; NumPy refuses
    forms = [_with_coordinates(_retyped(x, to_float), to_float) for to_float in (True, False)]
    return [*(form for form in forms if form is not x), x]


def is_bare_column(x: Any) -> bool:
    """Whether this is a labelled column or the like, for which its numbers can stand in."""
    known = any(offers(x, name) for name in ("isna", "is_null", "dims"))
    one = known and columns_of(x) is None and np.ndim(x) == 1
    return one and isinstance(unit_of(x), str | None)


def numbers_of(x: Any) -> Matrix | None:
    """xdata as an array, if it is an array or a table of numbers."""
    if isinstance(x, np.ndarray):
        return x
    try:
        known = hasattr(x, "shape") or offers(x, "is_null") or isinstance(x, (range, *_BUFFERS))
        return filled(x, "xdata", np.nan) if known else None
    except (TypeError, ValueError):
        return None


def numeric_columns(x: Any, m: int) -> dict[Any, Matrix]:
    """Those columns of a table or dict that have numbers for each of m points, on the last axis."""
    found = {}
    for name, column in columns_of(x) or ():
        with suppress(TypeError, ValueError):
            if _has_points(column, m):
                numbers = filled(column, "xdata", np.nan)
                found[name] = numbers if numbers.shape[-1] == m else numbers.T
    return found


def raw_times(x: Any, kind: str) -> list[Any]:
    """The names of a table's durations ("m") or dates ("M") that polars or Arrow hold."""
    columns = {name: column for name, column in columns_of(x) or () if offers(column, "is_null")}
    return [name for name, values in _arrays(columns).items() if values.dtype.kind == kind]


def kept(x: Any, keep: Mask) -> Any:
    """Some of the points, in the same kind of container."""
    if isinstance(x, dict):
        changes = {k: kept(v, keep) for k, v in x.items() if _has_points(v, keep.size)}
        return _with_columns(x, changes)
    if isinstance(x, list | tuple):
        return [item for item, wanted in zip(x, keep, strict=True) if wanted]
    if offers(x, "isel"):  # xarray
        along = [name for name, size in x.sizes.items() if size == keep.size]
        return x.isel({along[-1]: keep})
    if offers(x, "isna") or offers(x, "colnames"):  # pandas, astropy
        return x[keep]
    if offers(x, "is_null") or columns_of(x):  # polars, Arrow
        return x.filter(keep)
    is_array = offers(x, "dtype") or offers(x, "magnitude")
    whole = x if offers(x, "__getitem__") and is_array else np.asarray(x)
    return whole[..., keep] if whole.shape[-1] == keep.size else whole[keep]


def _has_points(column: Any, m: int) -> bool:
    if isinstance(column, list | tuple) or offers(column, "is_null"):
        return len(column) == m
    shape = getattr(column, "shape", ())
    return isinstance(shape, tuple) and m in (*shape[:1], *shape[-1:])


def _is_array(value: Any) -> bool:
    return bool(getattr(value, "ndim", hasattr(value, "__len__") and not isinstance(value, str)))


def _arrays(x: Any) -> dict[Any, Any]:
    """The plain values of each column, or of x itself."""
    found = {}
    for name, column in columns_of(x) or [(None, x)]:
        with suppress(TypeError, ValueError):
            found[name] = take_apart(column).values
    return found


def _retyped(x: Any, to_float: bool, depth: int = _MOST_NESTED) -> Any:
    """x itself if no column needs another type. The user's own object is never changed."""
    columns = columns_of(x)
    if columns is None:
        with suppress(TypeError, ValueError):  # then it is for the model to make sense of
            return _retyped_column(x, to_float)
        return x
    if not depth:
        return x
    if len(dict(columns)) < len(columns):  # pandas lets a name repeat, so go by place
        by_place = _retyped(x.set_axis(range(len(columns)), axis=1), to_float)
        return by_place.set_axis(x.columns, axis=1)
    changes = {
        name: new for name, old in columns if (new := _retyped(old, to_float, depth - 1)) is not old
    }
    return _with_columns(x, changes) if changes else x


def _with_coordinates(x: Any, to_float: bool) -> Any:
    """Those of xarray are columns too."""
    if not offers(x, "assign_coords"):
        return x
    changes = {
        name: new.variable
        for name, old in x.coords.items()
        if (new := _retyped(old, to_float)) is not old
    }
    with suppress(ValueError):  # one level of an index cannot be changed alone
        return x.assign_coords(changes) if changes else x
    return x


def _retyped_column(x: Any, to_float: bool) -> Any:
    if isinstance(x, _BUFFERS):
        return filled(x, "xdata") if to_float else x
    known = any(offers(x, name) for name in ("isna", "is_null", "dims", "magnitude", "compute"))
    if not (known or isinstance(x, np.ndarray)):
        return x
    if is_lazy(x):  # it may be far larger than the part that the model reads
        is_short = x.dtype.kind in "fiu" and x.dtype != np.float64
        return x.astype(np.float64) if to_float and is_short else x
    values, mask, _, _ = take_apart(x)
    wanted = _type_for(x, values, to_float)
    if wanted is None and not (to_float and mask is not None and values.dtype.kind == "f"):
        return x
    return _cast(x, wanted or "float64", mask)


def _type_for(x: Any, values: Any, to_float: bool) -> str | None:
    """The type that a column should have, or None if it is right as it is."""
    kind, own = values.dtype.kind, str(getattr(x, "dtype", getattr(x, "type", ""))).lower()
    if (
        kind in "iu"
        and values.size
        and not -_EXACT <= int(values.min()) <= int(values.max()) <= _EXACT
    ):
        return None  # such as a time in nanoseconds, from which the model may subtract another
    if not to_float:
        if kind == "f" and "float" in own:
            return "float64" if values.itemsize < 8 else None
        return "int64" if kind in "iu" and "int" in own and own != "int64" else None
    if kind == "O":
        filled(x, "xdata", np.nan)  # which raises unless the objects are numbers
        return None if any(isinstance(v, bool) for v in values.flat) else "float64"
    is_clean = values.dtype == np.float64 and (offers(x, "is_null") or str(x.dtype) == "float64")
    return "float64" if kind in "fiu" and not is_clean else None


def _cast(x: Any, wanted: str, mask: Mask | None) -> Any:
    if offers(x, "is_null"):
        return x.cast({"float64": float, "int64": int}[wanted] if offers(x, "clone") else wanted)
    if offers(x, "isna") and mask is not None:
        x = x.astype(object).where(~mask, np.nan) if wanted == "float64" else x
    column = x.astype(wanted)
    held = column.magnitude if offers(column, "magnitude") else column
    if mask is not None and wanted == "float64" and isinstance(held, np.ndarray):
        np.asarray(held)[mask] = np.nan  # or a model that drops the mask would use the value
    return column


def _with_columns(table: Any, changes: dict[Any, Any]) -> Any:
    if offers(table, "with_columns"):  # polars
        return table.with_columns(list(changes.values()))
    if offers(table, "set_column"):  # Arrow
        for name, column in changes.items():
            table = table.set_column(table.column_names.index(name), name, column)
        return table
    table = copy.copy(table) if isinstance(table, dict) else table.copy()
    for name, column in changes.items():
        table[name] = column
    return table
