"""One descent by sequential quadratic programming in a trust region.

Each step minimises q(s) = g.s + s.Bs / 2 subject to the linearised constraints, where B is a secant
matrix for the Lagrangian. It is judged by an exact merit function. Where steps cannot meet the
constraints, and come no nearer to that, the violation is minimised alone.
Reference: Fletcher, Practical Methods of Optimization, 1987, sections 14.4 and 14.5.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Matrix, Vector, abs_max
from bgo.model.box import Box
from bgo.model.point import Point
from bgo.model.record import Note
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.model.status import Ending
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.protocol import Step, Watch
from bgo.solvers.sqp import landing
from bgo.solvers.sqp.curvature import Lagrangian
from bgo.solvers.sqp.merit import Merit
from bgo.solvers.sqp.pieces import Cuts, Pieces
from bgo.solvers.sqp.restoration import restore
from bgo.solvers.sqp.second_tries import ACCEPTED, GOOD, GROW, POOR, Trial, Tries
from bgo.solvers.sqp.step import Proposal, Subproblem
from bgo.solvers.subproblem.matrices import DenseMatrix
from bgo.solvers.trb.second_tries import SHORT_OF_BOUND
from bgo.solvers.trb.stopping import SMALL_STEP
from bgo.solvers.trb.trail import FIRST_CHECK

# All empirical.
SHRINK, WIDEST = 0.3, 100.0  # the next radius, as a multiple of the step's length
SMALL = 1e-10, 1e-7  # a step, as a share of each size: with derivatives, and by forward differences
STUCK = 3  # inconsistent steps in a row that do not halve the violation
UNHELD = 5  # steps in a row that no constraint holds back, after which TRB may take over
MOST_RESTORATIONS = 20
UNCONFINED = 1e4  # radii: a region that is as good as none


class Start(NamedTuple):
    """An evaluated point, the first radius, and the Lagrangian's curvature if it was measured."""

    point: Point
    radius: float
    b: Matrix | None = None


class End(NamedTuple):
    """The point's rank is inf unless it is feasible. `duals` are the multipliers of the pieces."""

    point: Point
    ending: Ending
    step: Step | None
    pieces: Pieces
    duals: Vector
    b: Matrix
    is_blocked: bool = False  # by points that fail


