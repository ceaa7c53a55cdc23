"""Where a search begins when its journal cannot be replayed, and how the user is told."""

import copy
import heapq
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgo.journal.format import Leg, from_bytes, to_bytes
from bgo.journal.reader import JournalReader
from bgo.model.alerts import warn
from bgo.model.arrays import Matrix, Vector
from bgo.model.frame import Frame
from bgo.model.plan import Plan

# All three are empirical.
STARTS = 4
CANDIDATES = 2000
APART = 0.1  # the least distance between starts along some axis, in units of the box


def best_points(reader: JournalReader, plan: Plan, frame: Frame) -> Matrix:
    """The journal's best point, then the next best that lie well away from those before."""
    wanted = max(1, len(frame.starts)) if plan.method == "local" else STARTS
    ranked = ((e.f, e.serial, e.x) for e in reader.entries() if e.usable and e.x is not None)
    feasible = [to_bytes(each.x) for each in reader.best_feasible() or ()]
    lowest = [x for _, _, x in heapq.nsmallest(CANDIDATES, ranked)]
    return _apart(feasible + lowest, wanted, frame)


def timed_out_points(reader: JournalReader, leg: int, frame: Frame) -> Matrix:
    """Some that lie well apart, from this leg on. A search from the best might never go there."""
    entries = reader.entries(leg)
    return _apart((e.x for e in entries if e.x and e.lost and e.lost.timeout), STARTS, frame)


def _apart(points: Iterable[bytes], wanted: int, frame: Frame) -> Matrix:
    chosen: list[Vector] = []
    for x in map(from_bytes, points):
        if all((np.abs(frame.select(x - other)) > APART * frame.units).any() for other in chosen):
            chosen.append(x)
            if len(chosen) == wanted:
                break
    return np.reshape(chosen, (-1, frame.n))


def with_starts(plan: Plan, starts: Sequence[Vector]) -> Plan:
    if not starts:
        return plan
    problem = copy.copy(plan.problem)
    problem.x0 = np.array(starts, np.float64)
    return replace(plan, problem=problem, replaced_starts=plan.users_starts)


def mismatch(leg: Leg, plan: Plan, entropy: int, redefined: Sequence[str]) -> str:
    """Why this run's requests may differ from the leg's. `redefined` says how the problem does."""
    changes = {
        f"method={leg.method!r}": leg.method != plan.method,
        f"batch_size={leg.batch_size}": leg.batch_size != plan.batch_size,
        f"asynchronous={leg.asynchronous}": leg.asynchronous != plan.asynchronous,
        "another seed": leg.entropy != entropy,
    }
    cause = " and ".join([*redefined, *(change for change, found in changes.items() if found)])
    cause = cause or "other starts, options, derivatives or library versions"
    return f"does not match this run's requests, as it was written with {cause}"


def warn_of_warm_start(path: Path, cause: str, nfev: int) -> None:
    warn(
        f"the journal {path} {cause}. This is a warm start: its {nfev} evaluations are kept, and "
        "the search begins again from the best of them",
        RuntimeWarning,
    )


def starved(inherited: int) -> str:
    """A remark for the result of a warm start that had too little budget to confirm a minimum."""
    return (
        f"{inherited} of the evaluations belong to an earlier search in the journal, whose best "
        "point is kept but whose verdict and minima are not: raise max_evals so that this search "
        "can confirm a minimum"
    )
