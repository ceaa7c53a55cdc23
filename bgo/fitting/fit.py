"""Runs a fit for either front door, and gives its result the fields that SciPy's has."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bgo.api import solve
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting import arguments
from bgo.fitting.jacobian import CALLS_PER_VARIABLE, differenced, for_loss, gradient
from bgo.model.arrays import Matrix, norm
from bgo.model.bounds import Sides
from bgo.model.loss import Loss
from bgo.model.problem import Problem
from bgo.model.requests import ReplyChecks
from bgo.model.result import Evaluation, Result
from bgo.model.status import Status

_OF_THE_PROBLEM = ("name", "variable_names", "scale", "noise")
_SPARE = 0.05  # the share of its budget that a global search can lose without harm


@dataclass(frozen=True)
class Functions:
    """The residuals and any Jacobian, each called as ``function(x, *args, **kwargs)``."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)

    def callbacks(self) -> Callbacks:
        if not self.kwargs:
            return Callbacks(self.fun, self.args, self.jac)
        jac = None if self.jac is None else partial(self.jac, **self.kwargs)
        return Callbacks(partial(self.fun, **self.kwargs), self.args, jac)


def fit(
    functions: Functions,
    starts: Matrix | None,
    box: Sides,
    inputs: Mapping[str, Any],
    keywords: dict[str, Any],
    needs_jacobian: bool = False,
) -> Result:
    """`inputs` are the data behind the functions, besides `args`, for a checkpoint to compare.

    With `needs_jacobian`, calls for differences are held back from even a small budget, and are
    made even after a time limit or a callback has ended the run.
    """
    arguments.refuse_unused(keywords)
    loss = arguments.read_loss(keywords.pop("loss", "linear"), keywords.pop("f_scale", 1.0))
    budget = arguments.take_budget(keywords)
    described = {name: keywords.pop(name) for name in _OF_THE_PROBLEM if name in keywords}
    keywords = arguments.for_the_run(keywords)
    callbacks = functions.callbacks()
    problem = Problem(starts, box, gradient=functions.jac is not None, residuals=True, **described)
    held_back = 0
    if budget is not None:
        if functions.jac is None:
            held_back = _held_back(box, budget, keywords.get("method"), needs_jacobian)
        keywords["max_evals"] = budget - held_back
    result = solve(
        problem, callbacks, loss=loss, fingerprint_of=(functions.args, inputs), **keywords
    )
    if held_back and result.stopped_by == "max_evals":
        result.message += f"; {held_back} more of the {budget} were held back for the Jacobian"
    interrupted = result.status in (Status.TIME_LIMIT, Status.STOPPED_BY_USER)
    if result.jac is None and result.cost < math.inf and (needs_jacobian or not interrupted):
        calls = _LastCalls(result, callbacks, ReplyChecks(problem, loss), keywords)
        calls.add_jacobian(box, math.inf if budget is None else budget - result.nfev)
    _add_scipys_fields(result, box, loss)
    return result


def _held_back(box: Sides, budget: int, method: str | None, needed: bool) -> int:
    """The calls to keep for differences. A global search would otherwise leave none."""
    count = CALLS_PER_VARIABLE * int(np.count_nonzero(box.lb < box.ub))
    if needed and budget <= count:
        raise ValueError(
            f"the limit on evaluations must be at least {count + 1}, since up to {count} are "
            f"needed for the covariance; got {budget}"
        )
    return count if needed or (method != "local" and count <= _SPARE * budget) else 0


class _LastCalls:
    """Calls of the user's functions after the run, counted in its result."""

    def __init__(
        self, result: Result, callbacks: Callbacks, checks: ReplyChecks, keywords: dict[str, Any]
    ) -> None:
        self._result, self._callbacks, self._checks = result, callbacks, checks
        self._vectorized = bool(keywords.get("vectorized"))
        # The functions may need something that only the executor's workers have.
        self._submit = getattr(keywords.get("workers"), "submit", None)
        checks.m = result.fun.size

    def add_jacobian(self, box: Sides, allowed: float) -> None:
        result, jac = self._result, self._callbacks.jac
        try:
            if callable(jac):
                result.njev += 1
                found = self._checks.jacobian(next(iter(self._call(jac, result.x[None]))))
                if found is None or not _is_finite(found, box):
                    result.nfail += 1
                else:
                    result.jac = found
                return
            # An error e in each of m residuals gives the cost an error of about |r| e.
            size = norm(result.fun)
            noise = math.sqrt(result.fun.size) * result.noise / size if size else 0.0
            result.jac = differenced(self._residuals, result.x, result.fun, box, noise, allowed)
        except BaseException as error:
            with suppress(AttributeError):  # a frozen exception
                error.bgo_result = result  # type: ignore[attr-defined]
            raise

    def _residuals(self, points: Matrix) -> Matrix:
        result = self._result
        rows = np.full((len(points), result.fun.size), math.nan)
        for i, reply in enumerate(self._call(self._callbacks.fun, points)):
            checked = self._checks.residuals(reply)
            cost, rows[i] = checked or (math.nan, math.nan)
            result.nfev += 1
            result.nfail += checked is None
            if result.history is not None:
                result.history.append(Evaluation(points[i], cost))
        return rows

    def _call(self, function: Callable[..., Any], points: Matrix) -> Any:
        args = self._callbacks.args
        if self._vectorized:
            return function(points.copy(), *args)
        if self._submit is None:
            # Lazily, since a function may return one buffer every time.
            return (function(x.copy(), *args) for x in points)
        return [f.result() for f in [self._submit(function, x.copy(), *args) for x in points]]


def _is_finite(jacobian: Any, box: Sides) -> bool:
    free = jacobian[:, np.flatnonzero(box.lb < box.ub)]
    return bool(np.isfinite(free.data if sparse.issparse(free) else free).all())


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
