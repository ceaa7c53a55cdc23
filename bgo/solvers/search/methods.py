"""From a plan to the generator that carries it out."""

import numpy as np

from bgo.model.frame import Frame
from bgo.model.minima import Basin
from bgo.model.plan import Plan
from bgo.model.record import SEARCH, Record
from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.oracle import Oracle
from bgo.solvers.sampling import check_hypercube
from bgo.solvers.search.auto.method import Auto
from bgo.solvers.search.classic import Classic
from bgo.solvers.search.local import search_locally
from bgo.solvers.search.state import Search, Unbounded
from bgo.solvers.search.univariate import SUFFICIENT, search_interval


def solver_for(
    plan: Plan, frame: Frame, record: Record, rng: np.random.Generator
) -> Solver[Ending]:
    if frame.box.n == 0:
        return _only_point(Oracle(plan, frame.box, record, SEARCH))
    check_hypercube(frame.box.n, plan.options)
    return _solve(Search(plan, frame, record, rng))


def _only_point(oracle: Oracle) -> Solver[Ending]:
    point = yield from oracle.value(np.zeros(0))
    if point.f < np.inf:
        oracle.record.minima.add(Basin(point.x, point.f, 0.0, confirmed=True), 0.0)
    return Ending(Status.SUCCESS, "all variables are fixed")


def _solve(search: Search) -> Solver[Ending]:
    plan = search.plan
    try:
        if plan.method == "local":
            return (yield from search_locally(search))
        if search.n == 1:
            ending = yield from search_interval(search)
            # The method proper follows only if the user has asked for more.
            more = plan.budgeted or plan.options.attempts_max or plan.options.patience
            if ending == SUFFICIENT or not (
                more or plan.method == "multistart" or search.champion is None
            ):
                return ending
        ending = yield from (Auto if plan.method == "auto" else Classic)(search).run()
        if any(basin.confirmed for basin in search.record.minima.basins):
            return ending
        status, cause, _ = search.champion_ending
        return Ending(status, f"{ending.message}; no descent converged: {cause}")
    except Unbounded as runaway:
        return runaway.ending
