"""What to make of a descent that wants to stop: a minimum, a fault, or a reason to go on.

Small steps alone prove nothing. They also come from coarse differences, noise, a kink, a wrong
gradient, a model that is too stiff, a saddle or a plateau, and the review asks after each in turn.
"""

import math

import numpy as np

from bgo.model.accuracy import Accuracy
from bgo.model.arrays import Vector, norm
from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.model.status import Ending, Status
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.roughness import Roughness, survey_roughness, survey_wide_noise
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Symmetric
from bgo.solvers.trb.audit import GradientAudit
from bgo.solvers.trb.curvature import measure_hessian
from bgo.solvers.trb.models.base import Model
from bgo.solvers.trb.models.secant import DenseBFGS
from bgo.solvers.trb.neighbourhood import Neighbourhood
from bgo.solvers.trb.stopping import StoppingRule
from bgo.solvers.trb.trail import Trail
from bgo.solvers.trb.valley import along_valley
from bgo.solvers.trb.verdict import Restart, Verdict

FEW = 12  # variables, up to which a Hessian by differences costs well under one descent
MOST_RESTARTS = 100  # after which a descent that keeps stalling is given up
MOST_PAST_GTOL = 10  # enough to leave saddles; more would only creep along a floor that meets gtol
UNEXPLAINED = 30.0  # times the error in f: a rise over a short step that rounding does not explain
SHORT = 100.0  # times sqrt(eps) of each variable's size: such a short step
# A point is not stationary if moving one variable by more than the first share of its size
# promises more than the second share of |f|.
STATIONARY = 1e-6, 1e-6
REACH = 0.01, 0.1  # of its size, the most that it is moved: if f is exact, and if it is noisy
MISJUDGED = 10.0  # the factor by which the error in f must change for a descent to begin again
REAL_GAIN = 3.0  # times the noise
INTERRUPTIONS = endings.STALE_MODEL, endings.POOR_TRIALS, endings.LONG_DESCENT
SHORT_OF_GTOL = endings.ILL_CONDITIONED, endings.TINY_STEP


