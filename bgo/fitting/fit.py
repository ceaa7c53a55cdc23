"""Runs a fit for either front door, and gives its result the fields that SciPy's has."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bgo.api import solve
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting import arguments, descents, huge, ties
from bgo.fitting.guard import Guard
from bgo.fitting.jacobian import CALLS_PER_VARIABLE, for_loss, gradient
from bgo.fitting.last_calls import LastCalls
from bgo.model.arrays import Matrix
from bgo.model.bounds import Sides
from bgo.model.loss import Loss
from bgo.model.plan import Plan, plan_from
from bgo.model.problem import Problem
from bgo.model.result import Result
from bgo.model.status import Status

if TYPE_CHECKING:
    from bgo.journal.writer import JournalWriter

_OF_THE_PROBLEM = ("name", "variable_names", "scale", "noise")
_PLANNED = ("method", "max_time", "gtol", "dtype", "wall")  # also govern the calls after the search
_SPARE = 0.05  # the share of its budget that a global search can lose without harm


@dataclass(frozen=True)
class Functions:
    """The residuals and any Jacobian, each called as ``function(x, *args, **kwargs)``."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)

    def guarded(self, starts: Matrix, names: Sequence[str] | None) -> dict[str, Guard]:
        guards = {}
        for name, function in ("fun", self.fun), ("jac", self.jac):
            if function is not None:
                bound = partial(function, **self.kwargs) if self.kwargs else function
                guards[name] = Guard(bound, starts, names, residuals=name == "fun")
        return guards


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
    budget_name, budget = arguments.take_budget(keywords)
    described = {name: keywords.pop(name) for name in _OF_THE_PROBLEM if name in keywords}
    users_infinity = huge.sets_infinity(keywords)
    keywords = arguments.for_the_run(keywords)
    searched = box if users_infinity else huge.opened(box, starts)
    if not users_infinity:
        keywords["options"] = huge.with_room(keywords["options"], box, searched, starts)
    exact = functions.jac is not None
    problem = Problem(starts, searched, gradient=exact, residuals=True, **described)
    keywords["wall"] = None if searched is box else box
    planned = {name: keywords[name] for name in _PLANNED if name in keywords}
    plan = plan_from(problem, keywords["options"], loss=loss, **planned)
    with np.errstate(over="ignore"):
        inside: Matrix = np.clip(problem.x0, *box).astype(keywords.get("dtype", np.float64))
    guards = functions.guarded(inside[:0] if own_start else inside, problem.variable_names)
    callbacks = Callbacks(
        guards["fun"],
        functions.args,
        guards.get("jac"),
        watch=lambda name, value: guards[name].causes.watch(value),
    )
    held_back = 0
    if budget is not None:
        held_back = _held_back(plan, budget, needs_jacobian)
        keywords.update(max_evals=budget - held_back, budget_as_given=f"{budget_name}={budget}")
    with ExitStack() as resources:
        journal: JournalWriter | None = None

        def keep(opened: "JournalWriter") -> None:
            nonlocal journal
            journal = opened
            resources.callback(opened.close)

        data = functions.args, inputs
        try:
            result = solve(
                problem, callbacks, loss=loss, fingerprint_of=data, keep_journal=keep, **keywords
            )
        except BaseException as error:
            so_far = getattr(error, "bgo_result", None)
            if so_far is not None and "cost" in so_far:
                _add_scipys_fields(so_far, box, loss)
            raise
        if held_back and result.stopped_by == "max_evals":
            result.message += f"; {held_back} of the {budget} were held back to finish the fit"
        calls = LastCalls(result, plan, callbacks, keywords, budget or math.inf, journal)
        with calls.finishing():
            try:
                if result.cost < math.inf:
                    _finish(calls, inside, needs_jacobian)
            finally:
                _add_scipys_fields(result, box, loss)
            _name_causes(result, guards)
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
    may_descend = len(problem.x0) or plan.wall is not None
    return count + (min(spare, descents.calls_wanted(n)) if may_descend else 0)


def _finish(calls: LastCalls, starts: Matrix, needs_jacobian: bool) -> None:
    """Settle ties, and find the Jacobian at the point that is returned."""
    result = calls.result
    descents.settle_at_wall(calls, may_descend=not is_interrupted(result))
    interrupted, at_minimum = is_interrupted(result), is_at_minimum(result)
    may_go_on = not interrupted or (needs_jacobian and at_minimum)
    if result.jac is None and may_go_on:  # first, as it tells the size of rounding errors
        result.jac = calls.jacobian_at(result.x, result.fun)
    searched = calls.plan.method != "local" and result.stopped_by != "target"
    timed_out = result.status == Status.TIME_LIMIT
    if len(starts) and searched and at_minimum and (may_go_on or timed_out):
        ties.move_to_nearest(calls, starts, may_descend=not interrupted)


def _name_causes(result: Result, guards: Mapping[str, Guard]) -> None:
    """Say why, if one of the functions has never worked."""
    if result.cost == math.inf and result.nfev:
        result.message = "; ".join([result.message, *guards["fun"].causes.of_residuals()])
    elif result.jac is None and "jac" in guards and (cause := guards["jac"].causes.of_jacobian()):
        result.message += f"; {cause}"
        result.cautions = [*result.cautions, f"In this run, {cause}."]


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
