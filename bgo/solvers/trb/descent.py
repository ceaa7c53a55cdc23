"""TRB: minimise f over the box from one start.

This is the basic trust-region algorithm, with the step kept in the box. A trial where f or g fails
is a rejected trial. Nothing depends on the scale of f, except gradient tolerances that the user
sets. Where the textbook would stop, a `Review` first checks that the point is a minimum.
Reference: Conn, Gould & Toint, Trust-Region Methods, 2000, algorithm 6.1.1 and chapter 12.
"""

import math

import numpy as np

from bgo.model.arrays import dot, norm
from bgo.model.point import Point
from bgo.model.record import Note
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.choice import new_model
from bgo.solvers.protocol import Outcome, Step
from bgo.solvers.subproblem.matrices import ProductError
from bgo.solvers.trb.region import FAIR, Region
from bgo.solvers.trb.review import Restart, Review
from bgo.solvers.trb.second_tries import DISAPPOINTING, bend, extend, retreat
from bgo.solvers.trb.step import Stepper
from bgo.solvers.trb.stopping import StoppingRule
from bgo.solvers.trb.trail import Trail, Trial

BOLDER = 4.0  # the factor by which `advanced_start` lengthens the first step
# After a leap, a step that gains less than the first share of its promise is another. Each retry
# promises the second share of what the leap gained (both empirical).
STILL_LEAPING, CAUTIOUS = 0.7, 0.03


