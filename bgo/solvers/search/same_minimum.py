"""Whether two ends of descents are one minimum.

Distance cannot say: a flat-bottomed well is wide, and separate wells may be close beside the box.
They are one if f stays level on the way between them. A hill parts them, and so does lower ground.
The way is a straight line or, in a valley, a chain of chords through points of its floor.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.endings import ABANDONED
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.section import section
from bgo.solvers.protocol import Step
from bgo.solvers.search.view import View
from bgo.solvers.subproblem.matrices import Symmetric

# Shares of a chord at which f is sampled. The first is off centre, as a third well often lies
# halfway. The others follow only if it is level, since a wide floor may hide a narrow ridge.
FIRST, OTHERS = np.array([0.382]), np.array([0.1, 0.2, 0.29, 0.5, 0.6, 0.7, 0.8, 0.9])
BESIDE = np.array([0.05])  # a kink is no minimum if f falls from it towards the other end
# In a curved valley the hill over a chord falls 16-fold when the chord is halved, whereas a ridge
# between two valleys stays. A hill is no ridge once it has fallen to this share of its height.
FLATTENED = 0.03
MOST_DESCENTS = 12  # in following one valley
PROGRESS = 0.9  # each part of a chord must be shorter than this share of it


class Place(NamedTuple):
    """One point of a minimum, in the variables of the view."""

    x: Vector
    minimum: LocalMinimum


class _Level(NamedTuple):
    """The range of values that counts as level, and the value at the higher end."""

    floor: float
    f: float
    ceiling: float


def are_one(evaluator: Evaluator, view: View, one: Place, other: Place) -> Solver[bool]:
    """If a bent valley joins them, `other` keeps the points that were found on its floor."""
    (a, high), (b, low) = (one, other) if one.minimum.f >= other.minimum.f else (other, one)
    accuracy, shapes = evaluator.accuracy, (high.shape, low.shape)
    slack = high.slack + low.slack + accuracy.cancellation(high.f)
    level = _Level(low.f - slack - accuracy.unnoticed(low.f), high.f, high.f + slack)
    if accuracy.same_place(view.space, a, b):
        # Their own difference shows how uneven f is here.
        top = level.ceiling + accuracy.unnoticed(high.f) + high.f - low.f
        return bool((yield from _between(evaluator, a, b, high.f, FIRST)).rank <= top)
    if high.shape is Shape.KINK:  # its value is only an upper bound
        beside = yield from _between(evaluator, a, b, high.f, BESIDE)
        if beside.rank < high.f - accuracy.resolution(high.f):
            return True
    elif high.f - low.f > slack + accuracy.unnoticed(high.f):
        return False
    bend = FLATTENED * max(high.bridged, low.bridged)
    uneven = yield from _uneven_point(evaluator, a, b, level, bend)
    if uneven is None:
        return True
    hill = uneven.rank - high.f
    if Shape.VALLEY not in shapes or not 0 < hill < math.inf or high.f - low.f > slack:
        return False
    path = yield from _follow_valley(evaluator, view, (a, uneven, b), level, FLATTENED * hill)
    if path:
        other.minimum.bridged = max(other.minimum.bridged, hill)
        other.minimum.others += path
    return bool(path)


def _between(evaluator: Evaluator, a: Vector, b: Vector, f: float, share: Vector) -> Solver[Point]:
    return (yield from section(evaluator, Point(a, a, f), b - a, share)).point(0, 0)


def _uneven_point(
    evaluator: Evaluator, a: Vector, b: Vector, level: _Level, bend: float
) -> Solver[Point | None]:
    """A point of the chord where f is not level, allowing for hills as high as `bend`."""
    for shares in (FIRST, OTHERS):
        found = yield from section(evaluator, Point(a, a, level.f), b - a, shares)
        if found.rank.min() < level.floor:
            return found.lowest()
        if found.rank.max() > level.ceiling + bend:
            return found.point(0, int(found.rank.argmax()))
    return None


def _follow_valley(
    evaluator: Evaluator,
    view: View,
    chord: tuple[Vector, Point, Vector],
    level: _Level,
    bend: float,
) -> Solver[list[Vector]]:
    """Descend from the hill on a chord, and split the chord there, until no hills are left.

    Returns the points of the frame that were reached, or none if the valley does not go through.
    """
    chords, path = [chord], list[Vector]()
    while chords:
        a, hill, b = chords.pop()
        if len(path) == MOST_DESCENTS or not level.f < hill.rank < math.inf:
            return []
        radius, watch = 0.1 * norm(b - a), _ToTheFloor(level.ceiling + FLATTENED * bend)
        end = (yield from view.descender.descend(evaluator, hill, radius, watch)).point
        longest = max(norm(end.x - a), norm(end.x - b))
        if not level.floor <= end.rank <= watch.f or longest > PROGRESS * norm(b - a):
            return []
        path.append(end.y)
        for start, stop in (a, end.x), (end.x, b):
            if uneven := (yield from _uneven_point(evaluator, start, stop, level, bend)):
                chords.append((start, uneven, stop))
    return path


class _ToTheFloor(NamedTuple):
    """Watches a descent that need only come down to a known value, and needs no review."""

    f: float

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        return ABANDONED if point.rank <= self.f else None

    def is_done_with(self, point: Point) -> bool:
        return point.rank <= self.f
