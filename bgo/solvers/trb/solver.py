"""Puts a descent together from its parts, and keeps TRB's report."""

import math

import numpy as np

from bgo.model.arrays import abs_sum
from bgo.model.books.record import Record
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.record import LOCAL
from bgo.model.requests import Solver
from bgo.model.space import Space
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.noise import spoils_differences
from bgo.solvers.protocol import Curvature, Outcome, Watch
from bgo.solvers.trb.descent import Descent
from bgo.solvers.trb.review import Restart, Review
from bgo.solvers.trb.step import Stepper
from bgo.solvers.trb.stopping import StoppingRule

# Iterations, beside 10 for each variable. They only guard against a descent that never ends.
MAXIT_ALONE, MAXIT_IN_SEARCH = 10_000, 1000
# A descent keeps to the basin of a start that the user chose, so a first step is taken back if it
# gains less than this share of its promise. In a search of a whole box, long steps often pay.
LEAP, LEAP_IN_BOX = 0.03, 0.002  # empirical


class TRB:
    """What the descents in one space share."""

    def __init__(self, plan: Plan, record: Record, space: Space) -> None:
        self._options, self._report, self._space = plan.options.trb, record.trb, space
        self._stepper = Stepper(plan, record.trb, space)
        covered = plan.method != "local" and abs_sum(space.width) < math.inf
        self._leap = LEAP_IN_BOX if covered else LEAP
        self._heeds_start = space.linear and not covered  # else the box tells the sizes
        self._maxit = _iteration_limit(plan, space.box.n)

    def descend(
        self,
        evaluator: Evaluator,
        start: Point,
        radius: float,
        watch: Watch | None = None,
        like: Curvature | None = None,
        thorough: bool = False,
    ) -> Solver[Outcome]:
        """Descend from an evaluated point. `trb.initial_radius`, if set, replaces `radius`.

        A secant model starts as a copy of `like`. A `thorough` descent spends more on the check of
        its end, as befits a start that the user chose, which may lie on a plane of symmetry.
        """
        options, report, box = self._options, self._report, self._space.box
        evaluator = evaluator.branch(LOCAL)
        report.runs += 1
        if start.f == math.inf or (yield from evaluator.gradient(start)) is None:
            report.status = endings.FAILED_START.status
            return Outcome(start, endings.FAILED_START)
        if report.runs == 1:
            start = yield from _clear_of_noise(evaluator, start)
        if options.initial_radius is not None:
            radius = options.initial_radius / box.unit
        rule = StoppingRule(evaluator, options, start, self._maxit, watch)
        first = Restart(start, radius, None if like is None else like.copy(evaluator))
        leap = self._leap if thorough and options.initial_radius is None else 0.0
        descent = Descent(evaluator, self._stepper, rule, first, leap)
        if thorough and like is None and self._heeds_start:
            descent.model.heed_start(start)
        try:
            outcome = yield from descent.run(
                Review(evaluator, descent.trail, radius, watch, thorough)
            )
        except (ZeroDivisionError, OverflowError):  # from Python's floats, near 1e-308 or 1e308
            outcome = Outcome(descent.point, endings.OUT_OF_RANGE)
        point, report.status = outcome.point, outcome.ending.status
        if point.f <= report.obj:
            descent.trail.gauge_depth(point)
            report.obj, report.norm_pg = point.f, rule.gradient_norm(point)
            report.radius = descent.region.radius * box.unit
            report.n_free = int(np.count_nonzero(box.inside(point.x)))
        return outcome


def _clear_of_noise(evaluator: Evaluator, start: Point) -> Solver[Point]:
    """The start, with its gradient taken again if differences gave only noise."""
    differences = evaluator.differences
    if differences is None or differences.steps is None:
        return start
    if not (yield from spoils_differences(evaluator, start, differences.steps)):
        return start
    differences.forget()
    again = start.afresh()
    return start if (yield from evaluator.gradient(again)) is None else again


def _iteration_limit(plan: Plan, n: int) -> float:
    if plan.options.trb.maxit is not None:
        return plan.options.trb.maxit
    if plan.method != "local":
        return MAXIT_IN_SEARCH + 10 * n
    return math.inf if plan.budgeted or plan.ceiling else MAXIT_ALONE + 10 * n
