"""A descent in which some variables are whole numbers.

f is never needed between them, and may be a staircase. So a quadratic is fitted to values a stride
apart, and a step to the lattice point that it recommends is tried, and then the points of the poll.
If all fail, the quadratic's cross terms are measured anew, and then the strides are shortened.
At strides of one, the most promising moves of one or two integers are tried, each followed by a
descent in the continuous variables. The end is a point that none of those improves.
References: Kelley, Implicit Filtering, 2011, for the strides; Exler & Schittkowski, Optim. Lett.
1(3), 2007, for steps from a mixed-integer quadratic programme.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Matrix, Vector, abs_max
from bgo.model.point import Point
from bgo.model.record import LOCAL
from bgo.model.requests import Solver
from bgo.model.slices import Slice
from bgo.model.space import NEAR_ZERO, Space
from bgo.model.status import Ending, Rule, Status
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.lattice.poll import Poll
from bgo.solvers.lattice.trend import MOST_PAIRED, Steps
from bgo.solvers.protocol import Curvature, Descender, Outcome, Step, Watch
from bgo.solvers.subproblem.matrices import Symmetric

# All empirical.
SHORTER = 0.25  # the factor on the strides when a poll brings no gain
FINE = 1e-3  # of its size, the stride of a continuous variable once the integers' is one
REACH = 4.0  # of the first step, in strides
TRIES = 2  # of the trend's step, with ever less reach
FOLLOWED = 4  # moves of the integers that are followed by a descent in the other variables
HOPE = 100.0  # such a descent may yet gain this many times what it promises
MAXIT = 1000  # polls; this only guards against a descent that never ends

AT_BEST_NEIGHBOUR = Ending(
    Status.SUCCESS, "converged: no move of the integers nearby lowers f", Rule.CONVERGED
)


class LatticeDescent:
    def __init__(self, space: Space, continuous: Callable[[Space], Descender]) -> None:
        """`continuous` gives the local method for a space without integers."""
        self._space, self._continuous = space, continuous

    def descend(
        self,
        evaluator: Evaluator,
        start: Point,
        radius: float,
        watch: Watch | None = None,
        like: Curvature | None = None,
        thorough: bool = False,
    ) -> Solver[Outcome]:
        evaluator, space = evaluator.branch(LOCAL), self._space
        if start.f == math.inf:
            return Outcome(start, endings.FAILED_START)
        lengths = radius / math.sqrt(start.x.size) * space.stretch(start.x)
        walk = _Walk(evaluator, self._continuous, start, lengths)
        outcome = yield from walk.run(watch, thorough)
        shown = _shown(outcome.point, space, outcome.point.rank)
        return Outcome(shown, outcome.ending, outcome.shape, balance=outcome.balance)


class _Walk:
    """One descent. It works in the frame's variables, and the continuous descents in the space."""

    def __init__(
        self,
        evaluator: Evaluator,
        continuous: Callable[[Space], Descender],
        start: Point,
        lengths: Vector,
    ) -> None:
        self._outer, self._continuous = evaluator, continuous
        box = evaluator.space.frame_box
        assert box.whole is not None
        self._whole, self._ones = box.whole, 1 / box.units
        self._frame = Space(box, evaluator.space.typical)
        self._evaluator = evaluator.branch(LOCAL, self._frame)
        self._point = _in_space(start, self._frame)
        self._lengths, self._reach = lengths, REACH
        self._cross: Matrix | None = None
        self._constraint_slopes: Matrix | None = None

    def run(self, watch: Watch | None, thorough: bool) -> Solver[Outcome]:
        report, maxit = self._evaluator.record.trb, self._evaluator.plan.options.trb.maxit
        report.runs += 1
        maxit = MAXIT if maxit is None else maxit
        for _ in range(maxit):
            report.iter += 1
            poll = Poll(self._evaluator, self._point, self._strides())
            yield from poll.along_axes()
            self._constraint_slopes = poll.constraint_slopes
            if (yield from self._improve(poll)):
                if abs_max(self._point.y * self._frame.box.units) > self._evaluator.plan.infinity:
                    return Outcome(self._point, endings.UNBOUNDED)
            elif self._is_coarse():
                self._lengths, self._reach = SHORTER * self._lengths, REACH
            elif not (yield from self._try_nearby(poll, watch)):
                return (yield from self._end(watch, thorough))
        outcome = yield from self._end(watch, thorough)
        return outcome._replace(ending=endings.too_many_iterations(maxit))

    def _is_coarse(self) -> bool:
        return bool((self._strides() > self._ones)[self._whole].any())

    def _strides(self) -> Vector:
        y, lengths = self._point.y, np.minimum(self._lengths, 0.25 * self._frame.width)
        whole = np.maximum(np.rint(lengths / self._ones), 1.0) * self._ones
        if not (whole > self._ones)[self._whole].any():
            space = self._outer.space
            x = space.from_frame(y)
            lengths = FINE * space.sizes(x) * space.stretch(x)
        return np.where(self._whole, whole, lengths)

    def _improve(self, poll: Poll) -> Solver[bool]:
        """By the trend with its old cross terms, by a point of the poll, or by new cross terms."""
        if (yield from self._follow(poll)) or self._take_best(poll.points):
            return True
        if not 1 < poll.strides.size <= MOST_PAIRED:
            return False
        yield from poll.along_pairs()
        self._cross, self._reach = poll.cross, max(self._reach, REACH)
        return (yield from self._follow(poll)) or self._take_best(poll.points)

    def _steps(self, poll: Poll, reach: float) -> Steps:
        """The continuous variables may go as far as the integers do, as shares of their sizes."""
        y, box, strides = poll.centre.y, self._frame.box, poll.strides
        reaches = reach * np.where(self._whole | self._is_coarse(), 1.0, 0.1 / FINE)
        lower = np.maximum((box.lower - y) / strides, -reaches)
        upper = np.minimum((box.upper - y) / strides, reaches)
        return Steps(poll.trend(self._cross), self._whole * self._ones / strides, lower, upper)

    def _follow(self, poll: Poll) -> Solver[bool]:
        """Try the trend's step. It must move an integer, or do better than the poll."""
        for _ in range(TRIES):
            s = self._steps(poll, self._reach).best()
            if not (np.abs(s[self._whole]) > 1e-9).any() and not self._is_coarse():
                return False
            trial = yield from self._value(poll, s)
            length = abs_max(s * (self._whole | self._is_coarse()))
            if self._is_better(trial, self._point):
                self._reach = max(self._reach, 2 * length)
                return self._take_best([trial, *poll.points])
            if length <= 1:
                return False
            self._reach = max(length / 3, 1.0)
        return False

    def _value(self, poll: Poll, s: Vector) -> Solver[Point]:
        return self._evaluator.value(self._frame.box.project(poll.centre.y + s * poll.strides))

    def _take_best(self, points: Iterable[Point]) -> bool:
        """At strides of one, the continuous variables are left to their own descent."""
        start, coarse, best = self._point, self._is_coarse(), self._rank(self._point)
        for point in points:
            if not (best[0] or point.f < best[1]):  # as for most, and the rank is dear
                continue
            moved = coarse or (point.y != start.y)[self._whole].any()
            if moved and self._beats(rank := self._rank(point), best):
                self._point, best = point, rank
        return self._point is not start

    def _try_nearby(self, poll: Poll, watch: Watch | None) -> Solver[bool]:
        """Whether a move of one or two integers gains, once the other variables have followed."""
        steps = self._steps(poll, max(self._reach, REACH))
        if self._whole.all():
            return self._take_best((yield from poll.at(steps.nearby(2 * self._whole.size))))
        start, self._point = self._point, (yield from self._settle(self._point, math.inf))
        far = abs_max((self._point.y - start.y) / poll.strides) > 10
        if far and self._is_better(self._point, start):
            return True  # the poll no longer describes the place
        moves, shown = steps.nearby(FOLLOWED), _shown(self._point, self._outer.space, self._point.f)
        if self._evaluator.domain.constraints and not (watch and watch.is_done_with(shown)):
            moves = np.vstack([moves, steps.singles()])  # which the trend may take for infeasible
        for s in moves:
            trial = yield from self._value(poll, steps.completed(s))
            rival = self._rank(self._point)
            trial = yield from self._settle(trial, math.inf if rival[0] else rival[1])
            if self._is_better(trial, self._point):
                self._point = trial
                return True
        return False

    def _settle(self, point: Point, rival: float) -> Solver[Point]:
        """Where a descent in the continuous variables ends, or is given up as above `rival`."""
        outcome = yield from self._descend(point, _Above(rival), thorough=False)
        if outcome.ending is endings.FAILED_START:
            return point
        return _in_space(outcome.point, self._frame)

    def _descend(self, point: Point, watch: Watch | None, thorough: bool) -> Solver[Outcome]:
        part = Slice(self._outer.space, point.y, np.flatnonzero(~self._whole))
        evaluator, start = self._outer.branch(LOCAL, part), _in_space(point, part)
        radius = 0.1 * abs_max(part.sizes(start.x))
        return self._continuous(part).descend(evaluator, start, radius, watch, None, thorough)

    def _end(self, watch: Watch | None, thorough: bool) -> Solver[Outcome]:
        point, (distance, f) = self._point, self._rank(self._point)
        shown = _shown(point, self._outer.space, math.inf if distance else f)
        if distance:
            self._evaluator.record.least_violations += 1
            return Outcome(shown, endings.INFEASIBLE)
        if self._whole.all():
            if point.c.size:
                self._evaluator.vouch(point, f)
            return Outcome(shown, AT_BEST_NEIGHBOUR)
        if watch is not None and watch.is_done_with(shown):
            return Outcome(shown, endings.ABANDONED)
        return (yield from self._descend(point, None, thorough))

    def _rank(self, point: Point) -> tuple[float, float]:
        """How far the point is from being feasible, and f."""
        if point.f == math.inf:
            return math.inf, math.inf
        if self._constraint_slopes is None or not point.c.size:
            return 0.0 if self._evaluator.domain.is_met(point) else math.inf, point.f
        sizes = np.where(self._whole, self._ones, self._frame.sizes(self._point.y, NEAR_ZERO))
        return self._evaluator.domain.standing(point, self._constraint_slopes, sizes)

    def _is_better(self, point: Point, other: Point) -> bool:
        return self._beats(self._rank(point), self._rank(other))

    def _beats(self, rank: tuple[float, float], other: tuple[float, float]) -> bool:
        (distance, f), (others, rival) = rank, other
        if distance or others:
            return distance < 0.99 * others
        return self._evaluator.accuracy.beats(f, rival)


def _in_space(point: Point, space: Space) -> Point:
    return point.afresh(space.from_frame(point.y))


def _shown(point: Point, space: Space, rank: float) -> Point:
    """To the search, no slope is left at the end."""
    return _in_space(point, space).ranked(rank, np.zeros(space.box.n))


class _Above(NamedTuple):
    """Watches a descent that needs no review, and gives it up if it cannot pass a `rival`."""

    rival: float

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        hopeless = step.interior and HOPE * step.decrease < point.rank - self.rival
        return endings.ABANDONED if hopeless else None

    def is_done_with(self, point: Point) -> bool:
        return True
