"""What all the plots share: axes, titles, legends and logarithmic scales."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bgo.driver.extras import import_extra
from bgo.model.arrays import Vector
from bgo.model.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name with $ or _ is text

_LOG_RATIO = 1e3  # on an even axis, the first of three decades is a hundredth of its length
_EVEN_NEAR_ZERO = 1e-6  # the share of a logarithmic range from zero that is drawn evenly
_ABOVE_LEGEND = 24  # points from the axes to the title


def check_result(result: Any) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"result must be a bgo.Result, got {result!r:.60}")


def is_fit(result: Result | None) -> bool:
    return result is not None and "cost" in result


def axes_for(ax: "Axes | None", result: Result | None) -> "Axes":
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot", "bgo.plot").subplots(layout="constrained")
    if result is not None and result.name:
        ax.set_title(result.name, **LITERAL)
    return ax


def legend_above(ax: "Axes", columns: int = 3) -> None:
    """In one row between the axes and their title, where it hides nothing."""
    tight = {"handletextpad": 0.3, "columnspacing": 1.0, "borderaxespad": 0.1, "frameon": False}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, fontsize="small", **tight)
    if ax.get_title():
        ax.set_title(ax.get_title(), pad=_ABOVE_LEGEND, **LITERAL)


def spans_decades(low: float, high: float) -> bool:
    near, far = sorted((abs(low), abs(high)))
    # With room for rounding, as in 1e3 * 1e-9 > 1e-6.
    return (low > 0 or high < 0) and far >= _LOG_RATIO * near * (1 - 1e-12)


def spaced(low: float, high: float, count: int, log: bool) -> Vector:
    """Points from `low` to `high`, which have one sign if `log`, that look even on their axis."""
    if not log:
        return np.linspace(low, high, count)
    if low and high:
        return np.geomspace(low, high, count)
    away = np.append(0.0, np.geomspace(1.0, _EVEN_NEAR_ZERO, count - 1)[::-1]) * (low + high)
    return away if high else away[::-1]


def log_scale(low: float, high: float) -> dict[str, Any]:
    """The keywords of `set_xscale` for a logarithmic range of one sign."""
    if low > 0:
        return {"value": "log"}
    return {"value": "symlog", "linthresh": -high if high < 0 else _EVEN_NEAR_ZERO * (high - low)}
