"""Descents of the epilogue. Each knows the user's whole box, and keeps to its start's basin."""

import math

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.books.minima import LocalMinimum
from bgo.model.requests import Solver
from bgo.model.space import WarpedSpace, typical_sizes
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.finish.answer import Answer
from bgo.solvers.protocol import Outcome
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.view import view_of

RADIUS = 0.25  # of the first step, as a share of each variable's size (empirical)
MAXIT = 100  # a descent that needs more did not start beside a minimum


def descend_from(answer: Answer, y: Vector) -> Solver[tuple[Outcome, LocalMinimum | None]]:
    """How a descent from a point of the frame ends, and its entry in the list of minima.

    It works in each variable relative to its size at y, since the frame's units come from a box
    that may be far wider. Any number of these can run `side_by_side`.
    """
    box = answer.box
    typical = typical_sizes(box, answer.frame.starts)
    sizes = np.maximum(np.abs(y), typical)
    space = WarpedSpace(box, typical, box.upper - box.lower > sizes, sizes, np.ones(box.n))
    view = view_of(answer.plan.as_local(MAXIT), answer.record, space, y[None])
    evaluator = Evaluator(answer.plan, answer.record, space)
    if y is answer.record.best.y and not answer.plan.problem.joint:
        start = answer.point().afresh(space.from_frame(y))
    else:
        start = yield from evaluator.value_at(y)
    radius = RADIUS * math.sqrt(box.n)
    outcome = yield from view.descender.descend(evaluator, start, radius, thorough=True)
    return outcome, (yield from enlist(evaluator, view, outcome))
