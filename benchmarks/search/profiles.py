"""Data profiles: the share of runs solved against the cost per variable."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.problems import SETS, load

from .meter import BUDGETS
from .records import Record
from .solvers import PEERS
from .tables import by_set, by_solver

_KEY = (
    "Cost: each value, gradient, residual vector or Jacobian counts 1, and each Hessian n,\n"
    "the number of variables. Solved: the solver has seen a value close to the global minimum f*."
)
_NAMES = {
    "galahad-probe": "GALAHAD BGO, probe",
    "galahad-multistart": "GALAHAD BGO, multistart",
    "mlsl": "NLopt MLSL",
    "lbfgsb": "restarted L-BFGS-B",
    "cma": "CMA-ES (cma)",
    "modcma": "CMA-ES (modcma)",
    "tiktak": "TikTak",
    "least_squares": "least_squares, given residuals",
    "least_squares-log": "least_squares, given residuals,\nin log variables",
}


def plot(records: Sequence[Record], path: Path) -> None:
    """Draw one panel for each set."""
    sets, styles = by_set(records), _styles(list(by_solver(records)))
    columns = min(2, len(sets))
    rows = -(-len(sets) // columns)
    figure = Figure(figsize=(3 + 4.8 * columns, 1 + 3.4 * rows), layout="constrained")
    lines = {}
    for position, (set_name, group) in enumerate(sets.items(), 1):
        axes = figure.add_subplot(rows, columns, position)
        for name, runs in by_solver(group).items():
            (lines[name],) = axes.step(*_profile(runs), where="post", **styles[name])
        _label(axes, set_name, group)
    labels = [_NAMES.get(name, name) for name in lines]
    figure.legend(lines.values(), labels, loc="outside right center", frameon=False)
    figure.suptitle("Problems solved within a given cost: higher and further left is better")
    figure.supxlabel(_KEY, fontsize="small")
    figure.savefig(path, dpi=130)


def _profile(runs: Sequence[Record]) -> tuple[list[float], list[float]]:
    costs = sorted(run.cost / run.n for run in runs if run.solved)
    percents = [100 * solved / len(runs) for solved in range(len(costs) + 1)]
    return [1e-3, *costs, BUDGETS[-1]], [*percents, percents[-1]]


def _styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Peers are thin and keep their colours from plot to plot; `bgo` is thick and black."""
    palette = colormaps["tab10"].colors
    palette += colormaps["tab20b"].colors[::4]
    styles = {name: {"color": palette[i], "linewidth": 1.2} for i, name in enumerate(PEERS)}
    styles["bgo"] = {"color": "black", "linewidth": 2.4, "zorder": 3}
    variants = [name for name in names if name not in styles]
    for name, colour in zip(variants, cycle(colormaps["Dark2"].colors)):
        styles[name] = {"color": colour, "linewidth": 1.6, "linestyle": "--"}
    return styles


def _label(axes: Axes, set_name: str, runs: Sequence[Record]) -> None:
    sizes, cases = [run.n for run in runs], len({run.case for run in runs})
    given, solved = load(set_name, runs[0].split)[0].access.value, SETS[set_name].solved
    title = f"{set_name}: {cases} problems, n = {min(sizes)} to {max(sizes)}"
    axes.set_title(f"{title}\nbgo has {given}; solved: f - f* ≤ {solved}", fontsize="medium")
    axes.set(xscale="log", xlim=(2, BUDGETS[-1]), ylim=(0, 101))
    axes.set(xlabel="evaluations per variable (cost / n)", ylabel="runs solved (%)")
    ticks = (10, *BUDGETS)
    axes.set_xticks(ticks, map(str, ticks))
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
