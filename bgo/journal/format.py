"""The journal's format: its tables, and how requests and replies become bytes.

Every later release must read every format, so change nothing here without raising `VERSION`.

A journal holds one problem and one or more legs. A leg is a search from its beginning: the first
run opens leg 0, and each warm start opens another. A reply is filed under its leg and the position
of its request in that leg. Numbers are little-endian float64 or int64, in the user's variables.

Format 2 only adds to format 1: the tables of `ADDITIONS`, the last two settings of a leg, rows
for residuals and Jacobians, and the layouts "r", `NOT_KEPT` and `LOST`. It also gives a meaning to
the order of the rows of `replies`: that in which the replies arrived. A journal of format 1 becomes
one of format 2 when it is first added to.

The table `appendix` holds the replies to the calls that a run makes after its search, and exists
once there is one. Its rows are entries too, but `leg` numbers the rounds of such calls, `position`
runs through the whole table, and `serial` is the number of evaluations that the search had made.

Format 3 is only for problems with constraints. It adds rows for constraints and their Jacobians,
and the table `best_feasible`, whose one row is the run's best point so far. A reply for constraints
is a vector: their number, the size of each, and then all their values.

The table `definitions` may be in a journal of format 2 or 3, and releases up to 0.3 pass over it.
It gains a row when a run adds a reply under another `Definition` than the last. The digest of a
request for constraints or their Jacobian is followed by the salt of its run's definition.

The table `budgets` is optional in the same way. It has what the search of a leg was told each time
that it asked what was left of its budget.

So is the table `pace`. Its one row has the seconds that a fit allows a far call. If it gave one up,
a 1 follows the seconds in that call's `LOST`. Releases up to 0.3 take those for an `eval_timeout`.
"""

import hashlib
import json
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bgo.model.arrays import Matrix, Vector
from bgo.model.record import LostCall
from bgo.model.requests import KINDS, EvalRequest, Operator, ReplyChecks

APPLICATION_ID = int.from_bytes(b"BGOJ")
VERSION = 3
DIGEST_SIZE = 16
NOT_KEPT = b"-"  # in place of arrays that were too many to store, or were code
LOST = b"!"  # for a call that gave no reply; then the `eval_timeout`, unless its worker died

# `f` has no declared type, because a REAL column would turn -0.0 into 0.0.
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE problem (name TEXT, dtype TEXT, lower BLOB, upper BLOB, checksum INTEGER);
CREATE TABLE legs (number INTEGER PRIMARY KEY, settings TEXT, starts BLOB, checksum INTEGER);
CREATE TABLE replies (
    leg INTEGER, position INTEGER, code INTEGER, serial INTEGER, digest BLOB, f, derivative BLOB,
    checksum INTEGER, x BLOB, PRIMARY KEY (leg, position)
);
"""
ADDITIONS = """
PRAGMA user_version = 2;
CREATE TABLE fingerprints (objective TEXT, name TEXT, data TEXT, checksum INTEGER);
CREATE TABLE best_residuals (leg INTEGER, position INTEGER, residuals BLOB, checksum INTEGER);
"""
CONSTRAINED = """
PRAGMA user_version = 3;
CREATE TABLE best_feasible (x BLOB, f, checksum INTEGER);
"""
DEFINITIONS = "CREATE TABLE IF NOT EXISTS definitions (settings TEXT, checksum INTEGER)"
BUDGETS = "CREATE TABLE IF NOT EXISTS budgets (leg INTEGER, number INTEGER, rest, checksum INTEGER)"
PACE = "CREATE TABLE IF NOT EXISTS pace (seconds, checksum INTEGER)"
APPENDIX = """
CREATE TABLE IF NOT EXISTS appendix (
    leg INTEGER, position INTEGER PRIMARY KEY, code INTEGER, serial INTEGER, digest BLOB, f,
    derivative BLOB, checksum INTEGER, x BLOB
)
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


class Fingerprint(NamedTuple):
    """What can be known of the function. A journal keeps that of every run that added to it."""

    objective: str  # "f", or the loss that makes a cost of the residuals
    name: str
    data: str  # the plain digest of `args`; empty if the run had no functions

    def row(self) -> tuple[Any, ...]:
        return sealed(self.objective, json.dumps(self.name), self.data)