class Review:
    def __init__(self, evaluator: Evaluator, rule: StoppingRule, radius: float, thorough: bool):
        self._evaluator, self._rule = evaluator, rule
        self._radius, self._thorough = radius, thorough
        self._restarts, self._audit = 0, GradientAudit(evaluator, thorough)
        self._interrupted: Point | None = None  # where a long descent was last looked at
        self._last_stall = math.inf  # f where noise last stopped the descent
        self._measured: tuple[Point, Symmetric | None] | None = None  # the last check of the model

    def conclude(
        self, ending: Ending, point: Point, model: Model, trail: Trail
    ) -> Solver[Verdict | Restart]:
        if ending is endings.STALE_MODEL or ending is endings.LONG_DESCENT:
            before, self._interrupted = self._interrupted, point
            if self._rule.gtol is None and self._has_crept(before, point):
                ending = endings.CONVERGED
        if ending in INTERRUPTIONS:
            return (yield from self._audit.on_the_way(point, trail)) or (
                yield from self._go_on(ending, point, model, trail)
            )
        if self._audit.has_cause(ending, point, trail):
            wrong = yield from self._audit.at_the_start(trail)
            if wrong is not None:
                return wrong
        if ending.status != Status.SUCCESS and ending not in SHORT_OF_GTOL:
            return ending, Shape.BOWL
        watch = self._rule.watch
        if watch is not None and watch.is_done_with(point):
            return endings.ABANDONED, Shape.BOWL
        verdict = yield from self._stalled(ending, point, model, trail)
        if isinstance(verdict, Restart):
            self._restarts += 1
            if ending is endings.SMALL_GRADIENT and self._restarts > MOST_PAST_GTOL:
                return ending, Shape.BOWL
            if self._restarts > MOST_RESTARTS:
                return endings.NOT_STATIONARY, Shape.BOWL
        return verdict

    def _has_crept(self, before: Point | None, point: Point) -> bool:
        """Whether dozens of steps have changed neither x nor f to speak of."""
        if before is None or before.f - point.f > STATIONARY[1] * abs(point.f):
            return False
        moved = point.x - before.x
        return self._evaluator.space.is_small(moved, norm(moved), point.x, STATIONARY[0])

    def _go_on(self, ending: Ending, point: Point, model: Model, trail: Trail) -> Solver[Restart]:
        """After an interruption, with the model or the differences renewed if that is due."""
        if ending is endings.STALE_MODEL:
            found = yield from measure_hessian(self._evaluator, point, True, trail.way(point))
            model = DenseBFGS.measured(self._evaluator, found.convex) if found else model
        elif ending is endings.LONG_DESCENT and self._evaluator.differences is not None:
            return (yield from self._begin_again(point, model))
        elif ending is endings.POOR_TRIALS and (yield from self._examine(point, trail)).noise:
            return (yield from self._begin_again(point))
        return Restart(point, None, model)

    def _stalled(
        self, ending: Ending, point: Point, model: Model, trail: Trail
    ) -> Solver[Verdict | Restart]:
        """The first question that has an answer decides."""
        error, rough = self._evaluator.accuracy.error(point.f), Roughness()
        known = self._already_listed(ending, point)
        if not known and ending is not endings.SMALL_GRADIENT and self._may_be_rough(point, trail):
            rough = yield from self._examine(point, trail)
        return (
            known
            or (yield from self._misjudged_noise(point, model, error))
            or (yield from self._coarse_differences(point, model))
            or self._obstacle(ending, trail, rough)
            or (yield from self._audit.at_the_end(ending, point, trail, self._is_measured(point)))
            or (None if ending.status == Status.SUCCESS else (ending, Shape.BOWL))
            or (yield from self._stiff_model(ending, point, model, trail))
            or (yield from self._unlucky_in_noise(point))
            or (yield from self._second_order(ending, point, model, trail))
        )

    def _misjudged_noise(
        self, point: Point, model: Model, assumed: float
    ) -> Solver[Restart | None]:
        """Is there far less noise than was assumed, or far more for differences to cope with?"""
        error = self._evaluator.accuracy.error(point.f)
        if error < assumed / MISJUDGED:
            return (yield from self._begin_again(point, model))
        if error > assumed * MISJUDGED and self._evaluator.differences is not None:
            spoilt = self._evaluator.accuracy.noise.notable
            return (yield from self._begin_again(point, None if spoilt else model))
        return None

    def _coarse_differences(self, point: Point, model: Model) -> Solver[Restart | None]:
        differences = self._evaluator.differences
        if differences is None or differences.central:
            return None
        return (yield from self._begin_again(point, model))

    def _obstacle(self, ending: Ending, trail: Trail, rough: Roughness) -> Verdict | None:
        """Have failures or a kink stopped the descent?"""
        if ending is not endings.SMALL_GRADIENT and trail.is_blocked():
            return endings.BLOCKED, Shape.BOWL
        return (endings.AT_KINK, Shape.KINK) if rough.kink else None

    def _stiff_model(
        self, ending: Ending, point: Point, model: Model, trail: Trail
    ) -> Solver[Restart | None]:
        if ending is endings.CONVERGED and self._needs_measuring(point, model, trail):
            return Restart(
                point, self._radius, (yield from self._measure(point, model, trail.way(point)))
            )
        return None

    def _unlucky_in_noise(self, point: Point) -> Solver[Restart | None]:
        """A few bad draws can shrink the region to nothing. Start again while that pays."""
        evaluator, before = self._evaluator, self._last_stall
        alone = evaluator.plan.method == "local"  # a search has other ways to go on
        if not (alone and evaluator.accuracy.noise.notable and evaluator.differences):
            return None
        self._last_stall = point.f
        if before - point.f <= REAL_GAIN * evaluator.accuracy.error(point.f):
            return None
        return (yield from self._begin_again(point))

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
        differences = None if model.exact else evaluator.differences
        if differences is not None:
            diagonal = differences.beyond_noise(point.f)
        around = Neighbourhood(evaluator, point, trail, self._thorough)
        lower = yield from around.lower_point(h, diagonal)
        if lower is None and differences is not None and isinstance(h, DenseMatrix):
            lower = yield from along_valley(evaluator, point, h.array, trail.first_f)
        if lower is not None:
            return Restart(lower, 4 * norm(lower.x - point.x), None)
        if ending is endings.CONVERGED and diagonal is not None:
            return (yield from self._still_sloping(point, diagonal)) or (ending, around.shape)
        return ending, around.shape

    def _already_listed(self, ending: Ending, point: Point) -> Verdict | None:
        """A listed minimum at this very place needs no second review."""
        space, error = self._evaluator.space, self._evaluator.accuracy.error(point.f)
        for known in self._evaluator.record.minima.tied_with(point.f, UNEXPLAINED * error):
            if known.proven and Accuracy.same_place(space, point.x, space.from_frame(known.y)):
                return (ending, known.shape) if ending.status == Status.SUCCESS else None
        return None

    def _may_be_rough(self, point: Point, trail: Trail) -> bool:
        evaluator, noise = self._evaluator, self._evaluator.accuracy.noise
        if not noise.is_known_at(point.f) and (noise.present or evaluator.differences is not None):
            return True
        # Over a longer step, curvature is explanation enough.
        least, short = (
            UNEXPLAINED * evaluator.accuracy.error(point.f),
            SHORT * evaluator.accuracy.eps**0.5,
        )
        return any(
            least < rise < math.inf
            and evaluator.space.is_small(step.s, step.length, point.x, short, 1.0)
            for step, rise in trail.misses
        )

    def _examine(self, point: Point, trail: Trail) -> Solver[Roughness]:
        scale = max(abs(point.f), min(trail.first_f - point.f, 1.0))
        rough = yield from survey_roughness(self._evaluator, point, scale, trail.way(point))
        if not rough.kink:
            trail.misses.clear()
        return rough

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
        error = evaluator.accuracy.error(point.f)
        if then.f - point.f <= STATIONARY[1] * abs(point.f) + UNEXPLAINED * error:
            return True
        return Accuracy.same_place(evaluator.space, point.x, then.x)

    def _needs_measuring(self, point: Point, model: Model, trail: Trail) -> bool:
        """Whether the model's curvature is only a guess that nothing has confirmed near here."""
        evaluator, g = self._evaluator, point.g
        assert g is not None
        if not model.learns or self._is_measured(point):
            return False
        space, error = evaluator.space, evaluator.accuracy.error(point.f)
        if g.size <= FEW or self._measured is not None:
            return True
        # The relative gradient, against what is left of it at a minimum of ordinary curvature.
        change = np.abs(g * space.box.movable(point.x, g)) * space.sizes(point.x)
        height = min(abs(point.f), trail.first_f - point.f)
        return bool(change.max() > UNEXPLAINED * math.sqrt(error * max(height, error)))

    def _measure(self, point: Point, model: Model, way: Vector | float) -> Solver[Model | None]:
        """A model with curvature from differences; None if there are too many variables."""
        self._measured = point, None
        if not isinstance(model, DenseBFGS):
            return None
        found = yield from measure_hessian(self._evaluator, point, point.x.size <= FEW, way)
        if found is None:
            return None
        h, convex, complete = found
        self._measured = point, h if complete else None
        return DenseBFGS.measured(self._evaluator, convex)

    def _still_sloping(self, point: Point, diagonal: Vector) -> Solver[Verdict | Restart | None]:
        """Try the move of one variable that promises most, if that is clearly something."""
        evaluator, x, g = self._evaluator, point.x, point.g
        assert g is not None
        box, sizes = evaluator.space.box, evaluator.space.sizes(x, NEAR_ZERO)
        noisy = evaluator.accuracy.noise.notable and evaluator.differences is not None
        room = np.minimum(np.where(g > 0, x - box.lower, box.upper - x), REACH[noisy] * sizes)
        step = np.fmin(np.abs(g / diagonal), room)
        eps, (far, much) = evaluator.accuracy.eps, STATIONARY
        enough = much * abs(point.f) + (1 if noisy else 3) * UNEXPLAINED * evaluator.accuracy.error(
            point.f
        )
        promises = np.abs(g) * step * (step > max(far, eps**0.5) * sizes)
        i = int(promises.argmax())
        if not promises[i] > enough:
            return None
        moved = x.copy()
        moved[i] -= math.copysign(step[i], g[i])
        trial = yield from evaluator.value(box.project(moved))
        if trial.f < point.f - 0.1 * enough and (yield from evaluator.gradient(trial)) is not None:
            return Restart(trial, 4 * step.item(i), None)
        # An f that does not change at all is coarser than it looks, as after cancellation.
        # And the slopes of a noisy one promise much by chance.
        if trial.f == point.f or noisy:
            return None
        noise = yield from survey_wide_noise(evaluator, point)
        return None if promises[i] < UNEXPLAINED * noise else (endings.NOT_STATIONARY, Shape.BOWL)
