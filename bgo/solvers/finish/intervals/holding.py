"""One point of a profile: the least f over the other variables, while one is held.

The descents start near their end and with its curvature, and f is wanted only to a small share of
the threshold. So they stop once their model promises less than that, and skip the usual checks.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Matrix, Vector, norm
from bgo.model.books.minima import Shape
from bgo.model.books.profiles import Threshold
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.slices import Centred, Slice
from bgo.model.space import Space
from bgo.model.status import Ending, Status
from bgo.solvers import endings
from bgo.solvers.choice import descender_for
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.intervals import stalls
from bgo.solvers.finish.intervals.bowl import Bowl
from bgo.solvers.models.secant import DenseBFGS, Known
from bgo.solvers.polytope import nearest
from bgo.solvers.protocol import Outcome, Step
from bgo.solvers.subproblem.matrices import DenseMatrix, Symmetric

# All empirical.
ENOUGH = 1e-4  # share of the threshold that a descent may leave, where it is near that
LOOSER = 30.0  # times that share, for each threshold by which f is away from it
GUESSED = 1e-2  # times that share, if the model's curvature is a guess and so may be too stiff
IN_NOISE = 20.0  # widths in a unit, so that central differences begin with steps long enough
NEARLY_FEASIBLE = 1e-5  # share of the variables' sizes
MAXIT = 100  # iterations, beside 5 for each variable
MOST_PAIRED = 4  # integers, up to which they are also moved two at a time


class Held(NamedTuple):
    """The point's rank is inf if no feasible one was found, and so is its f if that failed."""

    point: Point
    converged: bool = True


class Holder:
    """Finds points of one variable's profile. It carries the curvature from each to the next."""

    def __init__(self, answer: Answer, threshold: Threshold, bowl: Bowl, variable: int) -> None:
        self._answer, self._threshold, self._bowl = answer, threshold, bowl
        self._plan = answer.plan.as_inner(MAXIT + 5 * answer.box.n)
        self._record = answer.record.aside()
        others = np.arange(answer.box.n) != variable
        self._free = np.flatnonzero(others & answer.box.continuous)
        self._whole = np.flatnonzero(others & ~answer.box.continuous)
        self._h = bowl.h[np.ix_(self._free, self._free)]

    @property
    def is_alone(self) -> bool:
        return not (self._free.size or self._whole.size)

    def value(self, y: Vector) -> Solver[Point]:
        """At the nearest point that the box, the integers and any kept constraints allow."""
        answer = self._answer
        y, domain = answer.box.project(y), self._record.domain
        if domain.is_kept:
            sizes = np.zeros(y.size)
            sizes[self._free] = self._bowl.widths[self._free]
            inside = nearest(domain, answer.box, y, sizes)
            y = y if inside is None else inside
        return Evaluator(self._plan, self._record, answer.space).value(y)

    def minimise(self, start: Point, way: Vector) -> Solver[Held]:
        """`way` led to the start from the last point of the profile, and bounds the first step."""
        best, stride = (yield from self._descend(start, way)), 1
        while stride and self._whole.size:
            for move in self._moves():
                y = self._answer.box.project(best.point.y + stride * move)
                if (y == best.point.y).all():
                    continue
                trial = yield from self._descend((yield from self.value(y)), way)
                if trial.point.rank < best.point.rank - ENOUGH * self._threshold.rise:
                    best, stride = trial, 2 * stride
                    break
            else:
                stride //= 2
        return best

    def _moves(self) -> Matrix:
        """Steps of one in the other integers."""
        box = self._answer.box
        axes = (np.eye(box.n) / box.units)[self._whole]
        pairs = combinations(axes if len(axes) <= MOST_PAIRED else (), 2)
        both = [a + sign * b for (a, b), sign in product(pairs, (1, -1))]
        return np.vstack([axes, -axes, *both, *(-move for move in both)])

    def _descend(self, start: Point, way: Vector) -> Solver[Held]:
        """In the continuous variables."""
        if start.f == math.inf:
            return _held(Point(start.x, start.y, math.inf))
        if not self._free.size:
            return _held(start.ranked(start.f if self._record.domain.is_met(start) else math.inf))
        unit = self._units(start.y, way)
        space = Slice(Centred(self._answer.box, start.y, unit), start.y, self._free)
        evaluator = Evaluator(self._plan, self._record, space)
        scale, unit = np.outer(unit[self._free], unit[self._free]), unit[self._free]
        widths = np.minimum(self._bowl.widths[self._free] / unit, 1.0)
        radius = max(norm(way[self._free] / unit), float(widths.min()))
        watch = _Enough(self._answer, self._threshold, radius, space)
        descender = descender_for(self._plan, self._record, space)
        first = _moved(start, np.zeros(unit.size), evaluator)
        outcome = yield from descender.descend(
            evaluator, first, radius, watch, Known(self._h * scale)
        )
        point, ending = outcome.point, outcome.ending
        if ending is endings.FAILED_START:
            return _held(Point(start.x, start.y, math.inf))
        if isinstance(outcome.model, DenseBFGS) and self._threshold.height(point.rank) < 2:
            assert isinstance(outcome.model.matrix, DenseMatrix)
            self._h = outcome.model.matrix.array / scale
        settled = ending in (endings.ABANDONED, endings.INFEASIBLE, endings.LEVELS_OFF)
        if ending is not endings.BLOCKED and self._may_be_at_kink(evaluator, outcome, scale):
            if point.x.size > stalls.MOST_VARIABLES:
                return _held(point, converged=False)
            self._h = self._bowl.h[np.ix_(self._free, self._free)]
            return _held((yield from stalls.past_stall(evaluator, self._threshold, point, widths)))
        return _held(point, settled or ending.status == Status.SUCCESS)

    def _may_be_at_kink(self, evaluator: Evaluator, outcome: Outcome, scale: Matrix) -> bool:
        """Noise and constraints leave a gradient too."""
        threshold, record, minimum = self._threshold, self._record, self._answer.minimum()
        if record.domain.constraints or self._is_noisy() or outcome.point.rank == math.inf:
            return False
        if outcome.shape is Shape.KINK:
            return True
        if minimum is not None and minimum.shape is Shape.KINK and outcome.point.r is None:
            return True  # and so the bowl is no guide
        h = self._bowl.h[np.ix_(self._free, self._free)] * scale
        return stalls.has_stalled(evaluator, threshold, outcome.point, h)

    def _is_noisy(self) -> bool:
        threshold = self._threshold
        return self._record.accuracy.error(threshold.least) > ENOUGH * threshold.rise

    def _units(self, y: Vector, way: Vector) -> Vector:
        """In proportion to the bowl's widths, and grown or shrunk as the variables have.

        A forward difference steps by sqrt(eps) units. The factor balances its truncation against
        the rounding of f and of y, each as a share of the threshold.
        """
        bowl, threshold = self._bowl, self._threshold
        widths, own = np.minimum(bowl.widths, bowl.sizes), np.abs(bowl.y)
        rounding = 1 + abs(threshold.least) / threshold.rise + (own / widths).max()
        now = np.maximum(np.abs(y), np.abs(y - way))
        growth = np.maximum(now, widths) / np.maximum(own, widths)
        units: Vector = growth * np.minimum(3 * math.sqrt(rounding) * widths, bowl.sizes)
        return np.maximum(units, IN_NOISE * growth * widths) if self._is_noisy() else units


