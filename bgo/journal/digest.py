"""A digest of the user's data, by which a journal notices that they have changed.

Only what is the same in every process enters a digest: values, never identities, hashes or the
order of a dict or set. An object that is not plain data counts by its presence alone.

Journals store digests, so that of any given data must never change. That is why there are two: the
plain one, which every release since 0.2 has stored, and a full one that sees more containers.
"""

import dataclasses
import datetime
import enum
import hashlib
import numbers
import os
import sys
from collections.abc import Iterable
from pathlib import PurePath
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bgo.model.reading.columns import columns_of, is_lazy, offers, take_apart

MOST_NESTED = 50  # containers within containers; what lies deeper is not compared
OPAQUE = b"opaque"
# Those of whose arrays `is_lazy` can tell. Any other `__array__` may load a file of any size.
LIBRARIES = {"astropy", "pint", "polars", "pyarrow", "xarray"}


@dataclasses.dataclass(frozen=True, eq=False)
class TwoForms:
    """Data of which each digest is to see its own form."""

    plain: object
    full: object


class Digests(NamedTuple):
    plain: str = ""
    full: str = ""
    unread: int = 0  # lazy arrays, which the full one passes over


def digests(data: object) -> Digests:
    first, second = _Digester(), _FullDigester()
    with np.errstate(all="ignore"):
        plain = first.of(data, MOST_NESTED)
        full = second.of(data, MOST_NESTED) if first.met_container else plain
    return Digests(plain.hex(), full.hex(), second.unread)


def digest(data: object) -> str:
    return digests(data).full


class _Digester:
    def __init__(self) -> None:
        # By identity, so that shared parts are read once and a cycle ends. Each object is held,
        # or a temporary one could pass its identity on.
        self._seen: dict[int, tuple[object, bytes]] = {}
        self.met_container = False  # of which only the full digest sees everything

    def of(self, value: Any, depth: int) -> bytes:
        try:
            return self._digest(value, depth)
        except Exception:  # reading an object may run any code, and must not cost the user a run
            return OPAQUE

    def _digest(self, value: Any, depth: int) -> bytes:
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = np.asarray(value)  # as `item` may drop the unit
        elif isinstance(value, np.generic):
            value = value.item()
        elif isinstance(value, bytearray):
            value = bytes(value)
        if value is None or isinstance(value, str | bytes | numbers.Number | range):
            return hash_of([_text(value).encode("utf-8", "surrogatepass")])
        if isinstance(value, PurePath):
            return self.of(os.fspath(value), depth)
        if isinstance(value, datetime.date | datetime.time):
            return hash_of([b"date", value.isoformat().encode()])
        if isinstance(value, datetime.timedelta):
            span = value.days, value.seconds, value.microseconds, getattr(value, "nanoseconds", 0)
            return hash_of([b"timedelta", repr(tuple(map(int, span))).encode()])
        if id(value) not in self._seen and depth:
            self._seen[id(value)] = value, OPAQUE
            self._seen[id(value)] = value, hash_of(self._parts(value, depth - 1))
        return self._seen[id(value)][1] if id(value) in self._seen else OPAQUE

    def _parts(self, value: Any, depth: int) -> list[bytes]:
        self.met_container |= _is_container(value)
        if isinstance(value, TwoForms):
            self.met_container = True
            return self._parts(value.plain, depth)
        if isinstance(value, enum.Enum):  # a combination of flags may have no name
            return [b"enum", self.of(value._name_ or value._value_, depth)]
        if isinstance(value, slice):
            return [b"slice", self.of((value.start, value.stop, value.step), depth)]
        if isinstance(value, tuple | list):
            return [b"list", *(self.of(item, depth) for item in value)]
        if isinstance(value, set | frozenset):
            return [b"set", *sorted(self.of(item, depth) for item in value)]
        if isinstance(value, dict | MappingProxyType):
            return [b"dict", *sorted(self.of(item, depth) for item in value.items())]
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            # A field that the constructor does not take is mostly a cache or a counter.
            names = [f.name for f in dataclasses.fields(value) if f.init and f.compare]
            return self._parts({name: getattr(value, name, None) for name in names}, depth)
        if sparse.issparse(value):
            entries = value.tocoo(copy=True)
            entries.sum_duplicates()
            entries.eliminate_zeros()
            return self._parts([entries.shape, *entries.nonzero(), entries.data], depth)
        if isinstance(value, np.ma.MaskedArray):
            if value.dtype.names:  # each field has a mask of its own
                fields = np.ma.array(np.ma.getdata(value), mask=np.ma.getmaskarray(value), ndmin=1)
                return self._parts({name: fields[name] for name in value.dtype.names}, depth)
            return self._parts([np.ma.getmaskarray(value), value.compressed()], depth)
        if isinstance(value, np.ndarray):
            return [repr(value.shape).encode(), *self._contents(np.asarray(value), depth)]
        if (labelled := _pandas_parts(value)) is not None:
            return [b"pandas", *self._parts(labelled, depth)]
        if type(value).__module__.partition(".")[0] in ("pandas", "jax", "jaxlib", "array"):
            # Other objects with `__array__` may be lazy, and far too large to load.
            array = np.asarray(value)
            return self._parts(array, depth) if array.ndim or array.dtype != object else [OPAQUE]
        return [OPAQUE]

    def _contents(self, array: Any, depth: int) -> list[bytes]:
        """The values, whatever their byte order, padding and layout in memory."""
        if array.dtype.names:
            return self._parts({name: array[name] for name in array.dtype.names}, depth)
        if array.dtype.kind == "c":
            return [self.of(array.real, depth), self.of(array.imag, depth)]
        if array.dtype.kind not in "fiubmM":
            return self._parts(array.ravel().tolist(), depth)
        hasher = hashlib.blake2b(digest_size=16)
        if array.dtype.kind in "mM":
            hasher.update(array.dtype.str[1:].encode())  # the unit
        real = array.dtype.kind == "f"
        pieces: Any = np.nditer(
            array,
            ["external_loop", "buffered", "zerosize_ok"],
            op_dtypes=["<f8" if real else "<i8"],
            order="C",
            casting="unsafe",
        )
        for piece in pieces:  # so that a large array is never copied whole
            hasher.update((np.where(piece != piece, np.nan, piece) if real else piece).tobytes())
        return [hasher.digest()]


