"""Trials of a step, and second tries, each of which costs one point where an iteration costs n."""

import math
from typing import NamedTuple

from bgo.model.arrays import abs_max, dot, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.sqp import landing
from bgo.solvers.sqp.merit import Merit
from bgo.solvers.sqp.step import Proposal, Subproblem

# All empirical.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75  # ratios of the fall in merit to its promise
GROW = 3.0  # a region, as a multiple of a good step's length
CORRECTIONS = 3  # of one step
WELL_SIZED, MOST_STRETCH = (0.7, 1.4), 4.0  # where the least value along a step lies, in steps


class Trial(NamedTuple):
    proposal: Proposal
    point: Point
    ratio: float


class Tries(NamedTuple):
    """From one point."""

    evaluator: Evaluator
    point: Point
    subproblem: Subproblem
    merit: Merit

    def best(self, proposal: Proposal, radius: float) -> Solver[Trial]:
        trial = yield from self._corrected(proposal, radius)
        if self.evaluator.stencil is None or trial.ratio < ACCEPTED:
            return trial
        if trial.ratio >= GOOD and not proposal.interior:
            return (yield from self._lengthened(trial))
        return (yield from self._resized(trial)) if proposal.consistent else trial

    def promise(self, proposal: Proposal) -> float:
        return self.merit.promise(self.point, self.subproblem, proposal.s)

    def _evaluate(self, proposal: Proposal, promise: float) -> Solver[Trial]:
        new = yield from self.evaluator.value(landing.place(self.evaluator, proposal.x))
        fall, error = self.merit(self.point) - self.merit(new), self.merit.error(self.point)
        return Trial(proposal, new, (fall + error) / (promise + error))

    def _corrected(self, proposal: Proposal, radius: float) -> Solver[Trial]:
        """Evaluate the step. If the constraints' curvature has spoilt it, correct for that."""
        a, violations = self.point.slopes[1], self.evaluator.domain.violations
        foreseen, promise = self.point.c + a.dot(proposal.s), self.promise(proposal)
        trial = yield from self._evaluate(proposal, promise)
        for _ in range(0 if self.subproblem.pieces.owners.size else CORRECTIONS):
            new, s = trial.point, trial.proposal.s
            if trial.ratio >= GOOD or new.f == math.inf:
                break
            # What the merit would gain if the rows had the values that the model foresaw.
            spoilt = self.merit.weights.dot(violations(new.c) - violations(foreseen))
            spoilt += proposal.multipliers.dot(new.c - foreseen)
            if trial.ratio + spoilt / promise < POOR or spoilt < 0.1 * promise:
                break
            corrected = self.subproblem.step(radius, new.c - a.dot(s))
            if corrected is None or not 0 < norm(corrected.s - s) < norm(s):
                break
            corrected = corrected._replace(multipliers=proposal.multipliers)
            second = yield from self._evaluate(corrected, promise)
            if second.ratio <= trial.ratio:
                break
            trial = second
        return trial

    def _lengthened(self, trial: Trial) -> Solver[Trial]:
        """Widen the region while that pays."""
        while trial.ratio >= GOOD and not trial.proposal.interior:
            radius = GROW * abs_max(trial.proposal.s)
            longer = self.subproblem.step(radius) if radius < 1 else None
            if longer is None or (promise := self.promise(longer)) <= 0:
                break
            further = yield from self._evaluate(longer, promise)
            if further.ratio < POOR or self.merit(further.point) >= self.merit(trial.point):
                break
            trial = further
        return trial

    def _resized(self, trial: Trial) -> Solver[Trial]:
        """Try the least of the Lagrangian's parabola along the step, if that is far off."""
        old, new, (_, s, multipliers, *_) = self.point, trial.point, trial.proposal
        if self.subproblem.pieces.owners.size:
            return trial
        g, a = old.slopes
        slope = dot(s, g - multipliers.dot(a))
        rise = new.f - old.f - multipliers.dot(new.c - old.c) - slope
        stretch = min(-slope / (2 * rise), MOST_STRETCH) if rise > 0 else MOST_STRETCH
        if WELL_SIZED[0] < stretch < WELL_SIZED[1] or not -slope > 1e3 * self.merit.error(old):
            return trial
        bent = old.c + stretch**2 * (new.c - old.c - a.dot(s))
        softer = self.subproblem._replace(b=self.subproblem.b / stretch)
        other = softer.step(1.2 * stretch * abs_max(s), bent)
        if other is None or not other.consistent:
            return trial
        second = yield from self._evaluate(other._replace(multipliers=multipliers), 1.0)
        is_lower = self.merit(second.point) < self.merit(new)
        return second._replace(ratio=GOOD) if is_lower else trial
