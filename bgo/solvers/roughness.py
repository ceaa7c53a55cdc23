"""Measuring the noise in f, and telling it from a kink, by a table of differences along a line.

Differences of high order remove the smooth part of f and leave its errors. Where three successive
orders imply about the same standard deviation, and change sign, that is the noise level.
Reference: More & Wild, SIAM J. Sci. Comput. 33(3), 2011. A kink passes their test too, but its
level falls in proportion to the spacing, which a second, finer table shows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.subproblem.direct import generic_direction

# The point itself is at 0. At even spacing a fast ripple could pass for a slow one.
GRID = 64
PLACES = np.array([-192, -119, -73, 0, 51, 133, 181, 256]) / GRID
MIDDLE, ORDERS = 3, range(1, 7)
# Relative to each variable's size. The longer ones are for an f that is printed to few digits.
SPACINGS = (1e-6, 3e-5, 1e-3, 1e-2)
FINER = 1e-3  # the second table's spacing, relative to the first
AGREEMENT = 4.0  # the factor within which three orders must agree (More & Wild)
SMOOTH = 1e-7  # a level below this share of the table's range comes from rounding x
NOTABLE = 1e-10  # noise above this share of f's scale changes how the search goes about its work
# An integrator changes its steps within about this share of a parameter. Over a table so wide,
# scatter beyond the second share of the range is the shape of f itself.
WIDE, JAGGED = 1e-2, 0.05
SHARP = 1e-2  # a kink passes for noise of at least this share of its bend
STRAIGHT = 0.15  # share of the bend at a corner that may remain on either side of it
ROUNDED = 0.05  # share of that bend which a smooth corner shows all along the finer table
PENALTY = 100.0  # times the scale of f: a jump that is no digit of a printed value
SLIGHT = 1e-2  # irregularity beyond this share of f's scale is noise only if a finer table agrees
# A nudge is meant to change f by about the first share of the noise. Rounding allows no change as
# small as the second.
NUDGE, FRACTION = 1e-3, 0.1


class Roughness(NamedTuple):
    noise: float = 0.0
    kink: bool = False


def survey_roughness(
    evaluator: Evaluator, point: Point, scale: float, way: Vector | float = math.inf
) -> Solver[Roughness]:
    """Measure, and enter the finding in what the run knows of its noise."""
    record = evaluator.record
    rough = yield from measure_roughness(evaluator, point, scale, way)
    record.accuracy.noise.add(point.f, rough.noise)
    if record.accuracy.noise.given is None:
        record.accuracy.noise.notable |= (
            rough.noise > max(NOTABLE, 100 * record.accuracy.eps) * scale
        )
    return rough


def measure_roughness(
    evaluator: Evaluator, point: Point, scale: float, way: Vector | float = math.inf
) -> Solver[Roughness]:
    """Examine f near the point, to which a descent has come a distance `way`.

    `scale` is the size of the changes in f that matter.
    """
    eps, space, x, flat = evaluator.accuracy.eps, evaluator.space, point.x, False
    for spacing in SPACINGS:
        spacing = max(spacing, 100 * eps)
        fine = spacing <= SPACINGS[0]
        d = space.short_steps(x, spacing, NEAR_ZERO, way) if fine else spacing * space.sizes(x)
        values = yield from _table(evaluator, point, d)
        if not np.isfinite(values).all():
            return Roughness()
        if fine and np.ptp(values) > PENALTY * scale and _is_one_jump(values):
            return Roughness(kink=True)
        if np.count_nonzero(np.diff(values)) >= len(PLACES) - 3:
            break
        flat = True
    else:
        return Roughness()  # a plateau
    level = noise_level(values)
    if level <= max(10 * eps * np.abs(values).max(), SMOOTH * np.ptp(values)):
        return Roughness()
    if flat and (yield from _is_unrounded(evaluator, point, d, values, level)):
        return Roughness()  # a level floor, and the jump in curvature at its edge
    bends = _differencing(2).dot(values - values[0])
    one_way = min(bends.max(), -bends.min()) < 0.05 * np.abs(bends).max()
    one_way = one_way and level > SHARP * np.abs(bends).max()  # else that is plain curvature
    if not fine or (not one_way and level <= SLIGHT * scale):
        return Roughness(level)
    if _is_one_jump(values):
        return Roughness(kink=True)
    finer = yield from _table(evaluator, point, np.maximum(FINER * d, 8 * eps * np.abs(x)))
    if one_way and _is_rounded(finer, bends):
        return Roughness()
    if one_way and _is_one_corner(bends):
        return Roughness(kink=True)
    left = noise_level(finer) / level if np.isfinite(finer).all() else 0.0
    if left > 0.1:
        return Roughness(level)
    # Of a mere jump in curvature, as in max(0, x)^2, the finer table shows only rounding.
    return Roughness(kink=left > max(0.03 * FINER, 2 * eps * abs(point.f) / level))


def survey_wide_noise(evaluator: Evaluator, point: Point) -> Solver[float]:
    """Look for errors that are smooth close up, as an adaptive integrator's are, and enter them."""
    noise, sizes = evaluator.accuracy.noise, evaluator.space.sizes(point.x, NEAR_ZERO)
    if noise.given is not None:
        return 0.0
    values = yield from _table(evaluator, point, WIDE * sizes)
    level, span = noise_level(values), float(np.ptp(values))
    if not SMOOTH * span < level < JAGGED * span:
        return 0.0
    noise.add(point.f, level)
    noise.notable = True
    return level


