"""What has happened so far in one descent."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.point import Point
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.protocol import Step
from bgo.solvers.trb.region import POOR

# A step that is this much shorter than the longest rejected one has not got past what stopped it.
NO_ESCAPE = 1e-2
TINY_GAIN = 1e-8  # share of f (empirical)
FIRST_CHECK = 80  # iterations, beside two for each variable; few sound descents take more


class Trial(NamedTuple):
    """A step, where it led, the fall in f, the change g.s, and the ratio of fall to promise."""

    step: Step
    point: Point
    fall: float
    slope: float
    ratio: float


class Trail:
    __slots__ = (
        "_evaluator",
        "_has_lost",
        "_visited",
        "accepted",
        "check_at",
        "consistent",
        "fine",
        "first_slope",
        "idle",
        "iterations",
        "latest",
        "lowest",
        "misses",
        "passed_over",
        "poor",
        "rejected",
        "restarted_at",
        "start",
    )

    def __init__(self, evaluator: Evaluator, start: Point) -> None:
        assert start.g is not None
        self._evaluator, self.start, self.first_slope = evaluator, start, norm(start.g)
        self.iterations = 0
        self.consistent = False  # the last step that f could judge gained about what was promised
        n = start.x.size
        self.accepted: deque[Step] = deque(maxlen=3 * n + 10 if n <= DENSE_LIMIT else 2)
        self._visited = deque([(start.x, start.f)], maxlen=100 if n <= DENSE_LIMIT else 2)
        self.latest: Step | None = None  # the last step that was tried
        self.check_at = FIRST_CHECK + 2 * n  # the iteration at which to test the gradient
        # The latest steps that clearly raised f, each with the rise. They outlast a restart.
        self.misses: deque[tuple[Step, float]] = deque(maxlen=4)
        self.passed_over = start  # the lowest point that was seen, but not moved to
        self._has_lost = False  # a step that promised a real fall, by the failure of its trial
        self.restart()

    def restart(self) -> None:
        """Forget what spoke against the old model."""
        self.restarted_at = self.iterations
        self.rejected: list[Trial] = []  # the latest, since the last step that got anywhere
        # In a local fit, a tiny step gained what was promised. Noise or biased differences would
        # have prevented that, so the end needs no check for them.
        self.fine = False
        self.poor = 0  # trials in a row
        self.idle = 0  # iterations in a row without progress
        self.lowest = (math.inf, math.inf)  # f, and the projected gradient if it is measured

    def add(self, trial: Trial, accepted: bool) -> None:
        step = self.latest = trial.step
        f, accuracy = self._visited[-1][1], self._evaluator.accuracy
        self.poor = self.poor + 1 if trial.ratio < POOR else 0
        if step.decrease > accuracy.resolution(f):
            self.fine = self._is_fine(trial, f)
            self._has_lost |= trial.fall == -math.inf and step.decrease > accuracy.margin(f)
        if not accepted:
            self.rejected = [*self.rejected[-11:], trial]
            if -trial.fall > accuracy.margin(f):
                self.misses.append((step, -trial.fall))
            return
        self.accepted.append(step)
        self._visited.append((trial.point.x, trial.point.f))
        if trial.point.f > f:  # an inexact gradient can lead uphill for ever, in tiny steps
            self.idle = self.idle or 1
        if self.rejected and step.length > NO_ESCAPE * self.rejected[0].step.length:
            self.rejected = self.rejected[-3:] if self.poor or not step.interior else []

    def _is_fine(self, trial: Trial, f: float) -> bool:
        plan = self._evaluator.plan
        if trial.step.decrease > TINY_GAIN * f or self._evaluator.accuracy.noise.present:
            return False
        return plan.method == "local" and plan.problem.residuals and 0.6 < trial.ratio < 1.5

    def observe(self, f: float, error: float, gradient_norm: float) -> None:
        """Count an iteration as idle unless f or the projected gradient is at a new low."""
        lowest_f, lowest_norm = self.lowest
        if f < lowest_f - error or gradient_norm < lowest_norm:
            self.idle, self.lowest = 0, (min(f, lowest_f), min(gradient_norm, lowest_norm))
        else:
            self.idle += 1

    def pass_over(self, point: Point) -> None:
        if point.f < self.passed_over.f:
            self.passed_over = point

    def way(self, point: Point) -> Vector:
        """How far each variable has come from the start."""
        return np.abs(point.x - self.start.x)

    def is_blocked(self) -> bool:
        """Whether one of the last trials failed. That means nothing if f is level that way."""
        return self._has_lost and any(trial.fall == -math.inf for trial in self.rejected[-3:])

    def drift(self) -> Vector | None:
        """The last step, if steps shrank only by a steady factor, as they do to an inflection."""
        if len(self.accepted) < 2:
            return None
        before, last = self.accepted[-2], self.accepted[-1]
        return last.s if 0.45 * before.length <= last.length <= 0.9 * before.length else None

    def gauge_depth(self, point: Point) -> None:
        """Show the run's accuracy how f fell on the way to this point."""
        evaluator = self._evaluator
        if evaluator.accuracy.is_new_low(point.f):
            places, values = zip((self.start.x, self.start.f), *self._visited, strict=True)
            evaluator.accuracy.gauge_depth(
                evaluator.space, point.x, point.f, np.array(places), np.array(values)
            )
