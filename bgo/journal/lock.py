"""The lock that admits one writer to a journal, and the locks that keep its live files safe.

SQLite uses POSIX record locks, which belong to a process: closing any descriptor of a file, as a
copy of it does, drops them all. Ours belong to the one descriptor that took them. They work
between the threads of a process, end with the process however that ends, and leave the journal
free for readers. On Linux they also conflict with record locks, so SQLite respects them.
"""

import errno
import os
import sqlite3
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path

from bgo.journal.database import connect, error_code, has_locks, lockless

ATTEMPTS = 5
WAIT_SECONDS = 0.03  # between them, for a holder that is just leaving
# SQLite's readers hold these bytes, as (start, length): in the database, and in the log's index.
IN_USE = {"": (0x40000002, 510), "-shm": (128, 1)}

if sys.platform == "win32":

    class FileLock:
        """An exclusive transaction. On Windows, SQLite's own locks belong to a descriptor."""

        def __init__(self, path: Path) -> None:
            self._db = connect(path, "rwc", 0)

        def exclude(self) -> bool:
            try:
                self._db.executescript("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                if error_code(error) != sqlite3.SQLITE_BUSY:
                    raise
                return False
            return True

        def close(self) -> None:
            self._db.close()

else:
    import fcntl

    _open_locks: set["FileLock"] = set()

    class FileLock:
        """An open file, and the locks that belong to it."""

        def __init__(self, path: Path) -> None:
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            _open_locks.add(self)

        def exclude(self) -> bool:
            """Lock the whole file, unless somebody else has."""
            try:
                if not self._set(fcntl.F_WRLCK):
                    fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                return False
            return True

        def share(self, start: int, length: int) -> None:
            self._set(fcntl.F_RDLCK, start, length)

        def unlock(self) -> None:
            if self in _open_locks:
                self._set(fcntl.F_UNLCK)

        def close(self) -> None:
            if self in _open_locks:
                _open_locks.remove(self)
                os.close(self._descriptor)

        def _set(self, kind: int, start: int = 0, length: int = 0) -> bool:
            """False if the system has no record locks that belong to a descriptor."""
            if sys.platform != "linux" or not hasattr(fcntl, "F_OFD_SETLK"):
                return False
            request = struct.pack("hhqqi0q", kind, os.SEEK_SET, start, length, 0)
            try:
                fcntl.fcntl(self._descriptor, fcntl.F_OFD_SETLK, request)
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
                return False
            return True

    def _close_all() -> None:
        """A forked child shares our descriptors, and would hold the locks after our death."""
        for lock in list(_open_locks):
            lock.close()

    os.register_at_fork(after_in_child=_close_all)


class WriterLock:
    """An exclusive lock on an empty file beside the journal."""

    def __init__(self, journal: Path) -> None:
        self._path = Path(f"{journal}-lock")
        for _ in range(ATTEMPTS):
            before = self._identity()
            self._lock = FileLock(self._path)
            try:
                locked = self._exclude(journal)
            except BaseException:
                self._lock.close()
                raise
            # The last holder removes the file, and a lock on a removed file excludes nobody.
            if locked and before is not None and before == self._identity():
                return
            self._lock.close()
            if not locked:
                time.sleep(WAIT_SECONDS)
        raise RuntimeError(
            f"another run is writing the journal {journal}; let it end, or call its close()"
        )

    def release(self) -> None:
        self._remove()
        self._lock.close()

    def _exclude(self, journal: Path) -> bool:
        if not has_locks(self._path):
            self._remove()
            raise lockless(journal)
        return self._lock.exclude()

    def _remove(self) -> None:
        with suppress(OSError):  # Windows cannot remove an open file
            if not self._path.stat().st_size:
                self._path.unlink()

    def _identity(self) -> int | None:
        try:
            return os.stat(self._path).st_ino
        except FileNotFoundError:
            return None


class InUse:
    """Holds a second time the locks by which SQLite knows that a live journal is open.

    Without them, the next reader would truncate the index that we have mapped into memory, and
    the next program to close the file would delete our log.
    """

    def __init__(self) -> None:
        self._locks: list[FileLock] = []

    def hold(self, journal: Path) -> None:
        if sys.platform == "linux":
            for suffix, span in IN_USE.items():
                self._locks.append(FileLock(Path(f"{journal}{suffix}")))
                self._locks[-1].share(*span)

    def unlock(self) -> None:
        if sys.platform == "linux":
            for lock in self._locks:
                lock.unlock()

    def close(self) -> None:
        """Only after the connection, whose own locks this drops."""
        for lock in self._locks:
            lock.close()