def _held(point: Point, converged: bool = True) -> Held:
    """Without residuals or slopes, since a profile keeps all of its points."""
    return Held(Point(point.y, point.y, point.f).ranked(point.rank), converged)


def _moved(point: Point, x: Vector, evaluator: Evaluator) -> Point:
    """An evaluation in the frame's variables, as one at x in the evaluator's space."""
    moved = point.afresh(x)
    moved.g = None if point.g is None else evaluator.columns(x, point.g)
    return moved


def _guesses(plan: Plan) -> bool:
    return not (plan.problem.residuals or plan.hessian)


class _Enough:
    """Watches a descent, and ends it once f is known well enough, or the answer is outdated."""

    def __init__(self, answer: Answer, threshold: Threshold, radius: float, space: Space) -> None:
        self._record, self._threshold, self._radius = answer.record, threshold, radius
        self._share = ENOUGH * (GUESSED if _guesses(answer.plan) else 1.0)
        self._space, self._has_stepped = space, False

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        least, rise, floor = self._threshold
        away = min(abs((point.rank - least) / rise - 1), 1.0)
        enough = max(self._share * rise * (1 + LOOSER * away), self._record.accuracy.error(least))
        # A step that the region held back shows that little is left only if it was a long one.
        level = step.length >= 0.5 * self._radius and step.decrease <= GUESSED * enough
        self._has_stepped = True
        done = level or (step.interior and step.decrease <= enough)
        if done and point.a is not None:  # where constraints end, their tangents go on
            sizes = self._space.magnitudes(point.x)
            done = self._record.domain.distance(point, point.a, sizes) <= NEARLY_FEASIBLE
        return endings.ABANDONED if done or self._record.best.f < floor else None

    def is_done_with(self, point: Point) -> bool:
        """A stall within the threshold needs no review: a lower f would be within it too."""
        return not self._has_stepped or self._threshold.height(point.rank) < 1
