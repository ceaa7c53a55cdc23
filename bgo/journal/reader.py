"""Reads a journal, and refuses a file that is not a sound one. Nothing here writes."""

import json
import math
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from bgo.journal.database import damaged, foreign, resolve, snapshot
from bgo.journal.format import (
    APPLICATION_ID,
    NOT_KEPT,
    VERSION,
    Definition,
    Entry,
    Fingerprint,
    Header,
    Leg,
    digest_of,
    from_bytes,
    sealed,
)
from bgo.model.arrays import Vector
from bgo.model.result import Evaluation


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
        The best point and its value, or its cost in a fit; None and inf until a finite one is seen.
        It meets the constraints and `integrality` of the latest run that added to the journal.
    nfev, history
        How many objective evaluations there are, and each as (x, fun), in the order in which
        they were asked. `fun` is NaN for one that failed.
    seed, name
        As in the run's result.

    Examples
    --------
    >>> import bgo
    >>> def fun(x):
    ...     return sum((x**2 - 1) ** 2 + 0.3 * x)
    >>> result = bgo.minimize(fun, bounds=[(-2, 2)] * 2, max_evals=50, checkpoint="run.sqlite")
    >>> bgo.read_journal("run.sqlite").nfev == result.nfev
    True
    """
    with reading(resolve(path, "path")) as reader:
        stored = chain(reader.entries(), reader.appendix())
        entries = [e._replace(derivative=None) for e in stored if e.kind._is_evaluation]
        header, legs, feasible = reader.header(), reader.legs(), reader.best_feasible()
        definitions = reader.definitions()
    entries.sort(key=lambda entry: entry.serial)
    history = [evaluation(entry, header) for entry in entries]
    candidates = history if feasible is None else feasible
    if definitions and (whole := definitions[-1].whole):
        candidates = [e for e in candidates if not (e.x[whole] % 1).any()]
    best = min((e for e in candidates if e.fun < math.inf), key=lambda e: e.fun, default=None)
    x, fun = (None, math.inf) if best is None else (best.x.copy(), best.fun)
    return JournalContents(x, fun, len(history), history, legs[-1].seed, header.name)


def evaluation(entry: Entry, header: Header) -> Evaluation:
    """An objective entry as the user sees it. A point that was not kept is all NaN."""
    if entry.x is None:
        x = np.broadcast_to(np.array(np.nan, header.dtype), header.lower.shape)
    else:
        x = from_bytes(entry.x).astype(header.dtype)
    return Evaluation(x, entry.f if entry.f is not None and entry.usable else math.nan)


@contextmanager
def reading(path: Path) -> Iterator["JournalReader"]:
    """A read-only snapshot of a journal whose structure has been checked."""
    with snapshot(path) as db:
        reader = JournalReader(db, path)
        reader.check_structure()
        yield reader


class JournalReader:
    """Gives a journal's rows, each checked against its checksum."""

    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self._db, self._path = db, path

    def check_structure(self) -> None:
        if self._pragma("application_id") != APPLICATION_ID:
            raise foreign(self._path)
        version = self.version()
        if version > VERSION:
            raise ValueError(
                f"the journal {self._path} has format {version}, but this release of bgo reads "
                f"formats up to {VERSION}; upgrade bgo"
            )
        verdict = self._pragma("integrity_check(1)")
        if verdict != "ok":
            raise damaged(self._path, " ".join(verdict.split()))

    def version(self) -> int:
        return int(self._pragma("user_version"))

    def fingerprints(self) -> list[Fingerprint]:
        rows = self._added_table("fingerprints")
        return [Fingerprint(objective, json.loads(name), data) for objective, name, data in rows]

    def definitions(self) -> list[Definition]:
        """The last is that of the latest run that added a reply. Older releases wrote none."""
        rows = self._added_table("definitions") if self._has_table("definitions") else []
        return [Definition(**json.loads(settings)) for (settings,) in rows]

    def budgets(self, leg: int) -> dict[int, float]:
        """What was left, by the number of the question."""
        rows = self._added_table("budgets") if self._has_table("budgets") else []
        return {number: rest for its_leg, number, rest in rows if its_leg == leg}

    def pace(self) -> float:
        """The seconds that a fit allows a far call; 0 if they are not known."""
        return float(self._added_table("pace")[0][0]) if self._has_table("pace") else 0.0

    def best_feasible(self) -> list[Evaluation] | None:
        """None without constraints, and empty until a feasible point has been seen."""
        if self.version() < 3:
            return None
        rows, dtype = self._added_table("best_feasible"), self.header().dtype
        return [Evaluation(from_bytes(x).astype(dtype), f) for x, f in rows]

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

    def appendix(self) -> Iterator[Entry]:
        """The replies to the calls that runs made after their searches."""
        if not self._has_table("appendix"):
            return iter(())
        return map(self._entry, self._db.execute("SELECT * FROM appendix ORDER BY position"))

    def appended(self, position: int) -> Entry:
        query = "SELECT * FROM appendix WHERE position = ?"
        return self._entry(self._db.execute(query, (position,)).fetchall()[0])

    def positions(self, leg: int) -> list[int]:
        """Those of a leg's entries, in the order in which the replies arrived."""
        query = "SELECT position FROM replies WHERE leg = ? ORDER BY rowid"
        return [position for (position,) in self._db.execute(query, (leg,))]

    def completed(self, entry: Entry) -> Entry:
        """The entry with its residuals, if they were kept only for being the best."""
        if entry.derivative == NOT_KEPT and entry.usable:
            query = "SELECT * FROM best_residuals WHERE leg = ? AND position = ?"
            for row in self._db.execute(query, (entry.leg, entry.position)).fetchall():
                return entry._replace(derivative=self._unsealed(row)[2])
        return entry

    def _has_table(self, name: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return bool(self._db.execute(query, (name,)).fetchall())

    def _added_table(self, name: str) -> list[tuple[Any, ...]]:
        if self.version() == 1:
            return []
        return [self._unsealed(row) for row in self._db.execute(f"SELECT * FROM {name}").fetchall()]

    def _entry(self, row: tuple[Any, ...]) -> Entry:
        entry = Entry._make([*self._unsealed(row[:-1]), row[-1]])
        x = entry.x
        if x is not None and not (isinstance(x, bytes) and digest_of([x]) == entry.digest):
            raise damaged(self._path, "a point does not match its checksum")
        return entry

    def _table(self, query: str) -> list[tuple[Any, ...]]:
        rows = [self._unsealed(row) for row in self._db.execute(query).fetchall()]
        if not rows:
            raise damaged(self._path, "its description of the run is missing")
        return rows

    def _unsealed(self, row: tuple[Any, ...]) -> tuple[Any, ...]:
        if sealed(*row[:-1]) != row:
            raise damaged(self._path, "a row does not match its checksum")
        return row[:-1]

    def _pragma(self, name: str) -> Any:
        return self._db.execute(f"PRAGMA {name}").fetchall()[0][0]
