"""A function over one or two variables, with a search drawn on it."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bgo.derivatives.user import are_residuals
from bgo.driver.extras import import_extra
from bgo.fitting.arguments import read_loss
from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.options import Options
from bgo.model.problem import Problem
from bgo.model.reading.bounds import sides_if_meant
from bgo.model.reading.controls import whole_number
from bgo.model.requests import ReplyChecks
from bgo.model.result import Evaluation, Result
from bgo.plot.canvas import (
    LITERAL,
    axes_for,
    check_result,
    is_fit,
    legend_above,
    log_scale,
    spaced,
    spans_decades,
)
from bgo.plot.region import Region

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = 15
_MARKS: dict[str, dict[str, Any]] = {
    "evaluations": {"marker": "o", "ms": 3, "color": "tab:orange", "mec": "black", "mew": 0.3},
    "minima": {"marker": "o", "ms": 7, "color": "white", "mec": "black"},
    "best": {"marker": "*", "ms": 15, "color": "tab:red", "mec": "white"},
}


def landscape(
    fun: Callable[..., Any],
    result: Result | None = None,
    *,
    bounds: Any,
    args: Any = (),
    constraints: Any = None,
    resolution: int | None = None,
    variable_names: Sequence[str] | None = None,
    scale: str | Sequence[str] = "auto",
    loss: str = "linear",
    f_scale: float = 1.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """`fun` over a box with one or two free variables, and the search of `result` on it.

    `fun`, `bounds` and `args` are those of `minimize`; fix variables in `bounds` to see a slice.
    `fun` is evaluated at `resolution` points along each axis: 400 for one, 80 for two. With
    ``scale="auto"``, a range of one sign that spans three decades gets a logarithmic axis.

    Where `constraints`, those of `minimize`, are violated, the picture is shaded. An equality is
    drawn as a line.

    If `fun` returns residuals, their cost under `loss` and `f_scale` is shown. With the result of
    a fit, `bounds` may also be (lower, upper).

    Examples
    --------
    >>> import bgo
    >>> def fun(x):
    ...     return sum((x**2 - 1) ** 2 + 0.3 * x)
    >>> ax = bgo.plot.landscape(fun, bounds=[(-2, 2)] * 2, resolution=40)
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, got {fun!r:.60}")
    if result is not None:
        check_result(result)
    best = None if result is None else result.x[None]
    if is_fit(result):
        bounds = sides_if_meant(bounds, best) or bounds
    problem = Problem(best, bounds, variable_names=variable_names, scale=scale)
    region = Region(constraints)
    height = _Height(fun, args, ReplyChecks(problem, read_loss(loss, f_scale)), is_fit(result))
    free = np.flatnonzero(problem.lower < problem.upper)
    if free.size not in (1, 2):
        raise ValueError(
            f"a landscape needs 1 or 2 free variables, but bounds has {free.size}; "
            "fix the others with equal bounds"
        )
    count = (400, 80)[free.size - 1] if resolution is None else resolution
    count = whole_number("resolution", count, 2, (10**6, 1000)[free.size - 1])
    marks = {} if result is None else _marks(result)
    ranges = [_range(problem, i, marks) for i in free.tolist()]
    ticks = [spaced(low, high, count, log) for low, high, log in ranges]
    import_extra("matplotlib", "plot", "bgo.plot")  # before the evaluations, which may be slow
    values = _sample(height, _grid(problem, free, ticks))
    ax = axes_for(ax, result)
    for (low, high, log), set_scale in zip(ranges, (ax.set_xscale, ax.set_yscale), strict=False):
        if log:
            set_scale(**log_scale(low, high))
    if free.size == 1:
        ax.plot(ticks[0], values)
    else:
        _contours(ax, ticks, values, height.name)
    region.draw(ax, ticks, _grid(problem, free, ticks))
    _draw_search(ax, marks, [*free, -1][:2])
    names = [problem.variable_names[i] if problem.variable_names else f"x[{i}]" for i in free]
    ax.set_xlabel(names[0], **LITERAL)
    ax.set_ylabel([*names, height.name][1], **LITERAL)
    ax.set_xlim(ticks[0][0], ticks[0][-1])
    return ax


