"""Tells whether a journal was written under other constraints or `integrality`.

Values of f hold whatever is allowed, so such a journal stays of use. Only the replies for
constraints can be stale. Their digests end in a salt, which is the same for runs whose constraints
give the same values, so a stale reply matches no request.
"""

from collections.abc import Iterable, Iterator, Sequence
from types import CodeType

import numpy as np

from bgo.journal.digest import Digests, digest
from bgo.journal.format import DIGEST_SIZE, Definition, Entry, unpack
from bgo.journal.reader import JournalReader
from bgo.model.problem import Problem
from bgo.model.reading.constraints import ConstraintFunctions
from bgo.model.requests import ConstraintJacobian, Constraints

SALTED = (Constraints, ConstraintJacobian)


def definition(
    problem: Problem, functions: Sequence[ConstraintFunctions], data: Digests
) -> Definition:
    """It has no salt yet. `functions` are those of the constraints, if the run calls them."""
    whole = () if problem.integrality is None else np.flatnonzero(problem.integrality).tolist()
    ranges = [(each.lower, each.upper, each.matrix) for each in problem.constraints]
    nonlinear = [each for each in problem.constraints if each.matrix is None]
    # A change of sides alone leaves the values true. But among several, it may be one of order.
    roles = [(each.lower, each.upper, each.has_jacobian) for each in nonlinear]
    return Definition(
        data=data.full,
        unread=data.unread,
        whole=list(whole),
        ranges=digest(ranges),
        sizes=[each.lower.size for each in nonlinear],
        roles=digest(roles) if len(roles) > 1 else "",
        args=digest([each.args for each in functions]) if functions else "",
        marks=[_mark(each.fun) for each in functions],
    )


def _mark(function: object) -> str:
    """Tells most functions apart. It changes with Python's version, so it can only show order."""
    code = getattr(function, "__code__", None)
    if not isinstance(code, CodeType):
        return ""
    return digest((code.co_name, code.co_code, code.co_names, code.co_consts))


def salted(given: Definition, stored: Sequence[Definition], reader: JournalReader) -> Definition:
    """With the salt of a run whose constraints gave the same values, or else with a new one."""
    if not given.sizes or (not stored and _has_stored_sizes(given, reader)):
        return given
    alike = [old for old in reversed(stored) if _give_same_values(old, given)]
    alike.sort(key=lambda old: old.marks != given.marks)
    return given._replace(salt=alike[0].salt if alike else f"{len(stored) + 1:x}")


def _give_same_values(old: Definition, new: Definition) -> bool:
    reordered = old.marks != new.marks and sorted(old.marks) == sorted(new.marks)
    other_args = old.args and new.args and old.args != new.args
    return (old.sizes, old.roles) == (new.sizes, new.roles) and not (reordered or other_args)


def _has_stored_sizes(given: Definition, reader: JournalReader) -> bool:
    """Those are all that a journal without definitions can show. Sides of size 1 fit any."""
    replies = (unpack(e.derivative, 1) for e in reader.entries() if e.kind is Constraints)
    reply = next((each for each in replies if each is not None), None)
    return reply is None or all(k in (1, reply[1 + i]) for i, k in enumerate(given.sizes))


def still_true(entries: Iterable[Entry], salt: bytes) -> Iterator[Entry]:
    """Without the stale replies. The rest have the digests of their points."""
    for entry in entries:
        if entry.kind not in SALTED:
            yield entry
        elif entry.digest[DIGEST_SIZE:] == salt:
            yield entry._replace(digest=entry.digest[:DIGEST_SIZE])


def changes(stored: Sequence[Definition], given: Definition) -> list[str]:
    """How the latest run that added to the journal differed from this one, in words."""
    old = stored[-1] if stored else given._replace(salt="")
    found = {
        "another integrality": old.whole != given.whole,
        "other args, sizes or order of the constraints": old.salt != given.salt,
        "other constraints": old.salt == given.salt and old.ranges != given.ranges,
    }
    return [words for words, differs in found.items() if differs]