class _FullDigester(_Digester):
    """Also reads the arrays and tables of other libraries, with their masks, units and labels."""

    unread = 0

    def _parts(self, value: Any, depth: int) -> list[bytes]:
        if isinstance(value, TwoForms):
            return self._parts(value.full, depth)
        if not _is_container(value):
            return super()._parts(value, depth)
        if columns := columns_of(value):  # one by one, so that no table is copied whole
            return [b"table", *super()._parts(columns, depth)]
        if is_lazy(value):
            self.unread += 1
            return [OPAQUE]
        if offers(value, "jd1"):  # astropy's times
            return [b"time", *super()._parts([value.jd1, value.jd2, value.scale], depth)]
        values, mask, units, labels = take_apart(value)
        shown = values if mask is None else np.ma.array(values, mask=mask)
        if not units and all(axis is None for axis in labels):
            return super()._parts(shown, depth)
        return [b"column", *super()._parts([shown, units, labels], depth)]


def _is_container(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return type(value) not in (np.ndarray, np.ma.MaskedArray, np.ma.mvoid)
    if offers(value, "__dlpack__"):  # it is in memory, as a tensor is
        return True
    known = any(kind.__module__.partition(".")[0] in LIBRARIES for kind in type(value).__mro__)
    return known and any(offers(value, name) for name in ("__array__", "jd1"))


def _pandas_parts(value: Any) -> list[Any] | None:
    """The labels and values of a pandas object, where its array would not hold them all."""
    pandas = sys.modules.get("pandas")  # which is loaded if the value is one
    if pandas is None:
        return None
    if isinstance(value, pandas.DataFrame):
        # By columns, as one array of mixed types would make an object of every number.
        return [value.index, value.columns, *(np.asarray(column) for _, column in value.items())]
    if isinstance(value, pandas.Series):
        return [value.index, value.name, np.asarray(value)]
    if isinstance(value, pandas.Index):
        return [list(value.names), np.asarray(value)]
    if isinstance(value, pandas.Interval):
        return [value.left, value.right, value.closed]
    return [value.ordinal, value.freqstr] if isinstance(value, pandas.Period) else None


def _text(value: Any) -> str:
    """Equal numbers are written alike, whatever their type."""
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return hex(int(value))
    for plain in (float, complex, str, bytes, range):
        if isinstance(value, plain):
            return plain.__repr__(value)
    return str(value) if type(value).__module__ in ("fractions", "decimal", "numpy") else "?"


def hash_of(parts: Iterable[bytes]) -> bytes:
    hasher = hashlib.blake2b(digest_size=16)
    for part in parts:
        hasher.update(len(part).to_bytes(8, "little") + part)
    return hasher.digest()
