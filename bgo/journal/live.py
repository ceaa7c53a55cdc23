"""A journal's file while a run writes it.

While a run is live the file is in SQLite's write-ahead mode. A commit then survives the death of
the process without waiting for the disk, and readers and the writer never block each other.
"""

import errno
import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from bgo.journal.database import connect, explained
from bgo.journal.lock import WriterLock

Fill = Callable[[sqlite3.Connection], None]


class LiveFile:
    """Holds the writer's lock and the connection `db`."""

    def __init__(self, path: Path, fill: Fill, survey: Callable[[], None] | None) -> None:
        """`fill` writes a new file's tables. `survey` checks the file before it is written to."""
        if not path.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "the checkpoint's folder is missing", str(path))
        with explained(path, "write"), ExitStack() as resources:
            resources.callback(WriterLock(path).release)
            if survey is not None:
                if not (path.exists() and path.stat().st_size):
                    _create(path, fill)
                survey()
            self.db = resources.enter_context(closing(connect(path, "rw")))
            _go_live(self.db)
            resources.callback(_settle, self.db)
            self._resources = resources.pop_all()

    def committed(self) -> None:
        """Called after each reply has been added."""

    def close(self) -> None:
        self._resources.close()


def _create(path: Path, fill: Fill) -> None:
    """Build the file under another name, so that a kill cannot leave half a journal."""
    draft = Path(f"{path}-draft")
    # SQLite would apply the log of a deleted journal to the new one.
    for leftover in (draft, Path(f"{path}-wal"), Path(f"{path}-shm")):
        leftover.unlink(missing_ok=True)
    try:
        with closing(connect(draft, "rwc")) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            fill(db)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _go_live(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA journal_mode").fetchall() != [("wal",)]:
        # By way of MEMORY, as a rollback file left by a kill would defeat read-only readers.
        db.executescript("PRAGMA journal_mode = MEMORY; PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = NORMAL")


def _settle(db: sqlite3.Connection) -> None:
    """Fold the log into the file. If a reader or a full disk prevents that, the log stays valid."""
    with suppress(sqlite3.Error):
        db.executescript(
            "PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint; PRAGMA journal_mode = MEMORY"
        )
