"""Shading for the part of a landscape in which constraints are violated."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.reading.constraints import doubt_value, read_constraints
from bgo.model.reading.labels import arranged
from bgo.model.reading.numbers import filled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHADE: dict[str, Any] = {"alpha": 0.65, "zorder": 1.5}


class Region:
    def __init__(self, constraints: Any) -> None:
        self._constraints, self._functions = read_constraints(constraints)

    def draw(self, ax: "Axes", ticks: list[Vector], grid: Matrix) -> None:
        """`grid` has the points along its last axis."""
        if not self._constraints:
            return
        excess, misses = self._excess(grid)
        if len(ticks) == 1:
            along_x = ax.get_xaxis_transform()
            ax.fill_between(ticks[0], 0, 1, excess > 0, color="grey", transform=along_x, **_SHADE)
        elif excess.max() > 0:
            ax.contourf(*ticks, excess, levels=[0, excess.max()], colors="white", **_SHADE)
        inequalities = [excess] * (len(ticks) == 2)
        for values in (each for each in inequalities + misses if each.min() < 0 < each.max()):
            if len(ticks) == 2:
                ax.contour(*ticks, values, levels=[0], colors="black", linewidths=1)
            else:
                for k in np.flatnonzero(np.diff(np.sign(values))):
                    ax.axvline(ticks[0][k : k + 2].mean(), color="black", linewidth=1)

    def _excess(self, grid: Matrix) -> tuple[Matrix, list[Matrix]]:
        """The worst violation of an inequality, as a share of its range; each equality's miss."""
        excess, misses, functions = np.full(grid.shape[:-1], -1.0), [], iter(self._functions)
        for each in self._constraints:
            if each.matrix is not None:
                c = grid @ each.matrix.T
            else:
                fun, _, args = next(functions)
                points = grid.reshape(-1, grid.shape[-1])
                replies = [fun(x.copy(), *args) for x in points]
                rows = [
                    filled(arranged(v, each.labels, each.name), each.name).ravel() for v in replies
                ]
                doubt_value(each, replies[0])
                size = max(map(len, rows))  # a failure may be a single NaN
                c = np.reshape([np.broadcast_to(r, size) for r in rows], (*grid.shape[:-1], size))
            equal = np.broadcast_to(each.lower == each.upper, c.shape[-1])
            beyond = np.maximum(each.lower - c, c - each.upper)[..., ~equal]
            for values in np.moveaxis(np.where(np.isfinite(beyond), beyond, np.nan), -1, 0):
                if (spread := np.nan_to_num(np.abs(values)).max()) > 0:
                    excess = np.fmax(excess, values / spread)
            misses += list(np.moveaxis(np.ma.masked_invalid(c - each.lower)[..., equal], -1, 0))
        return excess, misses