class Definition(NamedTuple):
    """A run's data, and the points that it allowed. An empty digest claims nothing."""

    data: str  # the full digest, where the run's fingerprint has the plain one
    unread: int  # lazy arrays among those data
    whole: list[int]  # the variables that are
    ranges: str  # the sides and matrices of all constraints
    # The rest is about the nonlinear constraints.
    sizes: list[int]  # of their sides
    roles: str  # their sides and which have a Jacobian, if there are several
    args: str
    marks: list[str]  # of their code
    salt: str = ""

    def row(self) -> tuple[Any, ...]:
        return sealed(json.dumps(self._asdict()))


class Leg(NamedTuple):
    """What it takes to start a leg's search again. `starts` come from the legs before it."""

    number: int
    seed: int | None
    entropy: int
    method: str
    batch_size: int
    starts: Matrix
    asynchronous: bool = False
    after_outage: bool = False  # and so the failures of the legs before it are asked again

    def row(self) -> tuple[Any, ...]:
        names = ("seed", "entropy", "method", "batch_size", "asynchronous", "after_outage")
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
    def kind(self) -> type[EvalRequest]:
        return KINDS[self.code]

    @property
    def usable(self) -> bool:
        """Whether this is an objective evaluation that did not fail."""
        return self.f is not None and self.f < np.inf

    @property
    def lost(self) -> LostCall | None:
        """Why the call gave no reply, if it gave none."""
        if self.derivative is None or not self.derivative.startswith(LOST):
            return None
        numbers = from_bytes(self.derivative[1:])
        return LostCall(float(numbers[0]) if numbers.size else None, by_default=numbers.size > 1)

    def lost_as(self, lost: LostCall) -> "Entry":
        """This blank entry with the cause of its failure in it."""
        timeout = b"" if lost.timeout is None else to_bytes([lost.timeout] + [1] * lost.by_default)
        return self._replace(derivative=LOST + timeout)

    def holding(self, value: Any) -> "Entry":
        """This blank entry with a checked reply in it."""
        if value is None:
            return self
        f, arrays = self.kind._stored(value)
        packed = None if arrays is None else _pack(arrays)
        return self._replace(f=f if f == f else None, derivative=packed)

    def value(self, checks: ReplyChecks) -> Any:
        """The checked reply, without any arrays that were not kept."""
        return self.kind._restored(self.f, unpack(self.derivative, checks.n), checks)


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
    return hashlib.blake2b(b"".join(parts), digest_size=DIGEST_SIZE).digest()


def _pack(value: Any) -> bytes:
    """A letter for the layout, then any integers, then the floats."""
    if isinstance(value, Operator):
        return NOT_KEPT
    if isinstance(value, tuple):
        return b"s" + np.asarray(value[0], "<i8").tobytes() + to_bytes(value[1])
    if sparse.issparse(value):
        rows, n = value.shape
        layout, pattern = b"c", [value.indptr, value.indices]
        if rows != n:
            layout, pattern = b"r", [[rows], *pattern]
        return layout + np.concatenate(pattern).astype("<i8").tobytes() + to_bytes(value.data)
    return (b"v" if value.ndim == 1 else b"m") + to_bytes(value)


def unpack(data: bytes | None, n: int) -> Any:
    """A vector, a dense or CSR matrix of n columns, (index, values), or None."""
    if data is None or data == NOT_KEPT or data.startswith(LOST):
        return None
    layout, body, rows = data[:1], data[1:], n
    if layout in (b"v", b"m"):
        return from_bytes(body).reshape(-1 if layout == b"v" else (-1, n))
    if layout == b"r":
        rows, body = int.from_bytes(body[:8], "little"), body[8:]
    head = 0 if layout == b"s" else rows + 1
    count = head + (len(body) // 8 - head) // 2
    integers = np.frombuffer(body[: 8 * count], "<i8").astype(np.intp)
    values = from_bytes(body[8 * count :])
    if layout == b"s":
        return integers, values
    return sparse.csr_matrix((values, integers[head:], integers[:head]), shape=(rows, n))
