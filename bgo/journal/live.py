"""A journal's file while a run writes it.

While a run is live the file is in SQLite's write-ahead mode. A commit then survives the death of
the process without waiting for the disk, and readers and the writer never block each other.

A commit goes to the log. Folding the log into the file does wait for the disk, so it gets a fixed
share of the run's time: after every reply if evaluations are slow, and now and then if they are
fast. Before a reply is left unfolded the file is marked, so a copy of it alone can say so.
"""

import errno
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from bgo.journal.database import LAGGING, Connection, connect, explained, folder_fault, is_lagging
from bgo.journal.lock import InUse, WriterLock

Fill = Callable[[sqlite3.Connection], None]

FOLD_SHARE = 0.02  # of the wall time, which nobody will miss
FOLD_SECONDS = 0.002  # the least that a fold is charged, so that a fast disk is not worn
MAX_CREDIT = 2.0  # seconds; enough to fold each reply of a wide batch that arrives at once


class LiveFile:
    """Holds the writer's lock and the connection `db`."""

    def __init__(self, path: Path, fill: Fill, survey: Callable[[], None] | None) -> None:
        """`fill` writes a new file's tables. `survey` checks the file before it is written to."""
        check_folder(path, "checkpoint")
        with explained(path, "write"), ExitStack() as resources:
            resources.callback(WriterLock(path).release)
            if survey is not None:
                if not (path.exists() and path.stat().st_size):
                    create(path, fill)
                survey()
            in_use = resources.enter_context(closing(InUse()))
            self.db = resources.enter_context(closing(connect(path, "rw")))
            _go_live(self.db)
            resources.callback(_settle, self.db)
            self._lagging = is_lagging(self.db)  # a first read, which also opens the log
            resources.callback(in_use.unlock)
            in_use.hold(path)
            self._resources = resources.pop_all()
        self._credit, self._fold_cost = 0.0, FOLD_SECONDS  # in seconds
        self._last = time.monotonic()

    def committed(self) -> None:
        """Called after each reply has been added."""
        now = time.monotonic()
        self._credit = min(self._credit + FOLD_SHARE * (now - self._last), MAX_CREDIT)
        self._last = now
        if self._credit > 0 or not self._lagging:
            with suppress(sqlite3.Error):  # the reply is safe in the log
                self._fold(lagging=self._credit < 2 * self._fold_cost)
            self._fold_cost = max(time.monotonic() - now, FOLD_SECONDS)
            self._credit -= self._fold_cost

    def close(self) -> None:
        self._resources.close()

    def _fold(self, lagging: bool) -> None:
        """`lagging` says that there may be no time to fold the next reply."""
        if lagging != self._lagging:
            self.db.execute(
                f"CREATE VIEW {LAGGING} AS SELECT 1" if lagging else f"DROP VIEW {LAGGING}"
            )
            self._lagging = lagging
        self.db.execute("PRAGMA wal_checkpoint").fetchall()


def check_folder(path: Path, name: str) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"the {name}'s folder is missing", str(path))
    if (fault := folder_fault(path)) is not None:
        raise fault


def create(path: Path, fill: Fill) -> None:
    """Build the file under another name, so that a kill cannot leave half a journal."""
    draft = Path(f"{path}-draft")
    draft.unlink(missing_ok=True)
    try:
        with closing(connect(draft, "rwc")) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            fill(db)
        # SQLite would apply the log of an earlier journal to the new one.
        for suffix in ("-wal", "-shm"):
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _go_live(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA journal_mode").fetchall() != [("wal",)]:
        # By way of MEMORY, as a rollback file left by a kill would defeat read-only readers.
        db.executescript("PRAGMA journal_mode = MEMORY; PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = NORMAL")


def _settle(db: Connection) -> None:
    """Fold the log into the file. If a reader or a full disk prevents that, the log stays valid."""
    db.patience = 0.0
    for statement in (
        "PRAGMA wal_checkpoint",
        f"DROP VIEW IF EXISTS {LAGGING}",
        "PRAGMA journal_mode = MEMORY",
    ):
        with suppress(sqlite3.Error):
            db.executescript(statement)
