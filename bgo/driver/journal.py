"""Reads a journal, and refuses a file that is not a sound one. Nothing here writes."""

import errno
import json
import math
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bgo.driver.journal_format import (
    APPLICATION_ID,
    OBJECTIVES,
    VERSION,
    Entry,
    Header,
    Leg,
    digest_of,
    from_bytes,
    sealed,
)
from bgo.model.arrays import Vector
from bgo.model.result import Evaluation

BUSY_SECONDS = 60.0  # to wait for a connection that is opening or closing the file
_SYSTEM_ERRORS = {
    sqlite3.SQLITE_FULL: errno.ENOSPC,
    sqlite3.SQLITE_IOERR: errno.EIO,
    sqlite3.SQLITE_CANTOPEN: errno.EIO,
    sqlite3.SQLITE_PROTOCOL: errno.EIO,
    sqlite3.SQLITE_READONLY: errno.EACCES,
    sqlite3.SQLITE_PERM: errno.EACCES,
    sqlite3.SQLITE_BUSY: errno.EBUSY,
}


@dataclass(frozen=True, eq=False)
class JournalContents:
    """What `read_journal` returns."""

    x: Vector | None
    fun: float
    nfev: int
    history: list[Evaluation] = field(repr=False)
    seed: int | None
    name: str


def read_journal(path: str | os.PathLike[str]) -> JournalContents:
    """Read a checkpoint without running anything. The run that writes it may still be going.

    Returns
    -------
    An object with these attributes:

    x, fun
        The best point and its value; None and inf until a finite value has been seen.
    nfev, history
        How many objective evaluations there are, and each as (x, fun), in the order in which
        they were asked. `fun` is NaN for one that failed.
    seed, name
        As in the run's result.
    """
    with reading(resolve(path, "path")) as reader:
        entries = [e._replace(derivative=None) for e in reader.entries() if e.code in OBJECTIVES]
        header, legs = reader.header(), reader.legs()
    entries.sort(key=lambda entry: entry.serial)
    history = [evaluation(entry, header) for entry in entries]
    best = min((e for e in history if e.fun < math.inf), key=lambda e: e.fun, default=None)
    x, fun = (None, math.inf) if best is None else (best.x.copy(), best.fun)
    return JournalContents(x, fun, len(history), history, legs[-1].seed, header.name)


def evaluation(entry: Entry, header: Header) -> Evaluation:
    """An objective entry as the user sees it. A point that was not kept is all NaN."""
    if entry.x is None:
        x = np.broadcast_to(np.array(np.nan, header.dtype), header.lower.shape)
    else:
        x = from_bytes(entry.x).astype(header.dtype)
    return Evaluation(x, entry.f if entry.f is not None and entry.usable else math.nan)


def resolve(path: Any, name: str) -> Path:
    """One name for the file, whatever links lead to it and wherever the process moves."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {path!r:.60}")
    resolved = Path(os.fsdecode(path)).resolve()
    if resolved.exists() and not resolved.is_file():
        raise ValueError(f"{name} must name a regular file, got {path!r}")
    return resolved


def connect(path: Path, mode: str, timeout: float = BUSY_SECONDS) -> sqlite3.Connection:
    # The URI is escaped, so no part of a file's name can be taken for an instruction to SQLite.
    uri = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(uri, timeout, isolation_level=None, check_same_thread=False, uri=True)


def error_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


@contextmanager
def explained(path: Path, verb: str) -> Iterator[None]:
    """Turn SQLite's errors into `OSError` for the system's faults, `ValueError` for the file's."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = error_code(error)
        if code in _SYSTEM_ERRORS:
            advice = "; is the disk full?" if code == sqlite3.SQLITE_IOERR else ""
            message = f"cannot {verb} the journal {path}: {error}{advice}"
            raise OSError(_SYSTEM_ERRORS[code], message) from error
        if code == sqlite3.SQLITE_NOTADB:
            raise _foreign(path) from error
        raise _damaged(path, str(error)) from error


@contextmanager
def reading(path: Path) -> Iterator["JournalReader"]:
    """A read-only snapshot of a journal whose structure has been checked."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "there is no such journal", str(path))
    with explained(path, "read"), closing(connect(path, "ro")) as db:
        db.execute("BEGIN")
        reader = JournalReader(db, path)
        reader.check_structure()
        yield reader


class JournalReader:
    """Gives a journal's rows, each checked against its checksum."""

    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self._db, self._path = db, path

    def check_structure(self) -> None:
        if self._pragma("application_id") != APPLICATION_ID:
            raise _foreign(self._path)
        version = self._pragma("user_version")
        if version > VERSION:
            raise ValueError(
                f"the journal {self._path} has format {version}, but this release of bgo reads "
                f"formats up to {VERSION}; upgrade bgo"
            )
        verdict = self._pragma("integrity_check(1)")
        if verdict != "ok":
            raise _damaged(self._path, " ".join(verdict.split()))

    def header(self) -> Header:
        name, dtype, lower, upper = self._table("SELECT * FROM problem")[0]
        return Header(json.loads(name), dtype, from_bytes(lower), from_bytes(upper))

    def legs(self) -> list[Leg]:
        n = self.header().lower.size
        return [
            Leg(number, starts=from_bytes(starts).reshape(-1, n), **json.loads(settings))
            for number, settings, starts in self._table("SELECT * FROM legs ORDER BY number")
        ]

    def entries(self, leg: int = 0, position: int = 0) -> Iterator[Entry]:
        """The entries from this one on."""
        query = "SELECT * FROM replies WHERE (leg, position) >= (?, ?) ORDER BY leg, position"
        return map(self._entry, self._db.execute(query, (leg, position)))

    def entry(self, leg: int, position: int) -> Entry | None:
        query = "SELECT * FROM replies WHERE leg = ? AND position = ?"
        rows = self._db.execute(query, (leg, position)).fetchall()
        return self._entry(rows[0]) if rows else None

    def _entry(self, row: tuple[Any, ...]) -> Entry:
        entry = Entry._make([*self._unsealed(row[:-1]), row[-1]])
        x = entry.x
        if x is not None and not (isinstance(x, bytes) and digest_of([x]) == entry.digest):
            raise _damaged(self._path, "a point does not match its checksum")
        return entry

    def _table(self, query: str) -> list[tuple[Any, ...]]:
        rows = [self._unsealed(row) for row in self._db.execute(query).fetchall()]
        if not rows:
            raise _damaged(self._path, "its description of the run is missing")
        return rows

    def _unsealed(self, row: tuple[Any, ...]) -> tuple[Any, ...]:
        if sealed(*row[:-1]) != row:
            raise _damaged(self._path, "a row does not match its checksum")
        return row[:-1]

    def _pragma(self, name: str) -> Any:
        return self._db.execute(f"PRAGMA {name}").fetchall()[0][0]


def _foreign(path: Path) -> ValueError:
    return ValueError(f"{path} is not a bgo journal; it was left as it is")


def _damaged(path: Path, cause: str) -> ValueError:
    return ValueError(f"the journal {path} is damaged ({cause}); it was left as it is")
