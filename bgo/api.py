"""The front doors: `iterate`, whose caller answers, and `minimize` and `minimize_local`."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Unpack

from bgo.driver.asynchronous import AsynchronousRun
from bgo.driver.batches import Batches
from bgo.driver.gate import Gate
from bgo.driver.issuer import Issuer
from bgo.driver.report.printing import check_streams
from bgo.driver.run import Run
from bgo.driver.seeds import seeds_from
from bgo.driver.stacks import Stacks
from bgo.driver.stream import Stream
from bgo.evaluation.answering import Answerer
from bgo.evaluation.callbacks import Callbacks, Function
from bgo.keywords import LoopKeywords, MinimizeKeywords, with_keywords
from bgo.model.loss import LINEAR, Loss
from bgo.model.options import Options
from bgo.model.plan import Plan, plan_from
from bgo.model.problem import Problem
from bgo.model.reading.constraints import ConstraintFunctions, read_constraints
from bgo.model.reading.controls import truth, unknown_name
from bgo.model.result import Result
from bgo.scipy_style import SCIPY_NAMES, is_through_scipy, missing_bounds, translate, undo_memoising


class _Required:
    """The default of an argument whose absence gets a more helpful error than Python's own."""

    def __repr__(self) -> str:
        return "<required>"


REQUIRED = _Required()


_DERIVATIVES = ("jac", "hess", "hess_structure", "hessp", "sparse_hessp", "precond")
KEYWORDS = ("method", *(k for k in MinimizeKeywords.__annotations__ if k not in SCIPY_NAMES))


@with_keywords(LoopKeywords, scale=None)
def iterate(
    problem: Problem, *, method: str | None = None, **keywords: Unpack[LoopKeywords]
) -> Run:
    """Start a run whose requests the caller answers.

    It also takes `rng`, `max_evals`, `batch_size`, `checkpoint` and the other keywords of a run.
    `scale` and `noise`, if given, win over the problem's. With `asynchronous`, take requests from
    `run.ask()` until `run.finished`, and reply in any order. With `checkpoint`, a reply is in the
    journal by the time `reply` returns, and the run holds the journal until it ends or is closed.

    Parameters
    ----------
    problem
        The box, any starts, and what can be asked.
    method
        As for `minimize`, or "local" to descend from the starts only.

    Returns
    -------
    Run
        Iterate over it for the requests. Its `result` can be read at any time.

    Examples
    --------
    >>> import bgo
    >>> run = bgo.iterate(bgo.Problem(bounds=[(-5, 5)] * 2), max_evals=100, rng=0)
    >>> for request in run:
    ...     match request:
    ...         case bgo.Objective(x):
    ...             request.reply((x[0] - 1) ** 2 + (x[1] + 2) ** 2)
    ...         case bgo.Gradient(x):
    ...             request.reply([2 * (x[0] - 1), 2 * (x[1] + 2)])
    >>> run.result.x.round(3)
    array([ 1., -2.])
    """
    known = ("method", *LoopKeywords.__annotations__)
    given: dict[str, Any] = dict(keywords)
    for name in (name for name in given if name not in known):
        raise TypeError(unknown_name("keyword", name, known))
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a bgo.Problem, got {problem!r:.60}")
    scale, noise = given.pop("scale", None), given.pop("noise", None)
    if scale is not None or noise is not None:
        problem = problem._overridden(scale, noise)
    driving = taken(given, ("rng", "callback", "history", "progress", "checkpoint"))
    return _start(plan_from(problem, given.pop("options", None), method=method, **given), **driving)


@with_keywords(MinimizeKeywords)
def minimize(
    fun: Function,
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = REQUIRED,
    method: str | None = None,
    **keywords: Unpack[MinimizeKeywords],
) -> Result[float]:
    """Search for the global minimum of `fun` within `bounds`.

    It also takes `jac`, `rng`, `max_evals`, `constraints`, `workers`, `checkpoint` and the other
    keywords of a run. Without a limit, it ends when it stops finding better minima.

    Parameters
    ----------
    fun
        ``fun(x, *args)``. NaN or +inf marks a failed evaluation, which the search works around.
    x0
        One point, several as the rows of a 2-D array, or None. These are tried first.
    args
        Passed last to every function.
    bounds
        (lower, upper) pairs with None or an infinity for no bound, or a `scipy.optimize.Bounds`.
        Required. This and `x0` may be dicts, whose keys are the `variable_names`, in order.
    method
        "auto", the default, which solves the most; or GALAHAD's "probe" or "multistart".

    Returns
    -------
    Result
        The best point seen. If a function raises, or Ctrl-C is pressed, the exception carries
        the result so far as `bgo_result`.

    Examples
    --------
    >>> import numpy as np
    >>> import bgo
    >>> def fun(x):
    ...     return np.sum((x**2 - 1) ** 2 + 0.3 * x)
    >>> result = bgo.minimize(fun, bounds=[(-2, 2)] * 3, rng=0)
    >>> result.x.round(3), result.cautions
    (array([-1.036, -1.036, -1.036]), [])
    """
    if bounds is REQUIRED:
        raise TypeError(missing_bounds(x0))
    others: dict[str, Any] = dict(keywords)
    given = taken(others, KEYWORDS)
    derivatives = taken(given, _DERIVATIVES)
    fun, jac = undo_memoising(fun, derivatives.pop("jac", None))
    callbacks = Callbacks(fun, args if isinstance(args, tuple) else (args,), jac, **derivatives)
    described, functions = read_constraints(given.pop("constraints", None))
    through_scipy = is_through_scipy()
    options = given.get("options")
    chosen = Options._coerce("options", {} if options is None else options)
    chosen, callback = translate(others, chosen, given.get("callback"), KEYWORDS, through_scipy)
    problem = Problem(
        x0,
        bounds,
        callbacks.hessian_kind(chosen.hessian_available and chosen.trb.hessian_available),
        gradient=jac is True or callable(jac),
        joint=jac is True,
        preconditioner=derivatives.get("precond") is not None,
        constraints=described,
        **of_the_problem(given),
    )
    given.update(method=method, callback=callback, options=chosen, through_scipy=through_scipy)
    return solve(problem, callbacks.with_constraints(functions), **given)


