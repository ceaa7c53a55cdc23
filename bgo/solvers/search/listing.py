"""Entering the end of a descent in the list of minima, each minimum once.

Distance cannot say whether two ends are one minimum: a flat-bottomed well is wide, and separate
wells may be close beside the box. Two ends with the same value are one if no hill lies between.
"""

import math

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.minima import LocalMinimum, Shape
from bgo.model.requests import Solver
from bgo.model.status import Status
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.search.view import View
from bgo.solvers.trb import endings
from bgo.solvers.trb.descent import Outcome

SAME_PLACE = 1e-9  # share of each variable's size, within which no hill is looked for
# Values are tied within these multiples of rounding, of noise, and of the last promised decrease.
ROUNDINGS, DEVIATIONS, PROMISES = 1e4, 6.0, 100.0
# Within CLOSE sqrt(eps) of each other in x, they are also tied by the rounding of f's terms.
TERM_ROUNDINGS, CLOSE = 100.0, 30.0
BETWEEN = 0.382  # where a hill is looked for; off centre, as a third well often lies halfway
BESIDE = 0.05  # the same from a kink, which is no minimum if f falls from it towards a lower one
MOST_NEIGHBOURS = 2  # of the tied minima, nearest first, that are tested
MOST_OTHERS = 30  # points remembered along one valley
FLATTER = 0.5  # in a curved valley, halving a chord lowers the hill over it by far more than this


def enlist(evaluator: Evaluator, view: View, outcome: Outcome) -> Solver[LocalMinimum | None]:
    """The minimum that a descent has reached, with its hit counted. None if it reached none."""
    point, shape, minima = outcome.point, outcome.shape, evaluator.record.minima
    if outcome.ending.status != Status.SUCCESS and shape is not Shape.KINK:
        return None
    new = LocalMinimum(point.y, point.f, _slack(evaluator, outcome), shape)
    rivals = minima.tied_with(new.f, new.slack + _cancellation(evaluator, new.f))
    kinks = [entry for entry in minima.entries[:1] if Shape.KINK in (shape, entry.shape)]
    old = yield from _same_minimum(evaluator, view, point, new, rivals or kinks)
    if old is None:
        minima.add(new)
        return new
    old.hits += 1
    if old.shape is Shape.VALLEY:
        old.others = [*old.others[-MOST_OTHERS:], old.y if new.f < old.f else new.y]
    if new.f < old.f:
        minima.remove(old)
        old.y, old.f, old.slack = new.y, new.f, new.slack
        old.shape = shape if shape is not Shape.BOWL or not old.proven else old.shape
        minima.add(old)
    return old


def _slack(evaluator: Evaluator, outcome: Outcome) -> float:
    f, record = outcome.point.f, evaluator.record
    promise = 0.0 if outcome.step is None else abs(outcome.step.decrease)
    promise *= 1.0 if outcome.ending is endings.SMALL_GRADIENT else PROMISES  # that step was taken
    rounding = min(ROUNDINGS * record.eps, 1e-6) * abs(f)
    return max(rounding, DEVIATIONS * record.noise.level(f), promise)


def _cancellation(evaluator: Evaluator, f: float) -> float:
    """The error that a value near zero may have, if it is a difference of ordinary terms."""
    record = evaluator.record
    return TERM_ROUNDINGS * record.eps * (min(record.worst_f - f, 1.0) + abs(f))


def _same_minimum(
    evaluator: Evaluator, view: View, point: Point, new: LocalMinimum, rivals: list[LocalMinimum]
) -> Solver[LocalMinimum | None]:
    if not rivals:
        return None
    if new.shape is Shape.PLATEAU:  # only the lowest is ever shown
        for old in rivals:
            if old.shape is Shape.PLATEAU:
                return old
    space = view.space
    owners: list[LocalMinimum] = [old for old in rivals for _ in range(1 + len(old.others))]
    places = space.from_frame(np.array([y for old in rivals for y in (old.y, *old.others)]))
    tested: list[LocalMinimum] = []
    for k in (((places - point.x) / space.sizes(point.x)) ** 2).sum(axis=1).argsort().tolist():
        old, gap = owners[int(k)], places[k] - point.x
        if old in tested:
            continue
        if space.is_small(gap, norm(gap), point.x, SAME_PLACE) or (
            yield from _are_joined(evaluator, view, (point.x, new), (places[k], old))
        ):
            return old
        tested.append(old)
        if len(tested) == MOST_NEIGHBOURS:
            break
    return None


End = tuple[Vector, LocalMinimum]


def _are_joined(evaluator: Evaluator, view: View, one: End, other: End) -> Solver[bool]:
    """Whether a straight line, or a valley that bends, leads from one to the other with no hill."""
    (a, high), (b, low) = (one, other) if one[1].f >= other[1].f else (other, one)
    slack = high.slack + low.slack
    if (np.abs(b - a) <= CLOSE * math.sqrt(evaluator.record.eps) * view.space.sizes(a)).all():
        slack += _cancellation(evaluator, high.f)
    tied = high.f - low.f <= slack
    if not (tied or high.shape is Shape.KINK):
        return False
    middle = yield from _between(evaluator, a, b, BETWEEN if tied else BESIDE)
    hill = middle.f - high.f
    if hill <= slack or not (tied and high.shape is low.shape is Shape.VALLEY):
        return hill <= slack
    end = yield from view.trb.descend(evaluator, middle, 0.1 * norm(b - a))
    if abs(end.point.f - high.f) > slack + _slack(evaluator, end):
        return False
    for side in (a, b):
        if (yield from _between(evaluator, side, end.point.x, 0.5)).f - high.f > FLATTER * hill:
            return False
    return True


def _between(evaluator: Evaluator, a: Vector, b: Vector, share: float) -> Solver[Point]:
    return evaluator.value(evaluator.space.box.project(a + share * (b - a)))
