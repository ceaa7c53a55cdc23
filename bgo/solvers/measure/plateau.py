"""Crossing a plateau: following the variables on which f does not seem to depend."""

import math

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.books.minima import Shape
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.section import section

# All empirical.
RUNGS = (0.03, 0.3, 1.0, 3.0, 10.0, 30.0, 1e3)  # distances, relative to the variable's size
MOST_AXES = 20  # that are followed
MOST_HALVINGS = 8  # of the gap from the last level rung to the first high one, which may hide a dip


def cross_plateau(
    evaluator: Evaluator, point: Point, diagonal: Vector | None
) -> Solver[Point | Shape]:
    """A lower point or, failing that, the shape of f. `diagonal` is that of the Hessian."""
    open_sides = []  # of each level axis, the sides on which f stays level all the way
    for i in _level_axes(evaluator, point, diagonal):
        axis, ends = _Axis(evaluator, point, i), []
        for sign in (1.0, -1.0):
            end = yield from axis.follow(sign)
            if end is not None and end.f < point.f:
                return end
            ends += [] if end is None else [end]
        if len(ends) != 1 or not (yield from axis.is_held_by_bound(ends[0])):
            open_sides.append(2 - len(ends))
    # Level to both bounds, a variable merely has no effect, unless that holds for them all.
    if 1 in open_sides or open_sides.count(2) == min(point.x.size, MOST_AXES):
        return Shape.PLATEAU
    return Shape.VALLEY if open_sides else Shape.BOWL


def _level_axes(evaluator: Evaluator, point: Point, diagonal: Vector | None) -> list[int]:
    """The variables whose slope and curvature promise no clear change in f."""
    g, accuracy = point.g, evaluator.accuracy
    assert g is not None
    if diagonal is None:
        return [] if g.any() else list(range(min(g.size, MOST_AXES)))
    noisy = accuracy.noise.level(point.f) > 0
    reach = RUNGS[noisy] * evaluator.space.sizes(point.x)
    # Where noise has hidden the curvature, the slope is as likely to be noise.
    change = (np.abs(g) * (diagonal != 0 if noisy else 1) + np.abs(diagonal) * reach) * reach
    is_level = change <= (1 if noisy else 100) * accuracy.margin(point.f)
    level: list[int] = np.flatnonzero(is_level)[:MOST_AXES].tolist()
    return level


class _Axis:
    """f as one variable moves away from a point."""

    def __init__(self, evaluator: Evaluator, point: Point, i: int) -> None:
        self._evaluator, self._point, self._i = evaluator, point, i
        self._margin = evaluator.accuracy.margin(point.f)

    def follow(self, sign: float) -> Solver[Point | None]:
        """A point at which f differs, and is lower if possible; None if it is level all the way."""
        level, rungs = 0.0, self._rungs(sign)
        for length in rungs:
            end = yield from self._at(sign * length)
            if self._differs(end):
                break
            level = length
        else:
            return None
        if end.f < self._point.f:
            return (yield from self._stride_on(end, sign, length, RUNGS[-1] * rungs[-1]))
        highs = [end]
        for _ in range(MOST_HALVINGS if level else 0):
            between = math.sqrt(level * length)
            found = yield from self._at(sign * between)
            if not self._differs(found):
                level = between
            elif found.f < self._point.f:
                return found
            else:
                highs, length = [*highs, found], between
            if len(highs) == 3:  # a wall, with no dip before it
                break
        return highs[-1]

    def is_held_by_bound(self, end: Point) -> Solver[bool]:
        """Whether x is at a bound, from which f rises as a low power and not as a tail does."""
        offset, rise = (end.x - self._point.x).item(self._i), end.f - self._point.f
        if self._room(-offset) > abs(offset) or rise == math.inf:
            return False
        further = yield from self._at(2 * offset)
        return 1.5 * rise < further.f - self._point.f < 20 * rise  # the powers 1 to 4

    def _stride_on(self, end: Point, sign: float, length: float, most: float) -> Solver[Point]:
        """A slope so faint says that the variable is far larger, so go on while f falls."""
        while length < min(most, self._room(sign), self._evaluator.space.longest_step / 10):
            length *= 10
            further = yield from self._at(sign * length)
            if not further.f < end.f - self._margin:
                break
            end = further
        return end

    def _rungs(self, sign: float) -> list[float]:
        """Ever longer distances, up to the bound."""
        space, room = self._evaluator.space, self._room(sign)
        lengths = [rung * space.sizes(self._point.x).item(self._i) for rung in RUNGS]
        # A tiny start may have meant nothing, so go far beyond 1 in the user's units too.
        far = RUNGS[-1] ** 2 * max(lengths[-1], 1 / space.box.units.item(self._i))
        while lengths[-1] < 0.5 * far:
            lengths.append(RUNGS[-1] * lengths[-1])
        lengths = [t for t in lengths if t < room and t <= space.longest_step]
        return [*lengths, room] if 0 < room < math.inf else lengths

    def _room(self, sign: float) -> float:
        box = self._evaluator.space.box
        return abs(((box.upper if sign > 0 else box.lower) - self._point.x).item(self._i))

    def _differs(self, other: Point) -> bool:
        return abs(other.f - self._point.f) > self._margin

    def _at(self, offset: float) -> Solver[Point]:
        axis = np.eye(1, self._point.x.size, self._i)
        return (yield from section(self._evaluator, self._point, axis, np.array([offset]))).lowest()
