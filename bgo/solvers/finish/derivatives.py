"""The gradient or the Jacobian at the answer, where the search left none."""

import math
from typing import Any

import numpy as np

from bgo.model.accuracy import Noise
from bgo.model.arrays import Vector, norm
from bgo.model.point import Point
from bgo.model.record import SEARCH
from bgo.model.requests import Gradient, Jacobian, Solver
from bgo.model.space import Space, typical_sizes
from bgo.solvers.finish.answer import Answer, column_lengths
from bgo.solvers.measure.noise import survey_roughness

CENTRAL_CALLS = 8  # for each variable, the most that tuned central differences take
SURVEY_CALLS = 30  # the most that a measurement of noise takes
TOO_SHORT = 100.0  # a step that much shorter than the ideal one has lost two digits


def find_gradient(answer: Answer) -> Solver[None]:
    point, record, evaluator = answer.point(), answer.record, answer.evaluator()
    if evaluator.differences is None:
        yield Gradient(point.y, SEARCH)  # which the ledger keeps, as it is at the best point
        return
    n = point.y.size
    if answer.affords(CENTRAL_CALLS * n):
        evaluator.differences.refine()
    if answer.affords(n) and (yield from evaluator.own_gradient(point)) is not None:
        # If a point of the differences was lower by rounding or noise, it is the answer.
        record.best.estimate = estimate = answer.point()
        estimate.g = point.g


def move_to(answer: Answer, point: Point) -> Solver[None]:
    """Make an evaluated point the answer of a fit, with its Jacobian.

    Differences come before the move, so that a limit which cuts them short spoils nothing.
    """
    if answer.plan.problem.gradient:
        answer.hold(point, None)
        yield Jacobian(point.y, SEARCH)  # which the ledger keeps
    elif answer.affords(point.y.size):
        jacobian = yield from _differenced(answer, point)
        answer.hold(point, answer.for_user(jacobian))
    else:
        return
    answer.jacobian_failed = answer.record.best.jacobian is None


def confirm_noise(answer: Answer) -> Solver[None]:
    """Measure a fit's noise at its answer, since what the search met may belong elsewhere.

    An alias of a wave, or a model that runs wild, is rough although the fit itself is smooth.
    """
    accuracy, point = answer.record.accuracy, answer.point()
    assumed, level = accuracy.noise, answer.scatter()
    if assumed.given is not None or not level or not answer.affords(SURVEY_CALLS):
        return
    refuted, accuracy.noise = False, Noise(squares=True)
    try:
        rough = yield from survey_roughness(answer.evaluator(), point)
        refuted = rough.noise < level / 10 and not rough.kink
    finally:  # also if a limit closes the epilogue
        if not refuted:
            accuracy.noise = assumed
    if refuted:
        yield from refine_jacobian(answer)


def refine_jacobian(answer: Answer) -> Solver[None]:
    """Take a fit's Jacobian again by central differences, whose steps follow the curvature."""
    point = answer.point()
    if not answer.plan.problem.gradient and answer.affords(CENTRAL_CALLS * point.y.size):
        jacobian = yield from _differenced(answer, point, central=True)
        if jacobian is not None:
            answer.hold(point, answer.for_user(jacobian))


def _differenced(answer: Answer, point: Point, central: bool = False) -> Solver[Any]:
    """Each step follows its variable's own size, however far that is from the declared one.

    A variable that is nearly zero by chance then changes the residuals by no more than rounding.
    If there is one, the differences are taken again with a size that shows its effect.
    """
    y, r = point.y, point.r
    assert r is not None
    if not y.size:
        return np.empty((r.size, 0))

    def with_sizes(sizes: Vector) -> Solver[Any]:
        fresh = point.afresh(y)
        evaluator = answer.evaluator(Space(answer.box, sizes))
        if central and evaluator.differences is not None:
            evaluator.differences.refine()
        yield from evaluator.own_gradient(fresh)
        return fresh.jacobian

    declared = Space(answer.box, typical_sizes(answer.box, answer.frame.starts[:0])).sizes(y)
    own = np.where(y == 0, declared, np.minimum(np.abs(y), declared))
    first = yield from with_sizes(own)
    if first is None:
        return None
    lengths = column_lengths(first)
    largest_term = max(norm(r), float((lengths * np.abs(y)).max()))
    ideal = np.clip(np.nan_to_num(largest_term / lengths, nan=math.inf), own, declared)
    if not (ideal > TOO_SHORT * own).any():
        return first
    second = yield from with_sizes(ideal)
    return first if second is None else second
