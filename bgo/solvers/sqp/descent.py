"""One descent by sequential quadratic programming in a trust region.

Each step minimises q(s) = g.s + s.Bs / 2 subject to the linearised constraints, and is judged by
the merit f + w.v, where v holds the violations. The weights w stay above the multipliers, so the
merit is exact, and it does not depend on the constraints' units. A step that their curvature
spoils is corrected for it. B is a BFGS matrix for the Lagrangian.
References: Fletcher, Practical Methods of Optimization, 1987, sections 14.4 and 14.5; Powell,
Lecture Notes in Mathematics 630, 1978, for the weights and the damped update.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, abs_max, dot, norm
from bgo.model.books.minima import Shape
from bgo.model.point import Point
from bgo.model.record import Note
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.model.status import Ending
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.linearisation import linearise
from bgo.solvers.models.secant import Known
from bgo.solvers.protocol import Outcome, Step, Watch
from bgo.solvers.sqp import landing
from bgo.solvers.sqp.curvature import Lagrangian
from bgo.solvers.sqp.step import Proposal, Subproblem
from bgo.solvers.subproblem.matrices import DenseMatrix

# All empirical.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75  # ratios of the fall in merit to its promise
SHRINK, GROW, WIDEST = 0.3, 3.0, 100.0  # the next radius, as a multiple of the step's length
MARGIN = 1.5  # of each weight over its multiplier
SMALL_STEP = 1e-10, 1e-7  # share of each variable's size: with derivatives, and by differences
CRAWL = 10, 0.9  # steps in which the violation must fall to this share, while it cannot vanish
CORRECTIONS = 3  # of one step. Each costs a point, and a new iteration n of them


class Trial(NamedTuple):
    proposal: Proposal
    point: Point
    ratio: float


class Descent:
    """The start must have its derivatives."""

    def __init__(
        self,
        evaluator: Evaluator,
        start: Point,
        radius: float,
        watch: Watch | None,
        maxit: float,
    ) -> None:
        self._evaluator, self._domain, self._space = evaluator, evaluator.domain, evaluator.space
        self._watch, self._maxit = watch, maxit
        self.point, self._radius = start, radius
        self._model = Lagrangian(evaluator, start, radius)
        self._multipliers = np.zeros(start.c.size)
        self._weights = np.zeros(start.c.size)
        self._visited = [(start.x, start.f)]
        self._stuck: deque[Vector] = deque(maxlen=CRAWL[0])  # violations, at inconsistent steps

    def run(self) -> Solver[Outcome]:
        iterations, moved = 0, True
        while True:
            if moved:
                yield from self._model.prepare(self.point)
                g, box = self.point.slopes[0], self._space.box
                subproblem = Subproblem(self.point, g, self._model.b, self._domain, box)
            proposal = self._propose(subproblem)
            if proposal is None:
                return (yield from self._end(endings.OUT_OF_RANGE, None))
            step = self._weigh(proposal)
            ending = self._judge(step, iterations) or (moved and self._watched(step))
            if ending:
                return (yield from self._end(ending, step))
            trial = yield from self._try(subproblem, proposal, step.decrease)
            if trial.ratio >= GOOD and not proposal.interior:
                trial = yield from self._lengthen(subproblem, trial)
            moved = trial.ratio >= ACCEPTED and (yield from linearise(self._evaluator, trial.point))
            self._resize(abs_max(trial.proposal.s), trial.ratio if moved else -math.inf)
            if moved:
                self._move_to(trial)
            iterations += 1
            self._count(iterations, trial)

    def _propose(self, subproblem: Subproblem) -> Proposal | None:
        """Rows that contradict one another by less than the tolerance are taken as met."""
        point, domain = self.point, self._domain
        proposal = subproblem.step(point.c, self._radius)
        if proposal and not proposal.consistent and landing.is_feasible(self._evaluator, point):
            return subproblem.step(np.clip(point.c, domain.lower, domain.upper), self._radius)
        return proposal

    def _merit(self, point: Point) -> float:
        if point.f == math.inf:
            return math.inf
        return point.f + float(self._weights.dot(self._domain.violations(point.c)))

    def _error(self, merit: float) -> float:
        return self._evaluator.accuracy.error(merit) + float(self._weights.dot(self._domain.noise))

    def _promise(self, s: Vector) -> float:
        """The fall in merit by the model."""
        c, (g, a), violations = self.point.c, self.point.slopes, self._domain.violations
        mended = violations(c) - violations(c + a.dot(s))
        return float(self._weights.dot(mended)) - dot(s, g + 0.5 * self._model.b.dot(s))

    def _weigh(self, proposal: Proposal) -> Step:
        """Bring the weights up to date, which makes the step one of descent for the merit."""
        least = MARGIN * np.abs(proposal.multipliers)
        self._weights = np.maximum(least, 0.5 * (self._weights + least))
        if not proposal.consistent and self._promise(proposal.s) <= 0:
            self._weights = np.abs(proposal.multipliers)
        if proposal.consistent:
            self._multipliers = proposal.multipliers
            if landing.is_feasible(self._evaluator, self.point):
                landing.offer(self._evaluator, self.point, self._multipliers)
        interior = proposal.interior and proposal.consistent
        return Step(proposal.x, proposal.s, self._promise(proposal.s), interior)

    def _judge(self, step: Step, iterations: int) -> Ending | None:
        """A reason not to take the step."""
        evaluator, point, merit = self._evaluator, self.point, self._merit(self.point)
        share = max(SMALL_STEP[evaluator.stencil is not None], 4 * evaluator.accuracy.eps)
        tiny = self._space.is_small(step.s, step.length, point.x, share)
        # A gain that is lost in the error of f is no reason to stop short of the constraints.
        lost = step.decrease <= self._error(merit)
        if tiny or (
            lost and not (step.interior and landing.distance(evaluator, point) > NEAR_ZERO)
        ):
            return endings.CONVERGED if step.interior else endings.NOT_STATIONARY
        if step.interior and (self._meets_gtol(step) or self._creeps(merit)):
            return endings.CONVERGED
        if abs_max(point.y * self._space.frame_box.units) > evaluator.plan.infinity:
            falling = step.decrease > evaluator.accuracy.unnoticed(self._visited[0][1] - merit)
            bounded = evaluator.plan.problem.residuals or not falling
            return endings.LEVELS_OFF if bounded else endings.UNBOUNDED
        if len(self._stuck) == CRAWL[0]:
            then, now = (self._weights.dot(self._stuck[k]) for k in (0, -1))
            if now > CRAWL[1] * then:
                return endings.INFEASIBLE
        return endings.too_many_iterations(iterations) if iterations >= self._maxit else None

    def _creeps(self, merit: float) -> bool:
        """A model that is too stiff gains next to nothing for ever. The check starts a new one."""
        if len(self._visited) <= CRAWL[0]:
            return False
        return abs(self._visited[-1 - CRAWL[0]][1] - merit) < self._evaluator.accuracy.faint(merit)

    def _meets_gtol(self, step: Step) -> bool:
        """The Lagrangian's gradient must be so small, and so must the gain from closing any gap."""
        gtol, (g, a) = self._evaluator.plan.options.trb.stop_pg_absolute, self.point.slopes
        if gtol is None or np.abs(self._multipliers).dot(np.abs(a.dot(step.s))) > gtol:
            return False
        small = self._space.gradient_norm(self.point.x, g - self._multipliers.dot(a)) <= gtol
        return small and landing.is_feasible(self._evaluator, self.point)

    def _watched(self, step: Step) -> Ending | None:
        """The search's say, once the merit can stand for the value that the descent will reach."""
        point = self.point
        if self._watch is None or not step.interior:
            return None
        ending = self._watch.judge(
            self._shown(self._merit(point)), step, DenseMatrix(self._model.b)
        )
        too_soon = ending is endings.PAUSED and not landing.is_feasible(self._evaluator, point)
        return None if too_soon else ending

    def _shown(self, f: float) -> Point:
        """The current point with the value f, and the gradient of the Lagrangian."""
        g, a = self.point.slopes
        return self.point.ranked(f, g - self._multipliers.dot(a))

    def _try(self, subproblem: Subproblem, proposal: Proposal, promise: float) -> Solver[Trial]:
        """Evaluate the step. If the constraints' curvature has spoilt it, correct for that."""
        a, violations = self.point.slopes[1], self._domain.violations
        foreseen = self.point.c + a.dot(proposal.s)
        trial = yield from self._evaluate(proposal, promise)
        for _ in range(CORRECTIONS):
            new, s = trial.point, trial.proposal.s
            if trial.ratio >= GOOD or new.f == math.inf:
                break
            # What the merit would gain if the rows had the values that the model foresaw.
            spoilt = self._weights.dot(violations(new.c) - violations(foreseen))
            spoilt += proposal.multipliers.dot(new.c - foreseen)
            if trial.ratio + spoilt / promise < POOR or spoilt < 0.1 * promise:
                break
            corrected = subproblem.step(new.c - a.dot(s), self._radius)
            if corrected is None or not 0 < norm(corrected.s - s) < norm(s):
                break
            corrected = corrected._replace(multipliers=proposal.multipliers)
            second = yield from self._evaluate(corrected, promise)
            if second.ratio <= trial.ratio:
                break
            trial = second
        return trial

    def _evaluate(self, proposal: Proposal, promise: float) -> Solver[Trial]:
        new, merit = (yield from self._evaluator.value(proposal.x)), self._merit(self.point)
        error = self._error(merit)
        return Trial(proposal, new, (merit - self._merit(new) + error) / (promise + error))

    def _lengthen(self, subproblem: Subproblem, trial: Trial) -> Solver[Trial]:
        """Widen the region while that pays. Each try costs one point, and an iteration many."""
        differenced = self._evaluator.stencil is not None
        while differenced and trial.ratio >= GOOD and not trial.proposal.interior:
            radius = GROW * abs_max(trial.proposal.s)
            longer = subproblem.step(self.point.c, radius) if radius < 1 else None
            if longer is None or (promise := self._promise(longer.s)) <= 0:
                break
            further = yield from self._evaluate(longer, promise)
            if further.ratio < POOR or self._merit(further.point) >= self._merit(trial.point):
                break
            trial = further
        return trial

    def _resize(self, length: float, ratio: float) -> None:
        if ratio < POOR:
            self._radius = SHRINK * length
        else:
            wanted = max(self._radius, GROW * length if ratio >= GOOD else length)
            self._radius = min(wanted, WIDEST * length, self._space.longest_step)

    def _move_to(self, trial: Trial) -> None:
        if trial.proposal.consistent:
            self._model.update(self.point, trial.point, trial.proposal.multipliers)
            self._stuck.clear()
        else:
            self._stuck.append(self._domain.violations(trial.point.c))
        self.point = trial.point
        self._visited.append((self.point.x, self._merit(self.point)))

    def _end(self, ending: Ending, step: Step | None) -> Solver[Outcome]:
        evaluator, accuracy = self._evaluator, self._evaluator.accuracy
        if ending is endings.ABANDONED:
            return Outcome(self._shown(self._merit(self.point)), ending, step=step)
        self.point = point = yield from landing.restored(evaluator, self.point)
        if not landing.is_feasible(evaluator, point):
            return (yield from self._end_outside(ending))
        landing.offer(evaluator, point, self._multipliers)
        if self._domain.roughness and ending is endings.CONVERGED:  # the least f is as uncertain
            accuracy.add_noise(point.f, np.abs(self._multipliers).dot(self._domain.noise).item())
        if accuracy.is_new_low(point.f):
            places, values = map(np.array, zip(*self._visited, strict=True))
            accuracy.gauge_depth(self._space, point.x, point.f, places, values)
        balance = landing.balance(evaluator, point, self._multipliers)
        return Outcome(
            self._shown(point.f), ending, Shape.BOWL, step, Known(self._model.b), balance
        )

    def _end_outside(self, ending: Ending) -> Solver[Outcome]:
        """Steps that fail however short they are, and yet lead to feasibility, have met a kink."""
        stalled = ending is endings.NOT_STATIONARY
        inside = (yield from landing.regained(self._evaluator, self.point)) if stalled else None
        if inside is None:
            return Outcome(self.point.ranked(math.inf), endings.INFEASIBLE)
        landing.offer(self._evaluator, inside, self._multipliers)
        return Outcome(inside.ranked(inside.f), endings.AT_KINK, Shape.KINK)

    def _count(self, iterations: int, trial: Trial) -> None:
        record, point = self._evaluator.record, self.point
        record.trb.iter += 1
        if self._evaluator.plan.options.trb.print_level > 0:
            values: dict[str, float | str] = {
                "f": point.f,
                "maxcv": self._domain.worst(point.c),
                "ratio": trial.ratio,
                "radius": self._radius * self._space.box.unit,
            }
            record.notes.append(Note("trb", 1, iterations, values))
