"""`least_squares`: the global minimum of a sum of squared residuals in a box."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

from bgo.fitting.arguments import UNBOUNDED, check_keywords, read_jac, read_loss, read_start_and_box
from bgo.fitting.running import FitFunctions, run_fit
from bgo.keywords import SquaresKeywords, with_keywords
from bgo.model.arrays import Vector
from bgo.model.reading.by_name import in_order
from bgo.model.result import Result


@with_keywords(SquaresKeywords)
def least_squares(
    fun: Callable[..., Any],
    x0: Any = None,
    jac: Callable[..., Any] | str | None = None,
    bounds: Any = UNBOUNDED,
    method: str | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    **keywords: Unpack[SquaresKeywords],
) -> Result[Vector]:
    """Search `bounds` for the x with the least cost, half the sum of squares of ``fun(x)``.

    Besides the arguments of SciPy's function, it takes `rng`, `intervals`, `constraints`,
    `max_evals`, `workers`, `checkpoint` and the other keywords of a run.

    Parameters
    ----------
    fun
        ``fun(x, *args, **kwargs)`` gives the residuals. NaN or inf marks a failed evaluation,
        as does an arithmetic error, a plain `ValueError` or a `LinAlgError` anywhere but at `x0`.
    x0
        One point, several as rows, or None if `bounds` gives the number of variables. Of minima
        with the same cost, the nearest to it is returned.
    jac
        ``jac(x, *args, **kwargs)`` gives an array or a sparse matrix with a row for each
        residual. None, "2-point", "3-point" and "cs" all mean finite differences inside the box.
    bounds
        (lower, upper), each a number or one for each variable, or a `scipy.optimize.Bounds`.
        This and `x0` may be dicts, whose keys are the `variable_names`, in order.
    method
        As for `minimize`, or "local" to descend from `x0` only. SciPy's "trf", "dogbox" and "lm"
        all mean the default search.
    loss, f_scale
        "linear", or "soft_l1", "huber", "cauchy" or "arctan" to give less weight to residuals
        that are larger than `f_scale`; or a function that gives rho and two derivatives as rows.
    max_nfev
        A ceiling on the calls of `fun`, differences included.
    args, kwargs
        Passed to `fun` and `jac`.
    verbose
        1 prints the result, and 2 also each improvement.
    ftol, xtol, x_scale, diff_step, tr_solver, tr_options, jac_sparsity
        Hints for SciPy's descents, which ours do not need. They are checked and have no effect.
    gtol
        Descents go on until the gradient's 2-norm is within this, or can do no better.

    Returns
    -------
    Result
        With SciPy's `cost`, `fun` (the residuals), `jac`, `grad`, `optimality` and `active_mask`.
        `jac` and `grad` are None if a limit left no evaluations for them.

    Examples
    --------
    >>> import numpy as np
    >>> import bgo
    >>> t = np.linspace(0, 3, 40)
    >>> y = 2 * np.sin(17 * t)
    >>> def residuals(p):
    ...     return p[0] * np.sin(p[1] * t) - y
    >>> bgo.least_squares(residuals, bounds=([0, 0], [10, 40]), rng=0).x.round(3)
    array([ 2., 17.])
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, got {fun!r:.60}")
    check_keywords(keywords, inspect.signature(least_squares).parameters)
    if not isinstance(kwargs, Mapping | None):
        raise TypeError(f"kwargs must be a dict, got {kwargs!r:.60}")
    args = tuple(args) if isinstance(args, Iterable) else (args,)
    functions = FitFunctions(fun, read_jac(jac), args, dict(kwargs or {}))
    start, bounds, names, labels = in_order(
        x0, bounds, keywords.get("variable_names"), as_sides=True
    )
    starts, box = read_start_and_box(start, bounds, isinstance(x0, Mapping), "x0")
    given: dict[str, Any] = dict(keywords, method=method, gtol=gtol, max_nfev=max_nfev)
    given.update(ftol=ftol, xtol=xtol, x_scale=x_scale, diff_step=diff_step, verbose=verbose)
    given.update(tr_solver=tr_solver, tr_options=tr_options, jac_sparsity=jac_sparsity)
    given.update(variable_names=names)
    loss_function = read_loss(loss, f_scale)
    return run_fit(functions, starts, box, functions.kwargs, loss_function, given, labels)
