"""The stopping rule of a descent: go on, or stop and why. Judging changes nothing."""

import math

import numpy as np

from bgo.model.arrays import abs_max, norm
from bgo.model.options import TRBOptions
from bgo.model.point import Point
from bgo.model.status import Ending
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.base import Model
from bgo.solvers.protocol import Step, Watch
from bgo.solvers.subproblem.matrices import Symmetric
from bgo.solvers.trb.trail import FIRST_CHECK, Trail

# Where f tends to zero its rounding sets no limit, so a step this small in every variable does.
SMALL_STEP = 1e-12
SMALL_OF_WAY = 1e-8  # and it must be this small beside the distance from the start
FORWARD_REACH = 4.0  # forward differences cannot place a minimum within this many of their steps
FORWARD_CRAWL = 1e4  # and a long descent whose steps are within this many may be misled by them
MOST_IDLE, MOST_IDLE_IN_NOISE = 40, 10  # iterations without progress (empirical)
MOST_POOR = 4  # trials in a row, after which differences are suspected of noise (empirical)


class StoppingRule:
    """A gradient tolerance, if the user gave one, replaces the test on the step.

    Fits are given SciPy's tolerances whatever the unit of their data. So one that is out of reach
    does not fail a fit, and one that is met too easily does not end the descents of its search.
    """

    __slots__ = ("_ends_at_gtol", "_evaluator", "_horizon", "_maxit", "_stop_s", "gtol", "watch")

    def __init__(
        self,
        evaluator: Evaluator,
        options: TRBOptions,
        start: Point,
        maxit: float,
        watch: Watch | None,
    ) -> None:
        self._evaluator, self._stop_s, self.watch = evaluator, options.stop_s, watch
        self._maxit = maxit
        # No variable has passed `infinity` while the norm of y is below this.
        self._horizon = evaluator.plan.infinity / abs_max(evaluator.space.frame_box.units)
        self._ends_at_gtol = (
            evaluator.plan.method == "local" or not evaluator.plan.problem.residuals
        )
        self.gtol = options.stop_pg_absolute
        if options.stop_pg_relative is not None:
            relative = options.stop_pg_relative * self.gradient_norm(start)
            self.gtol = max(self.gtol or 0.0, relative)

    def gradient_norm(self, point: Point) -> float:
        assert point.g is not None
        return self._evaluator.space.gradient_norm(point.x, point.g)

    def judge_point(self, point: Point, trail: Trail, model: Model) -> Ending | None:
        """A reason to stop that is known before a step is computed."""
        if self.gtol is not None and self._ends_at_gtol and self.gradient_norm(point) <= self.gtol:
            return endings.SMALL_GRADIENT
        if norm(point.y) > self._horizon and trail.accepted and self._has_run_away(point):
            return endings.LEVELS_OFF
        if trail.poor >= MOST_POOR and self._may_be_noisy(point):
            return endings.POOR_TRIALS
        if trail.iterations - trail.restarted_at >= model.lifetime:
            return endings.STALE_MODEL
        if trail.iterations >= trail.check_at and self._needs_a_look(point, trail, model):
            return endings.LONG_DESCENT
        return None

    def judge_step(self, point: Point, step: Step, trail: Trail, h: Symmetric) -> Ending | None:
        """A reason not to try this step."""
        if self.gtol is None or self._is_done_with_gtol(point, self.gtol):
            ending = endings.CONVERGED if self._is_stalled(point, step, trail) else None
        else:
            ending = self._short_of_gtol(point, step, trail)
            if ending is not None and self._evaluator.plan.problem.residuals:
                ending = endings.CONVERGED
        if ending is None and self.watch is not None:
            ending = self.watch.judge(point, step, h)
        if ending is None and trail.iterations >= self._maxit:
            return endings.too_many_iterations(trail.iterations)
        return ending

    def _is_done_with_gtol(self, point: Point, gtol: float) -> bool:
        """Whether a fit has met it, or has differences, which further steps would not sharpen."""
        if not self._evaluator.plan.problem.residuals:
            return False
        return self._evaluator.differences is not None or self.gradient_norm(point) <= gtol

    def _has_run_away(self, point: Point) -> bool:
        evaluator = self._evaluator
        return abs_max(point.y * evaluator.space.frame_box.units) > evaluator.plan.infinity

    def _is_stalled(self, point: Point, step: Step, trail: Trail) -> bool:
        if not (step.decrease > 0 and step.length > 0):
            return True
        spent = trail.fine and step.decrease <= self._evaluator.accuracy.resolution(point.f)
        if spent and step.interior:
            return True
        if trail.idle >= MOST_IDLE_IN_NOISE:
            accuracy = self._evaluator.accuracy
            noisy = accuracy.noise.level(point.f) > 0
            if self._evaluator.differences is not None:  # to which rounding is noise
                noisy |= step.decrease <= accuracy.resolution(point.f)
            if noisy or trail.idle >= MOST_IDLE:
                return True
        if trail.iterations > FIRST_CHECK and self._is_beyond_differences(point, step, trail):
            return True
        if not (step.interior or trail.rejected) or trail.latest is None:
            return False
        # One small step proves little: a secant model may be too stiff in a direction it has not
        # tried. So we take that step, and believe the next.
        return self._is_negligible(point, step, trail) and self._is_negligible(
            point, trail.latest, trail
        )

    def _is_negligible(self, point: Point, step: Step, trail: Trail) -> bool:
        evaluator = self._evaluator
        if step.decrease <= evaluator.accuracy.error(point.f):
            return True
        share, eps = self._stop_s, evaluator.accuracy.eps
        if evaluator.differences is not None and not evaluator.differences.central:
            share = max(share, FORWARD_REACH * math.sqrt(eps))
            return evaluator.space.is_small(step.s, step.length, point.x, share)
        if not evaluator.space.is_small(
            step.s, step.length, point.x, max(share, SMALL_STEP, 4 * eps)
        ):
            return False
        # Far from zero, a step that is small beside x may still be much of the way to go.
        way = np.maximum(trail.way(point), evaluator.space.sizes(0 * point.x))
        limit = max(share, SMALL_OF_WAY) * way + max(share, 4 * eps) * np.abs(point.x)
        return not np.count_nonzero(np.abs(step.s) > limit)

    def _needs_a_look(self, point: Point, trail: Trail, model: Model) -> bool:
        """Whether a long descent may be crawling along a kink, or for want of a better gradient."""
        evaluator, step = self._evaluator, trail.latest
        if evaluator.differences is None:
            return model.lifetime == math.inf  # else it is interrupted anyway
        if step is None:
            return False
        share = FORWARD_CRAWL * math.sqrt(evaluator.accuracy.eps)
        return evaluator.space.is_small(step.s, step.length, point.x, share, 1.0)

    def _is_beyond_differences(self, point: Point, step: Step, trail: Trail) -> bool:
        """Whether f is zero to all digits, and the step lies within the stencil."""
        differences, eps = self._evaluator.differences, self._evaluator.accuracy.eps
        if differences is None or differences.steps is None:
            return False
        vanished = abs(point.f) <= eps**2 * abs(trail.start.f)
        return vanished and bool((np.abs(step.s) <= differences.steps).all())

    def _short_of_gtol(self, point: Point, step: Step, trail: Trail) -> Ending | None:
        if trail.idle >= MOST_IDLE:
            return endings.ILL_CONDITIONED
        if not (step.decrease > 0 and step.length > 0):
            return endings.TINY_STEP
        floor = self._evaluator.accuracy.eps**2 * self._evaluator.space.sizes(point.x)
        tiny = (np.abs(step.s) <= self._stop_s * np.abs(point.x) + floor).all()
        return endings.TINY_STEP if tiny else None

    def _may_be_noisy(self, point: Point) -> bool:
        known = self._evaluator.accuracy.noise.is_known_at(point.f)
        return self._evaluator.differences is not None and not known
