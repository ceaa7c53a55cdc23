"""Puts a descent under constraints together: its steps, the tests of its derivatives, its review.

Where no constraint is near its end, TRB takes over, and the problem is one without any.
"""

import math

import numpy as np

from bgo.model.books.minima import Shape
from bgo.model.books.record import Record
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.record import LOCAL
from bgo.model.requests import Solver
from bgo.model.slices import Centred
from bgo.model.space import DECADES, Space
from bgo.model.status import Ending, Rule
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.constraints import survey_constraints, wrong_row
from bgo.solvers.measure.noise import spoils_differences
from bgo.solvers.measure.sizes import measure_sizes
from bgo.solvers.models.secant import Known
from bgo.solvers.protocol import Curvature, Outcome, Step, Watch
from bgo.solvers.sqp import landing
from bgo.solvers.sqp.descent import Descent, End, Start
from bgo.solvers.sqp.face import face_of
from bgo.solvers.sqp.pieces import Cuts
from bgo.solvers.sqp.review import Review, Verdict
from bgo.solvers.subproblem.matrices import Symmetric
from bgo.solvers.trb.solver import TRB

# All empirical.
UNEVEN = 1e4  # the ratio of two variables' effects on f, beyond which their sizes are measured
MOST_REVIEWS = 20  # in a row that may each lead on
MAXIT = 300  # iterations, beside 10 for each variable, unless trb.maxit is set
MISLED = 30  # iterations with derivatives that are wrong, which can only look for a feasible point
MOST_SURVEYS = 3  # of the noise in the constraints, in one run
REVIEWED = endings.CONVERGED, endings.SMALL_GRADIENT, endings.NOT_STATIONARY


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
        if self._options.initial_radius is not None:
            radius = self._options.initial_radius / self._space.box.unit
        if start.f == math.inf or (yield from evaluator.gradient(start)) is None:
            outcome = Outcome(start.ranked(math.inf), endings.FAILED_START)
        else:
            uneven = _is_uneven(self._space, start)
            if report.runs == 1 and (yield from _is_mere_noise(evaluator, start)):
                start = start.afresh()
            outcome = yield from self._descend(evaluator, Start(start, radius), watch, thorough)
            if uneven:
                outcome = yield from self._in_measured_sizes(evaluator, outcome, thorough)
        report.status, report.obj = outcome.ending.status, min(report.obj, outcome.point.rank)
        return outcome

    def _descend(
        self, evaluator: Evaluator, start: Start, watch: Watch | None, thorough: bool
    ) -> Solver[Outcome]:
        audited = thorough or evaluator.record.doubts_derivatives
        wrong = (yield from _audit(evaluator, start.point)) if audited else None
        maxit = min(self._maxit, MISLED) if wrong else self._maxit
        cuts = Cuts(evaluator, is_watching=bool(evaluator.domain.nonlinear) and not wrong)
        descent = Descent(evaluator, watch, maxit, thorough, cuts)
        review = Review(evaluator, descent.run, start.radius, thorough)
        end = yield from descent.run(start)
        if wrong:
            return _outcome(evaluator, end, wrong)
        for _ in range(MOST_REVIEWS):
            if end.ending in (endings.ROUGH, endings.INFEASIBLE, endings.NOT_FEASIBLE):
                noisy = yield from _meets_noise(evaluator, end.point)
                if not noisy and end.ending is not endings.ROUGH:
                    break
                cuts.conclude(kinks=not noisy)
                end = yield from descent.run(Start(end.point.afresh(), start.radius))
            elif end.ending not in (*REVIEWED, endings.UNHELD):
                break
            elif end.ending in REVIEWED and watch is not None and watch.is_done_with(end.point):
                return _outcome(evaluator, end, endings.ABANDONED)
            elif end.ending is endings.UNHELD or _is_free(evaluator, end):
                outcome = yield from self._hand_over(evaluator, end, start.radius, watch, thorough)
                if outcome.ending is not endings.HELD:
                    return outcome
                descent.most_unheld = math.inf
                end = yield from descent.run(Start(outcome.point.afresh(), start.radius))
            else:
                descent.watch = None  # which would pause or give up the descents of the review
                finding = yield from review.conclude(end)
                if isinstance(finding, Verdict):
                    return _outcome(evaluator, *finding)
                end = finding
        unsettled = end.ending in (*REVIEWED, endings.ROUGH, endings.UNHELD)
        return _outcome(evaluator, end, endings.NOT_STATIONARY if unsettled else end.ending)

    def _in_measured_sizes(
        self, evaluator: Evaluator, outcome: Outcome, thorough: bool
    ) -> Solver[Outcome]:
        """Descend again, if f shows that some variables are decades smaller than was assumed."""
        space, sized = self._space, math.inf
        while outcome.ending.rule in (Rule.CONVERGED, Rule.STALLED):
            end, every = outcome.point, np.ones(space.box.n, np.bool_)
            if not 0 < abs(end.rank) < sized / DECADES:
                break
            sized, assumed = abs(end.f), space.sizes(end.x)
            sizes = np.minimum((yield from measure_sizes(evaluator, end, every, sized)), assumed)
            if not (DECADES * sizes < assumed).any():
                break
            inner = evaluator.branch(LOCAL, Centred(space.box, end.y, sizes))
            solver = SQP(evaluator.plan, evaluator.record, inner.space)
            start = Start(end.afresh(0 * end.x), 1.0)
            new = yield from solver._descend(inner, start, None, thorough)
            if new.point.rank <= end.rank + evaluator.accuracy.faint(end.rank):
                shown = new.point.afresh(new.point.y).ranked(new.point.rank, 0 * end.x)
                outcome = Outcome(shown, new.ending, new.shape, balance=new.balance)
        return outcome

    def _hand_over(
        self, evaluator: Evaluator, end: End, radius: float, watch: Watch | None, thorough: bool
    ) -> Solver[Outcome]:
        """To TRB, until that runs into a constraint after all."""
        confined, start = evaluator.confine(), end.point.ranked(end.point.f)
        outcome = yield from self._unconstrained.descend(
            confined, start, radius, _UntilHeld(confined, start, watch), Known(end.b), thorough
        )
        if outcome.point.g is None:
            return outcome
        return outcome._replace(balance=landing.unheld(evaluator, outcome.point))


