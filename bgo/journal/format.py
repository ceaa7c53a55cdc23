"""Format 1 of the journal: its tables, and how requests and replies become bytes.

Every later release must read this format, so change nothing here without raising `VERSION`.

A journal holds one problem and one or more legs. A leg is a search from its beginning: the first
run opens leg 0, and each warm start opens another. A reply is filed under its leg and the position
of its request in that leg. Numbers are little-endian float64 or int64, in the user's variables.
"""

import hashlib
import json
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bgo.model.arrays import Matrix, Vector

APPLICATION_ID = int.from_bytes(b"BGOJ")
VERSION = 1
OBJECTIVES = (2, 23)

# `f` has no declared type, because a REAL column would turn -0.0 into 0.0.
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE problem (name TEXT, dtype TEXT, lower BLOB, upper BLOB, checksum INTEGER);
CREATE TABLE legs (number INTEGER PRIMARY KEY, settings TEXT, starts BLOB, checksum INTEGER);
CREATE TABLE replies (
    leg INTEGER, position INTEGER, code INTEGER, serial INTEGER, digest BLOB, f, derivative BLOB,
    checksum INTEGER, x BLOB, PRIMARY KEY (leg, position)
);
"""


class Header(NamedTuple):
    """The problem to which a journal belongs."""

    name: str
    dtype: str
    lower: Vector
    upper: Vector

    def row(self) -> tuple[Any, ...]:
        # JSON can carry any Python string, which SQLite's text cannot.
        return sealed(json.dumps(self.name), self.dtype, to_bytes(self.lower), to_bytes(self.upper))


class Leg(NamedTuple):
    """What it takes to start a leg's search again. `starts` come from the legs before it."""

    number: int
    seed: int | None
    entropy: int
    method: str
    batch_size: int
    starts: Matrix

    def row(self) -> tuple[Any, ...]:
        names = ("seed", "entropy", "method", "batch_size")
        settings = json.dumps({name: getattr(self, name) for name in names})
        return sealed(self.number, settings, to_bytes(self.starts))


class Entry(NamedTuple):
    """One reply. `f` or `derivative` is None where it failed or was not asked for."""

    leg: int
    position: int
    code: int
    serial: int  # orders the objective evaluations of all legs; 0 for other requests
    digest: bytes  # of the request's arrays
    f: float | None
    derivative: bytes | None
    x: bytes | None  # of an objective evaluation; it may be dropped, so the digest is its check

    def row(self) -> tuple[Any, ...]:
        return *sealed(*self[:-1]), self.x

    @property
    def usable(self) -> bool:
        """Whether this is an objective evaluation that did not fail."""
        return self.f is not None and self.f < np.inf


def sealed(*fields: Any) -> tuple[Any, ...]:
    """The fields followed by their checksum. SQLite checks its own structure, not the contents."""
    checksum = 0
    for field in fields:
        checksum = zlib.crc32(field if isinstance(field, bytes) else repr(field).encode(), checksum)
    return *fields, checksum


def to_bytes(array: Any) -> bytes:
    return np.asarray(array, "<f8").tobytes()


def from_bytes(data: bytes) -> Vector:
    return np.frombuffer(data, "<f8").astype(np.float64)


def digest_of(parts: Iterable[bytes]) -> bytes:
    return hashlib.blake2b(b"".join(parts), digest_size=16).digest()


def encode(code: int, value: Any) -> tuple[float | None, bytes | None]:
    """A checked reply as the `f` and `derivative` of an entry."""
    if value is None:
        return None, None
    if code not in OBJECTIVES:
        return None, _pack(value)
    f, g = (value, None) if code == 2 else value
    return f if f == f else None, None if g is None else _pack(g)


def _pack(value: Any) -> bytes:
    """A letter for the layout, then any integers, then the floats."""
    if isinstance(value, tuple):
        return b"s" + np.asarray(value[0], "<i8").tobytes() + to_bytes(value[1])
    if sparse.issparse(value):
        pattern = np.concatenate([value.indptr, value.indices]).astype("<i8")
        return b"c" + pattern.tobytes() + to_bytes(value.data)
    return (b"v" if value.ndim == 1 else b"m") + to_bytes(value)


def unpack(data: bytes | None, n: int) -> Any:
    """An entry's derivative: a vector, a matrix, a CSR matrix, (index, values), or None."""
    if data is None:
        return None
    layout, body = data[:1], data[1:]
    if layout in (b"v", b"m"):
        return from_bytes(body).reshape(-1 if layout == b"v" else (n, n))
    head = n + 1 if layout == b"c" else 0
    count = head + (len(body) // 8 - head) // 2
    integers = np.frombuffer(body[: 8 * count], "<i8").astype(np.intp)
    values = from_bytes(body[8 * count :])
    if layout == b"s":
        return integers, values
    return sparse.csr_matrix((values, integers[head:], integers[:head]), shape=(n, n))
