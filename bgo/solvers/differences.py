"""Finite differences that never leave the box."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bgo.model.arrays import Index, Vector
from bgo.model.box import Box
from bgo.model.requests import Objective, Solver

if TYPE_CHECKING:
    from bgo.solvers.oracle import Oracle

MOST_VALUES = 4_000_000  # coordinates in one batch of shifted points


def difference_steps(box: Box, x: Vector, eps: float, central: bool) -> tuple[Vector, Vector]:
    """Two distinct nonzero offsets per variable that stay in the box: +-h if there is room.

    The length balances truncation against rounding: eps^(1/2) forward and eps^(1/3) central,
    times the size of the variable.
    """
    size = np.abs(x)
    h = eps ** (1 / 3 if central else 1 / 2) * np.clip(size, box.fine, box.upper - box.lower)
    h += 8 * eps * size  # above rounding, even in a narrow box far from zero
    up, down = box.upper - x, x - box.lower
    first = np.where((up >= h) | (up >= down), np.minimum(h, up), -np.minimum(h, down))
    behind, ahead = np.where(first > 0, down, up), np.where(first > 0, up, down)
    further = np.where(ahead >= 2 * h, 2 * first, 0.5 * first)
    return first, np.where(behind >= h, -first, further)


def difference_gradient(
    oracle: "Oracle", x: Vector, f: float, central: bool
) -> Solver[Vector | None]:
    """Estimate g from n values, or from 2n to second order. None if a variable has no slope."""
    first, second = difference_steps(oracle.box, x, oracle.record.eps, central)
    a, slope = yield from _slopes(oracle, x, f, first, np.arange(x.size))
    # Where the first value failed, the other side is tried in any case.
    again = np.arange(x.size) if central else np.flatnonzero(~np.isfinite(slope))
    if again.size:
        b, other = yield from _slopes(oracle, x, f, second, again)
        one, a = slope[again], a[again]
        both = (one * b - other * a) / (b - a)  # the slope at 0 of the interpolating parabola
        slope[again] = np.where(np.isfinite(both), both, np.where(np.isfinite(one), one, other))
    return slope if np.isfinite(slope).all() else None


def _slopes(
    oracle: "Oracle", x: Vector, f: float, steps: Vector, index: Index
) -> Solver[tuple[Vector, Vector]]:
    """The offsets really taken along the axes in `index`, and the secant slopes over them."""
    moved = oracle.representable(oracle.box.project(x + steps))
    width = max(1, min(oracle.plan.batch_size, MOST_VALUES // x.size))
    axes = index.tolist()
    oracle.record.asked += len(axes)
    values: list[float | None] = []
    for begin in range(0, len(axes), width):
        points = [x.copy() for _ in axes[begin : begin + width]]
        for point, i in zip(points, axes[begin : begin + width], strict=True):
            point[i] = moved[i]
        values += yield [Objective(point, oracle.phase) for point in points]
    offsets = (moved - x)[index]
    rises = np.array([math.nan if value is None else value - f for value in values])
    # A range only a few floats wide may leave no room to move; f is flat across it.
    return offsets, np.where(offsets == 0, 0.0, rises / offsets)
