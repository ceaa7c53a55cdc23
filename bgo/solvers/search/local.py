"""TRB alone, from each of the user's starts."""

import math

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.oracle import Point
from bgo.solvers.search.state import Search
from bgo.solvers.side_by_side import side_by_side
from bgo.solvers.trb.descent import Outcome
from bgo.solvers.trb.endings import FAILED_START, SMALL_GRADIENT

RESCUES = 40  # points tried around a start that fails
# The first trust region, in units of the box (empirical).
EXACT_RADIUS, SECANT_RADIUS = 0.25, 0.1


def search_locally(search: Search) -> Solver[Ending]:
    """End as the descent that got lowest did."""
    outcomes: list[Outcome] = []
    radius = (EXACT_RADIUS if search.plan.hessian else SECANT_RADIUS) * math.sqrt(search.n)

    def descend(x: Vector) -> Solver[None]:
        start = yield from _usable_start(search, x)
        if start is not None:
            outcomes.append((yield from search.descend(start, radius)))
            search.register(outcomes[-1])

    starts = search.starts if len(search.starts) else [search.window.place(0.5)]
    yield from side_by_side(map(descend, starts), search.plan.batch_size, search.record)
    if not outcomes:
        return FAILED_START
    point, ending, *_ = min(outcomes, key=lambda outcome: outcome.point.f)
    record = search.record
    tied = point.f - record.best_f <= record.eps**0.65 * abs(point.f)
    if ending == SMALL_GRADIENT and tied and point.g is not None:
        record.solution = point.x, point.f, point.g
    return ending


def _usable_start(search: Search, x: Vector) -> Solver[Point | None]:
    """x itself or, if f or g fails there, the first to work of ever more distant points."""
    oracle, window = search.trb.oracle, search.window
    for attempt in range(RESCUES):
        spread = min(1e-6 * 4.0**attempt, 0.5) * window.width
        trial = window.fold(x + spread * search.rng.standard_normal(x.size)) if attempt else x
        point = yield from oracle.value(trial)
        if point.f < math.inf and (yield from oracle.gradient(point)) is not None:
            return point
    return None
