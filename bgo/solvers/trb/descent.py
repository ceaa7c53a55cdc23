"""TRB: minimise f over the box from one start.

Each iteration reduces a quadratic model within a trust region, and moves if f falls by a share
of what the model promised. A trial where f or g fails is a rejected trial. Nothing depends on
the scale of f, except the gradient tolerances if the user sets them.
Reference: Conn, Gould & Toint, Trust-Region Methods, 2000, chapter 12.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, dot, norm
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.record import Note
from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.oracle import Oracle, Point
from bgo.solvers.subproblem.matrices import ProductError, Symmetric
from bgo.solvers.trb import endings
from bgo.solvers.trb.endings import Rejection, Tolerance
from bgo.solvers.trb.models import Hessians, Model, new_model
from bgo.solvers.trb.region import Region
from bgo.solvers.trb.saddles import SaddleCheck
from bgo.solvers.trb.step import Step, Stepper

MAX_QUIET = 40  # iterations without progress before a gradient tolerance is given up (empirical)

# Sees the iterate, its next step and the model's matrix, and says whether to give the descent up.
Watch = Callable[[Point, Step, Symmetric], bool]


class Outcome(NamedTuple):
    """Where a descent ended, why, and about how far from the minimiser."""

    point: Point
    ending: Ending
    blur: float = 0.0
    level: bool = False  # whether f is exactly flat there
    model: Model | None = None


class TRB:
    """What all descents of one run share."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.options = oracle.plan.options.trb
        self.stepper = Stepper(oracle)
        self.horizon = oracle.plan.infinity / oracle.box.unit
        self.hessians = Hessians(oracle) if oracle.plan.hessian else None

    def descend(
        self,
        start: Point,
        radius: float,
        tolerance: Tolerance,
        watch: Watch | None = None,
        like: Model | None = None,
    ) -> Solver[Outcome]:
        """Descend from an evaluated point. `trb.initial_radius`, if set, replaces `radius`.

        A secant model starts as a copy of `like`, the model from an earlier descent.
        """
        box, report = self.oracle.box, self.oracle.record.trb
        report.runs += 1
        if start.f == math.inf or (yield from self.oracle.gradient(start)) is None:
            report.status = endings.FAILED_START.status
            return Outcome(start, endings.FAILED_START)
        if self.options.initial_radius is not None:
            radius = self.options.initial_radius / box.unit
        descent = _Descent(self, start, radius, tolerance, like and like.copy())
        try:
            ending = yield from descent.run(watch)
        except (ZeroDivisionError, OverflowError):  # from Python's floats, near 1e-308 or 1e308
            ending = endings.OUT_OF_RANGE
        point, report.status = descent.point, ending.status
        if point.f <= report.obj:
            report.obj, report.norm_pg = point.f, box.gradient_norm(point.x, descent.g)
            report.radius = descent.region.radius * box.unit
            report.n_free = int(np.count_nonzero(box.inside(point.x)))
        return Outcome(point, ending, descent.blur, descent.level, descent.model)


