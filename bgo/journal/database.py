"""Connections to a journal's SQLite file, and what their errors mean."""

import errno
import os
import shutil
import sqlite3
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from bgo.model.alerts import warn

BUSY_SECONDS = 60.0  # to wait for a connection that is opening or closing the file
GLANCE_SECONDS = 0.5  # of that, before asking whether locks work at all
RETRY_SECONDS = 0.005
# A view of this name is in the file whenever the log may hold replies that the file lacks.
LAGGING = "log_is_ahead"
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
_ADVICE = dict.fromkeys(
    ("WRITE", "FSYNC", "TRUNCATE", "SHMSIZE"), "; is the disk full?"
) | dict.fromkeys(
    ("LOCK", "RDLOCK", "UNLOCK", "CHECKRESERVEDLOCK", "SHMOPEN", "SHMLOCK", "SHMMAP"),
    "; does its file system support locks and memory maps?",
)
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


class Connection(sqlite3.Connection):
    """Waits for a busy file in Python, since Ctrl-C cannot end a wait inside SQLite."""

    patience = 0.0  # seconds

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        return self._patiently(super().execute, sql, parameters)

    def executescript(self, script: str, /) -> sqlite3.Cursor:
        """The script must bear repeating up to the statement that takes a lock."""
        return self._patiently(super().executescript, script)

    def _patiently(self, run: Callable[..., sqlite3.Cursor], *arguments: Any) -> sqlite3.Cursor:
        end = time.monotonic() + self.patience
        while True:
            try:
                return run(*arguments)
            except sqlite3.OperationalError as error:
                if error_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() >= end:
                    raise
            time.sleep(RETRY_SECONDS)


def connect(path: Path, mode: str, timeout: float = BUSY_SECONDS) -> Connection:
    # The URI is escaped, so no part of a file's name can be taken for an instruction to SQLite.
    uri = f"{path.as_uri()}?mode={mode}"
    db = sqlite3.connect(
        uri, timeout=0, isolation_level=None, check_same_thread=False, factory=Connection, uri=True
    )
    db.patience = timeout
    return db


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
            advice = _ADVICE.get(error.sqlite_errorname.removeprefix("SQLITE_IOERR_"), "")
            advice += "; is another program reading it?" * (code == sqlite3.SQLITE_BUSY)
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
    if not os.access(path, os.R_OK, effective_ids=os.access in os.supports_effective_ids):
        raise PermissionError(errno.EACCES, "no permission to read the journal", str(path))
    with explained(path, "read"), ExitStack() as resources:
        try:
            db = resources.enter_context(_view(connect(path, "ro", GLANCE_SECONDS)))
        except sqlite3.OperationalError:
            db = resources.enter_context(
                _view_of_copy(path) if _needs_copy(path) else _view(connect(path, "ro"))
            )
        if _lacks_log(db, path):
            warn(
                f"the journal {path} may lack its latest replies: it was copied or moved without "
                f"{path.name}-wal. Put that file beside it if you have it",
                RuntimeWarning,
            )
        yield db


@contextmanager
def _view(db: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    with closing(db):
        db.execute("BEGIN")
        db.execute("PRAGMA schema_version").fetchall()  # the first read takes the locks
        yield db


def _needs_copy(path: Path) -> bool:
    """Whether SQLite cannot read the file where it lies, and no run can be writing it there."""
    no_index = folder_fault(path) is not None and not Path(f"{path}-shm").exists()
    return no_index or not has_locks(path)


@contextmanager
def _view_of_copy(path: Path) -> Iterator[sqlite3.Connection]:
    with tempfile.TemporaryDirectory(prefix="bgo-") as folder:
        copy = shutil.copyfile(path, Path(folder, "journal"))
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{path}-wal", f"{copy}-wal")
        # The copy is private, so it needs neither locks nor a shared index.
        db = connect(copy, "rw" if sys.platform == "win32" else "rw&vfs=unix-none")
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        with _view(db):
            yield db


def is_lagging(db: sqlite3.Connection) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (LAGGING,)).fetchall())


def _lacks_log(db: sqlite3.Connection, path: Path) -> bool:
    if not is_lagging(db) or db.execute("PRAGMA journal_mode").fetchall() != [("wal",)]:
        return False
    return not _has_log(path)


def _has_log(path: Path) -> bool:
    try:
        return Path(f"{path}-wal").stat().st_size > 0  # a reader makes an empty one
    except OSError:
        return False


def has_locks(path: Path) -> bool:
    """Whether this file can be locked. SQLite reports a system that cannot as a busy file."""
    if sys.platform != "win32":
        import fcntl

        try:
            with open(path, "rb") as file:
                fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def lockless(path: Path) -> OSError:
    return OSError(
        errno.ENOLCK,
        f"cannot write the journal {path}: its file system does not support locks; "
        "choose a folder on a local disk",
    )


def folder_fault(path: Path) -> OSError | None:
    """The error to raise if no file can be made beside this one."""
    effective = os.access in os.supports_effective_ids
    if os.access(path.parent, os.W_OK | os.X_OK, effective_ids=effective):
        return None
    mounted = sys.platform != "win32" and os.statvfs(path.parent).f_flag & os.ST_RDONLY
    return OSError(
        errno.EROFS if mounted else errno.EACCES,
        f"cannot write the journal {path}: its folder is read-only",
    )


def foreign(path: Path) -> ValueError:
    return ValueError(f"{path} is not a bgo journal; it was left as it is")


def damaged(path: Path, cause: str) -> ValueError:
    message = f"the journal {path} is damaged ({cause}); it was left as it is"
    if _has_log(path):
        message += (
            f". The log {path.name}-wal lies beside it, and is stale if the journal was restored "
            f"from a backup or replaced. In that case delete {path.name}-wal and {path.name}-shm, "
            "and copy the backup again"
        )
    return ValueError(message)