class Descent:
    """The evaluator brings its space. The start must have a gradient.

    A first step that gains less than the share `leap` of its promise is taken back.
    """

    __slots__ = (
        "_leap",
        "evaluator",
        "model",
        "options",
        "point",
        "region",
        "rule",
        "stepper",
        "trail",
    )

    def __init__(
        self,
        evaluator: Evaluator,
        stepper: Stepper,
        rule: StoppingRule,
        start: Restart,
        leap: float,
    ) -> None:
        self._leap = leap
        self.evaluator, self.stepper, self.rule = evaluator, stepper, rule
        self.options = stepper.options
        self.trail = Trail(evaluator, start.point)
        self._start_from(start)

    def run(self, review: Review) -> Solver[Outcome]:
        rule, trail, step = self.rule, self.trail, None
        while True:
            ending = rule.judge_point(self.point, trail, self.model)
            if ending is None:
                # Steps 1 and 2: model definition and step calculation.
                step = self._quick_step() or (yield from self._step(self.region.radius))
                ending = rule.judge_step(self.point, step, trail, self.model.matrix)
            if ending is not None:
                verdict = yield from review.conclude(ending, self.point, self.model)
                if not isinstance(verdict, Restart):
                    return Outcome(self.point, *verdict, step, self.model)
                self._start_from(verdict)
                continue
            # Step 3: acceptance of the trial point.
            assert step is not None
            trial = yield from self._try(step)
            accepted = trial.ratio >= self.options.eta_successful
            # Step 4: trust-region radius update.
            if accepted:
                ratio = self._move_to(trial)
                if self.options.retrospective_trust_region:
                    ratio = yield from self._hindsight(trial)
                self.region.accept(trial.point.f + trial.fall, trial.step, ratio)
            else:
                self.model.rejected(trial.step.s, -2 * (trial.fall + trial.slope))
                self.region.reject(trial.step, trial.slope, trial.fall)
            self._count(trial, accepted)

    def _start_from(self, start: Restart) -> None:
        """Take a point, and a new region unless the radius is None, and a new model if need be."""
        point, radius, model = start
        assert point.g is not None
        space = self.evaluator.space
        self.point = point
        if radius is not None:
            self.region = Region(self.options, radius, space, point.x)
        if model is None:
            # A secant model's first step is then steepest descent to the edge of the region.
            g = point.g if self.region.room > 0 else point.g * space.box.movable(point.x, point.g)
            model = new_model(self.evaluator, norm(g) / self.region.radius or abs(point.f) or 1.0)
        self.model = model
        self.trail.restart()

    def _quick_step(self) -> Step | None:
        """The step, if it takes neither an evaluation nor a search along the faces of the box."""
        model, region = self.model, self.region
        if not model.ready:
            return None
        return self.stepper.shortcut(model, self.point, region.room, region.radius)

    def _step(self, radius: float) -> Solver[Step]:
        model, point = self.model, self.point
        try:
            if not model.ready:
                yield from model.prepare(point)
                step = self.stepper.shortcut(model, point, self.region.room, radius)
                if step is not None:
                    return step
            rtol = self.stepper.inner_tolerance(
                model, point, self.trail.first_slope, self.rule.gtol
            )
            return (yield from self.stepper.step(self.evaluator, model.matrix, point, radius, rtol))
        except ProductError:  # second derivatives have failed: go on without them
            assert point.g is not None
            self.model = new_model(self.evaluator, norm(point.g) / radius or 1.0, exact=False)
            return (yield from self._step(radius))

    def _try(self, step: Step) -> Solver[Trial]:
        """Evaluate the step, and fetch the gradient if it is good enough to take."""
        evaluator, point = self.evaluator, self.point
        assert point.g is not None
        new = yield from evaluator.value(step.x)
        if self.options.advanced_start and not self.trail.iterations:
            step, new = yield from self._lengthen(step, new)
        if new.f == math.inf and step.room <= 0 and evaluator.space.linear:
            step, new = yield from retreat(evaluator, point, step, new)
        elif self._leap and not self.trail.accepted:
            step, new = yield from self._shorten(step, new)
        if new.r is not None and point.f - new.f < DISAPPOINTING * step.decrease:
            step, new = yield from bend(evaluator, self.model.matrix, point, step, new)
        fall, slope = point.f - new.f, dot(point.g, step.s)
        error, faint = evaluator.accuracy.error(point.f), evaluator.accuracy.faint(point.f)
        lost = fall == 0 or (step.decrease <= faint and abs(fall) <= faint)
        if lost and evaluator.differences is None:  # the user's gradients measure the fall better
            g = yield from evaluator.gradient(new)
            fall, error = -math.inf if g is None else -0.5 * (slope + dot(g, step.s)), 0.0
        ratio = self.region.ratio(point.f, fall, step.decrease, 3 * error)
        if not lost:
            self.trail.consistent = 0.6 < ratio < 1.5
        if not lost and self.model.falls_short(step.interior, point.f, fall, slope):
            step, new = yield from extend(evaluator, point, step, new, self.region.largest)
            fall, slope = point.f - new.f, dot(point.g, step.s)
        if ratio >= self.options.eta_successful and (yield from evaluator.gradient(new)) is None:
            fall = ratio = -math.inf
        return Trial(step, new, fall, slope, ratio)

    def _lengthen(self, step: Step, new: Point) -> Solver[tuple[Step, Point]]:
        """Try ever larger first radii, for as long as f keeps falling."""
        for _ in range(self.options.advanced_start):
            if step.interior or self.point.f - new.f < 0.5 * step.decrease:
                break
            longer = yield from self._step(BOLDER * self.region.radius)
            further = yield from self.evaluator.value(longer.x)
            if further.f >= new.f:
                break
            step, new = longer, further
            self.region.radius *= BOLDER
        return step, new

    def _shorten(self, step: Step, new: Point) -> Solver[tuple[Step, Point]]:
        """Take back a first step that has leapt over the start's basin onto lower, level ground."""
        for least in (self._leap, *[STILL_LEAPING] * 3):
            share = (self.point.f - new.f) / step.decrease
            if not 0 < share < least or step.decrease < self.evaluator.accuracy.faint(new.f):
                break
            if 0 <= new.f < 0.1 * self.point.f:  # the start was no good guess, so the leap stands
                break
            if self.evaluator.plan.method == "local":  # a search comes back to it by itself
                self.trail.pass_over(new)
            self.region.radius = step.length * max(CAUTIOUS * share, 1e-4)
            step = self._quick_step() or (yield from self._step(self.region.radius))
            new = yield from self.evaluator.value(step.x)
        return step, new

    def _move_to(self, trial: Trial) -> float:
        self.model.accepted(self.point, trial.point, trial.step.s, trial.slope)
        self.point, self.region.room = trial.point, trial.step.room
        return trial.ratio

    def _hindsight(self, trial: Trial) -> Solver[float]:
        """The ratio by which the new model explains the step just taken."""
        s, g = trial.step.s, trial.point.g
        assert g is not None
        try:
            yield from self.model.prepare(trial.point)
            hs = yield from self.model.matrix.times(s)
        except ProductError:
            return 0.0
        explained = 0.5 * dot(s, hs) - dot(g, s)
        return trial.fall / explained if explained > 0 else 0.0

    def _count(self, trial: Trial, accepted: bool) -> None:
        trail, point, evaluator = self.trail, self.point, self.evaluator
        trail.iterations += 1
        evaluator.record.trb.iter += 1
        trail.add(trial, accepted)
        if self.rule.gtol is not None:
            trail.observe(point.f, 0.0, self.rule.gradient_norm(point))
        else:
            least = evaluator.accuracy.error(point.f)
            if evaluator.differences is not None and trial.ratio < FAIR:
                # Differences that promised far more are at their limit, so a scrap is no progress.
                least = max(least, evaluator.accuracy.margin(point.f))
            if trail.idle or trial.fall <= least or evaluator.accuracy.noise.present:
                trail.observe(point.f, least, math.inf)
        if self.options.print_level > 0:
            self._note(trial)

    def _note(self, trial: Trial) -> None:
        point, box, count = self.point, self.evaluator.space.box, self.trail.iterations
        summary: dict[str, float | str] = {
            "f": point.f,
            "pg": self.rule.gradient_norm(point),
            "ratio": trial.ratio,
            "radius": self.region.radius * box.unit,
        }
        details: dict[str, float | str] = {
            "step": norm(trial.step.s * box.units),
            "predicted": trial.step.decrease,
            "free": int(np.count_nonzero(box.inside(point.x))),
            "model": type(self.model).__name__,
        }
        self.evaluator.record.notes += (
            Note("trb", 1, count, summary),
            Note("trb", 2, count, details),
        )
