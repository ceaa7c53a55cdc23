"""Finishing a descent that has stalled at a kink."""

import math

import numpy as np

from bgo.model.arrays import norm
from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.evaluator import Point
from bgo.solvers.search.evolution import Evolution
from bgo.solvers.search.state import Search
from bgo.solvers.search.strategy import MOST_VARIABLES, default_population
from bgo.solvers.search.view import View
from bgo.solvers.search.window import Window
from bgo.solvers.trb.descent import Outcome

KINK_SPREAD = 1e-3  # of the first samples around a kink, relative to each variable's size
KINK_REACH = 1e3  # the same for the window in which they are kept
MOST_GENERATIONS = 1000  # for each variable

PAST_KINKS = Ending(
    Status.SUCCESS, "converged: f is not smooth here, but no sample nearby is lower", "converged"
)


def is_at_kink(outcome: Outcome) -> bool:
    """Whether sampling can take over from this descent."""
    return outcome.shape is Shape.KINK and outcome.point.x.size <= MOST_VARIABLES


def past_kinks(search: Search, view: View, start: Point) -> Solver[Outcome]:
    """Go on by sampling, from where the gradient is of no more use."""
    evaluator, box, sizes = search.evaluator(view), view.space.box, view.space.sizes(start.x)
    window = Window(
        np.maximum(box.lower, start.x - KINK_REACH * sizes),
        np.minimum(box.upper, start.x + KINK_REACH * sizes),
    )
    run = Evolution(window, start.x, KINK_SPREAD * sizes, default_population(search.n))
    for _ in range(MOST_GENERATIONS * search.n):
        yield from run.advance(evaluator, search.rng)
        if run.is_over(evaluator, math.inf):
            break
    end = run.best if run.best.f < start.f else start
    if norm(run.spread / sizes) > KINK_SPREAD and run.best.f < start.f:  # it has not closed in
        return (yield from search.descend(evaluator, view, end, norm(run.spread)))
    return Outcome(end, PAST_KINKS, Shape.KINK)