class Descent:
    """It can be run again after a review. Its iterations, and what it knows of f, carry over."""

    point: Point

    def __init__(
        self, evaluator: Evaluator, watch: Watch | None, maxit: float, thorough: bool, cuts: Cuts
    ) -> None:
        self._evaluator, self._domain, self._space = evaluator, evaluator.domain, evaluator.space
        self.watch, self._maxit, self._thorough = watch, maxit, thorough
        self.cuts, self._iterations = cuts, 0
        self._check_at = FIRST_CHECK + 2 * self._space.box.n
        self.most_unheld: float = UNHELD
        self._visited: list[tuple[Vector, float]] = []
        self._shunned = np.zeros(self._space.box.n, np.bool_)  # variables that fail on a bound

    def run(self, start: Start) -> Solver[End]:
        point = start.point
        if point.f == math.inf or not (yield from self.cuts.linearise(point)):
            return self._lost(point, endings.FAILED_START)
        self._visited.append((point.x, point.f))
        try:
            self._model = Lagrangian(self._evaluator, start.point, start.radius, start.b)
            self._is_measured = start.b is not None
            for _ in range(MOST_RESTORATIONS):
                ending, step = yield from self._steps(point, start.radius)
                if ending in (endings.ABANDONED, endings.ROUGH):
                    return self._end(self._shown(self._merit(self.point)), ending, step)
                point = self.point = yield from landing.restored(self._evaluator, self.point)
                if landing.is_feasible(self._evaluator, point):
                    return self._arrive(ending, step)
                if ending not in (endings.CONVERGED, endings.NOT_STATIONARY, endings.OUT_OF_RANGE):
                    return self._lost(point, ending)
                point, failure = yield from restore(
                    self._evaluator, self.cuts, point, self._thorough
                )
                if failure is not None:
                    return self._lost(point, failure)
            return self._lost(point, endings.NOT_FEASIBLE)
        except (ZeroDivisionError, OverflowError):  # from Python's floats, near 1e-308 or 1e308
            return self._lost(point, endings.OUT_OF_RANGE)

    def _steps(self, start: Point, radius: float) -> Solver[tuple[Ending, Step | None]]:
        self.point, self._radius, self._failed = start, radius, False
        self._multipliers = np.zeros(start.c.size)
        self._merit = Merit(self._domain, self._evaluator.accuracy)
        self._stuck: list[Vector] = []  # violations, at the latest steps if they were inconsistent
        self._unheld, moved = 0, True
        while True:
            if moved:
                yield from self._model.prepare(self.point)
            self._pieces = self.cuts.pieces(self.point)
            subproblem = self._subproblem()
            proposal = self._propose(subproblem)
            if proposal is None:
                return endings.OUT_OF_RANGE, None
            step = self._weigh(subproblem, proposal)
            if ending := self._judge(step) or (moved and self._watched(step)):
                return ending, step
            tries = Tries(self._evaluator, self.point, subproblem, self._merit)
            trial = yield from tries.best(proposal, self._radius)
            if (yield from self.cuts.is_rough(self.point, trial.point)):
                return endings.ROUGH, step
            self._failed = trial.point.f == math.inf
            moved = trial.ratio >= ACCEPTED and (yield from self.cuts.linearise(trial.point))
            if moved or not (yield from self._learns_from(trial, step.decrease)):
                self._resize(abs_max(trial.proposal.s), trial.ratio if moved else -math.inf)
            if moved:
                self._move_to(trial)
            self._count(trial)

    def _subproblem(self) -> Subproblem:
        x, box = self.point.x, self._space.box
        if self._shunned.any():
            near = [np.where(self._shunned, side, x) for side in (box.lower, box.upper)]
            lower, upper = (np.where(np.isinf(side), 0.0, x - side) for side in near)
            box = Box(box.lower + SHORT_OF_BOUND * lower, box.upper + SHORT_OF_BOUND * upper)
        return Subproblem(x, self.point.slopes[0], self._model.b, self._pieces, box)

    def _propose(self, subproblem: Subproblem) -> Proposal | None:
        """Rows that contradict one another by less than the tolerance are taken as met."""
        pieces, proposal = self._pieces, subproblem.step(self._radius)
        failed = proposal is None or not proposal.consistent
        if failed and landing.is_feasible(self._evaluator, self.point):
            return subproblem.step(self._radius, np.clip(pieces.c, pieces.lower, pieces.upper))
        if proposal is None or failed or proposal.interior or not self._domain.nonlinear:
            return proposal
        # The region bears a part of the gradient. Multipliers that lacked it would leave B too soft
        # and the merit too lenient, and f could run away from the constraints.
        free = subproblem.step(UNCONFINED * self._radius) if proposal.multipliers.any() else None
        if free is None or not free.consistent:
            return proposal
        return proposal._replace(multipliers=free.multipliers)

    def _weigh(self, subproblem: Subproblem, proposal: Proposal) -> Step:
        promise = self._merit.weigh(self.point, subproblem, proposal)
        self._duals = proposal.multipliers
        if proposal.consistent:
            self._multipliers = self._pieces.by_row(self._duals)
            if landing.is_feasible(self._evaluator, self.point):
                landing.offer(self._evaluator, self.point, self._multipliers)
        return Step(proposal.x, proposal.s, promise, proposal.interior and proposal.consistent)

    def _judge(self, step: Step) -> Ending | None:
        """A reason not to take the step."""
        evaluator, point, merit = self._evaluator, self.point, self._merit(self.point)
        accuracy, stencil = evaluator.accuracy, evaluator.stencil
        share = SMALL[stencil is not None and not stencil.central]
        share = max(SMALL_STEP if self._is_measured else share, 4 * accuracy.eps)
        tiny = self._space.is_small(step.s, step.length, point.x, share)
        lost = step.decrease <= max(self._merit.error(point), accuracy.eps**0.75 * abs(merit))
        # A gain that is lost in the error of f is no reason to stop short of the constraints.
        if tiny or (
            lost and not (step.interior and landing.distance(evaluator, point) > NEAR_ZERO)
        ):
            return endings.CONVERGED if step.interior else endings.NOT_STATIONARY
        if step.interior and self._meets_gtol(step):
            return endings.SMALL_GRADIENT
        if abs_max(point.y * self._space.frame_box.units) > evaluator.plan.infinity:
            falling = step.decrease > accuracy.unnoticed(self._visited[0][1] - merit)
            bounded = evaluator.plan.problem.residuals or not falling
            return endings.LEVELS_OFF if bounded else endings.UNBOUNDED
        if len(self._stuck) > STUCK:
            then, now = (self._merit.weights.dot(self._stuck[k]) for k in (-1 - STUCK, -1))
            if now > 0.5 * then:
                return endings.NOT_STATIONARY
        if (
            self._unheld > self.most_unheld
            and not self._duals.any()
            and landing.is_clear(evaluator, point)
        ):
            return endings.UNHELD
        if self._iterations >= self._maxit:
            return endings.too_many_iterations(self._iterations)
        if self._iterations >= self._check_at:  # a review may find why it crawls
            self._check_at += FIRST_CHECK + self._iterations // 2
            return endings.NOT_STATIONARY
        return None

    def _meets_gtol(self, step: Step) -> bool:
        """The Lagrangian's gradient must be so small, and so must the gain from closing any gap."""
        gtol, (g, a) = self._evaluator.plan.options.trb.stop_pg_absolute, self.point.slopes
        if gtol is None or np.abs(self._multipliers).dot(np.abs(a.dot(step.s))) > gtol:
            return False
        x, gap = self.point.x, landing.distance(self._evaluator, self.point)
        # The last steps onto the constraints will change the gradient by about so much.
        change = np.abs(self._model.b).dot(gap * self._space.magnitudes(x))
        slope = self._space.gradient_norm(x, g - self._multipliers.dot(a))
        return gap < NEAR_ZERO and slope + self._space.gradient_norm(x, change) <= gtol

    def _watched(self, step: Step) -> Ending | None:
        """The search's say, once the merit can stand for the value that the descent will reach."""
        point, model = self.point, DenseMatrix(self._model.b)
        if self.watch is None or not step.interior:
            return None
        ending = self.watch.judge(self._shown(self._merit(point)), step, model)
        too_soon = ending is endings.PAUSED and not landing.is_feasible(self._evaluator, point)
        return None if too_soon else ending

    def _shown(self, rank: float) -> Point:
        """The current point with that rank, and the gradient of the Lagrangian."""
        g, a = self.point.slopes
        return self.point.ranked(rank, g - self._multipliers.dot(a))

    def _learns_from(self, rejected: Trial, promise: float) -> Solver[bool]:
        """Whether the next step will differ without a smaller region: by a cut, or off a bound."""
        new, s = rejected.point, rejected.proposal.s
        if new.f == math.inf:
            landed = (s != 0) & ~self._space.box.inside(new.x) & ~self._shunned
            self._shunned |= landed
            return bool(landed.any())
        unforeseen = self._domain.violations(new.c) - self._pieces.violations(s)
        spoilt = self._merit.weights.dot(unforeseen * self.cuts.kinked)
        if not spoilt > 0.5 * (1 - rejected.ratio) * promise:
            return False
        if not (yield from self.cuts.linearise(new)):
            return False
        foreseen = self.cuts.pieces(self.point).violations(s) - self._pieces.violations(s)
        return bool(self._merit.weights.dot(foreseen) > 0.5 * spoilt)

    def _resize(self, length: float, ratio: float) -> None:
        if ratio < POOR:
            self._radius = SHRINK * length
        else:
            wanted = max(self._radius, GROW * length if ratio >= GOOD else length)
            self._radius = min(wanted, WIDEST * length, self._space.longest_step)

    def _move_to(self, trial: Trial) -> None:
        if trial.proposal.consistent:
            smooth = self._pieces.by_row(trial.proposal.multipliers) * ~self.cuts.kinked
            self._model.update(self.point, trial.point, smooth)
        self.point = trial.point
        self._visited.append((self.point.x, self._merit(self.point)))

    def _arrive(self, ending: Ending, step: Step | None) -> End:
        """At a feasible point."""
        evaluator, accuracy, point = self._evaluator, self._evaluator.accuracy, self.point
        self._pieces = self.cuts.pieces(point)
        if step is None or not step.interior or self._duals.size != self._pieces.c.size:
            self._duals = landing.holding(evaluator, point, self._pieces)
        self._duals = landing.refitted(evaluator, point, self._pieces, self._duals)
        self._multipliers = self._pieces.by_row(self._duals)
        landing.offer(evaluator, point, self._multipliers)
        if self._domain.roughness:  # the least f is as uncertain
            accuracy.add_noise(point.f, np.abs(self._multipliers).dot(self._domain.noise).item())
        if accuracy.is_new_low(point.f):
            places, values = map(np.array, zip(*self._visited, strict=True))
            accuracy.gauge_depth(self._space, point.x, point.f, places, values)
        ending = endings.NOT_STATIONARY if ending is endings.OUT_OF_RANGE else ending
        return self._end(self._shown(point.f), ending, step)

    def _end(self, point: Point, ending: Ending, step: Step | None) -> End:
        return End(
            point, ending, step, self._pieces, self._duals, self._model.b.copy(), self._failed
        )

    def _lost(self, point: Point, ending: Ending) -> End:
        empty = np.empty(0)
        pieces = Pieces(empty, empty, empty, empty, np.empty(0, np.intp))
        return End(point.ranked(math.inf), ending, None, pieces, empty, empty)

    def _count(self, trial: Trial) -> None:
        record, point = self._evaluator.record, self.point
        record.trb.iter += 1
        self._iterations += 1
        self._unheld = 0 if trial.proposal.multipliers.any() else self._unheld + 1
        violations = [] if trial.proposal.consistent else [self._domain.violations(point.c)]
        self._stuck = violations and self._stuck + violations
        if self._evaluator.plan.options.trb.print_level > 0:
            values: dict[str, float | str] = {
                "f": point.f,
                "maxcv": self._domain.worst(point.c),
                "ratio": trial.ratio,
                "radius": self._radius * self._space.box.unit,
            }
            record.notes.append(Note("trb", 1, self._iterations, values))