@with_keywords(MinimizeKeywords)
def minimize_local(
    fun: Function,
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = None,
    **keywords: Unpack[MinimizeKeywords],
) -> Result[float]:
    """Descend from `x0` to a local minimum.

    The arguments are those of `minimize`, such as `jac`, `constraints` and `max_evals`, but there
    is no `method`, and `bounds` may be left out. Given several starts, it descends from each.
    `workers` and `vectorized` serve those descents side by side, and the points of differences.

    Examples
    --------
    >>> import numpy as np
    >>> import bgo
    >>> result = bgo.minimize_local(lambda x: np.sum((x**2 - 1) ** 2 + 0.3 * x), [0.9, -0.9])
    >>> result.x.round(3), result.stopped_by
    (array([ 0.96 , -1.036]), 'converged')
    """
    if "method" in keywords:
        raise TypeError("minimize_local takes no method; use minimize for the global methods")
    return minimize(fun, x0, args, bounds=bounds, method="local", **keywords)


def taken(keywords: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Those of `names` that were given, which are removed from `keywords`."""
    return {name: keywords.pop(name) for name in names if name in keywords}


def of_the_problem(keywords: dict[str, Any]) -> dict[str, Any]:
    """Take those that `Problem` holds."""
    described = taken(keywords, ("name", "variable_names", "scale", "noise", "integrality"))
    return described | {"scale": "auto"} if described.get("scale") is None else described


def solve(
    problem: Problem,
    callbacks: Callbacks,
    *,
    loss: Loss = LINEAR,
    fingerprint_of: object = None,
    rng: Any = None,
    callback: Callable[[Result], object] | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    workers: int | Executor | None = None,
    eval_timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    history: bool = False,
    progress: bool = False,
    options: Options | Mapping[str, Any] | None = None,
    **planned: Any,
) -> Result:
    """Run a problem to its end on the user's functions. Private: the front doors share it.

    The keywords are those of `minimize` that `problem` and `callbacks` do not hold. Those not
    listed here go to `plan_from`.

    If `problem.residuals`, `callbacks.fun` gives the residuals, `callbacks.jac` their Jacobian,
    and `loss` turns them into the cost. Vectorised, they give shapes (k, m) and (k, m, n), or
    lists of k results.

    A journal notices when `fingerprint_of` changes from run to run. That is any nesting of plain
    data and arrays that define the function, and by default `callbacks.args`.
    """
    answerer = Answerer(callbacks, truth("vectorized", vectorized), workers, eval_timeout)
    planned["gradual"] = vectorized and batch_size is None
    batch_size = answerer.batch_size if batch_size is None else batch_size
    plan = plan_from(problem, options, batch_size=batch_size, loss=loss, **planned)
    if vectorized and plan.asynchronous:
        raise ValueError(
            "vectorized=True and asynchronous=True cannot be combined: one call answers all the "
            "searches at once"
        )
    data = callbacks.args if fingerprint_of is None else fingerprint_of
    limiting = getattr(callbacks.constraints, "functions", ())
    run = _start(plan, rng, callback, history, progress, checkpoint, data, limiting, vectorized)
    with run:
        answerer.answer_all(run)
    return run.result


def _start(
    plan: Plan,
    rng: Any = None,
    callback: Callable[[Result], object] | None = None,
    history: bool = False,
    progress: bool = False,
    checkpoint: object = None,
    data: object = None,
    constraints: Sequence[ConstraintFunctions] = (),
    vectorized: bool = False,
) -> Run:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, got {callback!r:.60}")
    history, progress = truth("history", history), truth("progress", progress)
    check_streams(plan.options)
    seeds = seeds_from(rng)
    if checkpoint is None:
        issuer = Issuer(Gate(plan, seeds.reported, seeds.entropy, history))
    else:
        from bgo.journal.replay import JournalIssuer  # only now, as it loads sqlite3

        issuer = JournalIssuer(plan, seeds, history, checkpoint, data, constraints)
    if plan.asynchronous:
        return AsynchronousRun(Stream(issuer), callback, progress)
    # A journal files each request by itself.
    stacked = vectorized and checkpoint is None
    return Run((Stacks if stacked else Batches)(issuer), callback, progress)
