"""From a plan to the generator that carries it out."""

import math

import numpy as np

from bgo.model.accuracy import Noise
from bgo.model.books.minima import LocalMinimum
from bgo.model.books.record import Record
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.record import SEARCH
from bgo.model.requests import Constraints, Solver
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.endings import WRONG_GRADIENT
from bgo.solvers.evaluator import value_request
from bgo.solvers.sampling import check_hypercube
from bgo.solvers.search.auto.method import Auto
from bgo.solvers.search.classic import Classic
from bgo.solvers.search.fits.method import FitSearch
from bgo.solvers.search.local import search_locally
from bgo.solvers.search.state import Search, Unbounded
from bgo.solvers.search.univariate import SUFFICIENT, search_one_variable


def solver_for(
    plan: Plan, frame: Frame, record: Record, rng: np.random.Generator
) -> Solver[Ending]:
    record.accuracy.noise = Noise(plan.problem.noise, plan.problem.residuals)
    if frame.box.n == 0:
        return _only_point(plan, record)
    check_hypercube(frame.box.n, plan.options)
    return _solve(Search(plan, frame, record, rng))


def _only_point(plan: Plan, record: Record) -> Solver[Ending]:
    yield value_request(plan.problem)(np.zeros(0), SEARCH)
    if record.domain.nonlinear:
        yield Constraints(np.zeros(0), SEARCH)
    point, nothing = record.best.point, np.zeros(0)
    if point is not None and record.best.is_infeasible:
        record.least_violations += 1
        if record.domain.is_feasible(point, np.zeros((point.c.size, 0)), nothing):
            record.best.vouch(point, point.f)
    if record.best.f < math.inf:
        record.minima.add(LocalMinimum(np.zeros(0), record.best.f, 0.0))
    return Ending(Status.SUCCESS, "all variables are fixed", Rule.CONVERGED)


def _solve(search: Search) -> Solver[Ending]:
    plan = search.plan
    try:
        if plan.method == "local" or (search.mirrors is not None and search.mirrors.is_a_point()):
            return (yield from search_locally(search))
        default = FitSearch if plan.problem.residuals else Auto
        method = default if plan.method == "auto" else Classic
        if search.n == 1 and plan.problem._is_plain and method is not FitSearch:
            ending = yield from search_one_variable(search)
            if ending == SUFFICIENT:
                return ending
            # The method proper follows only if the user has asked for more, or UGO found nothing.
            more = plan.budgeted or plan.options.attempts_max or plan.options.patience
            if not (
                more
                or plan.method == "multistart"
                or search.standing.champion.point.rank == math.inf
            ):
                return ending
        ending = yield from method(search).run()
        if search.record.minima.entries:
            return ending
        status, cause, _ = last = search.standing.champion.ending
        status = Status.STEP_TOO_SMALL if status == Status.RUNNING else status
        cause = "the gradient was of no use" if last is WRONG_GRADIENT else cause
        return Ending(status, f"{ending.message}; no descent converged: {cause}", ending.rule)
    except Unbounded as runaway:
        return runaway.ending
