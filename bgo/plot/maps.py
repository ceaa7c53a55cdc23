"""Pictures of a search. Each function draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib, from the `plot` extra.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bgo.driver.extras import import_extra
from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.controls import whole_number
from bgo.model.options import Options
from bgo.model.problem import Problem
from bgo.model.requests import ReplyChecks
from bgo.model.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "landscape", "minima"]

_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name with $ or _ is text
_MOST_COUNTS = 30  # hit counts that fit side by side
_LEVELS = 15
_MARKS: dict[str, dict[str, Any]] = {
    "evaluations": {"marker": "o", "ms": 3, "color": "tab:orange", "mec": "black", "mew": 0.3},
    "minima": {"marker": "o", "ms": 7, "color": "white", "mec": "black"},
    "best": {"marker": "*", "ms": 15, "color": "tab:red", "mec": "white"},
}


def convergence(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The best value against the number of evaluations, for a run with ``history=True``."""
    _check(result)
    if result.history is None:
        raise ValueError("the result has no history: run with history=True")
    best = np.fmin.accumulate(np.array([evaluation.fun for evaluation in result.history], float))
    ax = _axes(ax, result)
    ax.step(
        np.arange(1, best.size + 1), best, where="post", marker="o", markevery=[-1][: best.size]
    )
    # A poor start would otherwise flatten all that follows it.
    if best.size and best[-1] > 0 and np.nanmax(best) > 1e3 * best[-1]:
        ax.set_yscale("log")
    ax.set(xlabel="evaluations of f", ylabel="best value")
    _whole_ticks(ax)
    return ax


def minima(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The local minima from best to worst, each marked with how many descents reached it."""
    _check(result)
    found = result.minima
    ax = _axes(ax, result)
    hits = np.array([minimum.hits for minimum in found])
    areas = 15 + 135 * hits / hits.max(initial=1)
    ax.scatter(np.arange(1, len(found) + 1), [minimum.fun for minimum in found], s=areas)
    for rank, minimum in enumerate(found if len(found) <= _MOST_COUNTS else found[:1], 1):
        place = rank, minimum.fun
        ax.annotate(str(minimum.hits), place, (0, 9), textcoords="offset points", ha="center")
    if not found:
        ax.text(0.5, 0.5, "no minimum was found", transform=ax.transAxes, ha="center")
    ax.margins(0.05, 0.12)
    ax.set(xlabel="minimum, best first (size and label: hits)", ylabel="f")
    _whole_ticks(ax)
    return ax


def landscape(
    fun: Callable[..., Any],
    result: Result | None = None,
    *,
    bounds: Any,
    args: Any = (),
    resolution: int | None = None,
    variable_names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """`fun` over a box with one or two free variables, and the search of `result` on it.

    `fun`, `bounds` and `args` are those of `minimize`; fix variables in `bounds` to see a slice.
    `fun` is evaluated at `resolution` points along each axis: 400 for one, 80 for two.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, got {fun!r:.60}")
    if result is not None:
        _check(result)
    problem = Problem(None if result is None else result.x, bounds, variable_names=variable_names)
    free = np.flatnonzero(problem.lower < problem.upper)
    if free.size not in (1, 2):
        raise ValueError(
            f"a landscape needs 1 or 2 free variables, but bounds has {free.size}; "
            "fix the others with equal bounds"
        )
    count = (400, 80)[free.size - 1] if resolution is None else resolution
    count = whole_number("resolution", count, 2, (10**6, 1000)[free.size - 1])
    marks = {} if result is None else _marks(result)
    ticks = [np.linspace(*_extent(problem, i, marks), count) for i in free.tolist()]
    import_extra("matplotlib", "plot", "bgo.plot")  # before the evaluations, which may be slow
    values = _sample(fun, args if isinstance(args, tuple) else (args,), problem, free, ticks)
    ax = _axes(ax, result)
    if free.size == 1:
        ax.plot(ticks[0], values)
    else:
        _contours(ax, ticks, values)
    _draw_search(ax, marks, [*free, -1][:2])
    names = [problem.variable_names[i] if problem.variable_names else f"x[{i}]" for i in free]
    ax.set_xlabel(names[0], **_LITERAL)
    ax.set_ylabel([*names, "f"][1], **_LITERAL)
    ax.set_xlim(ticks[0][0], ticks[0][-1])
    return ax


def _check(result: Any) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"result must be a bgo.Result, got {result!r:.60}")


def _axes(ax: "Axes | None", result: Result | None) -> "Axes":
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot", "bgo.plot").subplots(layout="constrained")
    if result is not None and result.name:
        ax.set_title(result.name, **_LITERAL)
    return ax


def _whole_ticks(ax: "Axes") -> None:
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def _marks(result: Result) -> dict[str, Matrix]:
    """For each kind of mark that there is, rows of x followed by f."""
    best = [result] if result.fun < math.inf else []
    groups = {"evaluations": result.history, "minima": result.minima, "best": best}
    return {
        kind: np.array([[*p.x, p.fun] for p in group]) for kind, group in groups.items() if group
    }


def _extent(problem: Problem, i: int, marks: dict[str, Matrix]) -> tuple[float, float]:
    """The range of variable i. Where it has no bound, a little beyond what the search saw."""
    low, high = float(problem.lower[i]), float(problem.upper[i])
    if max(-low, high) < Options.infinity:
        return low, high
    if not marks:
        raise ValueError(f"bounds[{i}] = ({low}, {high}) is infinite; give a range, or a result")
    seen = np.clip(np.concatenate([points[:, i] for points in marks.values()]), low, high)
    margin = 0.1 * np.ptp(seen) or max(1.0, abs(seen[0]))
    return (
        low if low > -Options.infinity else seen.min() - margin,
        high if high < Options.infinity else seen.max() + margin,
    )


def _sample(
    fun: Callable[..., Any], args: Any, problem: Problem, free: Index, ticks: list[Vector]
) -> Matrix:
    """f on the grid, with NaN where it fails."""
    read = ReplyChecks(problem).objective
    grid = np.stack(np.meshgrid(*ticks), axis=-1)
    values = np.empty(grid.shape[:-1])
    for place in np.ndindex(values.shape):
        x = problem.lower.copy()
        x[free] = grid[place]
        value = fun(x, *args)
        values[place] = read(value[0] if isinstance(value, tuple) else value)  # as with jac=True
    if not np.isfinite(values).any():
        raise ValueError("fun has no finite value on the grid")
    return np.where(np.isfinite(values), values, math.nan)


def _contours(ax: "Axes", ticks: list[Vector], values: Matrix) -> None:
    # Bands of equal area show the low ground, which even spacing loses beside a steep wall.
    levels = np.unique(np.nanquantile(values, np.linspace(0, 1, _LEVELS + 1)))
    if levels.size == 1:
        levels = levels + np.array([-1, 1]) * max(1.0, abs(levels[0]))
    norm = import_extra("matplotlib.colors", "plot", "bgo.plot").BoundaryNorm(levels, 256)
    bands = ax.contourf(*ticks, values, levels=levels, norm=norm, cmap="viridis", alpha=0.8)
    ax.figure.colorbar(bands, ax=ax, label="f", format="%.4g")
    ax.set_ylim(ticks[1][0], ticks[1][-1])


def _draw_search(ax: "Axes", marks: dict[str, Matrix], columns: list[int]) -> None:
    for kind, points in marks.items():
        ax.plot(*points[:, columns].T, linestyle="none", label=kind, **_MARKS[kind])
    if marks:
        ax.legend(loc="upper right", fontsize="small", framealpha=0.6)
