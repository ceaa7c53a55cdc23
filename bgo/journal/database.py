"""Connections to a journal's SQLite file, and what their errors mean."""

import errno
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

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
            raise foreign(path) from error
        raise damaged(path, str(error)) from error


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """A read-only view of the file as it is now."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "there is no such journal", str(path))
    with explained(path, "read"), closing(connect(path, "ro")) as db:
        db.execute("BEGIN")
        yield db


def foreign(path: Path) -> ValueError:
    return ValueError(f"{path} is not a bgo journal; it was left as it is")


def damaged(path: Path, cause: str) -> ValueError:
    return ValueError(f"the journal {path} is damaged ({cause}); it was left as it is")
