"""Creates or reopens a journal, and adds each reply to it in a transaction of its own."""

import math
import os
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from bgo.journal.database import explained
from bgo.journal.format import OBJECTIVES, SCHEMA, Entry, Header, Leg
from bgo.journal.live import LiveFile
from bgo.journal.reader import JournalReader, reading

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
        self._file: LiveFile | None = None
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
            if self._file is None:
                self._add_late(entry)
                return
            if entry.code in OBJECTIVES:
                self._add_objective(entry)
            elif self._fits(entry):
                self._insert(entry)
            self._file.committed()

    def close(self) -> None:
        if os.getpid() == self._process:  # a forked child must leave its parent's files alone
            with self._mutex:
                file, self._file = self._file, None
                if file is not None:
                    file.close()

    def _open(self, survey: bool) -> None:
        self._file = LiveFile(self.path, self._fill, self._survey if survey else None)
        self._db = self._file.db

    def _fill(self, db: sqlite3.Connection) -> None:
        db.executescript(f"BEGIN; {SCHEMA}")
        db.execute("INSERT INTO problem VALUES (?, ?, ?, ?, ?)", self.header.row())
        db.execute("INSERT INTO legs VALUES (?, ?, ?, ?)", self.leg.row())
        db.execute("COMMIT")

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
