"""Entering the end of a descent in the list of minima, each minimum once.

Distance cannot say whether two ends are one minimum: a flat-bottomed well is wide, and separate
wells may be close beside the box. Two ends with the same value are one if no hill lies between.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.minima import LocalMinimum, Shape
from bgo.model.requests import Solver
from bgo.model.status import Status
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.protocol import Outcome
from bgo.solvers.search.view import View

SAME_PLACE = 1e-9  # share of each variable's size, within which no hill is looked for
# Values are tied within these multiples of rounding, of noise, and of the last promised decrease.
ROUNDINGS, DEVIATIONS, PROMISES = 1e4, 6.0, 100.0
# Noise that no descent has noticed can part two values by this share of f, if the points are
# within this share of each variable's size.
UNNOTICED, CLOSE = 1e-7, 1e-4
FLOATS = 4.0  # by which each variable may miss the minimiser, since the steps to it are rounded
PINNED = 1e-5  # share of each variable's size, within which two descents agree on a kink
BETWEEN = 0.382  # where a hill is looked for; off centre, as a third well often lies halfway
BESIDE = 0.05  # the same from a kink, which is no minimum if f falls from it towards a lower one
MOST_NEIGHBOURS = 2  # of the tied minima, nearest first, that are tested
MOST_OTHERS = 30  # points remembered along one valley
# In a curved valley the hill over a chord falls 16-fold when the chord is halved, whereas a ridge
# between two valleys stays. A hill is no ridge once it has fallen to this share of its height.
FLATTENED = 0.03
MOST_DESCENTS = 12  # in following one valley
PROGRESS = 0.9  # each part of a chord must be shorter than this share of it


class End(NamedTuple):
    """One place of a minimum, in the variables of the view."""

    x: Vector
    minimum: LocalMinimum


def enlist(evaluator: Evaluator, view: View, outcome: Outcome) -> Solver[LocalMinimum | None]:
    """The minimum that a descent has reached, with its hit counted. None if it reached none."""
    point, shape, minima = outcome.point, outcome.shape, evaluator.record.minima
    if outcome.ending.status != Status.SUCCESS and shape is not Shape.KINK:
        return None
    new = LocalMinimum(point.y, point.f, _slack(evaluator, outcome), shape)
    new.pinned = shape is Shape.KINK and outcome.ending.status == Status.SUCCESS  # by sampling
    old = yield from _same_minimum(evaluator, view, End(point.x, new), _rivals(evaluator, new))
    if old is None:
        minima.add(new)
        return new
    old.pinned = _is_pinned(view, old, new, old in minima.entries[:1])
    _merge(evaluator, old, new)
    # Two parts of one valley may have been listed apart. They are tried ever more rarely.
    if old.shape is Shape.VALLEY and old.hits.bit_count() == 1:
        parts = [entry for entry in _rivals(evaluator, old) if entry is not old]
        yield from _unite(evaluator, view, old, parts)
    return old


def _rivals(evaluator: Evaluator, new: LocalMinimum) -> list[LocalMinimum]:
    """The entries that may be the same minimum. The value at a kink is only an upper bound."""
    minima = evaluator.record.minima
    slack = new.slack + _cancellation(evaluator, new.f) + UNNOTICED * abs(new.f)
    rivals = minima.tied_with(new.f, slack)
    others = [entry for entry in minima.entries[:1] if Shape.KINK in (new.shape, entry.shape)]
    if new.shape is Shape.KINK and minima.entries:
        places = np.array([entry.y for entry in minima.entries])
        others.append(minima.entries[np.abs(places - new.y).max(axis=1).argmin()])
    return list(dict.fromkeys(rivals + others))


def _is_pinned(view: View, old: LocalMinimum, new: LocalMinimum, lowest: bool) -> bool:
    """Whether the lower of two ends in one well is known to be its bottom.

    Descents stall all along a kinked valley, so only two that end at one place are evidence. Even
    they are none at the `lowest` entry, from which the search itself sets out again.
    """
    x = view.space.from_frame(new.y)
    gap = view.space.from_frame(old.y) - x
    if view.space.is_small(gap, norm(gap), x, PINNED, 1.0):
        return old.pinned or new.pinned or not lowest
    return new.pinned if new.f < old.f else old.pinned


def _merge(evaluator: Evaluator, old: LocalMinimum, new: LocalMinimum) -> None:
    minima, shapes = evaluator.record.minima, (old.shape, new.shape)
    low, high = (new, old) if new.f < old.f else (old, new)
    old.hits += new.hits
    old.bridged = max(old.bridged, new.bridged)
    # A descent can overlook a kink or a level direction, but does not imagine one.
    if Shape.KINK in shapes and _are_tied(evaluator, low, high):
        old.shape = Shape.KINK
    elif Shape.VALLEY in shapes and low.proven:
        old.shape = Shape.VALLEY
        old.others = [*old.others, *new.others, high.y][-MOST_OTHERS:]
    else:
        old.shape = low.shape
    if low is new:
        minima.remove(old)
        old.y, old.f, old.slack = new.y, new.f, new.slack
        minima.add(old)


def _unite(
    evaluator: Evaluator, view: View, valley: LocalMinimum, parts: list[LocalMinimum]
) -> Solver[None]:
    """Merge into the valley those parts that can be reached from its point nearest to them."""
    minima = evaluator.record.minima
    for part in parts[:MOST_NEIGHBOURS]:
        near = _ends(view, [valley], view.space.from_frame(part.y))[0]
        joined = yield from _same_minimum(evaluator, view, near, [part])
        if joined is not None and part in minima.entries and valley in minima.entries:
            minima.remove(part)
            _merge(evaluator, valley, part)


def _slack(evaluator: Evaluator, outcome: Outcome) -> float:
    f, record = outcome.point.f, evaluator.record
    promise = 0.0 if outcome.step is None else abs(outcome.step.decrease)
    promise *= 1.0 if outcome.ending is endings.SMALL_GRADIENT else PROMISES  # that step was taken
    rounding = min(ROUNDINGS * record.accuracy.eps, 1e-6) * abs(f)
    return max(
        rounding,
        DEVIATIONS * record.accuracy.noise.level(f),
        promise,
        _graininess(evaluator, outcome),
    )


def _graininess(evaluator: Evaluator, outcome: Outcome) -> float:
    """How much f changes between neighbouring floats, which counts where x is a large offset."""
    point, model = outcome.point, outcome.model
    grain = FLOATS * np.spacing(np.abs(point.y)) / evaluator.space.stretch(point.x)
    diagonal = None if model is None else model.diagonal()
    change = 0.0 if point.g is None else np.abs(point.g).dot(grain)
    change += 0.0 if diagonal is None else 0.5 * np.abs(diagonal).dot(grain**2)
    return float(change) if change < math.inf else 0.0


def _cancellation(evaluator: Evaluator, f: float) -> float:
    return evaluator.accuracy.cancellation(f)


def _are_tied(evaluator: Evaluator, low: LocalMinimum, high: LocalMinimum) -> bool:
    return high.f - low.f <= low.slack + high.slack + _cancellation(evaluator, high.f)


def _ends(view: View, minima: list[LocalMinimum], x: Vector) -> list[End]:
    """The place of each minimum that is nearest to x, the nearest of them first."""
    owners = [old for old in minima for _ in range(1 + len(old.others))]
    places = view.space.from_frame(np.array([y for old in minima for y in (old.y, *old.others)]))
    nearest: dict[LocalMinimum, End] = {}
    for k in (((places - x) / view.space.sizes(x)) ** 2).sum(axis=1).argsort().tolist():
        nearest.setdefault(owners[k], End(places[k], owners[k]))
    return list(nearest.values())


def _same_minimum(
    evaluator: Evaluator, view: View, new: End, rivals: list[LocalMinimum]
) -> Solver[LocalMinimum | None]:
    if not rivals:
        return None
    if new.minimum.shape is Shape.PLATEAU:  # only the lowest is ever shown
        for rival in rivals:
            if rival.shape is Shape.PLATEAU:
                return rival
    for old in _ends(view, rivals, new.x)[:MOST_NEIGHBOURS]:
        gap = old.x - new.x
        if view.space.is_small(gap, norm(gap), new.x, SAME_PLACE) or (
            yield from _are_joined(evaluator, view, new, old)
        ):
            return old.minimum
    return None


def _are_joined(evaluator: Evaluator, view: View, one: End, other: End) -> Solver[bool]:
    """Whether a straight line, or a valley that bends, leads from one to the other with no hill."""
    (a, high), (b, low) = (one, other) if one.minimum.f >= other.minimum.f else (other, one)
    slack = high.slack + low.slack + _cancellation(evaluator, high.f)
    tied = _are_tied(evaluator, low, high)
    if view.space.is_small(b - a, norm(b - a), a, CLOSE, 1.0):
        slack += DEVIATIONS * (high.f - low.f)
    elif not (tied or high.shape is Shape.KINK):
        return False
    hill = (yield from _between(evaluator, a, b, BETWEEN if tied else BESIDE)).f - high.f
    if hill <= slack or not (tied and Shape.VALLEY in (high.shape, low.shape)):
        return hill <= slack
    if hill <= FLATTENED * max(high.bridged, low.bridged):
        return True
    path = yield from _follow_valley(evaluator, view, a, b, high.f + slack, FLATTENED * hill)
    if path is not None:
        other.minimum.bridged = max(other.minimum.bridged, hill)
        other.minimum.others += path
    return path is not None


def _follow_valley(
    evaluator: Evaluator, view: View, a: Vector, b: Vector, floor: float, low_hill: float
) -> Solver[list[Vector] | None]:
    """Points of the frame on the valley's floor from a to b, with only low hills between them."""
    chords, path = [(a, b)], list[Vector]()
    while chords:
        a, b = chords.pop()
        middle = yield from _between(evaluator, a, b, 0.48)
        if middle.f <= floor + low_hill and path:
            continue
        if len(path) == MOST_DESCENTS or middle.f == math.inf:
            return None
        end = yield from view.descender.descend(evaluator, middle, 0.1 * norm(b - a))
        x = end.point.x
        if end.point.f > floor + _slack(evaluator, end):
            return None
        if max(norm(x - a), norm(x - b)) > PROGRESS * norm(b - a):
            return None
        path.append(end.point.y)
        chords += [(a, x), (x, b)]
    return path


def _between(evaluator: Evaluator, a: Vector, b: Vector, share: float) -> Solver[Point]:
    return evaluator.value(evaluator.space.box.project(a + share * (b - a)))
