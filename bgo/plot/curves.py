"""A fitted curve through its data, with the residuals below."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeWarning

from bgo.driver.extras import import_extra
from bgo.fitting.bands import band_steps, half_width, read_parameters
from bgo.fitting.data import Curve, Data, read_data
from bgo.fitting.predictors import numbers_of
from bgo.model.alerts import warn
from bgo.model.arrays import Vector
from bgo.model.counts import deviance_residuals
from bgo.model.reading.controls import truth
from bgo.model.reading.numbers import real_array
from bgo.model.reading.scales import read_scale
from bgo.model.result import Result
from bgo.model.table import Legend
from bgo.plot.canvas import axes_for, legend_above, log_scale, spaced, spans_decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 500
_MOST_BARS = 500  # more error bars or large dots than this merge into a blot
_CROWDED = 0.1  # data with their median in this share of the range were not spaced evenly
_AGREEMENT = 0.01  # of the curve's range: a difference that would be seen
_HEIGHTS = (3, 1)


def fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    popt: Any,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    pcov: Any = None,
    level: float = 0.95,
    scale: str = "auto",
    ax: "Axes | None" = None,
) -> "Axes":
    """The data and the curve ``f(x, *popt)``, above a panel of data minus curve.

    `f`, `xdata`, `ydata`, `sigma` and `absolute_sigma` are those of `curve_fit`, and points with
    NaN are left out. `popt` is the parameters, or a `Result`. With `pcov`, the curve has its
    `confidence_band` at that `level`, by Student's t if the residuals set the errors. `scale` is
    that of the x axis. With several predictors, that axis counts the points. The upper axes are
    returned.
    """
    if not callable(f):
        raise TypeError(f"f must be callable, got {f!r:.60}")
    result = popt if isinstance(popt, Result) else None
    p, pcov = read_parameters(f, popt if result is None else result.x, pcov)
    data = read_data(xdata, ydata, sigma, None, "omit")
    stated = truth("absolute_sigma", absolute_sigma) or data.counted
    steps = None
    if pcov is not None:
        steps = band_steps(p, pcov, level, None if stated else _freedom(data, pcov, result))
    for doubt in data.doubts:
        warn(doubt, OptimizeWarning)
    import_extra("matplotlib", "plot", "bgo.plot")  # before the evaluations, which may be slow
    curve = Curve(f, None, data)
    values = curve.values(p)
    numbers = numbers_of(data.x)
    single = numbers is not None and numbers.shape == data.y.shape
    x = numbers if numbers is not None and single else np.arange(data.y.size, dtype=np.float64)
    log = _is_log(x, scale)
    fine = _between_points(curve, p, x, values, log) if single else None
    shown, grid, line = fine or (curve, x, values)
    order = np.argsort(grid, kind="stable")

    ax = axes_for(ax, result)
    below = _panel_below(ax)
    few = x.size <= _MOST_BARS
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "ms": 4 if few else 1}
    ax.plot(x, data.y, label="data", color="C0", **dots)
    ax.plot(grid[order], line[order], label="fit", color="C3")
    if steps is not None:
        half, label = (
            half_width(shown.values, p, line, steps),
            f"{Legend(level=level).percent} band",
        )
        edges = grid[order], (line - half)[order], (line + half)[order]
        ax.fill_between(*edges, color="C3", alpha=0.25, linewidth=0, label=label)
    elif pcov is not None:
        ax.plot([], [], linestyle="none", label="no band: pcov is infinite")
    if few and (data.counted or data.sigma is not None):
        ax.errorbar(x, data.y, _deviations(data), fmt="none", color="C0", elinewidth=0.8)
    residuals, kind = _residuals(data, values)
    below.plot(x, residuals, color="C0", **dots)
    below.axhline(0, color="C3", linewidth=1)
    if log:
        ax.set_xscale(**log_scale(x.min(), x.max()))
    ax.set_ylabel("y")
    below.set_xlabel("x" if single else "point")
    below.set_ylabel(kind)
    legend_above(ax)
    return ax


def _freedom(data: Data, pcov: Any, result: Result | None) -> int | None:
    """None if the errors cannot have come from the residuals. A fixed parameter has no variance."""
    legend = (None if result is None else result._legend) or Legend()
    free = np.count_nonzero(np.atleast_2d(real_array(pcov, "pcov")).diagonal())
    freedom = legend.freedom or data.y.size - int(free)
    return freedom if freedom > 0 and not legend.has_stated_errors else None


def _is_log(x: Vector, scale: str) -> bool:
    if scale != "auto":
        return "log" in np.ravel(read_scale(scale, x.min(keepdims=True), x.max(keepdims=True)))
    return spans_decades(x.min(), x.max()) and np.median(np.abs(x)) < _CROWDED * np.abs(x).max()


def _between_points(
    curve: Curve, p: Vector, x: Vector, own: Vector, log: bool
) -> tuple[Curve, Vector, Vector] | None:
    """The curve on a fine grid, unless the model gives its `own` values only at the data's x."""
    if x.size >= _CURVE_POINTS or x.min() == x.max():
        return None
    grid = np.union1d(spaced(x.min(), x.max(), _CURVE_POINTS, log), x)
    with suppress(ValueError, LookupError, AttributeError, TypeError):
        fine = replace(curve, data=Data(grid, np.zeros(grid.size), None, unit=curve.data.unit))
        values = fine.values(p)
        # A model that convolves or sums along x gives another curve on another grid.
        if np.allclose(values[np.searchsorted(grid, x)], own, 0, _AGREEMENT * np.ptp(own)):
            return fine, grid, values
    return None


def _residuals(data: Data, values: Vector) -> tuple[Vector, str]:
    """Data minus curve, as the fit weighed them, and their label."""
    if data.counted:
        with np.errstate(all="ignore"):
            return -deviance_residuals(values, data.y), "deviance residual"
    return data.weigh(data.y - values), "residual" if data.sigma is None else "residual / sigma"


def _deviations(data: Data) -> Vector:
    """Standard deviations: as given, from the Cholesky factor of a covariance, or of counts."""
    sigma = np.sqrt(data.y) if data.sigma is None else data.sigma
    deviations: Vector = np.abs(sigma) if sigma.ndim == 1 else np.linalg.norm(sigma, axis=1)
    return np.where(np.isfinite(deviations), deviations, np.nan)


def _panel_below(ax: "Axes") -> "Axes":
    """New axes in the lowest part of the place that `ax` has."""
    place = ax.get_subplotspec()
    if place is None:
        box, share = ax.get_position(), _HEIGHTS[1] / sum(_HEIGHTS)
        lower, upper = box.splity(share)
        ax.set_position(upper)
        below = ax.figure.add_axes(lower.bounds, sharex=ax)
    else:
        cells = place.subgridspec(2, 1, height_ratios=_HEIGHTS, hspace=0.05)
        ax.set_subplotspec(cells[0])
        below = ax.figure.add_subplot(cells[1], sharex=ax)
    ax.tick_params(labelbottom=False)
    return below
