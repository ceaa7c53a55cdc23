"""`fit`: runs what `curve_fit` runs, and words the result as a `Fit`."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from bgo.fitting.arguments import UNBOUNDED
from bgo.fitting.curves import fit_curve
from bgo.fitting.fitted.goodness import goodness_of
from bgo.fitting.fitted.result import Fit, Source
from bgo.fitting.kept import Kept
from bgo.keywords import CurveKeywords, with_keywords
from bgo.model.reading.columns import text_of, unit_of


@with_keywords(CurveKeywords)
def fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    *,
    bounds: Any = UNBOUNDED,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    nan_policy: str | None = None,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    **keywords: Unpack[CurveKeywords],
) -> Fit:
    """Fit ``f(xdata, *parameters)`` to `ydata`, by a search of all that `bounds` allows.

    It also takes `rng`, `intervals`, `loss`, `constraints`, `max_evals`, `workers`, `checkpoint`
    and the other keywords of a run. Whatever casts doubt on the fit is an `OptimizeWarning`. A fit
    that fails raises `RuntimeError`, which carries the result so far as `bgo_result`.

    Parameters
    ----------
    f, jac
        The model, and optionally ``jac(xdata, *parameters)`` with a column for each parameter.
        A last parameter with a default keeps that, unless `p0` or `bounds` names it.
    xdata, ydata
        Lists, arrays, or columns of pandas, polars, xarray or astropy. Several predictors are the
        rows of `xdata`, or the columns of a table or dict. `ydata` may be complex.
    p0
        Starting values, as a dict by the model's names or in order. None are needed.
    bounds
        A dict from the names of some parameters to their (lower, upper), which may be loose. Or
        (lower, upper) for all, or a `scipy.optimize.Bounds`. Equal bounds fix a parameter.
    sigma, absolute_sigma
        The errors of `ydata`: a standard deviation, one for each point, or a covariance matrix.
        Unless `absolute_sigma` is true only their ratios count, and the residuals set their size.
        "poisson" says that `ydata` are counts, and maximises their likelihood.
    check_finite, nan_policy
        NaN in the data is an error, unless ``nan_policy="omit"`` leaves those points out.
    method
        As for `minimize`, or "local" to descend from `p0` only.

    Returns
    -------
    Fit
        The parameters and their errors by name, statistics, and methods for curves and bands.

    Examples
    --------
    >>> import numpy as np
    >>> import bgo
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> t, y = [0, 1, 2, 3, 4, 5], [5.1, 3.0, 1.9, 1.0, 0.7, 0.4]
    >>> fit = bgo.fit(decay, t, y, bounds={"height": (0, 10), "rate": (0, 5)}, rng=0)
    >>> print(f"{fit.params['rate']:.3f} +- {fit.errors['rate']:.3f}")
    0.514 +- 0.012
    >>> half_life = fit.derived(lambda rate: np.log(2) / rate)
    >>> np.round(half_life.interval, 2)
    array([1.26, 1.44])
    """
    if "full_output" in keywords:
        raise TypeError("fit takes no full_output: the Fit that it returns holds everything")
    labels = keywords.get("variable_names")
    if isinstance(labels, Collection) and len(set(map(str, labels))) < len(labels):
        raise ValueError("variable_names must all differ, since they are the keys of params")
    given = p0, sigma, absolute_sigma, check_finite, bounds, method, jac, nan_policy
    result, data, loss = fit_curve("fit", f, xdata, ydata, *given, dict(keywords))
    if (m := result.fun.size) > data.y.size:  # a single ydata has stood for all points
        sigma = None if data.sigma is None else np.full(m, data.sigma.item())
        data = replace(data, y=np.full(m, data.y.item()), sigma=sigma)
    legend, fitted = result._legend, Fit(result)
    assert legend is not None and result.covariance is not None
    names = [legend.name_of(i) for i in range(result.x.size)]
    errors = [math.sqrt(abs(variance)) for variance in result.covariance.diagonal()]
    fitted.params = dict(zip(names, result.x.tolist(), strict=True))
    fitted.errors = dict(zip(names, errors, strict=True))
    counts, robust = (legend.continuous, legend.whole), loss.name != "linear"
    goodness = goodness_of(data, result.fun, *counts, legend.has_stated_errors, robust)
    fitted.update(goodness._asdict())
    source = Source(
        model=Kept(f),
        x=Kept(data.x),
        y=data.y,
        sigma=data.sigma,
        counted=data.counted,
        paired=data.paired,
        x_unit=None if (unit := unit_of(xdata)) is None else text_of(unit),
        y_unit=data.unit,
        vectorized=bool(keywords.get("vectorized")),
    )
    vars(fitted).update(_legend=legend, _source=source)
    return fitted
