"""A descent under constraints, and the check of its end.

Small steps do not prove a minimum: the point may be a saddle, or the model too stiff, or f noisy.
Where no constraint binds, TRB takes over with its review. Elsewhere, unless the constraints alone
pin the point down, a second descent with a new model sets out from beside it. The end stands if
that comes back, or finds nothing lower.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, abs_max
from bgo.model.books.minima import Shape
from bgo.model.books.record import Record
from bgo.model.box import Box
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.record import LOCAL
from bgo.model.requests import Solver
from bgo.model.space import Space
from bgo.model.status import Ending, Rule
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.linearisation import linearise
from bgo.solvers.measure.constraints import survey_constraints, wrong_row
from bgo.solvers.measure.noise import survey_roughness
from bgo.solvers.protocol import Curvature, Outcome, Step, Watch
from bgo.solvers.sqp.descent import Descent
from bgo.solvers.sqp.landing import is_clear, is_vertex, unheld
from bgo.solvers.subproblem.direct import generic_direction
from bgo.solvers.subproblem.matrices import Symmetric
from bgo.solvers.trb.solver import TRB

# All empirical.
ASIDE = 1e-3  # share of each variable's size, at which the second descent starts
BACK, AWAY = 0.02, 0.2  # shares of that distance: within one it has come back, beyond one not
AFAR = 0.1  # of 1 or of a smaller range, by which a third moves the logarithmic variables
MOST_CHECKS = 20  # second descents in a row that may each end lower
MAXIT = 300  # iterations, beside 10 for each variable, unless trb.maxit is set
MOST_SURVEYS = 3  # of the noise in the constraints, in one run


class SQP:
    def __init__(self, plan: Plan, record: Record, space: Space) -> None:
        self._options, self._report, self._space = plan.options.trb, record.trb, space
        self._unconstrained = TRB(plan, record, space)
        given, usual = self._options.maxit, MAXIT + 10 * space.box.n
        self._maxit = given if given is not None else usual * (10 if plan.method == "local" else 1)

    def descend(
        self,
        evaluator: Evaluator,
        start: Point,
        radius: float,
        watch: Watch | None = None,
        like: Curvature | None = None,
        thorough: bool = False,
    ) -> Solver[Outcome]:
        evaluator, report = evaluator.branch(LOCAL), self._report
        report.runs += 1
        audited = thorough or evaluator.record.doubts_derivatives
        if self._options.initial_radius is not None:
            radius = self._options.initial_radius / self._space.box.unit
        outcome = yield from self._run(evaluator, start, radius, watch)
        if (yield from self._meets_noise(evaluator, outcome.point, outcome.ending)):
            start = yield from evaluator.value(start.x)
            outcome = yield from self._run(evaluator, start, radius, watch)
        if audited and start.a is not None and (wrong := (yield from _audit(evaluator, start))):
            outcome = outcome._replace(ending=wrong)
        elif (
            outcome.point.rank < math.inf or thorough
        ):  # the user's start may be a point of symmetry
            outcome = yield from self._review(evaluator, outcome, radius, watch, thorough)
        report.status, report.obj = outcome.ending.status, min(report.obj, outcome.point.rank)
        return outcome

    def _run(
        self,
        evaluator: Evaluator,
        start: Point,
        radius: float,
        watch: Watch | None,
    ) -> Solver[Outcome]:
        if start.f == math.inf or not (yield from linearise(evaluator, start)):
            return Outcome(start.ranked(math.inf), endings.FAILED_START)
        descent = Descent(evaluator, start, radius, watch, self._maxit)
        try:
            return (yield from descent.run())
        except (ZeroDivisionError, OverflowError):  # from Python's floats, near 1e-308 or 1e308
            return Outcome(descent.point.ranked(math.inf), endings.OUT_OF_RANGE)

    def _meets_noise(self, evaluator: Evaluator, end: Point, ending: Ending) -> Solver[bool]:
        """Whether the descent went badly, and the constraints prove noisier than it assumed."""
        domain, went_badly = (
            evaluator.domain,
            ending.rule in (Rule.STALLED, Rule.INFEASIBLE, Rule.MAXIT),
        )
        if not (went_badly and domain.nonlinear and domain.surveys < MOST_SURVEYS and end.c.size):
            return False
        domain.surveys += 1
        x = _beside(self._space.box, end.x, ASIDE * self._space.sizes(end.x))
        return (yield from survey_constraints(evaluator, end, x, ASIDE))

    def _review(
        self,
        evaluator: Evaluator,
        outcome: Outcome,
        radius: float,
        watch: Watch | None,
        thorough: bool,
    ) -> Solver[Outcome]:
        for _ in range(MOST_CHECKS):
            point = outcome.point
            if outcome.ending.rule not in (Rule.CONVERGED, Rule.STALLED, Rule.INFEASIBLE):
                return outcome
            if outcome.shape is Shape.KINK:  # the search goes on from there by sampling
                return outcome
            if watch is not None and point.rank < math.inf and watch.is_done_with(point):
                return outcome._replace(ending=endings.ABANDONED)
            if outcome.balance is not None and is_clear(evaluator, point, ASIDE):
                outcome = yield from self._hand_over(evaluator, outcome, radius, watch, thorough)
                if outcome.ending is not endings.BLOCKED or not outcome.point.f < point.f:
                    return outcome
                outcome = yield from self._run(evaluator, outcome.point.afresh(), radius, watch)
                continue
            outcome = yield from self._check(evaluator, outcome)
            if outcome.point is point:
                return outcome
        return outcome._replace(ending=endings.NOT_STATIONARY)

    def _hand_over(
        self, evaluator: Evaluator, end: Outcome, radius: float, watch: Watch | None, thorough: bool
    ) -> Solver[Outcome]:
        """To TRB, which is `BLOCKED` if it runs into a constraint after all."""
        confined, start = evaluator.confine(), end.point.ranked(end.point.f)
        outcome = yield from self._unconstrained.descend(
            confined, start, radius, watch, end.model, thorough
        )
        if outcome.point.g is None:
            return outcome
        return outcome._replace(balance=unheld(evaluator, outcome.point))

    def _check(self, evaluator: Evaluator, first: Outcome) -> Solver[Outcome]:
        """The outcome of a second descent if that is lower, and else the verdict on the first."""
        point, accuracy, space = first.point, evaluator.accuracy, self._space
        converged = first.ending is endings.CONVERGED
        if converged and first.balance and is_vertex(space, point, first.balance.multipliers):
            return first
        if not converged and point.rank < math.inf:  # noise or coarse differences may be the cause
            if not accuracy.noise.is_known_at(point.rank):
                yield from survey_roughness(evaluator, point)
            if evaluator.stencil is not None:
                evaluator.stencil.refine()
        reach = ASIDE * space.sizes(point.x)
        # In logarithms, a descent may crawl through the first end on its way down.
        watch = _Back(point.x, BACK * reach) if converged and space.linear else None
        x = _beside(space.box, point.x, reach)
        second = yield from self._run_from(evaluator, point, x, watch)
        if point.rank == math.inf:
            return second if second.point.rank < math.inf else first
        # Two stalls that agree so well are at a minimum too, as in noise or at a kink.
        tie = accuracy.margin(point.rank) + accuracy.cancellation(point.rank)
        tie += accuracy.unnoticed(accuracy.scale(point.rank)) * (0.01 if converged else 1.0)
        if second.ending is endings.ABANDONED or second.point.rank > point.rank + tie:
            return first
        if second.point.rank < point.rank - tie:
            return second
        away = (np.abs(second.point.x - point.x) > AWAY * reach).any()
        if away and space.warped.any():  # the logarithm of a tiny variable hides the slope of f
            box = space.frame_box
            y = _beside(box, point.y, AFAR * np.minimum(box.upper - box.lower, 1 / box.units))
            x = np.where(space.warped, space.from_frame(y), point.x)
            third = yield from self._run_from(evaluator, point, x, None)
            if third.point.rank < point.rank - tie:
                return third
        return first._replace(ending=endings.CONVERGED, shape=Shape.VALLEY if away else Shape.BOWL)

    def _run_from(
        self, evaluator: Evaluator, end: Point, x: Vector, watch: Watch | None
    ) -> Solver[Outcome]:
        start = yield from evaluator.value(x)
        return (yield from self._run(evaluator, start, 10 * abs_max(x - end.x), watch))


def _beside(box: Box, x: Vector, reach: Vector) -> Vector:
    aside = reach * generic_direction(box.n)
    return box.project(np.where(box.project(x + aside) == x + aside, x + aside, x - aside))


def _audit(evaluator: Evaluator, point: Point) -> Solver[Ending | None]:
    """The ending of a descent whose derivatives, as the user gave them, contradict the values."""
    domain, problem = evaluator.domain, evaluator.plan.problem
    given = ~domain.differenced
    given[: len(domain.matrix)] = False
    given = np.append(problem.gradient, given)
    row = (yield from wrong_row(evaluator, point, given)) if given.any() else None
    if row is None:
        return None
    evaluator.record.wrong_gradients += 1
    if row:
        evaluator.record.suspect = domain.name_of(row - 1)
    return endings.WRONG_GRADIENT


class _Back(NamedTuple):
    """Watches the second descent, and ends it once it has come back to x."""

    x: Vector
    reach: Vector

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        return endings.ABANDONED if (np.abs(step.x - self.x) <= self.reach).all() else None

    def is_done_with(self, point: Point) -> bool:
        return False