class _UntilHeld:
    """Watches TRB for the search, and ends it once a constraint has barred its way down."""

    def __init__(self, evaluator: Evaluator, start: Point, watch: Watch | None) -> None:
        self._tally, self._watch = evaluator.tally, watch
        self._barred, self._ceiling = (
            evaluator.tally.barred,
            start.f - evaluator.accuracy.margin(start.f),
        )

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        if self._tally.barred > self._barred and point.f < self._ceiling:
            return endings.HELD
        return None if self._watch is None else self._watch.judge(point, step, h)

    def is_done_with(self, point: Point) -> bool:
        return self._watch is not None and self._watch.is_done_with(point)


def _is_uneven(space: Space, start: Point) -> bool:
    """Whether the variables' assumed sizes change f by amounts that are many decades apart."""
    effects = np.abs(start.slopes[0]) * space.sizes(start.x)
    is_frame = space.linear and space.free is None
    return is_frame and bool(effects.max() > UNEVEN * effects[effects > 0].min(initial=math.inf))


def _is_free(evaluator: Evaluator, end: End) -> bool:
    """Whether no constraint is near, and the bounds leave some variable room."""
    clear = landing.is_clear(evaluator, end.point)
    return clear and face_of(evaluator, end.point, end.pieces, end.duals) is not None


def _outcome(evaluator: Evaluator, end: End, ending: Ending, shape: Shape = Shape.BOWL) -> Outcome:
    if end.point.rank == math.inf:
        evaluator.record.least_violations += ending is endings.INFEASIBLE
        return Outcome(end.point, ending)
    balance = landing.balance(evaluator, end.point, end.pieces, end.duals)
    return Outcome(end.point, ending, shape, end.step, Known(end.b), balance)


def _is_mere_noise(evaluator: Evaluator, start: Point) -> Solver[bool]:
    """Whether that is all that the first differences gave."""
    differences, space = evaluator.differences, evaluator.space
    if differences is None:
        return False
    steps = math.sqrt(evaluator.accuracy.eps) * space.sizes(start.x)
    return (yield from spoils_differences(evaluator, start, steps))


def _meets_noise(evaluator: Evaluator, end: Point) -> Solver[bool]:
    """Whether the constraints prove noisier than the descent assumed."""
    domain = evaluator.domain
    if not (domain.nonlinear and domain.surveys < MOST_SURVEYS):
        return False
    domain.surveys += 1
    return (yield from survey_constraints(evaluator, end))


def _audit(evaluator: Evaluator, point: Point) -> Solver[Ending | None]:
    """The ending of a descent whose derivatives, as the user gave them, contradict the values."""
    domain, problem = evaluator.domain, evaluator.plan.problem
    given = ~domain.differenced
    given[: len(domain.matrix)] = False
    given = np.append(problem.gradient, given)
    due = given.any() and point.a is not None
    row = (yield from wrong_row(evaluator, point, given)) if due else None
    if row is None:
        return None
    evaluator.record.wrong_gradients += 1
    if row:
        evaluator.record.suspect = domain.name_of(row - 1)
    return endings.WRONG_GRADIENT