class _Descent:
    h: Symmetric  # the matrix behind the latest step

    def __init__(
        self, trb: TRB, start: Point, radius: float, tolerance: Tolerance, model: Model | None
    ) -> None:
        self.oracle, self.options, self.stepper = trb.oracle, trb.options, trb.stepper
        self.box, self.record = trb.oracle.box, trb.oracle.record
        self.hessians, self.tolerance, self.horizon = trb.hessians, tolerance, trb.horizon
        self.central = False  # whether finite differences are of second order yet
        self.blur, self.level = 0.0, False
        self.shortest = max(tolerance.step, self.options.stop_s)
        self.first_f = start.f
        self.path: deque[Vector] = deque(maxlen=3 * self.box.n if self.box.n <= DENSE_LIMIT else 1)
        self.restart(start, radius, model)
        self.first_slope = norm(self.g)
        self.gtol = tolerance.gradient_bound(self.box, start.x, self.g)

    def restart(self, point: Point, radius: float, model: Model | None = None) -> None:
        """Carry on from `point` with a new region, and with a new model unless one is given."""
        assert point.g is not None
        self.point, self.g, self.size = point, point.g, self.box.size(point.x)
        radius = max(radius, 1e-100)  # zero in a range only a few floats wide
        self.region = Region(self.options, radius, self.box.unit)
        self.room = self.box.clearance(point.x)
        if model is None:
            # A secant model's first step is then steepest descent to the edge of the region.
            slope = norm(self.g if self.room > 0 else self.g * self.box.movable(point.x, self.g))
            model = new_model(self.oracle, self.hessians, slope / radius or 1.0)
        self.model = model
        self.rejections: list[Rejection] = []  # since the last step that mattered
        self.lengths = (math.inf, 0.0)  # of the last two accepted steps
        self.last: Vector | None = None
        self.lowest = (math.inf, math.inf)  # f and the projected gradient
        self.quiet = 0  # iterations in a row that promised or gained nothing

    def run(self, watch: Watch | None) -> Solver[Ending]:
        iteration = 0
        while True:
            ending = None
            if self.gtol is not None and self.gradient_norm() <= self.gtol:
                ending = endings.SMALL_GRADIENT
            else:
                step = yield from self.step(self.region.radius)
                self.blur = step.length
                if self.is_last(step):
                    ending = yield from self.diagnose()
                elif watch is not None and watch(self.point, step, self.h):
                    return endings.ABANDONED
            if ending is not None and not (yield from self.second_thoughts(ending)):
                return ending
            if iteration >= self.tolerance.maxit:
                return endings.too_many_iterations(iteration)
            iteration += 1
            self.record.trb.iter += 1
            if ending is None:
                rho = yield from self.attempt(
                    step, 0 if iteration > 1 else self.options.advanced_start
                )
                if self.options.print_level > 0:
                    self.note(iteration, step, rho)
                if self.size > self.horizon:
                    return endings.ran_away(self.first_f - self.point.f, step.decrease)

    def gradient_norm(self) -> float:
        """Measure the projected gradient. An iteration is quiet if neither it nor f has fallen."""
        f, pg = self.point.f, self.box.gradient_norm(self.point.x, self.g)
        self.quiet = 0 if f < self.lowest[0] or pg < self.lowest[1] else self.quiet + 1
        self.lowest = min(f, self.lowest[0]), min(pg, self.lowest[1])
        return pg

    def step(self, radius: float) -> Solver[Step]:
        model, x = self.model, self.point.x
        try:
            self.h = h = model.matrix or (yield from model.at(x))
            rough = not (model.exact or self.options.accurate_bqp)
            return self.stepper.shortcut(h, x, self.g, self.room, radius, rough) or (
                yield from self.stepper.step(h, x, self.g, radius, self.inner_tolerance())
            )
        except ProductError:  # second derivatives have failed: go on without them
            self.hessians = None
            self.restart(self.point, radius)
            return (yield from self.step(radius))

    def inner_tolerance(self) -> float:
        """It falls with the gradient, for superlinear convergence, but not far beyond `gtol`."""
        x, rtol = self.point.x, self.options.stop_rel_cg
        if self.options.accurate_bqp:
            return 1e-10
        if self.model.exact and self.first_slope > 0:
            rtol = min(rtol, max(1e-10, math.sqrt(norm(self.g) / self.first_slope)))
            if self.gtol:
                needed = 0.5 * self.gtol / self.box.gradient_norm(x, self.g)
                rtol = max(rtol, min(needed, 0.1 if x.size > DENSE_LIMIT else 1e-3))
        return rtol

    def is_last(self, step: Step) -> bool:
        """Whether there is nothing left to gain from `step`."""
        size, eps = self.size, self.record.eps
        if not (step.decrease > 0 and step.length > 0):
            return True
        if self.gtol is not None:
            tiny = np.abs(step.s) <= self.options.stop_s * np.abs(self.point.x)
            return bool(tiny.all()) or self.quiet >= MAX_QUIET or step.length < eps * eps * size
        floor = 4 * math.sqrt(eps) if self.oracle.differenced and not self.central else 4 * eps
        length = step.length / size
        small = (
            length <= self.shortest or length <= floor or step.decrease <= eps * abs(self.point.f)
        )
        # One small step proves little: a secant model may be too stiff in a direction it has not
        # tried. So we take that step, and believe the next.
        self.quiet = self.quiet + 1 if small and (step.interior or self.rejections) else 0
        return self.quiet >= 2

    def attempt(self, step: Step, bolder: int) -> Solver[float]:
        """Try the step, and move or shrink. Up to `bolder` longer steps may be tried as well."""
        point, region, oracle = self.point, self.region, self.oracle
        trial = yield from oracle.value(step.x)
        for _ in range(bolder):
            if step.interior or point.f - trial.f < 0.5 * step.decrease:
                break
            longer = yield from self.step(4 * region.radius)
            further = yield from oracle.value(longer.x)
            if further.f >= trial.f:
                break
            step, trial, region.radius = longer, further, 4 * region.radius
        fall, slope = point.f - trial.f, dot(self.g, step.s)
        noise = self.record.eps * abs(point.f)
        faint = noise * self.record.eps**-0.35
        blind = fall == 0 or (step.decrease <= faint and abs(fall) <= faint)
        if blind and not oracle.differenced:
            # Rounding in f may swamp so small a change, but the gradients still measure it.
            g = yield from oracle.gradient(trial)
            fall, noise = -math.inf if g is None else -0.5 * (slope + dot(g, step.s)), 0.0
        rho = region.ratio(point.f, fall, step.decrease, noise)
        if rho >= self.options.eta_successful:
            if (yield from oracle.gradient(trial, self.central)) is not None:
                self.move(trial, step)
                if self.options.retrospective_trust_region:
                    rho = yield from self.hindsight(step, fall)
                region.accept(point.f, step, rho)
                return rho
            fall = rho = -math.inf
        region.reject(step, slope, fall)
        if fall > -math.inf:
            self.model.rejected(step.s, -2 * (fall + slope))
        self.rejections.append(Rejection(trial, step.s, fall / slope if slope else 0.0))
        del self.rejections[:-12]
        return rho

    def move(self, trial: Point, step: Step) -> None:
        assert trial.g is not None
        old, y, size = self.point, trial.g - self.g, self.box.size(trial.x)
        sy, skew = dot(step.s, y), None
        blurred = self.oracle.differenced and step.length < 1e-4 * size
        if sy > 1e6 * self.record.eps * abs(old.f) and not blurred:
            skew = 3 + 6 * (old.f - trial.f + dot(self.g, step.s)) / sy
        self.model.accepted(step.s, y, skew)
        self.point, self.g, self.size, self.room = trial, trial.g, size, step.room
        self.last, self.lengths = step.s, (self.lengths[1], step.length)
        if step.length > 1e-6 * size:
            self.path.append(step.s)
            self.rejections.clear()

    def hindsight(self, step: Step, fall: float) -> Solver[float]:
        """The ratio by which the new model explains the step just taken."""
        try:
            hs = yield from (yield from self.model.at(self.point.x)).times(step.s)
        except ProductError:
            return 0.0
        explained = 0.5 * dot(step.s, hs) - dot(self.g, step.s)
        return fall / explained if explained > 0 else 0.0

    def diagnose(self) -> Solver[Ending]:
        """Name the reason why no step is left."""
        if any(r.rise == math.inf for r in self.rejections[-3:]):
            return endings.BLOCKED
        suspect = None if self.oracle.differenced else endings.steady_rise(self.rejections)
        if suspect is not None:
            # A kink also makes f rise in step with the length, but turns the gradient round.
            g = yield from self.oracle.gradient(suspect.trial)
            if g is not None and dot(g, suspect.s) < 0.5 * dot(self.g, suspect.s):
                self.record.wrong_gradients += 1
                return endings.WRONG_GRADIENT
        if self.gtol is None:
            return endings.CONVERGED
        return endings.TINY_STEP if self.quiet < MAX_QUIET else endings.ILL_CONDITIONED

    def second_thoughts(self, ending: Ending) -> Solver[bool]:
        """Look for a way to go on from what seems the end, and say whether there is one."""
        point, oracle, size = self.point, self.oracle, self.size
        if oracle.differenced and not self.central and self.tolerance.step < 1e-6:
            self.central = True
            if (yield from oracle.gradient(point, central=True)) is not None:
                assert point.g is not None
                self.g, self.quiet = point.g, 0
                self.region.radius = max(self.region.radius, 1e-3 * size)
                return True
            point.g = self.g
        if ending.status != Status.SUCCESS:
            return False
        try:
            h = (yield from self.model.at(point.x)) if self.model.exact else None
        except ProductError:
            h = None
        slow = 0.45 * self.lengths[0] <= self.lengths[1] <= 0.9 * self.lengths[0]
        check = SaddleCheck(oracle, point, self.first_slope)
        lower = yield from check.lower_point(h, self.path, self.last if slow else None)
        self.level = check.level
        if lower is not None:
            self.restart(lower, 4 * norm(lower.x - point.x))
        return lower is not None

    def note(self, iteration: int, step: Step, rho: float) -> None:
        box, notes = self.box, self.record.notes
        pg = box.gradient_norm(self.point.x, self.g)
        radius = self.region.radius * box.unit
        notes.append(
            Note("trb", 1, iteration, {"f": self.point.f, "pg": pg, "ratio": rho, "radius": radius})
        )
        details: dict[str, float | str] = {
            "step": norm(step.s * box.units),
            "predicted": step.decrease,
            "free": int(np.count_nonzero(box.inside(self.point.x))),
            "model": type(self.model).__name__,
        }
        notes.append(Note("trb", 2, iteration, details))
