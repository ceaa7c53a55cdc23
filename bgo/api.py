"""The front doors: `iterate`, whose caller answers, and `minimize` and `minimize_local`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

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
from bgo.model.hessian import HessianStructure
from bgo.model.loss import LINEAR, Loss
from bgo.model.options import Options
from bgo.model.plan import Plan, plan_from
from bgo.model.problem import Problem
from bgo.model.reading.constraints import ConstraintFunctions, read_constraints
from bgo.model.reading.controls import truth, unknown_name
from bgo.model.result import Result
from bgo.scipy_style import is_through_scipy, missing_bounds, translate, undo_memoising

if TYPE_CHECKING:
    from concurrent.futures import Executor


class _Required:
    """The default of an argument whose absence gets a more helpful error than Python's own."""

    def __repr__(self) -> str:
        return "<required>"


REQUIRED = _Required()


def iterate(
    problem: Problem,
    *,
    method: str | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    gtol: float | None = None,
    rng: Any = None,
    callback: Callable[[Result], object] | None = None,
    scale: str | Sequence[str] | None = None,
    noise: float | None = None,
    intervals: float | None = None,
    batch_size: int | None = None,
    asynchronous: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    history: bool = False,
    progress: bool = False,
    dtype: Any = np.float64,
    options: Options | Mapping[str, Any] | None = None,
    **unknown: Any,
) -> Run:
    """Start a run whose requests the caller answers.

    `method` may also be "local", for TRB alone. The other keywords are those of `minimize`.
    `scale` and `noise`, if given, win over the problem's. With `asynchronous`, take requests from
    `run.ask()` until `run.finished`, and reply in any order.
    With `checkpoint`, a reply is in the journal by the time `reply` returns, and the run holds
    the journal until it ends or is closed.

        run = bgo.iterate(bgo.Problem(x0, bounds), max_evals=1000, rng=0)
        for request in run:
            match request:
                case bgo.Objective(x): request.reply(simulate(x))
                case bgo.Gradient(x): request.reply(adjoint(x))
        run.result
    """
    for name in unknown:
        raise TypeError(unknown_name("keyword", name, iterate.__kwdefaults__ or ()))
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a bgo.Problem, got {problem!r:.60}")
    if scale is not None or noise is not None:
        problem = problem._overridden(scale, noise)
    plan = plan_from(
        problem,
        options,
        method=method,
        max_evals=max_evals,
        max_time=max_time,
        target=target,
        gtol=gtol,
        intervals=intervals,
        batch_size=batch_size,
        asynchronous=asynchronous,
        dtype=dtype,
    )
    return _start(plan, rng, callback, history, progress, checkpoint)


