"""What to make of a descent that wants to stop: a minimum, a fault, or a reason to go on.

Small steps alone prove nothing. They also come from coarse differences, noise, a kink, a wrong
gradient, a model that is too stiff, a saddle or a plateau, and the review asks after each in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.model.status import Ending, Status
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.roughness import Roughness, survey_roughness
from bgo.solvers.subproblem.matrices import ProductError, Symmetric
from bgo.solvers.trb import endings
from bgo.solvers.trb.contradiction import (
    falls_against_gradient,
    lower_nearby,
    rises_against_gradient,
)
from bgo.solvers.trb.curvature import measure_hessian
from bgo.solvers.trb.models.base import Model
from bgo.solvers.trb.models.secant import DenseBFGS
from bgo.solvers.trb.neighbourhood import Neighbourhood
from bgo.solvers.trb.stopping import StoppingRule
from bgo.solvers.trb.trail import Trail

FEW = 12  # variables, up to which a Hessian by differences costs well under one descent
MOST_RESTARTS = 100  # after which a descent that keeps stalling is given up
UNEXPLAINED = 30.0  # times the error in f: a rise over a short step that rounding does not explain
SHORT = 100.0  # times sqrt(eps) of each variable's size: such a short step
SAME_PLACE = 1e-5  # share of each variable's size, within which a Hessian or a verdict still holds
# A point is not stationary if moving one variable by more than the first share of its size
# promises more than the second share of |f|.
STATIONARY = 1e-6, 1e-6


class Restart(NamedTuple):
    """Where to go on. None keeps the trust region, and asks for a new model."""

    point: Point
    radius: float | None
    model: Model | None


Verdict = tuple[Ending, Shape]


class Review:
    __slots__ = ("_evaluator", "_measured", "_radius", "_restarts", "_rule", "_thorough")

    def __init__(self, evaluator: Evaluator, rule: StoppingRule, radius: float, thorough: bool):
        self._evaluator, self._rule = evaluator, rule
        self._radius, self._thorough = radius, thorough
        self._restarts = 0
        self._measured: tuple[Point, Symmetric | None] | None = None  # the last check of the model

    def conclude(
        self, ending: Ending, point: Point, model: Model, trail: Trail
    ) -> Solver[Verdict | Restart]:
        if ending is endings.STALE_MODEL:
            found = yield from measure_hessian(self._evaluator, point, whole=True)
            return Restart(
                point, None, DenseBFGS.measured(self._evaluator, found.convex) if found else model
            )
        if ending is endings.POOR_TRIALS:
            noise = (yield from self._examine(point, trail)).noise
            return (yield from self._begin_again(point)) if noise else Restart(point, None, model)
        if (
            ending.status not in (Status.SUCCESS, Status.ILL_CONDITIONED)
            and ending is not endings.TINY_STEP
        ):
            return ending, Shape.BOWL
        watch = self._rule.watch
        if watch is not None and watch.is_done_with(point):
            return endings.ABANDONED, Shape.BOWL
        verdict = yield from self._stalled(ending, point, model, trail)
        if isinstance(verdict, Restart):
            self._restarts += 1
            if self._restarts > MOST_RESTARTS:
                return endings.NOT_STATIONARY, Shape.BOWL
        return verdict

    def _stalled(
        self, ending: Ending, point: Point, model: Model, trail: Trail
    ) -> Solver[Verdict | Restart]:
        evaluator, differences = self._evaluator, self._evaluator.differences
        shape = self._listed_shape(point)
        if shape is not None and ending.status == Status.SUCCESS:
            return ending, shape
        # Noise, or less of it than was assumed from another place?
        error, rough = evaluator.error(point.f), Roughness()
        if ending is not endings.SMALL_GRADIENT and self._may_be_rough(point, trail):
            rough = yield from self._examine(point, trail)
            change = evaluator.error(point.f) / error if error else math.inf if rough.noise else 1
            if not 0.1 < change < 10 and (differences is not None or change < 1):
                return (yield from self._begin_again(point, model if change < 1 else None))
        # Differences too coarse?
        if differences is not None and not differences.central:
            return (yield from self._begin_again(point, model))
        if ending is not endings.SMALL_GRADIENT:
            if trail.is_blocked():
                return endings.BLOCKED, Shape.BOWL
            if rough.kink:
                return endings.AT_KINK, Shape.KINK
        if differences is None:
            verdict = yield from self._test_gradient(ending, point, trail)
            if verdict is not None:
                return verdict
        if ending.status != Status.SUCCESS:
            return ending, Shape.BOWL
        # A model that is too stiff?
        if ending is endings.CONVERGED and self._needs_measuring(point, model, trail):
            measured = yield from self._measure(point, model)
            return Restart(point, self._radius, measured)
        return (yield from self._second_order(ending, point, model, trail))

    def _test_gradient(
        self, ending: Ending, point: Point, trail: Trail
    ) -> Solver[Verdict | Restart | None]:
        """Compare the user's gradient with values of f, unless that has been done near here."""
        evaluator, met_gtol = self._evaluator, ending is endings.SMALL_GRADIENT
        assert point.g is not None
        wrong = not met_gtol and (yield from rises_against_gradient(evaluator, point, trail))
        vouched = (met_gtol and trail.consistent and point.g.all()) or self._is_measured(point)
        near = None if wrong or vouched else (yield from lower_nearby(evaluator, point))
        if wrong or (near and (yield from falls_against_gradient(evaluator, point, near))):
            evaluator.record.wrong_gradients += 1
            return endings.WRONG_GRADIENT, Shape.BOWL
        if near and ending is endings.CONVERGED and not evaluator.record.noise.notable:
            return Restart(near, 4 * norm(near.x - point.x), None)
        return None

    def _second_order(
        self, ending: Ending, point: Point, model: Model, trail: Trail
    ) -> Solver[Verdict | Restart]:
        """A saddle, a plateau, or a slope after all?"""
        h, evaluator = None if self._measured is None else self._measured[1], self._evaluator
        if model.exact:
            try:
                yield from model.prepare(point)
                h = model.matrix
            except ProductError:
                h = None
        diagonal = None if h is None else h.diagonal()
        if evaluator.differences is not None and not model.exact:
            diagonal = evaluator.differences.curvature
        around = Neighbourhood(evaluator, point, trail, self._thorough)
        lower = yield from around.lower_point(h, diagonal)
        if lower is not None:
            return Restart(lower, 4 * norm(lower.x - point.x), None)
        if ending is endings.CONVERGED and diagonal is not None and self._slopes(point, diagonal):
            return endings.NOT_STATIONARY, Shape.BOWL
        return ending, around.shape

    def _listed_shape(self, point: Point) -> Shape | None:
        """The shape of the listed minimum at this very place, which needs no second review."""
        space, error = self._evaluator.space, self._evaluator.error(point.f)
        for known in self._evaluator.record.minima.tied_with(point.f, UNEXPLAINED * error):
            gap = space.from_frame(known.y) - point.x
            if known.proven and space.is_small(gap, norm(gap), point.x, SAME_PLACE):
                return known.shape
        return None

    def _may_be_rough(self, point: Point, trail: Trail) -> bool:
        evaluator, noise = self._evaluator, self._evaluator.record.noise
        if not noise.is_known_at(point.f) and (noise.present or evaluator.differences is not None):
            return True
        # Over a longer step, curvature is explanation enough.
        least, short = UNEXPLAINED * evaluator.error(point.f), SHORT * evaluator.record.eps**0.5
        return any(
            least < -trial.fall < math.inf
            and evaluator.space.is_small(trial.step.s, trial.step.length, point.x, short, 1.0)
            for trial in trail.rejected[-4:]
        )

    def _examine(self, point: Point, trail: Trail) -> Solver[Roughness]:
        scale = max(abs(point.f), min(trail.first_f - point.f, 1.0))
        return survey_roughness(self._evaluator, point, scale)

    def _begin_again(self, point: Point, model: Model | None = None) -> Solver[Restart]:
        """Restart with the first radius, and with the best gradient that differences can give."""
        differences = self._evaluator.differences
        if differences is not None:
            differences.refine()
            again = Point(point.x, point.y, point.f, None, point.r)
            if (yield from self._evaluator.gradient(again)) is not None:
                point = again
        if model is not None:
            model.gradient_changed()
        return Restart(point, self._radius, model)

    def _is_measured(self, point: Point) -> bool:
        """Whether the model was checked at about this value, or this place."""
        if self._measured is None:
            return False
        evaluator, then = self._evaluator, self._measured[0]
        moved, error = point.x - then.x, evaluator.error(point.f)
        if then.f - point.f <= STATIONARY[1] * abs(point.f) + UNEXPLAINED * error:
            return True
        return evaluator.space.is_small(moved, norm(moved), point.x, SAME_PLACE)

    def _needs_measuring(self, point: Point, model: Model, trail: Trail) -> bool:
        """Whether the model's curvature is only a guess that nothing has confirmed near here."""
        evaluator, g = self._evaluator, point.g
        assert g is not None
        if not model.learns or self._is_measured(point):
            return False
        space, error = evaluator.space, evaluator.error(point.f)
        if g.size <= FEW or self._measured is not None:
            return True
        # The relative gradient, against what is left of it at a minimum of ordinary curvature.
        change = np.abs(g * space.box.movable(point.x, g)) * space.sizes(point.x)
        height = min(abs(point.f), trail.first_f - point.f)
        return bool(change.max() > UNEXPLAINED * math.sqrt(error * max(height, error)))

    def _measure(self, point: Point, model: Model) -> Solver[Model | None]:
        """A model with curvature from differences; None if there are too many variables."""
        self._measured = point, None
        if not isinstance(model, DenseBFGS):
            return None
        found = yield from measure_hessian(self._evaluator, point, whole=point.x.size <= FEW)
        if found is None:
            return None
        h, convex, complete = found
        self._measured = point, h if complete else None
        return DenseBFGS.measured(self._evaluator, convex)

    def _slopes(self, point: Point, diagonal: Vector) -> bool:
        """Whether moving some variable alone should clearly lower f."""
        evaluator, x, g = self._evaluator, point.x, point.g
        assert g is not None
        box, sizes = evaluator.space.box, evaluator.space.sizes(x, NEAR_ZERO)
        room = np.minimum(np.where(g > 0, x - box.lower, box.upper - x), 0.01 * sizes)
        step = np.fmin(np.abs(g / diagonal), room)
        eps, (far, much) = evaluator.record.eps, STATIONARY
        enough = much * abs(point.f) + 3 * UNEXPLAINED * evaluator.error(point.f)
        return bool(((step > max(far, eps**0.5) * sizes) & (np.abs(g) * step > enough)).any())
