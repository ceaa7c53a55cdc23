"""The lock that admits one writer to a journal.

It is an exclusive transaction on an empty SQLite file beside the journal. That works on every
system and between the threads of one process, is not inherited by children, ends with the process
however that ends, and leaves the journal itself free for readers.
"""

import os
import sqlite3
from contextlib import suppress
from pathlib import Path

from bgo.journal.database import connect, error_code

ATTEMPTS = 5
WAIT_SECONDS = 0.1  # so that of two runs that start together, one wins


class WriterLock:
    def __init__(self, journal: Path) -> None:
        self._path = Path(f"{journal}-lock")
        for _ in range(ATTEMPTS):
            before = self._identity()
            self._db = connect(self._path, "rwc", WAIT_SECONDS)
            locked = self._try_lock()
            # The last holder removes the file, and a lock on a removed file excludes nobody.
            if locked and before is not None and before == self._identity():
                return
            self._db.close()
            if not locked:
                break
        raise RuntimeError(
            f"another run is writing the journal {journal}; let it end, or call its close()"
        )

    def release(self) -> None:
        with suppress(OSError):  # Windows cannot remove an open file
            if not self._path.stat().st_size:
                self._path.unlink()
        self._db.close()

    def _try_lock(self) -> bool:
        try:
            self._db.executescript("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            self._db.close()
            if error_code(error) != sqlite3.SQLITE_BUSY:
                raise
            return False
        return True

    def _identity(self) -> int | None:
        try:
            return os.stat(self._path).st_ino
        except FileNotFoundError:
            return None
