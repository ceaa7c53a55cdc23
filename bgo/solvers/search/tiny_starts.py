"""A local search takes a tiny start for its variable's size, until that proves to be wrong.

It may be a placeholder, or a zero that was rounded, such as sin(pi). The descent then goes on in a
view where that variable has an ordinary size.
"""

import numpy as np

from bgo.model.arrays import EPS, Mask, Vector
from bgo.model.record import LOCAL
from bgo.model.requests import Solver
from bgo.model.space import ordinary_space
from bgo.model.units import TINY
from bgo.solvers.endings import SMALL_GRADIENT, WRONG_GRADIENT
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.protocol import Outcome
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View, view_of

OUTGROWN = 1e12  # units; a round trust region cannot serve variables so unlike in size
ROUNDINGS = 100.0  # of the largest start, within which another may be a rounded zero


def descend_past_tiny_starts(
    search: Search, evaluator: Evaluator, start: Point, radius: float
) -> Solver[tuple[View, Outcome]]:
    """The outcome of a descent from `start`, and the view in which it ended."""
    view, linear, first = search.view, search.view.space.linear, start.y
    values = first * search.box.units

    def go_on(y: Vector, ordinary: Mask) -> Solver[tuple[View, Outcome]]:
        space = ordinary_space(search.box, first[None], ordinary)
        view = view_of(search.plan, search.record, space, y[None])
        evaluator = search.evaluator(view)
        point = yield from evaluator.value_at(y)
        return view, (yield from search.descend(evaluator, view, point, radius, thorough=True))

    grown = yield from _rounded_zeros(search, evaluator, start)
    if grown.any():
        view, outcome = yield from go_on(first, grown)
    else:
        outcome = yield from search.descend(evaluator, view, start, radius, thorough=True)
    while linear and np.abs(outcome.point.y).max() > OUTGROWN:
        y, ending = outcome.point.y, outcome.ending
        new = (np.abs(y) > OUTGROWN) & (np.abs(values) < TINY) & (values != 0) & ~grown
        if not new.any() or ending in (SMALL_GRADIENT, WRONG_GRADIENT) or ending.rule == "maxit":
            break
        # The same tiny number for several variables is a placeholder in all of them.
        grown = grown | np.isin(values, values[new])
        view, outcome = yield from go_on(y, grown)
    return view, outcome


def _rounded_zeros(search: Search, evaluator: Evaluator, start: Point) -> Solver[Mask]:
    """The starts that are lost beside the largest, provided that f cannot tell them from zero."""
    box = search.box
    sizes = np.abs(start.y * box.units)
    lost: Mask = (sizes > 0) & (sizes < ROUNDINGS * EPS * sizes.max())
    if not (lost.any() and evaluator.space.linear):
        return np.zeros(box.n, np.bool_)
    # Only where the start has set the unit, and left the variable room to outgrow it.
    lost &= (box.units < TINY) & (box.upper - box.lower > OUTGROWN)
    lost &= (box.lower <= 0) & (box.upper >= 0)
    if lost.any():
        zeroed = yield from evaluator.branch(LOCAL).value(np.where(lost, 0.0, start.x))
        lost &= abs(zeroed.f - start.f) <= search.accuracy.resolution(start.f)
    return lost
