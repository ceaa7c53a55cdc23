"""`curve_fit`: a model, data, and the covariance of the parameters that fit best."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack, overload

import numpy as np
from scipy.optimize import OptimizeWarning

from bgo.driver.run import attach
from bgo.fitting.arguments import (
    UNBOUNDED,
    check_keywords,
    flag,
    read_jac,
    read_loss,
)
from bgo.fitting.data import Data, gaps_in, read_data
from bgo.fitting.doubts import doubts_about_dates
from bgo.fitting.offsets import offset_cautions
from bgo.fitting.residuals import Curve
from bgo.fitting.running import FitFunctions, run_fit
from bgo.fitting.signature import Signature
from bgo.journal.fit_data import compared
from bgo.keywords import CurveKeywords, with_keywords
from bgo.model.alerts import warn
from bgo.model.arrays import Matrix, Vector
from bgo.model.counts import Poisson
from bgo.model.loss import Loss
from bgo.model.reading.controls import truth
from bgo.model.result import Result

_CONVERGED = 1  # SciPy's `ier` is positive for a fit that it returns


@overload
def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = UNBOUNDED,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: Literal[False] = False,
    nan_policy: str | None = None,
    **keywords: Unpack[CurveKeywords],
) -> tuple[Vector, Matrix]: ...
@overload
def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = UNBOUNDED,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool,
    nan_policy: str | None = None,
    **keywords: Unpack[CurveKeywords],
) -> tuple[Any, ...]: ...
@with_keywords(CurveKeywords)
def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = UNBOUNDED,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **keywords: Unpack[CurveKeywords],
) -> tuple[Any, ...]:
    """Find the parameters within `bounds` for which ``f(xdata, *parameters)`` fits `ydata` best.

    This is `fit` with the arguments and the returns of SciPy's function. It also takes `rng`,
    `intervals`, `loss`, `constraints`, `max_evals`, `workers`, `checkpoint` and the other keywords
    of a run.

    Parameters
    ----------
    f, jac
        The model, and ``jac(xdata, *parameters)`` with a column for each parameter.
    xdata, ydata
        Lists, arrays, or columns of pandas, polars, xarray or astropy. Several predictors are the
        rows of `xdata`, or the columns of a table or dict. `ydata` may be complex.
    p0
        Starting values, in order or as a dict by the model's names. Without them, `bounds` or the
        signature of `f` gives the number of parameters. Of minima that fit equally well, the
        nearest is returned.
    sigma, absolute_sigma
        The errors of `ydata`: a standard deviation, one for each point, or a covariance matrix.
        Unless `absolute_sigma` is true only their ratios count, and the residuals set their size.
        "poisson" says that `ydata` are counts, and maximises their likelihood.
    check_finite, nan_policy
        NaN in the data is an error, unless ``nan_policy="omit"`` leaves those points out.
    bounds
        (lower, upper), each a number or one for each parameter, a `scipy.optimize.Bounds`, or a
        dict from the names of some parameters to their (lower, upper).
    method
        As for `least_squares`.
    full_output
        Also return SciPy's `infodict`, `mesg` and `ier`. ``infodict["result"]`` is the `Result`.

    Returns
    -------
    popt, pcov
        The parameters and their covariance. Whatever casts doubt on them is an `OptimizeWarning`.
        A fit that fails raises `RuntimeError`, which carries the result as `bgo_result`.

    Examples
    --------
    >>> import numpy as np
    >>> import bgo
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> t, y = [0, 1, 2, 3, 4, 5], [5.1, 3.0, 1.9, 1.0, 0.7, 0.4]
    >>> popt, pcov = bgo.curve_fit(decay, t, y, bounds=(0, 100), rng=0)
    >>> popt.round(2), np.sqrt(pcov.diagonal()).round(2)
    (array([5.09, 0.51]), array([0.06, 0.01]))
    """
    full = truth("full_output", flag(full_output))
    given = p0, sigma, absolute_sigma, check_finite, bounds, method, jac, nan_policy
    result, _, _ = fit_curve("curve_fit", f, xdata, ydata, *given, dict(keywords))
    if not full:
        return result.x, result.covariance
    infodict = {"nfev": result.nfev, "fvec": result.fun, "result": result}
    return result.x, result.covariance, infodict, result.message, _CONVERGED


def fit_curve(
    door: Literal["curve_fit", "fit"],
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any,
    sigma: Any,
    absolute_sigma: bool,
    check_finite: bool | None,
    bounds: Any,
    method: str | None,
    jac: Callable[..., Any] | str | None,
    nan_policy: str | None,
    keywords: dict[str, Any],
) -> tuple[Result[Vector], Data, Loss]:
    """The run of both doors, with its warnings and its error."""
    if not callable(f):
        raise TypeError(f"f must be callable, got {f!r:.60}")
    for name in keywords.keys() & {"args", "kwargs", "x0"}:
        instead = "use p0" if name == "x0" else "bind further arguments with functools.partial"
        raise TypeError(f"{door} takes no {name}: {instead}")
    check_keywords(keywords, inspect.signature(curve_fit).parameters)
    absolute = truth("absolute_sigma", flag(absolute_sigma))
    vectorized = bool(keywords.get("vectorized"))
    data = read_data(xdata, ydata, sigma, flag(check_finite), nan_policy, vectorized)
    for doubt in data.doubts:
        warn(doubt, OptimizeWarning)
    given, starts, box, names = Signature(f).read(
        p0, bounds, method, keywords.get("variable_names"), keeps_defaults=door == "fit"
    )
    labels = given.labels
    transposed = truth("col_deriv", flag(keywords.pop("col_deriv", 0)))
    curve = Curve(f, read_jac(jac), data, transposed, labels)
    keywords.update(method=method, variable_names=names)
    functions = FitFunctions(curve.residuals, curve.slopes and curve.jacobian)
    read = data.x, data.y, "poisson" if data.counted else data.sigma
    inputs = None if keywords.get("checkpoint") is None else compared(xdata, ydata, *read)
    loss = _loss_for(data, keywords.pop("loss", "linear"), keywords.pop("f_scale", 1.0))
    errors = "absolute" if absolute or data.counted else "relative"
    own_start = p0 is None or (isinstance(p0, Mapping) and not p0)
    result = run_fit(functions, starts, box, inputs, loss, keywords, labels, errors, own_start)
    result.cautions += offset_cautions(data, loss, box, result)
    pcov = result.covariance
    if result.cautions or pcov is None:
        result.cautions += doubts_about_dates(data.x)
    if pcov is None:
        raise _failure(result, data)
    for caution in result.cautions:
        warn(caution, OptimizeWarning)
    result.cautions += data.doubts
    return result, data, loss


def _loss_for(data: Data, name: Any, f_scale: Any) -> Loss:
    loss = read_loss(name, f_scale)
    if data.counted and loss.name != "linear":
        raise ValueError("sigma='poisson' maximises a likelihood, so it takes no other loss")
    return Poisson(counts=data.y) if data.counted else loss


def _failure(result: Result, data: Data) -> RuntimeError:
    gaps = [] if result.cost < np.inf else gaps_in(data)
    error = RuntimeError(" ".join([f"Optimal parameters not found: {result.message}", *gaps]))
    for note in result.cautions:
        error.add_note(note)
    attach(result, error)
    return error
