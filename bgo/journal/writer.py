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
from bgo.journal.definition import changes, salted
from bgo.journal.fingerprint import UNDER_CONSTRAINTS
from bgo.journal.format import (
    ADDITIONS,
    APPENDIX,
    BUDGETS,
    CONSTRAINED,
    DEFINITIONS,
    NOT_KEPT,
    PACE,
    SCHEMA,
    Definition,
    Entry,
    Fingerprint,
    Header,
    Leg,
    sealed,
    to_bytes,
)
from bgo.journal.live import LiveFile
from bgo.journal.reader import JournalReader, reading
from bgo.model.arrays import Mask, Vector
from bgo.model.options import Options
from bgo.model.record import LostCall

ALLOWANCE = 256 * 2**20  # bytes for each of: points, residuals, gradients, second derivatives
APPENDED = -1  # as an entry's position: the next one of the appendix
ROW_BYTES = 64  # about what a row costs beside its arrays


class JournalWriter:
    """The one writer of a journal. Any thread may call `add`."""

    def __init__(
        self, path: Path, header: Header, first: Leg, fingerprint: Fingerprint, given: Definition
    ) -> None:
        """`first` is used only if the journal is new."""
        self.path, self.header, self.leg, self._fingerprint = path, header, first, fingerprint
        self.nfev = 0  # evaluations of the searches
        self.paid = 0  # those evaluations, and the appendix's
        self.fingerprints: list[Fingerprint] = []  # of the runs whose replies it holds
        self.definitions: list[Definition] = []  # of those runs too
        self._definition = given
        self._best_feasible: tuple[Vector, float] | None = None  # of this run
        self.lost: list[tuple[int, LostCall]] = []  # each with its leg
        self._budgets: dict[int, float] = {}  # what the search of `leg` was told
        self._unwritten: list[int] = []  # of those
        self.pace = self._stored_pace = 0.0  # see `Issuer.pace`
        self._tentative = False  # whether `leg` has yet to be written
        self._room = _Room()
        self._mutex, self._process = threading.RLock(), os.getpid()
        self._file: LiveFile | None = None
        self._open(survey=True)

    @property
    def best_f(self) -> float:
        return self._room.best[0]

    @property
    def salt(self) -> bytes:
        """What follows the digest of a request for this run's constraints."""
        return self._definition.salt.encode()

    @property
    def changes(self) -> list[str]:
        """In what is allowed, since the latest reply was added."""
        return changes(self.definitions, self._definition)

    @contextmanager
    def reader(self) -> Iterator[JournalReader]:
        with self._mutex, explained(self.path, "read"):
            yield JournalReader(self._db, self.path)

    def begin(self, leg: Leg, tentative: bool) -> None:
        """A `tentative` leg is written only with its first reply."""
        with self._mutex, explained(self.path, "write"):
            if not tentative:
                self._insert_leg(leg)
            if leg.number != self.leg.number:
                self._budgets, self._unwritten = {}, []
            self.leg, self._tentative = leg, tentative

    def add(self, entry: Entry) -> None:
        with self._mutex, explained(self.path, "write"):
            if self._file is None:
                self._add_late(entry)
                return
            if self._tentative and entry.position != APPENDED:
                self.begin(self.leg, tentative=False)
            if self._fingerprint not in self.fingerprints:
                self._sign()
            if self._definition not in self.definitions[-1:]:
                self._define()
            if self._unwritten and entry.position != APPENDED:
                self._write_budgets()
            if self.pace > 2 * self._stored_pace:
                self._write_pace()
            if entry.position == APPENDED:
                self._append(entry)
            elif entry.kind._is_evaluation:
                self._add_evaluation(entry)
            else:
                self._add_derivative(entry)
            self._file.committed()

    def budget(self, number: int, left: float) -> float:
        """The stored answer to that question, or else `left`, to be stored with the next reply."""
        with self._mutex:
            if number not in self._budgets:
                self._budgets[number] = float(left)
                self._unwritten.append(number)
            return self._budgets[number]

    def keep_best_feasible(self, x: Vector, f: float) -> None:
        """The replies alone do not say which point that is."""
        with self._mutex, explained(self.path, "write"):
            self._best_feasible = x, f
            if self._file is not None and not self.changes:  # or else with this run's first reply
                self._write_best_feasible()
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
        constrained = UNDER_CONSTRAINTS in self._fingerprint.objective
        db.executescript(f"BEGIN; {SCHEMA} {ADDITIONS} {CONSTRAINED * constrained}")
        db.execute("INSERT INTO problem VALUES (?, ?, ?, ?, ?)", self.header.row())
        db.execute("INSERT INTO legs VALUES (?, ?, ?, ?)", self.leg.row())
        db.execute("COMMIT")

    def _survey(self) -> None:
        """Check every row, before the file is opened for writing."""
        with reading(self.path) as reader:
            _check_problem(self.path, reader.header(), self.header)
            self.leg = reader.legs()[-1]
            self._budgets = reader.budgets(self.leg.number)
            self.pace = self._stored_pace = reader.pace()
            self.fingerprints, self.definitions = reader.fingerprints(), reader.definitions()
            for entry in reader.entries():
                self._account(entry)
            for entry in reader.appendix():
                self._account_appended(entry)
            if self.nfev and not self.fingerprints:  # format 1, which knew no residuals
                self.fingerprints = [Fingerprint("f", reader.header().name, "")]
            _check_objective(self.path, self.fingerprints, self._fingerprint)
            self._definition = salted(self._definition, self.definitions, reader)

    def _upgrade(self) -> None:
        if JournalReader(self._db, self.path).version() == 1:
            with self._db:
                self._db.executescript(f"BEGIN IMMEDIATE; {ADDITIONS}")
                for fingerprint in self.fingerprints:
                    self._insert_fingerprint(fingerprint)

    def _sign(self) -> None:
        self._upgrade()
        self._insert_fingerprint(self._fingerprint)
        self.fingerprints.append(self._fingerprint)

    def _define(self) -> None:
        self._upgrade()
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._db.execute(DEFINITIONS)
            self._db.execute("INSERT INTO definitions VALUES (?, ?)", self._definition.row())
            if self.changes and UNDER_CONSTRAINTS in self._fingerprint.objective:
                self._write_best_feasible()
        self.definitions.append(self._definition)

    def _write_budgets(self) -> None:
        rows = [sealed(self.leg.number, k, self._budgets[k]) for k in self._unwritten]
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._db.execute(BUDGETS)
            self._db.executemany("INSERT INTO budgets VALUES (?, ?, ?, ?)", rows)
        self._unwritten = []

    def _write_pace(self) -> None:
        query = "REPLACE INTO pace (rowid, seconds, checksum) VALUES (1, ?, ?)"
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._db.execute(PACE)
            self._db.execute(query, sealed(self.pace))
        self._stored_pace = self.pace

    def _write_best_feasible(self) -> None:
        if self._best_feasible is None:
            self._db.execute("DELETE FROM best_feasible")
        else:
            x, f = self._best_feasible
            query = "REPLACE INTO best_feasible (rowid, x, f, checksum) VALUES (1, ?, ?, ?)"
            self._db.execute(query, sealed(to_bytes(x), f))

    def _insert_leg(self, leg: Leg) -> None:
        self._upgrade()
        self._db.execute("INSERT INTO legs VALUES (?, ?, ?, ?)", leg.row())

    def _insert_fingerprint(self, fingerprint: Fingerprint) -> None:
        self._db.execute("INSERT INTO fingerprints VALUES (?, ?, ?, ?)", fingerprint.row())

    def _add_derivative(self, entry: Entry) -> None:
        if entry.derivative != NOT_KEPT and self._room.holds_arrays(entry):
            self._insert(entry)
        elif self.leg.asynchronous:  # a replay must know when the reply came
            self._insert(entry._replace(derivative=NOT_KEPT))

    def _add_evaluation(self, entry: Entry) -> None:
        """Beyond the allowances, the only further point and residuals to be kept are the best."""
        room, residuals = self._room, None
        if entry.derivative is not None and not room.holds_arrays(entry):
            residuals, entry = entry.derivative, entry._replace(derivative=NOT_KEPT)
        if not room.is_best(entry):
            self._insert(entry if room.holds_point(entry) else entry._replace(x=None))
            return
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            if room.extra_point is not None:
                query = "UPDATE replies SET x = NULL WHERE leg = ? AND position = ?"
                self._db.execute(query, room.extra_point)
            if residuals is not None:
                row = sealed(entry.leg, entry.position, residuals)
                self._db.execute("DELETE FROM best_residuals")
                self._db.execute("INSERT INTO best_residuals VALUES (?, ?, ?, ?)", row)
            self._insert(entry)

    def _append(self, entry: Entry) -> None:
        """A derivative that has no room gets no row."""
        if not self._room.holds_point(entry):
            entry = entry._replace(x=None)
        if entry.derivative is not None and not self._room.holds_arrays(entry):
            entry = entry._replace(derivative=NOT_KEPT)
        if entry.kind._is_evaluation or entry.derivative != NOT_KEPT:
            self._db.execute(APPENDIX)
            [(size,)] = self._db.execute(
                "SELECT coalesce(max(position) + 1, 0) FROM appendix"
            ).fetchall()
            row = entry._replace(position=size).row()
            self._db.execute("INSERT INTO appendix VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            self._account_appended(entry)

    def _add_late(self, entry: Entry) -> None:
        """A request that was out when the run ended may still be answered, and was paid for."""
        self._open(survey=False)
        with closing(self), self.reader() as reader:
            overtaken = entry.position != APPENDED and reader.legs()[-1].number != entry.leg
            if not overtaken and reader.entry(entry.leg, entry.position) is None:
                self.add(entry)

    def _insert(self, entry: Entry) -> None:
        self._db.execute("INSERT INTO replies VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", entry.row())
        self._account(entry)

    def _account(self, entry: Entry) -> None:
        self.nfev += entry.kind._is_evaluation
        self.paid += entry.kind._is_evaluation
        self._room.charge(entry)
        if (lost := entry.lost) is not None:
            self.lost.append((entry.leg, lost))

    def _account_appended(self, entry: Entry) -> None:
        self.paid += entry.kind._is_evaluation
        self._room.use(entry)


class _Room:
    """How much of each allowance is used, and which point is the best."""

    def __init__(self) -> None:
        self._used: Counter[str | None] = Counter()
        self.best = (math.inf, 0)  # f and serial
        self.extra_point: tuple[int, int] | None = None  # the best, if it is beyond the allowance

    def holds_point(self, entry: Entry) -> bool:
        return self._used["points"] + len(entry.x or b"") <= ALLOWANCE

    def holds_arrays(self, entry: Entry) -> bool:
        allowance = entry.kind._allowance
        if allowance is None or entry.lost is not None:
            return True
        return self._used[allowance] + _size(entry) <= ALLOWANCE

    def is_best(self, entry: Entry) -> bool:
        return entry.usable and (entry.f, entry.serial) < self.best

    def charge(self, entry: Entry) -> None:
        if entry.f is not None and self.is_best(entry):
            self.best = entry.f, entry.serial
            self.extra_point = None if self.holds_point(entry) else (entry.leg, entry.position)
        self.use(entry)

    def use(self, entry: Entry) -> None:
        self._used["points"] += len(entry.x or b"")
        self._used[entry.kind._allowance] += _size(entry)


def _size(entry: Entry) -> int:
    return ROW_BYTES + len(entry.derivative or b"")


def _check_objective(path: Path, stored: list[Fingerprint], given: Fingerprint) -> None:
    for objective, _, _ in stored:
        if objective != given.objective:
            raise ValueError(
                f"the journal {path} belongs to another problem: it holds values of {objective}, "
                f"not of {given.objective}"
            )


def _differ(stored: Vector, given: Vector) -> Mask:
    """Older journals of a fit by `iterate` have an infinite bound in place of any huge one."""
    huge = np.where(np.abs(given) >= Options.infinity, np.copysign(np.inf, given), given)
    differ: Mask = (stored != given) & (stored != huge)
    return differ


def _check_problem(path: Path, stored: Header, given: Header) -> None:
    if stored.lower.size != given.lower.size:
        difference = f"it has {stored.lower.size} variables, not {given.lower.size}"
    elif stored.dtype != given.dtype:
        difference = f"it has dtype {stored.dtype}, not {given.dtype}"
    elif (differs := _differ(stored.lower, given.lower) | _differ(stored.upper, given.upper)).any():
        i = int(np.argmax(differs))
        difference = (
            f"it has bounds[{i}] = ({stored.lower[i]}, {stored.upper[i]}), "
            f"not ({given.lower[i]}, {given.upper[i]})"
        )
    else:
        return
    raise ValueError(f"the journal {path} belongs to another problem: {difference}")
