"""Finishing a descent that has stalled at a kink."""

import math

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.endings import AT_KINK
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.sizes import SHARE, measure_sizes
from bgo.solvers.protocol import Outcome
from bgo.solvers.search.cma.distribution import MOST_CORRELATED, default_population
from bgo.solvers.search.cma.run import CMARun
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View
from bgo.solvers.search.window import Window

# All empirical.
KINK_REACH = 1e6  # first spreads in a run's window; reflection in a wider one would lose digits
MOST_GENERATIONS = 1000  # for each variable
GAIN = 1e-9  # share of f's scale that a run must gain to earn another
MOST_RUNS = 20  # if so many all gain, f is still falling
STRAYED = 30.0  # first spreads: a run that moves further from a kink has found a slope
CLOSED_IN = 0.03  # of the first spread: a run that shrinks to this has found a bottom
DOUBTED = 10  # of the lowest entries, among which kinks are worth the cost of a check

PAST_KINKS = Ending(
    Status.SUCCESS, "converged: f is not smooth here, but no sample nearby is lower", Rule.CONVERGED
)


def is_at_kink(outcome: Outcome) -> bool:
    """Whether sampling can take over. Without correlations, it could not follow a kinked valley."""
    return outcome.shape is Shape.KINK and outcome.point.x.size <= MOST_CORRELATED


def past_kinks(search: Search, view: View, start: Point) -> Solver[Outcome]:
    """Go on by sampling where the gradient is of no more use, until a fresh run gains nothing.

    One run proves little: it also ends at the edge of its window, or where it has shrunk too soon.
    """
    evaluator = search.evaluator(view)
    outcome = Outcome(start, PAST_KINKS, Shape.KINK)
    for _ in range(MOST_RUNS):
        before = outcome.point
        spread = yield from _first_spread(evaluator, before)
        run = yield from _sample(search, evaluator, before, spread)
        enough = max(
            GAIN * search.accuracy.scale(before.rank), search.accuracy.resolution(before.rank)
        )
        if run.best.rank >= before.rank - enough:
            lowest = min(before, run.best, key=lambda point: point.rank)
            return Outcome(lowest, PAST_KINKS, Shape.KINK) if is_at_kink(outcome) else outcome
        outcome = Outcome(run.best, PAST_KINKS, Shape.KINK)
        if norm(run.spread / spread) > 1:  # it has not closed in
            outcome = yield from search.descend(evaluator, view, run.best, norm(run.spread))
    return Outcome(outcome.point, AT_KINK, Shape.KINK)


def pass_best_kink(search: Search, view: View) -> Solver[Outcome | None]:
    """Sample on from the lowest point seen, which may have edged below the stalled descent."""
    if not is_at_kink(search.standing.champion):
        return None
    assert search.record.best.y is not None
    evaluator = search.evaluator(view)
    start = yield from evaluator.value_at(search.record.best.y)
    return (yield from past_kinks(search, view, start)) if start.rank < math.inf else None


def check_lesser_kinks(search: Search) -> Solver[None]:
    """Those that descents keep reaching may be wells, which can be listed, or mere slopes."""
    for entry in search.record.minima.entries[1:DOUBTED] if search.n <= MOST_CORRELATED else ():
        if entry.shape is Shape.KINK and entry.hits > 1 and not entry.pinned:
            yield from _check_kink(search, search.view, entry)


def _check_kink(search: Search, view: View, kink: LocalMinimum) -> Solver[None]:
    """Sample around it, and enter the bottom if there is one nearby."""
    evaluator = search.evaluator(view)
    start = yield from evaluator.value_at(kink.y)
    if start.rank == math.inf:
        return
    spread = yield from _first_spread(evaluator, start)
    run = yield from _sample(search, evaluator, start, spread, STRAYED)
    if (run.spread < CLOSED_IN * spread).all() and _is_within(run, start, STRAYED * spread):
        lowest = min(start, run.best, key=lambda point: point.rank)
        yield from enlist(evaluator, view, Outcome(lowest, PAST_KINKS, Shape.KINK))


def _first_spread(evaluator: Evaluator, point: Point) -> Solver[Vector]:
    """Short distances, over which each variable changes f about as much as the others do.

    Its magnitude does not say that: it may have stalled decades short of its answer.
    """
    sizes = yield from measure_sizes(evaluator, point, np.ones(point.x.size, np.bool_))
    excess = float((sizes / evaluator.space.sizes(point.x)).min())
    return SHARE * sizes / max(excess, 1.0)


def _sample(
    search: Search, evaluator: Evaluator, start: Point, spread: Vector, leash: float = math.inf
) -> Solver[CMARun]:
    """One run of CMA-ES, to its end or until it is `leash` spreads from its start."""
    box, reach = evaluator.space.box, KINK_REACH * spread
    window = Window(box.project(start.x - reach), box.project(start.x + reach))
    run = CMARun(window, start.x, spread, default_population(search.n))
    for _ in range(MOST_GENERATIONS * search.n):
        yield from run.advance(evaluator, search.rng)
        if run.is_over(evaluator, math.inf) or not _is_within(run, start, leash * spread):
            break
    return run


def _is_within(run: CMARun, start: Point, reach: Vector) -> bool:
    return bool((np.abs(run.best.x - start.x) <= reach).all())