def minimize(
    fun: Function,
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = REQUIRED,
    jac: Function | bool | None = None,
    hess: Function | None = None,
    hess_structure: HessianStructure | None = None,
    hessp: Function | None = None,
    sparse_hessp: Function | None = None,
    precond: Function | None = None,
    constraints: Any = None,
    integrality: Any = None,
    method: str | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    gtol: float | None = None,
    rng: Any = None,
    callback: Callable[[Any], object] | None = None,
    scale: str | Sequence[str] = "auto",
    noise: float | None = None,
    intervals: float | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    workers: "int | Executor | None" = None,
    asynchronous: bool = False,
    eval_timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    history: bool = False,
    progress: bool = False,
    dtype: Any = np.float64,
    name: str = "",
    variable_names: Sequence[str] | None = None,
    options: Options | Mapping[str, Any] | None = None,
    **from_scipy: Any,
) -> Result:
    """Search for the global minimum of `fun` within `bounds`.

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
    jac
        ``jac(x)``; True if `fun` returns (f, g); None for finite differences inside the box.
    hess, hess_structure
        ``hess(x)`` gives an array, a sparse matrix, a `LinearOperator`, or the values of the
        `HessianStructure`.
    hessp, sparse_hessp, precond
        ``hessp(x, v)`` gives Hv; ``sparse_hessp(x, index, values)`` gives (index, values) of Hv;
        ``precond(x, v)`` gives about H^-1 v. Of hess, sparse_hessp and hessp, the first that is
        given is used.
    constraints
        SciPy's `LinearConstraint`, `NonlinearConstraint` or dict, or a list of them. Points that
        violate them are evaluated too, and the result is the best one that does not.
    integrality
        True for each variable that must be a whole number.
    method
        "auto" (the default), or the specification's "probe" or "multistart".
    max_evals, max_time, target
        A limit on calls of `fun`, the wall seconds after which no call starts, and a value at
        which to stop. Given any of them, the search goes on until it is met. Given none, it stops
        by `Options.patience`.
    gtol
        Descents end when the projected gradient's 2-norm is at most this. The default test does
        not depend on the scale of f.
    rng
        A seed or a `numpy.random.Generator`. Without one, the result's `seed` repeats the run.
    callback
        Gets the result so far at each improvement, and may raise `StopIteration`.
    scale
        "auto", "linear" or "log", or one of those for each variable: whether the search spreads
        its points evenly or by orders of magnitude. "log" needs bounds of one sign.
    noise
        The standard deviation of the error in f; 0 promises an exact f, and None finds out.
    intervals
        A level such as 0.95: after the search, find each variable's profile-likelihood interval.
    batch_size
        How many searches advance side by side: by default 1, the number of `workers`, or 16 if
        `vectorized`. The result depends on this and on the seed, never on who evaluates.
    vectorized
        True if the functions take k points as the rows of an array, and return k results.
    workers
        A number of processes (-1 for all cores; needs the "parallel" extra), or any
        `concurrent.futures.Executor`, which is left open. Not with `vectorized`.
    asynchronous
        True to let each search go on as soon as its own reply arrives, so that no worker waits
        for the slowest. The result then depends on timing. Not with `vectorized`.
    eval_timeout
        Seconds after which one call is given up and counts as failed. Without `workers`, only
        Python code can be interrupted. A fit sets itself such a limit, unless this is given.
    checkpoint
        The path of a journal that keeps every reply. If it exists, the run resumes from it:
        `max_evals` then includes its evaluations, and `max_time` counts from the end of replay.
    history, progress
        Keep every evaluation of `fun`; show a progress bar.
    dtype
        float64 or float32: the type of the arrays that the functions are given.
    name, variable_names
        Labels for printed output.
    options
        An `Options` or a dict of its fields. A keyword above wins over it.

    Returns
    -------
    Result
        The best point seen. If a function raises, or Ctrl-C is pressed, the exception carries
        the result so far as `bgo_result`.
    """
    if bounds is REQUIRED:
        raise TypeError(missing_bounds(x0))
    args = args if isinstance(args, tuple) else (args,)
    fun, jac = undo_memoising(fun, jac)
    callbacks = Callbacks(fun, args, jac, hess, hess_structure, hessp, sparse_hessp, precond)
    described, functions = read_constraints(constraints)
    through_scipy = is_through_scipy()
    chosen = Options._coerce("options", {} if options is None else options)
    known = minimize.__kwdefaults__ or ()
    chosen, callback = translate(from_scipy, chosen, callback, known, through_scipy)
    problem = Problem(
        x0,
        bounds,
        callbacks.hessian_kind(chosen.hessian_available and chosen.trb.hessian_available),
        gradient=jac is True or callable(jac),
        joint=jac is True,
        preconditioner=precond is not None,
        name=name,
        variable_names=variable_names,
        scale=scale,
        noise=noise,
        constraints=described,
        integrality=integrality,
    )
    return solve(
        problem,
        callbacks.with_constraints(functions),
        method=method,
        max_evals=max_evals,
        max_time=max_time,
        target=target,
        gtol=gtol,
        intervals=intervals,
        rng=rng,
        callback=callback,
        batch_size=batch_size,
        vectorized=vectorized,
        workers=workers,
        asynchronous=asynchronous,
        eval_timeout=eval_timeout,
        checkpoint=checkpoint,
        history=history,
        progress=progress,
        dtype=dtype,
        options=chosen,
        through_scipy=through_scipy,
    )


def minimize_local(
    fun: Function, x0: Any = None, args: Any = (), *, bounds: Any = None, **keywords: Any
) -> Result:
    """Descend from `x0` to a local minimum, by TRB alone.

    Takes the keywords of `minimize`, except `method`. `gtol` is an absolute bound on the 2-norm
    of the projected gradient. Given several starts, it descends from each. `workers` and
    `vectorized` serve those descents side by side, and the points of finite differences.
    """
    if "method" in keywords:
        raise TypeError("minimize_local takes no method; use minimize for the global methods")
    return minimize(fun, x0, args, bounds=bounds, method="local", **keywords)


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
    workers: "int | Executor | None" = None,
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
    rng: Any,
    callback: Callable[[Result], object] | None,
    history: bool,
    progress: bool,
    checkpoint: object,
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
