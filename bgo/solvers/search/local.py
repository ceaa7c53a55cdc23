"""A descent alone, from each of the user's starts."""

import math

from bgo.model.arrays import Vector
from bgo.model.point import Point
from bgo.model.record import LOCAL
from bgo.model.requests import Solver
from bgo.model.status import Ending, Rule
from bgo.solvers.endings import FAILED_START, SMALL_GRADIENT, WRONG_GRADIENT
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.protocol import Outcome
from bgo.solvers.search.kinks import is_at_kink, past_kinks
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.resizing import resized_view
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View
from bgo.solvers.side_by_side import side_by_side

RESCUES = 40  # points tried around a start that fails
# The first trust region, in units of the box (empirical).
EXACT_RADIUS, SECANT_RADIUS = 0.25, 0.1


def search_locally(search: Search) -> Solver[Ending]:
    """End as the descent that got lowest did."""
    plan, record, view = search.plan, search.record, search.view
    outcomes: list[tuple[Outcome, Evaluator]] = []
    exact = plan.hessian or plan.problem.residuals
    radius = (EXACT_RADIUS if exact else SECANT_RADIUS) * math.sqrt(search.n)

    def descend(y: Vector) -> Solver[None]:
        evaluator = search.evaluator()
        start = yield from _usable_start(search, evaluator, y)
        if start is None:
            return
        last, outcome = yield from _descend(search, evaluator, start, radius)
        evaluator = search.evaluator(last)
        if is_at_kink(outcome):
            outcome = yield from past_kinks(search, last, outcome.point)
        outcomes.append((outcome, evaluator))
        yield from enlist(evaluator, last, outcome)

    middle = view.space.to_frame(view.window.place(0.5))
    starts = search.starts if len(search.starts) else [search.inside(middle)]
    yield from side_by_side(map(descend, starts), plan.batch_size, plan.asynchronous)
    if not outcomes:
        return FAILED_START
    (point, ending, *_), evaluator = min(outcomes, key=lambda pair: pair[0].point.rank)
    accuracy = record.accuracy
    tied = point.rank - record.best.f <= accuracy.faint(point.rank) and not accuracy.noise.notable
    if ending == SMALL_GRADIENT and tied and point.g is not None:
        record.best.preferred = evaluator.estimate(point)
    return ending


def _descend(
    search: Search, evaluator: Evaluator, start: Point, radius: float
) -> Solver[tuple[View, Outcome]]:
    """The outcome, and the view in which it ended.

    A tiny start is taken for its variable's size unless f shows otherwise, there or at the end.
    """
    view, start = yield from _resized(search, search.view, evaluator, start)
    outcome = yield from search.descend(search.evaluator(view), view, start, radius, thorough=True)
    if outcome.ending in (SMALL_GRADIENT, WRONG_GRADIENT) or outcome.ending.rule == Rule.MAXIT:
        return view, outcome
    last, end = yield from _resized(search, view, search.evaluator(view), outcome.point)
    if last is not view:
        outcome = yield from search.descend(
            search.evaluator(last), last, end, radius, thorough=True
        )
    return last, outcome


def _resized(
    search: Search, view: View, evaluator: Evaluator, point: Point
) -> Solver[tuple[View, Point]]:
    """The view in which to go on from the point, and the point in that view."""
    doubted = view.space.may_outgrow(point.x)
    new = yield from resized_view(search, view, evaluator.branch(LOCAL), point, doubted)
    if new is None:
        return view, point
    return new, (yield from evaluator.branch(LOCAL, new.space).value_at(point.y))


def _usable_start(search: Search, evaluator: Evaluator, y: Vector) -> Solver[Point | None]:
    """y itself or, if f or g fails there, the first to work of ever more distant points."""
    window, evaluator = search.view.window, evaluator.branch(LOCAL)
    evaluator.mirrors = search.mirrors
    first = point = yield from evaluator.value_at(y)
    for attempt in range(1, RESCUES + 1):
        needs_slope = point.rank < math.inf and search.box.whole is None
        if (
            (yield from evaluator.gradient(point)) is not None
            if needs_slope
            else point.rank < math.inf
        ):
            return point
        if attempt < RESCUES:
            spread = min(1e-6 * 4.0**attempt, 0.5) * window.width
            point = yield from evaluator.value(
                window.fold(first.x + spread * search.rng.standard_normal(y.size))
            )
    return None
