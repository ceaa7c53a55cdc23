"""`confidence_band`: how well a fit knows its curve, by the delta method.

With pcov = R R', the curve's variance is the sum of its squared slopes along the columns of R.
Differences along those, unlike J pcov J', lose no digits where parameters are strongly correlated.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bgo.fitting.data import as_complex, numbers, parts_of
from bgo.fitting.predictors import Model, forms_of, read_predictors
from bgo.fitting.signature import Signature
from bgo.model.alerts import warn
from bgo.model.arrays import Matrix, Vector
from bgo.model.plan import confidence_level
from bgo.model.reading.columns import Column, unit_of
from bgo.model.reading.controls import real_number
from bgo.model.reading.labels import arranged, names_along
from bgo.model.reading.numbers import real_array

STEP = 3e-3  # standard errors: long enough for a model in single precision or from an ODE solver
ROUNDING = 1e-6  # by which a matrix of correlations may miss being symmetric or semidefinite


def confidence_band(
    f: Callable[..., Any],
    xdata: Any,
    popt: Any,
    pcov: Any,
    level: float = 0.95,
    dof: float | None = None,
) -> tuple[Vector, Vector]:
    """The lower and upper edge of the band around ``f(xdata, *popt)``.

    At each x, the band holds the true curve with probability `level`, as far as the model is
    linear in its parameters over their errors. It does not include the scatter of new data.
    `popt` and `pcov` are those of `curve_fit`. The band is infinite if `pcov` is.

    If the residuals set the size of `pcov`, as they do without `absolute_sigma`, give `dof`: the
    number of points less that of the free parameters. The band then has Student's t in place of
    the normal quantile, and is wider for few points. A complex model gets complex edges, whose
    real and imaginary parts are a band for each part.

    Examples
    --------
    >>> import numpy as np
    >>> import bgo
    >>> def line(x, slope):
    ...     return slope * x
    >>> lower, upper = bgo.confidence_band(line, [1, 2], [3.0], [[0.01]])
    >>> lower.round(2), upper.round(2)
    (array([2.8 , 5.61]), array([3.2 , 6.39]))
    """
    if not callable(f):
        raise TypeError(f"f must be callable, got {f!r:.60}")
    p, pcov = read_parameters(f, popt, pcov)
    steps = band_steps(p, pcov, level, dof)
    x = xdata if isinstance(xdata, np.ndarray) else read_predictors(xdata)
    forms = forms_of(x)
    if isinstance(x, np.ndarray) and unit_of(x) is not None:  # `curve_fit` drops the unit
        forms.append(read_predictors(x))
    model = Model(f, forms)

    def curve(parameters: Vector) -> Vector:
        values: Vector = numbers(model(parameters), "the model's value", may_be_complex=True)
        return values if values.ndim or np.ndim(x) != 1 else np.full(len(x), values)

    middle = curve(p)
    if np.iscomplexobj(middle):
        half = as_complex(*half_width(lambda q: parts_of(curve(q)), p, parts_of(middle), steps))
    else:
        half = half_width(curve, p, middle, steps)
    return middle - half, middle + half


def read_parameters(f: Callable[..., Any], popt: Any, pcov: Any) -> tuple[Vector, Any]:
    """Both in the order of the model's parameters, where their labels name those."""
    names = Signature(f).names or names_along(popt)
    ordered = arranged(popt, names, "popt")
    p = np.atleast_1d(real_array(ordered, "popt"))
    if p.ndim != 1:
        raise ValueError(f"popt must have shape (n,), got {p.shape}")
    if pcov is None:
        return p, None
    rows, columns = names_along(pcov, 0), names_along(pcov, 1)
    if ordered is not popt and not (rows or columns):
        warn("popt is read by its labels, but pcov has none and is read in the model's order")
    if columns and not rows and np.shape(pcov) == (p.size, p.size):  # as in a polars table
        pcov = Column(real_array(pcov, "pcov"), labels=(np.array(columns),) * 2)
    return p, arranged(pcov, names, "pcov", (0, 1))


def quantile_of(level: float, dof: float | None) -> float:
    """The standard errors on each side that hold `level`: by Student's t, or normal for None."""
    share = 0.5 + 0.5 * confidence_level("level", level)
    dof = math.inf if dof is None else real_number("dof", dof, above=0)
    return float(special.stdtrit(dof, share) if dof < math.inf else special.ndtri(share))


def band_steps(
    p: Vector, pcov: Any, level: float, dof: float | None
) -> tuple[Matrix, float] | None:
    """Short steps in p as rows, and the factor from their effects to the band; None if infinite."""
    quantile = quantile_of(level, dof)
    covariance = np.atleast_2d(real_array(pcov, "pcov"))
    if covariance.shape != (p.size, p.size):
        raise ValueError(f"pcov must have shape {(p.size, p.size)}, got {covariance.shape}")
    if np.isnan(covariance).any():
        raise ValueError("pcov must not hold NaN")
    if np.isinf(covariance).any():
        return None
    errors = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(errors > 0, errors, 1.0)
    correlations = covariance / divisors / divisors[:, None]
    values, vectors = np.linalg.eigh(correlations)
    if np.abs(correlations - correlations.T).max() > ROUNDING or values[0] < -ROUNDING:
        raise ValueError("pcov must be a covariance matrix: symmetric and positive semidefinite")
    roots = (vectors * np.sqrt(np.maximum(values, 0.0))).T * errors
    return STEP * roots[roots.any(axis=1)], quantile / STEP


def half_width(
    curve: Callable[[Vector], Vector], p: Vector, middle: Vector, steps: tuple[Matrix, float] | None
) -> Vector:
    """Where the model fails on one side of p, as it may beyond a bound, the other side serves."""

    def change(step: Vector) -> Vector:
        try:
            return curve(p + step) - middle
        except (ArithmeticError, ValueError):
            return np.full(middle.shape, math.nan)

    if steps is None:
        return np.full(middle.shape, math.inf)
    width = np.zeros(middle.shape)
    with np.errstate(all="ignore"):
        for step in steps[0]:
            ahead, behind = change(step), change(-step)
            one_side = np.where(np.isfinite(ahead), ahead, behind)
            both = 0.5 * (ahead - behind)
            width = np.hypot(width, np.where(np.isfinite(both), both, one_side))
    return steps[1] * width
