"""Turns the arguments that both fitting doors share into a run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bgo.api import solve
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting import arguments
from bgo.fitting.model_errors import Tolerant
from bgo.model.arrays import Matrix
from bgo.model.bounds import Sides
from bgo.model.constraints import read_constraints
from bgo.model.plan import names_infinity
from bgo.model.problem import Problem
from bgo.model.result import Result

_OF_THE_PROBLEM = ("name", "variable_names", "scale", "noise", "integrality")


@dataclass(frozen=True)
class Functions:
    """The residuals and any Jacobian, each called as ``function(x, *args, **kwargs)``."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)

    def tolerant(self, starts: Matrix, names: Sequence[str] | None) -> Callbacks:
        def wrapped(function: Callable[..., Any], residuals: bool) -> Tolerant:
            bound = partial(function, **self.kwargs) if self.kwargs else function
            return Tolerant(bound, starts, names, residuals)

        jac = None if self.jac is None else wrapped(self.jac, residuals=False)
        return Callbacks(wrapped(self.fun, residuals=True), self.args, jac)


def fit(
    functions: Functions,
    starts: Matrix | None,
    box: Sides,
    inputs: Mapping[str, Any],
    keywords: dict[str, Any],
    covariance: str = "",
    own_start: bool = False,
) -> Result:
    """`inputs` are the data behind the functions, besides `args`, for a checkpoint to compare.

    `covariance` is that of `Plan`. `own_start` says that the start is not the user's.
    """
    arguments.refuse_unused(keywords)
    loss = arguments.read_loss(keywords.pop("loss", "linear"), keywords.pop("f_scale", 1.0))
    budget_name, budget = arguments.take_budget(keywords)
    described = {name: keywords.pop(name) for name in _OF_THE_PROBLEM if name in keywords}
    described["constraints"], of_constraints = read_constraints(keywords.pop("constraints", None))
    sets_infinity = names_infinity(keywords) or names_infinity(keywords.get("options"))
    keywords = arguments.for_the_run(keywords)
    exact = functions.jac is not None
    problem = Problem(starts, box, gradient=exact, residuals=True, **described)
    with np.errstate(over="ignore"):
        inside: Matrix = np.clip(problem.x0, *box).astype(keywords.get("dtype", np.float64))
    callbacks = functions.tolerant(inside[:0] if own_start else inside, problem.variable_names)
    return solve(
        problem,
        callbacks.with_constraints(of_constraints),
        fingerprint_of=(functions.args, inputs),
        loss=loss,
        covariance=covariance,
        sets_infinity=sets_infinity,
        max_evals=budget,
        budget_name=budget_name,
        **keywords,
    )