class _Height:
    """f, or the cost of residuals. `name` says which, once it has been called."""

    def __init__(self, fun: Callable[..., Any], args: Any, checks: ReplyChecks, fit: bool) -> None:
        self._fun, self._args = fun, args if isinstance(args, tuple) else (args,)
        self._checks, self.name = checks, "cost" if fit else "f"

    def __call__(self, x: Vector) -> float:
        value = self._fun(x, *self._args)
        if self.name == "f" and isinstance(value, tuple):  # as with jac=True
            value = value[0]
        elif self.name == "cost" or are_residuals(value):
            self.name, checked = "cost", self._checks.residuals(value)
            return math.nan if checked is None else checked[0]
        return self._checks.objective(value)


def _marks(result: Result) -> dict[str, Matrix]:
    """For each kind of mark that there is, rows of x followed by f."""
    least = result.cost if is_fit(result) else result.fun
    best = [Evaluation(result.x, least)] if least < math.inf else []
    groups = {"evaluations": result.history, "minima": result.minima, "best": best}
    return {
        kind: np.array([[*p.x, p.fun] for p in group]) for kind, group in groups.items() if group
    }


def _range(problem: Problem, i: int, marks: dict[str, Matrix]) -> tuple[float, float, bool]:
    """The ends of variable i's axis, and whether it is logarithmic."""
    low, high = _extent(problem, i, marks)
    word = problem.scale if isinstance(problem.scale, str) else problem.scale[i]
    return low, high, spans_decades(low, high) if word == "auto" else word == "log"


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


def _grid(problem: Problem, free: Index, ticks: list[Vector]) -> Matrix:
    """The points, along the last axis."""
    places = np.stack(np.meshgrid(*ticks), axis=-1)
    grid = np.tile(problem.lower, (*places.shape[:-1], 1))
    grid[..., free] = places
    return grid


def _sample(height: _Height, grid: Matrix) -> Matrix:
    """f on the grid, with NaN where it fails."""
    values = np.apply_along_axis(lambda x: height(x.copy()), -1, grid)
    if not np.isfinite(values).any():
        raise ValueError("fun has no finite value on the grid")
    return np.where(np.isfinite(values), values, math.nan)


def _contours(ax: "Axes", ticks: list[Vector], values: Matrix, name: str) -> None:
    # Bands of equal area show the low ground, which even spacing loses beside a steep wall.
    levels = np.unique(np.nanquantile(values, np.linspace(0, 1, _LEVELS + 1)))
    if levels.size == 1:
        levels = levels + np.array([-1, 1]) * max(1.0, abs(levels[0]))
    levels = _rounded(levels)
    norm = import_extra("matplotlib.colors", "plot", "bgo.plot").BoundaryNorm(levels, 256)
    bands = ax.contourf(*ticks, values, levels=levels, norm=norm, cmap="viridis", alpha=0.8)
    ax.figure.colorbar(bands, ax=ax, label=name, format=lambda level, _: _written(level))
    ax.set_ylim(ticks[1][0], ticks[1][-1])


def _rounded(levels: Vector) -> Vector:
    """Each level with no more digits than its distance from its neighbours calls for."""
    gaps = np.diff(levels)
    room = np.minimum(np.append(gaps, gaps[-1]), np.append(gaps[0], gaps))
    units = 10.0 ** np.floor(np.log10(np.maximum(room, np.finfo(np.float64).tiny)))
    counts = np.round(levels / units)
    # Outwards at the ends, so that the bands cover every value.
    counts[0], counts[-1] = np.floor(levels[0] / units[0]), np.ceil(levels[-1] / units[-1])
    return np.unique(counts * units + 0.0)


def _written(level: float) -> str:
    digits = next(
        k for k in range(1, 18) if abs(float(f"{level:.{k}g}") - level) <= 1e-14 * abs(level)
    )
    return f"{level:.{max(digits, 4)}g}"


def _draw_search(ax: "Axes", marks: dict[str, Matrix], columns: list[int]) -> None:
    for kind, points in marks.items():
        ax.plot(*points[:, columns].T, linestyle="none", label=kind, **_MARKS[kind])
    if marks:
        legend_above(ax)
