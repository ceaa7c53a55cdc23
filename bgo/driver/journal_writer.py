"""Creates or reopens a journal, and adds each reply to it in a transaction of its own.

While a run is live the file is in SQLite's write-ahead mode. A commit then survives the death of
the process without waiting for the disk, and readers and the writer never block each other.
"""

import errno
import math
import os
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from bgo.driver.journal import JournalReader, connect, explained, reading
from bgo.driver.journal_format import OBJECTIVES, SCHEMA, Entry, Header, Leg
from bgo.driver.journal_lock import WriterLock

ALLOWANCE = 256 * 2**20  # bytes for each of: points, gradients, and second derivatives
ROW_BYTES = 64  # about what a row costs beside its arrays


class JournalWriter:
    """The one writer of a journal. Any thread may call `add`."""

    def __init__(self, path: Path, header: Header, first: Leg) -> None:
        """`first` is used only if the journal is new."""
        self.path, self.header, self.leg = path, header, first
        self.nfev = 0  # when the journal was opened
        self.last_position = -1  # in the current leg, when the journal was opened
        self._used: Counter[str] = Counter()
        self._best: Entry | None = None
        self._best_is_extra = False  # whether its point lies beyond the allowance
        self._mutex, self._process = threading.RLock(), os.getpid()
        self._resources: ExitStack | None = None
        if not path.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "the checkpoint's folder is missing", str(path))
        self._open(survey=True)

    @contextmanager
    def reader(self) -> Iterator[JournalReader]:
        with self._mutex, explained(self.path, "read"):
            yield JournalReader(self._db, self.path)

    def begin(self, leg: Leg) -> None:
        with self._mutex, explained(self.path, "write"):
            self._db.execute("INSERT INTO legs VALUES (?, ?, ?, ?)", leg.row())
        self.leg, self.last_position = leg, -1

    def add(self, entry: Entry) -> None:
        with self._mutex, explained(self.path, "write"):
            if self._resources is None:
                self._add_late(entry)
            elif entry.code in OBJECTIVES:
                self._add_objective(entry)
            elif self._fits(entry):
                self._insert(entry)

    def close(self) -> None:
        if os.getpid() == self._process:  # a forked child must leave its parent's files alone
            with self._mutex:
                resources, self._resources = self._resources, None
                if resources is not None:
                    resources.close()

    def _open(self, survey: bool) -> None:
        with explained(self.path, "write"), ExitStack() as resources:
            resources.callback(WriterLock(self.path).release)
            if survey:
                if not (self.path.exists() and self.path.stat().st_size):
                    _create(self.path, self.header, self.leg)
                self._survey()
            self._db = resources.enter_context(closing(connect(self.path, "rw")))
            _go_live(self._db)
            resources.callback(_settle, self._db)
            self._resources = resources.pop_all()

    def _survey(self) -> None:
        """Check every row, before the file is opened for writing."""
        with reading(self.path) as reader:
            _check_problem(self.path, reader.header(), self.header)
            self.leg = reader.legs()[-1]
            for entry in reader.entries():
                self._account(entry)
                self.nfev += entry.code in OBJECTIVES
                if entry.leg == self.leg.number:
                    self.last_position = entry.position

    def _add_objective(self, entry: Entry) -> None:
        """Beyond the allowance, the only further point to be kept is the best."""
        old = self._best
        if self._fits(entry):
            self._insert(entry)
        elif not self._is_best(entry):
            self._insert(entry._replace(x=None))
        else:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                if old is not None and self._best_is_extra:
                    query = "UPDATE replies SET x = NULL WHERE leg = ? AND position = ?"
                    self._db.execute(query, (old.leg, old.position))
                self._insert(entry)

    def _add_late(self, entry: Entry) -> None:
        """A request that was out when the run ended may still be answered, and was paid for."""
        self._open(survey=False)
        with closing(self), self.reader() as reader:
            overtaken = reader.legs()[-1].number != entry.leg
            if not overtaken and reader.entry(entry.leg, entry.position) is None:
                self.add(entry)

    def _insert(self, entry: Entry) -> None:
        self._db.execute("INSERT INTO replies VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", entry.row())
        self._account(entry)

    def _account(self, entry: Entry) -> None:
        if self._is_best(entry):
            self._best, self._best_is_extra = entry, not self._fits(entry)
        kind, size = _charge(entry)
        self._used[kind] += size

    def _fits(self, entry: Entry) -> bool:
        kind, size = _charge(entry)
        return self._used[kind] + size <= ALLOWANCE

    def _is_best(self, entry: Entry) -> bool:
        best = (math.inf, 0) if self._best is None else (self._best.f, self._best.serial)
        return entry.usable and (entry.f, entry.serial) < best


def _charge(entry: Entry) -> tuple[str, int]:
    """The allowance on which an entry draws, and how much.

    A gradient that came with its f draws on none: asking for it again would repeat the objective.
    """
    if entry.code in OBJECTIVES:
        return "points", len(entry.x or b"")
    return "gradients" if entry.code == 3 else "second", ROW_BYTES + len(entry.derivative or b"")


def _create(path: Path, header: Header, leg: Leg) -> None:
    """Build the file under another name, so that a kill cannot leave half a journal."""
    draft = Path(f"{path}-draft")
    # SQLite would apply the log of a deleted journal to the new one.
    for leftover in (draft, Path(f"{path}-wal"), Path(f"{path}-shm")):
        leftover.unlink(missing_ok=True)
    try:
        with closing(connect(draft, "rwc")) as db:
            db.executescript(f"PRAGMA journal_mode = MEMORY; BEGIN; {SCHEMA}")
            db.execute("INSERT INTO problem VALUES (?, ?, ?, ?, ?)", header.row())
            db.execute("INSERT INTO legs VALUES (?, ?, ?, ?)", leg.row())
            db.execute("COMMIT")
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


def _check_problem(path: Path, stored: Header, given: Header) -> None:
    if stored.lower.size != given.lower.size:
        difference = f"it has {stored.lower.size} variables, not {given.lower.size}"
    elif stored.dtype != given.dtype:
        difference = f"it has dtype {stored.dtype}, not {given.dtype}"
    elif (differs := (stored.lower != given.lower) | (stored.upper != given.upper)).any():
        i = int(np.argmax(differs))
        difference = (
            f"it has bounds[{i}] = ({stored.lower[i]}, {stored.upper[i]}), "
            f"not ({given.lower[i]}, {given.upper[i]})"
        )
    else:
        return
    raise ValueError(f"the journal {path} belongs to another problem: {difference}")
