"""Local descents that a fit makes after its search, and moving the result to their ends."""

import math
from typing import Any

import numpy as np

from bgo.api import solve
from bgo.driver.cautions import NOT_STATIONARY
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting import huge
from bgo.fitting.last_calls import LastCalls
from bgo.model.arrays import Matrix, Vector
from bgo.model.bounds import Sides
from bgo.model.options import Options
from bgo.model.problem import Problem
from bgo.model.result import Minimum, Result

_STEPS = 20  # that a descent is allowed for, when calls are held back
_NEAR = 1e-2  # share of a wall's size, from which it may have stopped the search
_TOUCHING = 1e-6  # share of its size, within which a point is moved onto it
_AT_THE_WALL = (
    "The search came close to a huge bound that it had read as no bound, so it may have missed a "
    "better fit. If a parameter can be that large, give a start of its size."
)


def calls_wanted(n: int) -> int:
    return _STEPS * (n + 1)


def descend(calls: LastCalls, start: Vector) -> Result:
    """It knows of any wall that is within ten decades of its start."""
    plan, given = calls.plan, calls.plan.problem

    def jacobians(points: Matrix) -> list[Any]:
        return [math.nan if (jac := calls.jacobian(x)) is None else jac for x in points]

    options = Options(infinity=plan.infinity, trb=plan.options.trb)
    if plan.wall is not None:
        options = huge.with_room(options, plan.wall, Sides(given.lower, given.upper), start[None])
    problem = Problem(
        start,
        calls.box,
        gradient=given.gradient,
        residuals=True,
        scale=given.scale,
        noise=given.noise,
    )
    spare = min(calls.left - 2 * start.size, 10 * calls_wanted(start.size))
    return solve(
        problem,
        Callbacks(calls.residuals, (), jacobians if given.gradient else None),
        loss=plan.loss,
        method="local",
        vectorized=True,
        batch_size=1,
        max_evals=int(spare),
        dtype=calls.result.x.dtype,
        rng=0,
        options=options,
        wall=plan.wall,
    )


def settle_at_wall(calls: LastCalls, may_descend: bool) -> None:
    """If the best point is near a bound that the search did not know, descend knowing of it."""
    result, problem, box = calls.result, calls.plan.problem, calls.box
    x = result.x
    low = (problem.lower < box.lb) & (x <= _NEAR * box.lb)
    high = (problem.upper > box.ub) & (x >= _NEAR * box.ub)
    if not (low | high).any():
        return
    result.cautions = [*result.cautions, _AT_THE_WALL]
    if not may_descend or result.stopped_by == "target" or calls.left <= 3 * x.size:
        return
    # The search could only creep up to the wall, and a descent would not take so short a step.
    wall = np.where(low, box.lb, np.where(high, box.ub, x))
    found = descend(calls, np.where(np.abs(x - wall) <= _TOUCHING * np.abs(wall), wall, x))
    if found.success:
        old = next((minimum for minimum in result.minima if np.array_equal(minimum.x, x)), None)
        move(result, Minimum(found.x, found.cost, 1), old, found.fun, found.jac)
        result.cautions = [caution for caution in result.cautions if caution != NOT_STATIONARY]
        if not result.success and calls.plan.target is None:
            result.update(success=True, status=found.status, stopped_by=found.stopped_by)
            result.message = f"the search ended near a huge bound; from there, {found.message}"
    elif found.cost < result.cost and not result.success:
        result.update(x=found.x, cost=found.cost, fun=found.fun, jac=found.jac, norm_pg=math.nan)


def move(result: Result, new: Minimum, old: Minimum | None, r: Vector, jacobian: Any) -> None:
    others = [minimum for minimum in result.minima if minimum is not old]
    result.minima = [new, *sorted(others, key=lambda minimum: minimum.fun)]
    result.x, result.cost, result.fun, result.jac = new.x.copy(), new.fun, r, jacobian
    result.norm_pg = math.nan
