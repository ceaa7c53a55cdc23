"""The values that a search found: as they improved, and at its minima."""

from typing import TYPE_CHECKING

import numpy as np

from bgo.model.result import Result
from bgo.plot.canvas import axes_for, check_result, is_fit, spans_decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COUNTS = 30  # hit counts that fit side by side


def convergence(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The best value against the number of evaluations, for a run with ``history=True``.

    Examples
    --------
    >>> import bgo
    >>> def fun(x):
    ...     return sum((x**2 - 1) ** 2 + 0.3 * x)
    >>> ax = bgo.plot.convergence(bgo.minimize(fun, bounds=[(-2, 2)] * 2, history=True))
    """
    check_result(result)
    if result.history is None:
        raise ValueError("the result has no history: run with history=True")
    best = np.fmin.accumulate(np.array([evaluation.fun for evaluation in result.history], float))
    ax = axes_for(ax, result)
    ax.step(
        np.arange(1, best.size + 1), best, where="post", marker="o", markevery=[-1][: best.size]
    )
    # A poor start would otherwise flatten all that follows it.
    if best.size and best[-1] > 0 and spans_decades(best[-1], np.nanmax(best)):
        ax.set_yscale("log")
    ax.set(
        xlabel="evaluations" if is_fit(result) else "evaluations of f",
        ylabel="best cost" if is_fit(result) else "best value",
    )
    _whole_ticks(ax)
    return ax


def minima(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The local minima from best to worst, each marked with how many descents reached it.

    Examples
    --------
    >>> import bgo
    >>> def fun(x):
    ...     return sum((x**2 - 1) ** 2 + 0.3 * x)
    >>> ax = bgo.plot.minima(bgo.minimize(fun, bounds=[(-2, 2)] * 2, method="multistart"))
    """
    check_result(result)
    found = result.minima
    ax = axes_for(ax, result)
    hits = np.array([minimum.hits for minimum in found])
    areas = 15 + 135 * hits / hits.max(initial=1)
    ax.scatter(np.arange(1, len(found) + 1), [minimum.fun for minimum in found], s=areas)
    for rank, minimum in enumerate(found if len(found) <= _MOST_COUNTS else found[:1], 1):
        place = rank, minimum.fun
        ax.annotate(str(minimum.hits), place, (0, 9), textcoords="offset points", ha="center")
    if not found:
        ax.text(0.5, 0.5, "no minimum was found", transform=ax.transAxes, ha="center")
    elif found[0].fun > 0 and spans_decades(found[0].fun, found[-1].fun):
        ax.set_yscale("log")
    ax.margins(0.05, 0.12)
    ax.set(
        xlabel="minimum, best first (size and label: hits)",
        ylabel="cost" if is_fit(result) else "f",
    )
    _whole_ticks(ax)
    return ax


def _whole_ticks(ax: "Axes") -> None:
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
