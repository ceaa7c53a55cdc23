"""Copies a journal safely, even while a run writes it."""

import errno
import os
import sqlite3
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from bgo.journal.database import LAGGING, explained, resolve, snapshot
from bgo.journal.live import check_folder, create
from bgo.journal.lock import WriterLock
from bgo.journal.reader import JournalReader, reading

OWN_FILES = ("", "-wal", "-shm", "-lock", "-draft")


def backup_journal(path: str | os.PathLike[str], destination: str | os.PathLike[str]) -> None:
    """Copy the journal at `path`, with every reply so far, to the single file `destination`.

    The run that writes the journal may still be going, in this process or another. The copy
    appears whole or not at all, and can be read and resumed like the original.

    An earlier backup of the same journal is replaced. Any other file is left as it is, with a
    `FileExistsError`.

    Examples
    --------
    >>> import bgo
    >>> def fun(x):
    ...     return sum((x**2 - 1) ** 2 + 0.3 * x)
    >>> result = bgo.minimize(fun, bounds=[(-2, 2)] * 2, max_evals=50, checkpoint="run.sqlite")
    >>> bgo.backup_journal("run.sqlite", "copy.sqlite")
    >>> bgo.read_journal("copy.sqlite").nfev == result.nfev
    True
    """
    source, target = resolve(path, "path"), resolve(destination, "destination")
    if any(target == Path(f"{source}{suffix}") for suffix in OWN_FILES):
        raise ValueError(f"destination must not be one of the journal's own files, got {target}")
    check_folder(target, "destination")
    with ExitStack() as resources:
        db = resources.enter_context(snapshot(source))
        reader = JournalReader(db, source)
        reader.check_structure()
        # Reading the rows checks them, and damage must not replace a sound backup.
        for _ in chain(reader.entries(), reader.appendix()):
            pass
        with explained(target, "write"):
            resources.callback(WriterLock(target).release)
            if target.exists() and target.stat().st_size and not _is_part(target, reader):
                message = "the destination is not an earlier backup of this journal"
                raise FileExistsError(errno.EEXIST, message, str(target))
            create(target, lambda copy: _fill(copy, db))


def _is_part(path: Path, whole: JournalReader) -> bool:
    """Whether the file is a journal, and all its replies are in the other."""
    try:
        with reading(path) as part:
            for entry in part.entries():
                twin = whole.entry(entry.leg, entry.position)
                if twin is None or (twin.digest, twin.f) != (entry.digest, entry.f):
                    return False
            theirs = whole.appendix()
            return all(entry == next(theirs, None) for entry in part.appendix())
    except ValueError:
        return False


def _fill(copy: sqlite3.Connection, original: sqlite3.Connection) -> None:
    original.backup(copy)
    copy.executescript(f"DROP VIEW IF EXISTS {LAGGING}; PRAGMA journal_mode = MEMORY")
