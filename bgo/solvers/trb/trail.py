"""What has happened so far in one descent."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, dot, norm
from bgo.model.hessian import DENSE_LIMIT
from bgo.solvers.evaluator import Point
from bgo.solvers.protocol import Step
from bgo.solvers.trb.region import POOR

MOST_REJECTIONS = 12  # remembered; the diagnoses look at the latest few
# A step that is this much shorter than the longest rejected one has not got past what stopped it.
NO_ESCAPE = 1e-2
STEADY = 1.2  # the factor within which rises count as proportional to the step
CLEAR_RISE = 1e-13  # share of f; a smaller rise may be rounding
FIRST_CHECK = 80  # iterations, beside two for each variable; few sound descents take more
MISFIT, TELLING_STEPS = 0.05, 4  # see `defies_the_slopes` (empirical)


class Trial(NamedTuple):
    """A step, where it led, the fall in f, the change g.s, and the ratio of fall to promise."""

    step: Step
    point: Point
    fall: float
    slope: float
    ratio: float


class Trail:
    __slots__ = (
        "accepted",
        "check_at",
        "consistent",
        "f",
        "first_f",
        "first_slope",
        "idle",
        "iterations",
        "latest",
        "lowest",
        "misses",
        "poor",
        "rejected",
        "restarted_at",
        "slopes",
        "start",
    )

    def __init__(self, start: Point) -> None:
        assert start.g is not None
        self.first_f, self.first_slope = start.f, norm(start.g)
        self.iterations = 0
        self.consistent = False  # the last step gained about what the model promised
        n = start.x.size
        self.accepted: deque[Step] = deque(maxlen=3 * n + 10 if n <= DENSE_LIMIT else 2)
        self.latest: Step | None = None  # the last step that was tried
        self.start, self.f = start, start.f
        self.check_at = FIRST_CHECK + 2 * n  # the iteration at which to test the gradient
        # The latest steps that clearly raised f, each with the rise. They outlast a restart.
        self.misses: deque[tuple[Step, float]] = deque(maxlen=4)
        # For the latest accepted steps: the fall in f, g.s before the step, and g after it.
        self.slopes: deque[tuple[float, float, Vector | None]] = deque(maxlen=8)
        self.restart()

    def restart(self) -> None:
        """Forget what spoke against the old model."""
        self.restarted_at = self.iterations
        self.rejected: list[Trial] = []  # since the last step that got anywhere
        self.poor = 0  # trials in a row
        self.idle = 0  # iterations in a row without progress
        self.lowest = (math.inf, math.inf)  # f, and the projected gradient if it is measured

    def add(self, trial: Trial, accepted: bool) -> None:
        step = self.latest = trial.step
        self.poor = self.poor + 1 if trial.ratio < POOR else 0
        if not accepted:
            self.rejected = [*self.rejected[1 - MOST_REJECTIONS :], trial]
            if -trial.fall > CLEAR_RISE * abs(self.f):
                self.misses.append((step, -trial.fall))
            return
        self.accepted.append(step)
        if trial.point.f > self.f:  # an inexact gradient can lead uphill for ever, in tiny steps
            self.idle = self.idle or 1
        self.f = trial.point.f
        self.slopes.append((trial.fall, trial.slope, trial.point.g))
        self.consistent = 0.5 < trial.ratio < 1.5
        if self.rejected and step.length > NO_ESCAPE * self.rejected[0].step.length:
            self.rejected = self.rejected[-3:] if self.poor or not step.interior else []

    def observe(self, f: float, error: float, gradient_norm: float) -> None:
        """Count an iteration as idle unless f or the projected gradient is at a new low."""
        lowest_f, lowest_norm = self.lowest
        if f < lowest_f - error or gradient_norm < lowest_norm:
            self.idle, self.lowest = 0, (min(f, lowest_f), min(gradient_norm, lowest_norm))
        else:
            self.idle += 1

    def put_off_check(self) -> None:
        self.check_at = 2 * self.iterations

    def way(self, point: Point) -> Vector:
        """How far each variable has come from the start."""
        return np.abs(point.x - self.start.x)

    def is_blocked(self) -> bool:
        """Whether one of the last trials failed."""
        return any(trial.fall == -math.inf for trial in self.rejected[-3:])

    def steady_rise(self) -> Trial | None:
        """The last of three ever shorter trials over which f rose in proportion to the step.

        Curvature would make the rise shrink faster than the step, and noise more slowly.
        """
        trials = [trial for trial in self.rejected if trial.slope]
        for three in zip(trials, trials[1:], trials[2:], strict=False):
            rises = [trial.fall / trial.slope for trial in three]
            if 0 < max(rises) < STEADY * min(rises) < math.inf:
                return three[-1]
        return None

    def defies_the_slopes(self, least_fall: float) -> bool:
        """Whether f fell by far more or less than its slopes say, over the last telling steps.

        Near a minimum f is about quadratic, so the mean of the two slopes gives the fall.
        """
        verdicts = []
        for (fall, before, g), step in zip(
            reversed(self.slopes), reversed(self.accepted), strict=False
        ):
            if g is not None and fall > least_fall:
                verdicts.append(abs(fall + 0.5 * (before + dot(g, step.s))) > MISFIT * fall)
                if len(verdicts) == TELLING_STEPS:
                    break
        if not verdicts:
            return bool(self.misses)
        return verdicts[0] and 2 * sum(verdicts) >= len(verdicts)

    def drift(self) -> Vector | None:
        """The last step, if steps shrank only by a steady factor, as they do to an inflection."""
        if len(self.accepted) < 2:
            return None
        before, last = self.accepted[-2], self.accepted[-1]
        return last.s if 0.45 * before.length <= last.length <= 0.9 * before.length else None
