"""What to make of a descent that wants to stop: a minimum, a fault, or a reason to go on.

Small steps alone prove nothing. They also come from noise, coarse differences, a kink, a wrong
gradient, a model that is too stiff, a plateau or a saddle. `Review._stalled` lists the checks for
these in order, and the first that has an answer decides. The measuring is done in `measure/`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.books.minima import Shape
from bgo.model.point import Point
from bgo.model.requests import Solver, at_once
from bgo.model.status import Ending, Status
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.curvature import measure_hessian
from bgo.solvers.measure.gradient import Audit, audit_gradient
from bgo.solvers.measure.noise import Roughness, survey_roughness
from bgo.solvers.measure.plateau import cross_plateau
from bgo.solvers.measure.saddle import leave_saddle, pass_inflection
from bgo.solvers.measure.slope import STATIONARY, along_steepest_axis, falls_without_end
from bgo.solvers.measure.valley import along_valley
from bgo.solvers.models.base import Model
from bgo.solvers.models.gauss_newton import GaussNewton
from bgo.solvers.models.secant import DenseBFGS
from bgo.solvers.protocol import Watch
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Symmetric
from bgo.solvers.trb.trail import Trail

FEW = 12  # variables, up to which a Hessian by differences costs well under one descent
MOST_RESTARTS = 100  # after which a descent that keeps stalling is given up
MOST_PAST_GTOL = 10  # enough to leave saddles; more would only creep along a floor that meets gtol
INTERRUPTIONS = endings.STALE_MODEL, endings.POOR_TRIALS, endings.LONG_DESCENT
SHORT_OF_GTOL = endings.ILL_CONDITIONED, endings.TINY_STEP


class Verdict(NamedTuple):
    ending: Ending
    shape: Shape = Shape.BOWL


class Restart(NamedTuple):
    """Where to go on. A radius of None keeps the trust region; a model of None asks for a new."""

    point: Point
    radius: float | None
    model: Model | None


Finding = Verdict | Restart | None


@dataclass(slots=True)
class Stall:
    """Where and why a descent wants to stop, and what the checks so far have found there."""

    ending: Ending
    point: Point
    model: Model
    shape: Shape = Shape.BOWL
    hessian: Symmetric | None = None
    diagonal: Vector | None = None


class Review:
    """Belongs to one descent, whose first radius was `radius`."""

    def __init__(
        self, evaluator: Evaluator, trail: Trail, radius: float, watch: Watch | None, thorough: bool
    ) -> None:
        self._evaluator, self._accuracy, self._trail = evaluator, evaluator.accuracy, trail
        self._radius, self._watch, self._thorough = radius, watch, thorough
        self._restarts, self._start_audited = 0, False
        self._measured: Point | None = None  # where the model was last checked
        self._hessian: Symmetric | None = None  # what was measured there, if all of it was

    def conclude(self, ending: Ending, point: Point, model: Model) -> Solver[Verdict | Restart]:
        if ending in INTERRUPTIONS:
            return (yield from self._interrupted(ending, point, model))
        # A wrong factor spoils every ratio, but shows only where the gradient is large.
        misled = self._trail.iterations and not self._trail.consistent
        if misled and self._doubts_start() and (yield from self._audit(self._trail.start)).wrong:
            return Verdict(endings.WRONG_GRADIENT)
        if ending is endings.LEVELS_OFF and not self._evaluator.plan.problem.residuals:
            unbounded = yield from falls_without_end(self._evaluator, point)
            return Verdict(endings.UNBOUNDED if unbounded else ending)
        if ending.status != Status.SUCCESS and ending not in SHORT_OF_GTOL:
            return Verdict(ending)
        if self._watch is not None and self._watch.is_done_with(point):
            return Verdict(endings.ABANDONED)
        answer = yield from self._stalled(Stall(ending, point, model))
        if isinstance(answer, Restart):
            self._restarts += 1
            if ending is endings.SMALL_GRADIENT and self._restarts > MOST_PAST_GTOL:
                return Verdict(ending)
            if self._restarts > MOST_RESTARTS:
                return Verdict(endings.NOT_STATIONARY)
        return answer

    def _stalled(self, stall: Stall) -> Solver[Verdict | Restart]:
        checks = (
            self._already_listed,
            self._noise,
            self._coarse_differences,
            self._obstacle,
            self._wrong_gradient,
            self._short_of_gtol,
            self._stiff_model,
            self._plateau,
            self._inflection,
            self._saddle,
            self._narrow_valley,
            self._slope,
            self._passed_over,
        )
        for check in checks:
            answer = yield from check(stall)
            if answer is not None:
                return answer
        return Verdict(stall.ending, stall.shape)

    def _interrupted(self, ending: Ending, point: Point, model: Model) -> Solver[Verdict | Restart]:
        """A descent may crawl for want of a better gradient or model, so renew what is due."""
        evaluator, trail = self._evaluator, self._trail
        if ending is endings.POOR_TRIALS:
            noise = (yield from self._examine(point)).noise
            return (yield from self._begin_again(point)) if noise else Restart(point, None, model)
        differences, due = evaluator.differences, trail.iterations >= trail.check_at
        if differences is not None and not differences.central:
            return (yield from self._begin_again(point, model))
        if due:
            trail.check_at = 2 * trail.iterations
        if due and differences is None:
            if (yield from self._audit(trail.start if self._doubts_start() else point)).wrong:
                return Verdict(endings.WRONG_GRADIENT)
        elif due and (yield from self._examine(point)).kink:
            return Verdict(endings.AT_KINK, Shape.KINK)
        if isinstance(model, DenseBFGS) and (differences is None or point.x.size <= FEW):
            found = yield from measure_hessian(evaluator, point, True, trail.way(point))
            model = DenseBFGS.measured(evaluator, found.convex) if found else model
        return Restart(point, None, model)

    # The checks, in their order.

    def _already_listed(self, stall: Stall) -> Solver[Finding]:
        """A listed minimum at this very place needs no second review."""
        space, point = self._evaluator.space, stall.point
        tied = self._evaluator.record.minima.tied_with(point.f, self._accuracy.margin(point.f))
        for known in tied if stall.ending.status == Status.SUCCESS else ():
            place = space.from_frame(known.y)
            if known.proven and self._accuracy.same_place(space, point.x, place):
                return at_once(Verdict(stall.ending, known.shape))
        return at_once(None)

    def _noise(self, stall: Stall) -> Solver[Finding]:
        """Is there far less noise than was assumed, or far more for differences to cope with?"""
        point, accuracy = stall.point, self._accuracy
        smooth = stall.ending is endings.SMALL_GRADIENT or self._trail.fine
        if smooth or not self._may_be_rough(point):
            return None
        assumed = accuracy.error(point.f)
        if (yield from self._examine(point)).kink:
            stall.shape = Shape.KINK
        if accuracy.error(point.f) < assumed / 10:
            return (yield from self._begin_again(point, stall.model))
        if accuracy.error(point.f) > assumed * 10 and self._evaluator.differences is not None:
            unspoilt = None if accuracy.noise.notable else stall.model
            return (yield from self._begin_again(point, unspoilt))
        return None

    def _coarse_differences(self, stall: Stall) -> Solver[Finding]:
        """Forward differences alone cannot confirm a minimum."""
        differences = self._evaluator.differences
        if differences is None or differences.central or self._trail.fine:
            return None
        return (yield from self._begin_again(stall.point, stall.model))

    def _obstacle(self, stall: Stall) -> Solver[Finding]:
        """Have failures or a kink stopped the descent?"""
        if stall.ending is not endings.SMALL_GRADIENT and self._trail.is_blocked():
            return at_once(Verdict(endings.BLOCKED))
        return at_once(Verdict(endings.AT_KINK, Shape.KINK) if stall.shape is Shape.KINK else None)

    def _wrong_gradient(self, stall: Stall) -> Solver[Finding]:
        """Does f contradict the user's gradient here?"""
        point, trail, accuracy = stall.point, self._trail, self._accuracy
        if self._evaluator.differences is not None or self._is_measured(point):
            return None
        assert point.g is not None
        if stall.ending is endings.SMALL_GRADIENT and trail.consistent and point.g.all():
            return None
        lowest, hidden, wrong = yield from self._audit(point)
        if wrong:
            return Verdict(endings.WRONG_GRADIENT)
        if hidden:  # f is known no better than an inexact gradient can place its minimum
            if hidden > accuracy.margin(point.f):
                accuracy.noise.add(point.f, hidden)
            return Verdict(stall.ending)
        trail.pass_over(lowest)
        return None

    def _short_of_gtol(self, stall: Stall) -> Solver[Finding]:
        """Nothing above explains why the user's tolerance was missed."""
        return at_once(Verdict(stall.ending) if stall.ending in SHORT_OF_GTOL else None)

    def _stiff_model(self, stall: Stall) -> Solver[Finding]:
        """A secant model's curvature is a guess. Measure it, and see if the descent goes on.

        Gauss-Newton's lacks the residuals' own part, and so shows no saddle. Exact values lead the
        descent off one all the same, but noisy ones stop it before that.
        """
        evaluator, point, model = self._evaluator, stall.point, stall.model
        few = point.x.size <= FEW
        is_blind = few and isinstance(model, GaussNewton) and self._accuracy.noise.notable
        is_guess = model.learns or is_blind
        if stall.ending is not endings.CONVERGED or not is_guess or self._is_measured(point):
            return None
        if not (few or self._measured or self._has_seen_lower(stall) or self._is_steep(point)):
            return None
        self._measured, self._hessian, found = point, None, None
        if is_blind or isinstance(model, DenseBFGS):
            found = yield from measure_hessian(evaluator, point, few, self._trail.way(point))
        if found is None:
            return Restart(point, self._radius, None)
        self._hessian = found.hessian if found.complete else None
        return Restart(point, self._radius, DenseBFGS.measured(evaluator, found.convex))

    def _plateau(self, stall: Stall) -> Solver[Finding]:
        """Is there lower ground beyond a level stretch of some variable?"""
        yield from self._gather_curvature(stall)
        found = yield from cross_plateau(self._evaluator, stall.point, stall.diagonal)
        return (yield from self._go_to(found, stall))

    def _inflection(self, stall: Stall) -> Solver[Finding]:
        """Does f fall on beyond a place where its curvature vanishes?"""
        found = pass_inflection(self._evaluator, stall.point, stall.diagonal, self._trail.drift())
        return (yield from self._go_to((yield from found), stall))

    def _saddle(self, stall: Stall) -> Solver[Finding]:
        """Does f curve down in some direction?"""
        evaluator, point, trail = self._evaluator, stall.point, self._trail
        path = [step.s for step in trail.accepted]
        slope = max(trail.first_slope, 0.0 if evaluator.differences is None else abs(point.f))
        found = leave_saddle(evaluator, point, stall.hessian, path, slope, self._thorough)
        return (yield from self._go_to((yield from found), stall))

    def _narrow_valley(self, stall: Stall) -> Solver[Finding]:
        """Does f fall along a valley that differences along the axes cannot see?"""
        evaluator, h = self._evaluator, stall.hessian
        if evaluator.differences is None or stall.model.exact or not isinstance(h, DenseMatrix):
            return None
        lower = yield from along_valley(evaluator, stall.point, h.array)
        return (yield from self._go_to(lower, stall))

    def _slope(self, stall: Stall) -> Solver[Finding]:
        """Does the gradient still promise a fall?"""
        if stall.ending is not endings.CONVERGED or stall.diagonal is None:
            return None
        slope = yield from along_steepest_axis(self._evaluator, stall.point, stall.diagonal)
        if slope.unexplained:
            return Verdict(endings.NOT_STATIONARY)
        return (yield from self._go_to(slope.lower, stall))

    def _passed_over(self, stall: Stall) -> Solver[Finding]:
        """Has the descent seen lower ground, and left it aside?"""
        if not self._has_seen_lower(stall):
            return None
        lower, self._trail.passed_over = self._trail.passed_over, stall.point
        return (yield from self._go_to(lower, stall))

    # What the checks share.

    def _has_seen_lower(self, stall: Stall) -> bool:
        f = stall.point.f
        is_lower = self._trail.passed_over.f < f - self._accuracy.margin(f)
        return is_lower and stall.ending is endings.CONVERGED and not self._accuracy.noise.notable

    def _go_to(self, found: Point | Shape | None, stall: Stall) -> Solver[Restart | None]:
        """Restart from a lower point, if it has a gradient. A shape is kept for the verdict."""
        if isinstance(found, Shape) and stall.shape is Shape.BOWL:
            stall.shape = found
        if not isinstance(found, Point):
            return None
        if self._evaluator.differences is not None:
            self._evaluator.differences.forget()
        if (yield from self._evaluator.gradient(found)) is None:
            return None
        return Restart(found, 4 * norm(found.x - stall.point.x), None)

    def _begin_again(self, point: Point, model: Model | None = None) -> Solver[Restart]:
        """Restart with the first radius, and with the best gradient that differences can give."""
        differences = self._evaluator.differences
        if differences is not None:
            differences.refine()
            again = point.afresh()
            if (yield from self._evaluator.gradient(again)) is not None:
                point = again
        if model is not None:
            model.gradient_changed()
        return Restart(point, self._radius, model)

    def _gather_curvature(self, stall: Stall) -> Solver[None]:
        """Fill in what is known of the Hessian without measuring any more."""
        model, differences, h = stall.model, self._evaluator.differences, self._hessian
        if model.exact:
            try:
                yield from model.prepare(stall.point)
                h = model.matrix
            except ProductError:
                h = None
        stall.hessian = h
        if differences is not None and not model.exact:
            stall.diagonal = differences.beyond_noise(stall.point.f)
        elif h is not None:
            stall.diagonal = h.diagonal()

    def _may_be_rough(self, point: Point) -> bool:
        """Whether the noise here is unknown and matters, or f rose over a very short step."""
        evaluator, noise = self._evaluator, self._accuracy.noise
        if not noise.is_known_at(point.f) and (noise.present or evaluator.differences is not None):
            return True
        least, short = self._accuracy.margin(point.f), 100 * math.sqrt(self._accuracy.eps)
        return any(
            least < rise < math.inf
            and evaluator.space.is_small(step.s, step.length, point.x, short, 1.0)
            for step, rise in self._trail.misses
        )

    def _examine(self, point: Point) -> Solver[Roughness]:
        self._trail.gauge_depth(point)
        rough = yield from survey_roughness(self._evaluator, point, self._trail.way(point))
        if not rough.kink:
            self._trail.misses.clear()
        return rough

    def _doubts_start(self) -> bool:
        due = self._evaluator.differences is None and not self._start_audited
        return due and (self._thorough or self._evaluator.record.doubts_derivatives)

    def _audit(self, point: Point) -> Solver[Audit]:
        at_start = point is self._trail.start
        self._start_audited |= at_start
        way = math.inf if at_start else self._trail.way(point)
        audit = yield from audit_gradient(self._evaluator, point, way)
        self._evaluator.record.wrong_gradients += audit.wrong
        return audit

    def _is_measured(self, point: Point) -> bool:
        """Whether the model was checked at about this value, or this place."""
        then, accuracy = self._measured, self._accuracy
        if then is None:
            return False
        if then.f - point.f <= STATIONARY * abs(point.f) + accuracy.margin(point.f):
            return True
        return accuracy.same_place(self._evaluator.space, point.x, then.x)

    def _is_steep(self, point: Point) -> bool:
        """Whether the gradient far exceeds what errors leave at a minimum of ordinary curvature."""
        space, g, error = self._evaluator.space, point.g, self._accuracy.error(point.f)
        assert g is not None
        change = np.abs(g * space.box.movable(point.x, g)) * space.sizes(point.x)
        height = min(abs(point.f), self._trail.start.f - point.f)
        return bool(change.max() > 30 * math.sqrt(error * max(height, error)))
