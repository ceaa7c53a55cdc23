"""Turns the arguments that the fitting doors share into a run."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bgo.api import of_the_problem, solve
from bgo.driver.run import attach
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting import arguments
from bgo.fitting.hints import drop_hints
from bgo.fitting.model_errors import Tolerant
from bgo.model.arrays import Matrix
from bgo.model.loss import Loss
from bgo.model.plan import names_infinity
from bgo.model.problem import Problem
from bgo.model.reading.bounds import Sides
from bgo.model.reading.constraints import read_constraints
from bgo.model.reading.labels import arranged
from bgo.model.result import Result


@dataclass(frozen=True)
class FitFunctions:
    """The residuals and any Jacobian, each called as ``function(x, *args, **kwargs)``."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)

    def tolerant(
        self, starts: Matrix, names: Sequence[str] | None
    ) -> tuple[Tolerant, Tolerant | None]:
        def wrapped(function: Callable[..., Any]) -> Tolerant:
            bound = partial(function, **self.kwargs) if self.kwargs else function
            return Tolerant(bound, starts, names)

        return wrapped(self.fun), None if self.jac is None else wrapped(self.jac)


def run_fit(
    functions: FitFunctions,
    starts: Matrix | None,
    box: Sides,
    inputs: object,
    loss: Loss,
    keywords: dict[str, Any],
    labels: Sequence[str] | None,
    covariance: str = "",
    own_start: bool = False,
) -> Result:
    """`inputs` are the data behind the functions, besides `args`, for a checkpoint to compare.

    `labels` are those of `InOrder`, and `covariance` is that of `Plan`. `own_start` says that the
    start is not the user's.
    """
    drop_hints(keywords, box.lb.size)
    keywords["method"] = arguments.read_method(keywords.get("method"))
    verbose = arguments.read_verbose(keywords.pop("verbose", 0))
    if verbose > 1:
        keywords["disp"] = True
    budget_name, budget = arguments.take_budget(keywords)
    described = of_the_problem(keywords)
    for name in described.keys() & {"scale", "integrality"}:
        described[name] = arranged(described[name], labels, name)
    described["constraints"], of_constraints = read_constraints(keywords.pop("constraints", None))
    sets_infinity = names_infinity(keywords) or names_infinity(keywords.get("options"))
    keywords = arguments.for_the_run(keywords)
    exact = functions.jac is not None
    problem = Problem(starts, box, gradient=exact, residuals=True, **described)
    problem._own_start, problem._labels, problem._lenient = own_start, labels, True
    with np.errstate(over="ignore"):
        inside: Matrix = np.clip(problem.x0, *box).astype(keywords.get("dtype", np.float64))
    fun, jac = functions.tolerant(inside[:0] if own_start else inside, problem.variable_names)
    result = solve(
        problem,
        Callbacks(fun, functions.args, jac).with_constraints(of_constraints),
        fingerprint_of=(functions.args, inputs),
        loss=loss,
        covariance=covariance,
        sets_infinity=sets_infinity,
        max_evals=budget,
        budget_name=budget_name,
        **keywords,
    )
    if result.cost == math.inf and fun.first_refusal is not None:
        attach(result, fun.first_refusal)  # as no point worked, it is likely a fault in the model
        raise fun.first_refusal
    if verbose:
        print(result)
    return result