def noise_level(values: Vector) -> float:
    """The standard deviation of the errors in values at PLACES; 0 if none can be seen."""
    size = float(np.ptp(values))
    if not 0 < size < math.inf:
        return 0.0
    columns = [_differencing(order).dot((values - values[0]) / size) for order in ORDERS]
    levels = [math.sqrt(float(column.dot(column)) / column.size) for column in columns]
    turns = [column.min() < 0 < column.max() for column in columns]
    for k in range(len(levels) - 2):
        three = levels[k : k + 3]
        if turns[k] and max(three) <= AGREEMENT * min(three):
            return size * levels[k]
    return 0.0


@cache
def _differencing(order: int) -> Matrix:
    """Divided differences at PLACES, scaled so that each keeps the variance of the errors."""
    rows = np.eye(PLACES.size)
    for k in range(1, order + 1):
        rows = np.diff(rows, axis=0) / (PLACES[k:] - PLACES[:-k])[:, None]
    scaled: Matrix = rows / np.linalg.norm(rows, axis=1)[:, None]
    return scaled


def _table(evaluator: Evaluator, point: Point, spacing: Vector) -> Solver[Vector]:
    """f at PLACES along a line."""
    places, middle = _line(evaluator, point.x, spacing)
    values = (yield from evaluator.samples(np.delete(places, middle, axis=0))).f
    return np.insert(values, middle, point.f)


def _line(evaluator: Evaluator, x: Vector, spacing: Vector) -> tuple[Matrix, int]:
    """The points of a table, around x if the bounds allow and else from it, and the row of x."""
    box = evaluator.space.box
    d = spacing * generic_direction(x.size)
    grain = GRID * np.spacing(np.abs(x))  # multiples of it are not rounded, which would be noise
    d = np.where(np.abs(d) > grain, d - np.fmod(d, grain), d)
    clear = np.minimum(x - box.lower, box.upper - x) >= PLACES[-1] * np.abs(d)
    if clear.any():
        middle, d = MIDDLE, d * clear
    else:
        middle = 0
        d = np.abs(d) * np.where(box.upper - x > x - box.lower, 1.0, -1.0)
    return box.project(x + (PLACES - PLACES[middle])[:, None] * d), middle


def _is_unrounded(
    evaluator: Evaluator, point: Point, spacing: Vector, values: Vector, level: float
) -> Solver[bool]:
    """Whether f can change by far less than `level`, off the floor on which the point lies.

    If rounding made the finer tables flat, f is as flat there, or else jumps by a whole digit.
    """
    heights = np.abs(values - point.f)
    far = int(heights.argmax())
    x = _line(evaluator, point.x, spacing)[0][far]
    nudged = yield from evaluator.value(x + NUDGE * level / heights[far] * (point.x - x))
    return bool(0 < abs(nudged.f - values[far]) < FRACTION * level)


def _is_one_corner(bends: Vector) -> bool:
    """Whether f is straight at both ends of the table, and does all its bending in between."""
    return bool(max(abs(bends[0]), abs(bends[-1])) < STRAIGHT * np.abs(bends).max())


def _is_rounded(finer: Vector, bends: Vector) -> bool:
    """Whether a corner is a parabola close up, as that of a robust loss is."""
    close = _differencing(2).dot(finer - finer[0]) / FINER**2
    return bool(close.min() > ROUNDED * max(close.max(), bends.max()) > 0)


def _is_one_jump(values: Vector) -> bool:
    """Whether one gap dwarfs the others, as at the edge of a penalty."""
    gaps = np.sort(np.abs(np.diff(values)))
    return bool(gaps[-1] > 30 * gaps[-2])
