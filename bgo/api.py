"""The front doors: `iterate`, and `minimize` and `minimize_local` as loops over it."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bgo.driver.run import Run
from bgo.evaluation.answering import answer_all, answerer_for
from bgo.evaluation.callbacks import Callbacks, Function
from bgo.model.controls import real_number, truth, unknown_name, whole_number
from bgo.model.hessian import HessianStructure
from bgo.model.options import Options
from bgo.model.plan import MAX_BATCH, Plan
from bgo.model.problem import Problem
from bgo.model.result import Result
from bgo.scipy_style import translate, undo_memoising

if TYPE_CHECKING:
    from concurrent.futures import Executor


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
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    history: bool = False,
    progress: bool = False,
    dtype: Any = np.float64,
    options: Options | Mapping[str, Any] | None = None,
    **unknown: Any,
) -> Run:
    """Start a run whose requests the caller answers.

    `method` may also be "local", for TRB alone. The other keywords are those of `minimize`.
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
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, got {callback!r:.60}")
    chosen = Options._coerce("options", {} if options is None else options)
    if max_evals is not None:
        chosen = replace(chosen, max_evals=max_evals)
    if max_time is not None:
        chosen = replace(chosen, clock_time_limit=real_number("max_time", max_time, least=0))
    if gtol is not None:
        gtol = real_number("gtol", gtol, least=0)
        chosen = replace(
            chosen, trb=replace(chosen.trb, stop_pg_absolute=gtol, stop_pg_relative=None)
        )
    if method is None:
        method = {None: "auto", False: "probe", True: "multistart"}[chosen.random_multistart]
    plan = Plan(
        problem,
        chosen,
        method,
        batch_size=1
        if batch_size is None
        else whole_number("batch_size", batch_size, 1, MAX_BATCH),
        target=None if target is None else real_number("target", target),
        single=_is_single(dtype),
    )
    history, progress = truth("history", history), truth("progress", progress)
    return Run(plan, rng, callback, history, progress, checkpoint)


def minimize(
    fun: Function,
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any,
    jac: Function | bool | None = None,
    hess: Function | None = None,
    hess_structure: HessianStructure | None = None,
    hessp: Function | None = None,
    sparse_hessp: Function | None = None,
    precond: Function | None = None,
    method: str | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    gtol: float | None = None,
    rng: Any = None,
    callback: Callable[[Any], object] | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    workers: "int | Executor | None" = None,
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
    jac
        ``jac(x)``; True if `fun` returns (f, g); None for finite differences inside the box.
    hess, hess_structure
        ``hess(x)`` gives an array, a sparse matrix, a `LinearOperator`, or the values of the
        `HessianStructure`.
    hessp, sparse_hessp, precond
        ``hessp(x, v)`` gives Hv; ``sparse_hessp(x, index, values)`` gives (index, values) of Hv;
        ``precond(x, v)`` gives about H^-1 v. Of hess, sparse_hessp and hessp, the first that is
        given is used.
    method
        "auto" (the default), or the specification's "probe" or "multistart".
    max_evals, max_time, target
        Hard limits on calls of `fun` and on wall seconds, and a value at which to stop. Given any
        of them, the search goes on until it is met. Given none, it stops by `Options.patience`.
    gtol
        Descents end when the projected gradient's 2-norm is at most this. The default test does
        not depend on the scale of f.
    rng
        A seed or a `numpy.random.Generator`. Without one, the result's `seed` repeats the run.
    callback
        Gets the result so far at each improvement, and may raise `StopIteration`.
    batch_size
        How many searches advance side by side: by default 1, the number of `workers`, or 16 if
        `vectorized`. The result depends on this and on the seed, never on who evaluates.
    vectorized
        True if the functions take k points as the rows of an array, and return k results.
    workers
        A number of processes (-1 for all cores; needs the "parallel" extra), or any
        `concurrent.futures.Executor`, which is left open. Not with `vectorized`.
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
    args = args if isinstance(args, tuple) else (args,)
    fun, jac = undo_memoising(fun, jac)
    callbacks = Callbacks(fun, args, jac, hess, hess_structure, hessp, sparse_hessp, precond)
    chosen = Options._coerce("options", {} if options is None else options)
    chosen, callback = translate(from_scipy, chosen, callback, minimize.__kwdefaults__ or ())
    problem = Problem(
        x0,
        bounds,
        callbacks.hessian_kind(chosen.hessian_available and chosen.trb.hessian_available),
        gradient=jac is True or callable(jac),
        joint=jac is True,
        preconditioner=precond is not None,
        name=name,
        variable_names=variable_names,
    )
    answerer = answerer_for(callbacks, truth("vectorized", vectorized), workers)
    if batch_size is None and answerer is not None:
        batch_size = answerer.batch_size
    with iterate(
        problem,
        method=method,
        max_evals=max_evals,
        max_time=max_time,
        target=target,
        gtol=gtol,
        rng=rng,
        callback=callback,
        batch_size=batch_size,
        checkpoint=checkpoint,
        history=history,
        progress=progress,
        dtype=dtype,
        options=chosen,
    ) as run:
        if answerer is None:
            for request in run:
                request.reply(callbacks.evaluate(request))
        else:
            answer_all(run, answerer)
    return run.result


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


def _is_single(dtype: Any) -> bool:
    try:
        return {"float64": False, "float32": True}[np.dtype(dtype).name]
    except (KeyError, TypeError):
        raise ValueError(f"dtype must be float64 or float32, got {dtype!r}") from None
