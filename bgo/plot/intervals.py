"""The profile of each variable, with its interval."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from bgo.driver.extras import import_extra
from bgo.model.arrays import Vector
from bgo.model.reading.controls import unknown_name, whole_number
from bgo.model.result import Result
from bgo.model.table import Legend
from bgo.plot.canvas import LITERAL, check_result, is_fit, log_scale, spaced, spans_decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 36
_PANEL = 2.8, 2.3  # inches
_TOP = 1.5  # of the vertical axis, in thresholds
_CURVE_POINTS = 400
_MARGIN = 0.15  # beside an interval, as a share of its width


def profiles(
    result: Result,
    *,
    variables: Sequence[int | str] | None = None,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> Any:
    """A panel for each variable's profile, for a run with ``intervals=``. Returns an array of axes.

    Dots are the points that were computed, the dashed line is the threshold, and the interval is
    shaded. `variables` chooses some by index or name; by default all are shown that are not fixed.
    `ax` must have one axes for each.

    Examples
    --------
    >>> import bgo
    >>> def fun(x):
    ...     return sum((x**2 - 1) ** 2 + 0.3 * x)
    >>> axes = bgo.plot.profiles(bgo.minimize_local(fun, [-1, -1], intervals=0.5))
    """
    check_result(result)
    legend = result._legend
    if result.profiles is None or legend is None:
        raise ValueError("the result has no profiles: run with intervals=0.95")
    chosen = _chosen(result, legend, variables)
    axes = _new_axes(len(chosen), result.name) if ax is None else np.ravel(np.array(ax, object))
    if len(axes) != len(chosen):
        raise ValueError(f"ax must have {len(chosen)} axes, one for each variable; got {len(axes)}")
    for panel, i in zip(axes, chosen, strict=True):
        _draw(panel, result, legend, i)
    return axes


def _chosen(result: Result, legend: Legend, variables: Sequence[int | str] | None) -> list[int]:
    names = [legend.name_of(i) for i in range(result.x.size)]
    if variables is None:
        moved = [i for i, profile in enumerate(result.profiles or ()) if profile.x.size > 1]
        variables = moved or range(len(names))
    chosen = []
    for each in [variables] if isinstance(variables, str | int) else variables:
        if isinstance(each, str) and each not in names:
            raise ValueError(unknown_name("variable", each, names))
        index = names.index(each) if isinstance(each, str) else each
        chosen.append(whole_number("a variable's index", index, 0, len(names) - 1))
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise ValueError(f"choose from 1 to {_MOST_PANELS} variables to show, not {len(chosen)}")
    return chosen


def _new_axes(count: int, title: str) -> Any:
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    pyplot = import_extra("matplotlib.pyplot", "plot", "bgo.plot")
    figure = pyplot.figure(figsize=(_PANEL[0] * columns, _PANEL[1] * rows), layout="constrained")
    if title:
        figure.suptitle(title, **LITERAL)
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)], object)


def _draw(ax: "Axes", result: Result, legend: Legend, i: int) -> None:
    assert result.profiles is not None and result.intervals is not None
    (x, fun), best = result.profiles[i], float(result.x[i])
    least = result.cost if is_fit(result) else result.fun
    rises, threshold = np.maximum(fun - least, 0.0), legend.threshold - least
    # Where an end is infinite or was not found, the view stops with the profile.
    ends = result.intervals[i]
    low, high = np.where(np.isfinite(ends), ends, x[[0, -1]])
    log = spans_decades(low, high)
    ax.plot(x, rises, "o", color="C0", ms=3.5, label="profile")
    ax.set_xlabel(legend.name_of(i), **LITERAL)
    ax.set_ylabel("rise in cost" if is_fit(result) else "rise in f")
    if not (threshold > 0 and low < high):
        return
    near = spaced(low, high, _CURVE_POINTS, log)
    grid = np.union1d(near.clip(x[0], x[-1]), spaced(x[0], x[-1], _CURVE_POINTS, False))
    ax.plot(grid, _between(x, rises, best, grid), color="C0", linewidth=1.2)
    ax.axhline(threshold, color="C3", linestyle="--", linewidth=1, label=legend.percent)
    if log:
        ax.set_xscale(**log_scale(low, high))
    else:
        ax.locator_params(axis="x", nbins=4)
    forth = ax.xaxis.get_transform()
    a, b = forth.transform(np.array([low, high]))
    left, right = forth.inverted().transform(np.array([a, b]) + _MARGIN * np.array([a - b, b - a]))
    shaded = np.where(np.isinf(ends), (left, right), (low, high))
    ax.axvspan(*shaded, color="C0", alpha=0.12, linewidth=0)
    ax.set(xlim=(left, right), ylim=(-0.05 * threshold, _TOP * threshold))
    across = ax.get_yaxis_transform()
    ax.text(0.5, 1.04 * threshold, legend.percent, color="C3", ha="center", transform=across)


def _between(x: Vector, rises: Vector, best: float, grid: Vector) -> Vector:
    """The signed root of a profile is nearly a line, so few points give its curve."""
    log = spans_decades(x[0], x[-1])
    known, wanted = (np.sign(v) * np.log(np.abs(v)) if log else v for v in (x, grid))
    known, distinct = np.unique(known, return_index=True)
    roots = (np.sign(x - best) * np.sqrt(rises))[distinct]
    curve: Vector = PchipInterpolator(known, roots)(wanted) ** 2 if known.size > 1 else 0 * grid
    return curve
