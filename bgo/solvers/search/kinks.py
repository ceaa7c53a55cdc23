"""Finishing a descent that has stalled at a kink."""

import math

import numpy as np

from bgo.model.arrays import Mask, Vector, norm
from bgo.model.minima import LocalMinimum, Shape
from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.endings import AT_KINK
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.protocol import Outcome
from bgo.solvers.search.evolution import Evolution
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.state import Search
from bgo.solvers.search.strategy import MOST_VARIABLES, default_population
from bgo.solvers.search.view import View
from bgo.solvers.search.window import Window

KINK_SPREAD = 1e-3  # of the first samples around a kink, relative to each variable's size
KINK_REACH = 1e6  # spreads: the window of one run. A wider one would cost digits at a bound
MOST_GENERATIONS = 1000  # for each variable
RUNG, MOST_RUNGS = 10.0, 24  # a spread is sought in such steps; CMA-ES soon learns what is left
GAIN = 1e-9  # share of f's scale that a run must gain to earn another; runs settle finer than this
MOST_RUNS = 20  # if so many all gain, f is still falling
# In spreads: a run that moves beyond the first has found a slope, and one that ends within the
# second has found a bottom. Stalls in a well are far nearer to it than the first (empirical).
STRAYED, CLOSED_IN = 30.0, 0.03
DOUBTED = 10  # of the lowest entries, among which kinks are worth the cost of a check

PAST_KINKS = Ending(
    Status.SUCCESS, "converged: f is not smooth here, but no sample nearby is lower", "converged"
)


def is_at_kink(outcome: Outcome) -> bool:
    """Whether sampling can take over from this descent."""
    return outcome.shape is Shape.KINK and outcome.point.x.size <= MOST_VARIABLES


def past_kinks(
    search: Search, view: View, start: Point, evaluator: Evaluator | None = None
) -> Solver[Outcome]:
    """Go on by sampling where the gradient is of no more use, until a fresh run gains nothing.

    One run proves little: it also ends at the edge of its window, or where it has shrunk too soon.
    """
    evaluator = evaluator or search.evaluator(view)
    outcome = Outcome(start, PAST_KINKS, Shape.KINK)
    for _ in range(MOST_RUNS):
        before = outcome.point
        spread = yield from balanced_spread(evaluator, before)
        run = yield from _sample(search, evaluator, before, spread)
        enough = max(GAIN * search.accuracy.scale(before.f), search.accuracy.resolution(before.f))
        if run.best.f >= before.f - enough:
            lowest = min(before, run.best, key=lambda point: point.f)
            return Outcome(lowest, PAST_KINKS, Shape.KINK) if is_at_kink(outcome) else outcome
        outcome = Outcome(run.best, PAST_KINKS, Shape.KINK)
        if norm(run.spread / spread) > 1:  # it has not closed in
            outcome = yield from search.descend(evaluator, view, run.best, norm(run.spread))
    return Outcome(outcome.point, AT_KINK, Shape.KINK)


def doubtful_kinks(search: Search) -> list[LocalMinimum]:
    """Kinks above the best that descents keep reaching, and that may be wells or mere slopes."""
    if search.n > MOST_VARIABLES:
        return []
    entries = search.record.minima.entries[1:DOUBTED]
    return [e for e in entries if e.shape is Shape.KINK and e.hits > 1 and not e.pinned]


def check_kink(
    search: Search, view: View, evaluator: Evaluator, kink: LocalMinimum
) -> Solver[None]:
    """Sample around it, and enter the bottom if there is one nearby."""
    start = yield from evaluator.value_at(kink.y)
    if start.f == math.inf:
        return
    spread = yield from balanced_spread(evaluator, start)
    run = yield from _sample(search, evaluator, start, spread, STRAYED)
    if (run.spread < CLOSED_IN * spread).all() and _is_within(run, start, STRAYED * spread):
        lowest = min(start, run.best, key=lambda point: point.f)
        yield from enlist(evaluator, view, Outcome(lowest, PAST_KINKS, Shape.KINK))


def has_pinned(run: Evolution, view: View, kink: LocalMinimum) -> bool:
    """Whether a run has closed in on this very kink, so that it needs no check."""
    x = view.space.from_frame(kink.y)
    near = CLOSED_IN * KINK_SPREAD * view.space.sizes(x)
    return bool((np.maximum(run.spread, np.abs(run.best.x - x)) < near).all())


def balanced_spread(evaluator: Evaluator, point: Point) -> Solver[Vector]:
    """For each variable, a short distance over which f changes about as much as for the others.

    The size of a variable does not say that: it may have stalled decades short of its answer.
    """
    space = evaluator.space
    first = KINK_SPREAD * space.sizes(point.x)
    most = np.minimum(space.width / RUNG, space.longest_step)
    changes = yield from _changes(evaluator, point, first, first > 0)
    aim = min(KINK_SPREAD * evaluator.accuracy.scale(point.f), float(changes.max()))
    spread, weak = first.copy(), changes < aim
    for _ in range(MOST_RUNGS):
        off = np.where(weak, (RUNG * changes < aim) & (spread < most), changes > RUNG * aim)
        if not off.any():
            break
        spread[off] = np.where(weak, np.minimum(RUNG * spread, most), spread / RUNG)[off]
        changes[off] = yield from _changes(evaluator, point, spread, off)
    # A variable without effect has no scale to find, and nor has one that stands at a jump.
    return np.where(off | (changes == 0), first, spread)


def _changes(evaluator: Evaluator, point: Point, steps: Vector, axes: Mask) -> Solver[Vector]:
    """The larger change in f on either side, along each of these axes. A failure shows none."""
    moves = np.diag(steps)[axes]
    x = evaluator.space.box.project(point.x + np.vstack([moves, -moves]))
    f = (yield from evaluator.samples(x)).f
    changes: Vector = np.where(f < math.inf, np.abs(f - point.f), 0.0).reshape(2, -1).max(axis=0)
    return changes


def _sample(
    search: Search, evaluator: Evaluator, start: Point, spread: Vector, leash: float = math.inf
) -> Solver[Evolution]:
    """One run of CMA-ES, to its end or until it is `leash` spreads from its start."""
    box, reach = evaluator.space.box, KINK_REACH * spread
    window = Window(box.project(start.x - reach), box.project(start.x + reach))
    run = Evolution(window, start.x, spread, default_population(search.n))
    for _ in range(MOST_GENERATIONS * search.n):
        yield from run.advance(evaluator, search.rng)
        if run.is_over(evaluator, math.inf) or not _is_within(run, start, leash * spread):
            break
    return run


def _is_within(run: Evolution, start: Point, reach: Vector) -> bool:
    return bool((np.abs(run.best.x - start.x) <= reach).all())
