"""`curve_fit`: a model, data, and the covariance of the parameters that fit best."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from bgo.driver.run import attach
from bgo.fitting.arguments import (
    UNBOUNDED,
    read_jac,
    read_loss,
    read_sides,
    read_start_and_box,
    size_of,
)
from bgo.fitting.data import Curve, Data, gaps_in, read_data
from bgo.fitting.doubts import doubts_about_dates
from bgo.fitting.fit import FitFunctions, fit
from bgo.fitting.offsets import offset_cautions
from bgo.journal.fit_data import compared
from bgo.model.alerts import warn
from bgo.model.arrays import Matrix
from bgo.model.counts import Poisson
from bgo.model.loss import Loss
from bgo.model.reading import huge_bounds
from bgo.model.reading.bounds import Sides, read_starts
from bgo.model.reading.by_name import InOrder, completed, has_names, in_order
from bgo.model.reading.controls import truth
from bgo.model.result import Result

_CONVERGED = 1  # SciPy's `ier` is positive for a fit that it returns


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
    intervals: float | None = None,
    **keywords: Any,
) -> tuple[Any, ...]:
    """Find the parameters within `bounds` for which ``f(xdata, *parameters)`` fits `ydata` best.

    Parameters
    ----------
    f, jac
        The model, and ``jac(xdata, *parameters)`` with a column for each parameter. With
        `vectorized`, each parameter has shape (k, 1), and k results are returned.
    xdata, ydata
        Lists, arrays, or columns of pandas, polars, xarray or astropy. Several predictors are the
        rows of `xdata`, or the columns of a table or dict.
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
    method, **keywords
        As for `least_squares`. `maxfev` is another name for `max_nfev`.
    intervals
        A level such as 0.95: after the search, find each variable's profile-likelihood interval.
    full_output
        Also return SciPy's `infodict`, `mesg` and `ier`. ``infodict["result"]`` is the `Result`.

    Returns
    -------
    popt, pcov
        The parameters and their covariance. Whatever casts doubt on them is an `OptimizeWarning`.
        A fit that fails raises `RuntimeError`, which carries the result as `bgo_result`.
    """
    if not callable(f):
        raise TypeError(f"f must be callable, got {f!r:.60}")
    for name in keywords.keys() & {"args", "kwargs", "x0"}:
        instead = "use p0" if name == "x0" else "bind further arguments with functools.partial"
        raise TypeError(f"curve_fit takes no {name}: {instead}")
    absolute = truth("absolute_sigma", _flag(absolute_sigma))
    full = truth("full_output", _flag(full_output))
    vectorized = bool(keywords.get("vectorized"))
    data = read_data(xdata, ydata, sigma, _flag(check_finite), nan_policy, vectorized)
    for doubt in data.doubts:
        warn(doubt, OptimizeWarning)
    start, bounds, names, labels = _by_the_models_names(
        f, p0, bounds, keywords.get("variable_names")
    )
    transposed = truth("col_deriv", _flag(keywords.pop("col_deriv", 0)))
    curve = Curve(f, read_jac(jac), data, transposed, labels)
    starts, box = _starts_and_box(f, start, bounds, method, isinstance(p0, Mapping))
    names = _names(f, box.lb.size) if names is None else names
    keywords.update(method=method, intervals=intervals, variable_names=names)
    functions = FitFunctions(curve.residuals, curve.slopes and curve.jacobian)
    read = data.x, data.y, "poisson" if data.counted else data.sigma
    inputs = None if keywords.get("checkpoint") is None else compared(xdata, ydata, *read)
    loss = _loss_for(data, keywords.pop("loss", "linear"), keywords.pop("f_scale", 1.0))
    errors = "absolute" if absolute or data.counted else "relative"
    own_start = p0 is None or (isinstance(p0, Mapping) and not p0)
    result = fit(functions, starts, box, inputs, loss, keywords, labels, errors, own_start)
    result.cautions += offset_cautions(data, loss, box, result)
    pcov = result.covariance
    if result.cautions or pcov is None:
        result.cautions += doubts_about_dates(data.x)
    if pcov is None:
        raise _failure(result, data)
    for caution in result.cautions:
        warn(caution, OptimizeWarning)
    result.cautions += data.doubts
    if not full:
        return result.x, pcov
    infodict = {"nfev": result.nfev, "fvec": result.fun, "result": result}
    return result.x, pcov, infodict, result.message, _CONVERGED


def _flag(value: Any) -> Any:
    """Programs written for SciPy often pass 0 or 1."""
    return bool(value) if isinstance(value, int) and value in (0, 1) else value


def _parameters(f: Callable[..., Any]) -> tuple[list[inspect.Parameter], bool]:
    """The named positional arguments after xdata, and whether there may be any number more."""
    try:
        given = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):  # a compiled function with no signature
        return [], True
    named = [p for p in given if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return named[1:], any(p.kind == p.VAR_POSITIONAL for p in given)


def parameter_names(f: Callable[..., Any]) -> list[str]:
    return [parameter.name for parameter in _parameters(f)[0]]


def _names(f: Callable[..., Any], n: int) -> list[str]:
    named = parameter_names(f)
    return named[:n] + [f"p[{i}]" for i in range(len(named), n)]


def _loss_for(data: Data, name: Any, f_scale: Any) -> Loss:
    loss = read_loss(name, f_scale)
    if data.counted and loss.name != "linear":
        raise ValueError("sigma='poisson' maximises a likelihood, so it takes no other loss")
    return Poisson(counts=data.y) if data.counted else loss


def _by_the_models_names(
    f: Callable[..., Any], p0: Any, bounds: Any, names: Sequence[str] | None
) -> InOrder:
    """As with a short list for `p0`, the last parameters keep their defaults, unless named."""
    named, open_ended = _parameters(f)
    if names is not None or not has_names(p0, bounds) or (open_ended and not named):
        return in_order(p0, bounds, names, "p0", as_sides=True, labels=parameter_names(f))
    keys = {key for given in (p0, bounds) if isinstance(given, Mapping) for key in given}
    n = len(named)
    if isinstance(p0, Mapping):
        while keys <= {p.name for p in named[: n - 1]} and n > 1 and _has_default(named[n - 1]):
            n -= 1
        p0 = {p.name: p.default for p in named[:n] if isinstance(p.default, Real)} | dict(p0)
    elif p0 is not None:
        n = read_starts(p0, "p0").shape[1]
    return in_order(p0, bounds, _names(f, n), "p0", as_sides=True)


def _has_default(parameter: inspect.Parameter) -> bool:
    return parameter.default is not parameter.empty


def _starts_and_box(
    f: Callable[..., Any], p0: Any, bounds: Any, method: str | None, by_name: bool
) -> tuple[Matrix | None, Sides]:
    named, open_ended = _parameters(f)
    sides = read_sides(bounds)
    if p0 is None and named and size_of(sides) in (None, 1):
        bounds = Sides(*(np.repeat(side, len(named)) for side in sides))
    starts, box = read_start_and_box(p0, bounds, by_name, "p0")
    n, needed = box.lb.size, sum(not _has_default(p) for p in named)
    if n < needed or (n > len(named) and not open_ended):
        raise TypeError(
            f"the model takes {len(named)} parameter{'s' * (len(named) != 1)} after xdata, but "
            f"{'bounds' if starts is None else 'p0'} has {n}"
        )
    if starts is None:
        searched = huge_bounds.opened(box, np.empty((0, n)))
        if method == "local" or not np.isfinite(searched).all():
            starts = completed(np.full(n, np.nan), searched)[None]
    return starts, box


def _failure(result: Result, data: Data) -> RuntimeError:
    gaps = [] if result.cost < np.inf else gaps_in(data)
    error = RuntimeError(" ".join([f"Optimal parameters not found: {result.message}", *gaps]))
    for note in result.cautions:
        error.add_note(note)
    attach(result, error)
    return error
