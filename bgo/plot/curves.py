"""A fitted curve through its data, with the residuals below."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeWarning

from bgo.driver.extras import import_extra
from bgo.fitting.bands import band_steps, half_width, read_parameters
from bgo.fitting.data import Data, read_data
from bgo.fitting.predictors import numbers_of
from bgo.fitting.residuals import Curve
from bgo.model.alerts import warn
from bgo.model.arrays import Matrix, Vector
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
_NEAR_ZERO = 20  # points of the curve between zero and the first decade of a logarithmic axis

# The level of a band, and its `band_steps`.
Band = tuple[float, tuple[Matrix, float] | None]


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
    that of the x axis. With several predictors, that axis counts the points. Complex data are
    drawn as their real and imaginary parts. The upper axes are returned.

    Examples
    --------
    >>> import bgo
    >>> ax = bgo.plot.fit(lambda x, slope: slope * x, [1, 2, 3], [2.1, 3.9, 6.2], [2.0])
    """
    if not callable(f):
        raise TypeError(f"f must be callable, got {f!r:.60}")
    result = popt if isinstance(popt, Result) else None
    p, pcov = read_parameters(f, popt if result is None else result.x, pcov)
    data = read_data(xdata, ydata, sigma, None, "omit")
    stated = truth("absolute_sigma", absolute_sigma) or data.counted
    band = None
    if pcov is not None:
        band = level, band_steps(p, pcov, level, None if stated else _freedom(data, pcov, result))
    for doubt in data.doubts:
        warn(doubt, OptimizeWarning)
    return draw(Curve(f, None, data), p, band, scale, ax, result)


def draw(
    curve: Curve, p: Vector, band: Band | None, scale: str, ax: "Axes | None", result: Result | None
) -> "Axes":
    import_extra("matplotlib", "plot", "bgo.plot")  # before the evaluations, which may be slow
    data, numbers = curve.data, numbers_of(curve.data.x)
    single = numbers is not None and numbers.shape == (data.points,)
    x = numbers if numbers is not None and single else np.arange(data.points, dtype=np.float64)
    axis = _logarithmic_axis(x, scale)
    with np.errstate(all="ignore"):  # as for a power of 1 / x at a dose of zero
        values = curve.values(p)
        fine = _between_points(curve, p, x, values, axis is not None) if single else None
        shown, grid, line = fine or (curve, x, values)
        half = (
            None if band is None or band[1] is None else half_width(shown.values, p, line, band[1])
        )
        residuals, kind = _residuals(data, values)

    ax = axes_for(ax, result)
    below, order, few = _panel_below(ax), np.argsort(grid, kind="stable"), x.size <= _MOST_BARS
    if axis is not None:  # first, so that the margins are those of this scale
        ax.set_xscale(**axis)
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "ms": 4 if few else 1}
    parts = {"real part": "C0", "imaginary part": "C2"} if data.paired else {"data": "C0"}
    for k, (label, color) in enumerate(parts.items()):
        own = slice(k * x.size, (k + 1) * x.size)
        ax.plot(x, data.y[own], label=label, color=color, **dots)
        below.plot(x, residuals[own], color=color, **dots)
    for k in range(len(parts)):
        along, hidden = k * grid.size + order, "_" * k  # a legend passes over such a label
        ax.plot(grid[order], line[along], label=f"{hidden}fit", color="C3")
        if band is not None and half is not None:
            label = f"{hidden}{Legend(level=band[0]).percent} band"
            edges = grid[order], (line - half)[along], (line + half)[along]
            ax.fill_between(*edges, color="C3", alpha=0.25, linewidth=0, label=label)
    if band is not None and half is None:
        ax.plot([], [], linestyle="none", label="no band: pcov is infinite")
    if few and (data.counted or data.sigma is not None):
        errors = np.where(np.isfinite(errors := data.deviations()), errors, np.nan)
        columns = (each.reshape(len(parts), -1) for each in (data.y, errors))
        for color, y, error in zip(parts.values(), *columns, strict=True):
            ax.errorbar(x, y, error, fmt="none", color=color, elinewidth=0.8)
    below.axhline(0, color="C3", linewidth=1)
    ax.set_ylabel("y")
    below.set_xlabel("x" if single else "point")
    below.set_ylabel(kind)
    legend_above(ax, columns=2 + len(parts))
    return ax


def _freedom(data: Data, pcov: Any, result: Result | None) -> int | None:
    """None if the errors cannot have come from the residuals. A fixed parameter has no variance."""
    legend = (None if result is None else result._legend) or Legend()
    free = np.count_nonzero(np.atleast_2d(real_array(pcov, "pcov")).diagonal())
    freedom = legend.freedom or data.y.size - int(free)
    return freedom if freedom > 0 and not legend.has_stated_errors else None


def _logarithmic_axis(x: Vector, scale: str) -> dict[str, Any] | None:
    """The keywords of `set_xscale`. A control at zero gets a short even stretch of its own."""
    away = x[x != 0]
    if scale != "auto":
        is_log = "log" in np.ravel(read_scale(scale, x.min(keepdims=True), x.max(keepdims=True)))
    else:
        is_wide = away.size > 0 and spans_decades(away.min(), away.max())
        is_log = is_wide and np.median(np.abs(away)) < _CROWDED * np.abs(away).max()
    if not (is_log and away.size):
        return None
    if away.size == x.size:
        return log_scale(x.min(), x.max())
    return {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(np.abs(away).min()))}


def _between_points(
    curve: Curve, p: Vector, x: Vector, own: Vector, log: bool
) -> tuple[Curve, Vector, Vector] | None:
    """The curve on a fine grid, unless the model gives its `own` values only at the data's x."""
    if x.size >= _CURVE_POINTS or x.min() == x.max():
        return None
    away = x[x != 0] if log else x
    grid = np.union1d(spaced(away.min(), away.max(), _CURVE_POINTS, log), x)
    if away.size < x.size:
        grid = np.union1d(grid, np.linspace(0, away[np.abs(away).argmin()], _NEAR_ZERO))
    parts = 1 + curve.data.paired
    with suppress(ValueError, LookupError, AttributeError, TypeError):
        fine = replace(curve, data=replace(curve.data, x=grid, y=np.zeros(parts * grid.size)))
        values = fine.values(p)
        # A model that convolves or sums along x gives another curve on another grid.
        at_data = values.reshape(parts, -1)[:, np.searchsorted(grid, x)].ravel()
        if np.allclose(at_data, own, 0, _AGREEMENT * np.ptp(own)):
            return fine, grid, values
    return None


def _residuals(data: Data, values: Vector) -> tuple[Vector, str]:
    """Data minus curve, as the fit weighed them, and their label."""
    if data.counted:
        return -deviance_residuals(values, data.y), "deviance residual"
    return data.weigh(data.y - values), "residual" if data.sigma is None else "residual / sigma"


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
