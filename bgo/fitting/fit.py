"""Runs a fit for either front door, and gives its result the fields that SciPy's has."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bgo.api import solve
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting import arguments, huge, ties
from bgo.fitting.guard import FAILURES, Guard
from bgo.fitting.jacobian import CALLS_PER_VARIABLE, for_loss, gradient
from bgo.fitting.last_calls import LastCalls
from bgo.model.arrays import Matrix
from bgo.model.bounds import Sides
from bgo.model.loss import Loss
from bgo.model.plan import Plan, plan_from
from bgo.model.problem import Problem
from bgo.model.result import Result
from bgo.model.status import Status

_OF_THE_PROBLEM = ("name", "variable_names", "scale", "noise")
_PLANNED = ("method", "max_time", "gtol", "dtype")  # what also governs the calls after the search
_SPARE = 0.05  # the share of its budget that a global search can lose without harm


@dataclass(frozen=True)
class Functions:
    """The residuals and any Jacobian, each called as ``function(x, *args, **kwargs)``."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)

    def guarded(self, plan: Plan, starts: Matrix, wall: Sides | None) -> tuple[Guard, Guard | None]:
        def guard(function: Callable[..., Any], residuals: bool) -> Guard:
            bound = partial(function, **self.kwargs) if self.kwargs else function
            return Guard(bound, starts, plan.problem.variable_names, wall, residuals)

        return guard(self.fun, True), None if self.jac is None else guard(self.jac, False)


@contextmanager
def fit(
    functions: Functions,
    starts: Matrix | None,
    box: Sides,
    inputs: Mapping[str, Any],
    keywords: dict[str, Any],
    needs_jacobian: bool = False,
    own_start: bool = False,
) -> Iterator[LastCalls]:
    """Fit, and give what holds the `result` and can make further calls.

    `inputs` are the data behind the functions, besides `args`, for a checkpoint to compare.
    With `needs_jacobian`, calls for differences are held back from even a small budget, and are
    made even after a time limit or a callback has ended the run. `own_start` says that the start
    is not the user's.
    """
    arguments.refuse_unused(keywords)
    loss = arguments.read_loss(keywords.pop("loss", "linear"), keywords.pop("f_scale", 1.0))
    budget = arguments.take_budget(keywords)
    described = {name: keywords.pop(name) for name in _OF_THE_PROBLEM if name in keywords}
    users_infinity = huge.sets_infinity(keywords)
    keywords = arguments.for_the_run(keywords)
    searched = box if users_infinity else huge.opened(box, starts)
    if not users_infinity:
        keywords["options"] = huge.with_room(keywords["options"], box, searched, starts)
    exact = functions.jac is not None
    problem = Problem(starts, searched, gradient=exact, residuals=True, **described)
    planned = {name: keywords[name] for name in _PLANNED if name in keywords}
    plan = plan_from(problem, keywords["options"], loss=loss, **planned)
    with np.errstate(over="ignore"):
        inside: Matrix = np.clip(problem.x0, *box).astype(keywords.get("dtype", np.float64))
    wall = None if searched is box else box
    fun, jac = functions.guarded(plan, inside[:0] if own_start else inside, wall)
    callbacks = Callbacks(fun, functions.args, jac)
    held_back = 0
    if budget is not None:
        held_back = _held_back(plan, budget, needs_jacobian)
        keywords["max_evals"] = budget - held_back
    result = solve(
        problem, callbacks, loss=loss, fingerprint_of=(functions.args, inputs), **keywords
    )
    if held_back and result.stopped_by == "max_evals":
        result.message += f"; {held_back} more of the {budget} were held back to finish the fit"
    calls = LastCalls(result, plan, callbacks, keywords, math.inf if budget is None else budget)
    with calls.finishing():
        if result.cost < math.inf:
            _finish(calls, inside, needs_jacobian)
        elif result.nfev:
            _name_causes(calls, fun)
        _add_scipys_fields(result, box, loss)
        yield calls


def is_interrupted(result: Result) -> bool:
    return result.status in (Status.TIME_LIMIT, Status.STOPPED_BY_USER)


def is_at_minimum(result: Result) -> bool:
    return bool(result.minima) and result.minima[0].fun <= result.cost


def _held_back(plan: Plan, budget: int, needed: bool) -> int:
    """The calls to keep for differences and for ties. A global search would leave none."""
    problem = plan.problem
    n = int(np.count_nonzero(problem.lower < problem.upper))
    count = 0 if problem.gradient else CALLS_PER_VARIABLE * n
    if needed and budget <= count:
        raise ValueError(
            f"the limit on evaluations must be at least {count + 1}, since up to {count} are "
            f"needed for the covariance; got {budget}"
        )
    spare = 0 if plan.method == "local" else int(_SPARE * budget)
    count = count if needed or count <= spare else 0
    return count + (min(spare, ties.calls_wanted(n)) if len(problem.x0) else 0)


def _finish(calls: LastCalls, starts: Matrix, needs_jacobian: bool) -> None:
    """Settle ties, and find the Jacobian at the point that is returned."""
    result = calls.result
    interrupted, at_minimum = is_interrupted(result), is_at_minimum(result)
    may_go_on = not interrupted or (needs_jacobian and at_minimum)
    if result.jac is None and may_go_on:  # first, as it tells the size of rounding errors
        calls.add_jacobian()
    x, searched = result.x, calls.plan.method != "local" and result.stopped_by != "target"
    timed_out = result.status == Status.TIME_LIMIT
    if len(starts) and searched and at_minimum and (may_go_on or timed_out):
        ties.move_to_nearest(calls, starts, may_descend=not interrupted)
        if result.x is not x and result.jac is None:
            calls.add_jacobian()


def _name_causes(calls: LastCalls, fun: Guard) -> None:
    """No point has worked. What worker processes saw is lost, so one call is made for its error."""
    result = calls.result
    if not fun.causes() and not is_interrupted(result):
        fun.spare(result.x)
        try:
            fun.watch(calls.unchecked(result.x))
        except FAILURES as error:
            fun.note(error, result.x)
    unknown = "a call fails if it gives NaN or inf, overflows, or divides by zero"
    result.message = "; ".join([result.message, *(fun.causes() or [unknown])])


def _add_scipys_fields(result: Result, box: Sides, loss: Loss) -> None:
    x = result.x
    # In single precision a bound may lie between two numbers.
    gap = 0.0 if x.dtype == np.float64 else np.abs(np.spacing(x))
    result.active_mask = np.where(x - gap <= box.lb, -1, np.where(x + gap >= box.ub, 1, 0))
    result.optimality = math.nan
    if result.jac is None:
        result.grad = None
        return
    with np.errstate(all="ignore"):
        result.grad = g = gradient(result.jac, result.fun, loss)
        result.jac = for_loss(result.jac, result.fun, loss)
        movable = (box.lb < box.ub) & ~(result.active_mask * g < 0)
        result.optimality = float(np.abs(g[movable]).max(initial=0.0))
        result.norm_pg = float(np.linalg.norm(np.clip(g, x - box.ub, x - box.lb)[movable]))
