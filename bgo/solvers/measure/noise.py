"""Measuring the noise in f, and telling it from a kink, by a table of differences along a line.

Differences of high order remove the smooth part of f and leave its errors. Where three successive
orders imply about the same standard deviation, and change sign, that is the noise level.
Reference: More & Wild, SIAM J. Sci. Comput. 33(3), 2011. Kinks and fine ripples pass their test
too, but their level falls with the spacing, which a second, finer table shows.

What is found goes to the run's `Accuracy`, which answers every later question about it.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bgo.model.accuracy import Accuracy
from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.section import Section, section
from bgo.solvers.subproblem.direct import generic_direction

# The point itself is at 0. At even spacing a fast ripple could pass for a slow one.
GRID = 64
PLACES = np.array([-192, -119, -73, 0, 51, 133, 181, 256]) / GRID
# Relative to each variable's size. The longer ones are for an f that is printed to few digits.
SPACINGS = (1e-6, 3e-5, 1e-3, 1e-2)
FINER = 1e-3  # the second table's spacing, relative to the first
SMOOTH = 1e-7  # a level below this share of the table's range comes from rounding x
STEEP = 30.0  # times |f| over a variable's size: a slope that may well be noise (empirical)
SCATTERED = 0.1  # a level above this share of a table's range leaves no slope to be seen
SLIGHT = 1e-3  # scatter beyond this share of the well's depth may be the shape of f itself
MANY_SQUARES = 20  # a sum of so many is surely larger than its own noise


class Roughness(NamedTuple):
    noise: float = 0.0
    kink: bool = False


def survey_roughness(
    evaluator: Evaluator, point: Point, way: Vector | float = math.inf
) -> Solver[Roughness]:
    """Examine f near the point, to which a descent has come a distance `way`."""
    rough = yield from _close_up(evaluator, point, way)
    if rough is None:
        rough = Roughness((yield from _last_digit(evaluator, point)))
    if point.r is not None and rough.noise > point.f and point.r.size >= MANY_SQUARES:
        return Roughness(kink=True)  # the walls of a well that is narrower than the table
    evaluator.accuracy.add_noise(point.f, rough.noise)
    return rough


def spoils_differences(evaluator: Evaluator, point: Point, steps: Vector) -> Solver[bool]:
    """Whether the point's gradient, from forward differences over these steps, is mere noise.

    A table is taken only if that gradient is far steeper than the variables' sizes explain.
    """
    accuracy, g = evaluator.accuracy, point.g
    assert g is not None
    steep = np.abs(g * steps) > STEEP * math.sqrt(accuracy.eps) * abs(point.f)
    if 2 * np.count_nonzero(steep) < g.size or accuracy.noise.is_known_at(point.f):
        return False
    values = (yield from table(evaluator, point, steps)).f[0]
    level = _beyond_rounding(values, accuracy)
    if not level > SCATTERED * np.ptp(values) or _is_one_jump(values):
        return False
    accuracy.add_noise(point.f, level)
    return True


def survey_wide_noise(evaluator: Evaluator, point: Point) -> Solver[float]:
    """Look for errors that are smooth close up, as an adaptive integrator's are."""
    if evaluator.accuracy.noise.given is not None:
        return 0.0
    spacing = SPACINGS[-1] * evaluator.space.sizes(point.x, NEAR_ZERO)
    values = (yield from table(evaluator, point, spacing)).f[0]
    level, span = noise_level(values), float(np.ptp(values))
    if not SMOOTH * span < level < 0.05 * span:  # more than that is the shape of f itself
        return 0.0
    evaluator.accuracy.add_noise(point.f, level)
    return level


def _close_up(evaluator: Evaluator, point: Point, way: Vector | float) -> Solver[Roughness | None]:
    """The verdict of the finest spacing, or None if f hardly changes over it."""
    accuracy, x = evaluator.accuracy, point.x
    d = evaluator.space.short_steps(x, max(SPACINGS[0], 100 * accuracy.eps), NEAR_ZERO, way)
    values = (yield from table(evaluator, point, d)).f[0]
    if not np.isfinite(values).all():
        return Roughness()
    if _is_one_jump(values) and np.ptp(values) > 100 * accuracy.scale(point.f):
        return Roughness(kink=True)  # the edge of a penalty, which is no digit of a printed value
    if is_flat(values):
        return None
    level = _beyond_rounding(values, accuracy)
    if not (level and (_is_sharp(values, level) or level > SLIGHT * accuracy.depth(point.f))):
        return Roughness(level)
    if _is_one_jump(values):
        return Roughness(kink=True)
    finer = yield from table(evaluator, point, np.maximum(FINER * d, 8 * accuracy.eps * np.abs(x)))
    return _by_finer_table(values, finer.f[0], level, accuracy.eps * abs(point.f))


def _last_digit(evaluator: Evaluator, point: Point) -> Solver[float]:
    """The noise of an f that is level close up, as one is that was printed to few digits."""
    for spacing in SPACINGS[1:]:
        line = yield from table(evaluator, point, spacing * evaluator.space.sizes(point.x))
        if not is_flat(line.f[0]):
            break
    else:
        return 0.0  # a plateau
    level = _beyond_rounding(line.f[0], evaluator.accuracy)
    if not level:
        return 0.0
    # The edge of a level floor looks the same. But off that floor, f can change by far less than
    # the level, whereas a rounded f stays as it is or jumps by a whole digit.
    far = line.point(0, int(np.abs(line.f[0] - point.f).argmax()))
    nudge = np.array([FINER * level / abs(far.f - point.f)])
    nudged = (yield from section(evaluator, far, point.x - far.x, nudge)).f.item()
    return 0.0 if 0 < abs(nudged - far.f) < 0.1 * level else level


def table(evaluator: Evaluator, point: Point, spacing: Vector) -> Solver[Section]:
    """f at PLACES along a line: around the point if there is room, and else from it."""
    box, x = evaluator.space.box, point.x
    d = spacing * generic_direction(x.size)
    if (way := evaluator.way_inside(x, np.ptp(PLACES) * d)) is not None:
        return section(evaluator, point, way / np.ptp(PLACES), PLACES - PLACES[0])
    grain = GRID * np.spacing(np.abs(x))  # multiples of it are not rounded, which would be noise
    d = np.where(np.abs(d) > grain, d - np.fmod(d, grain), d)
    clear = np.minimum(x - box.lower, box.upper - x) >= PLACES[-1] * np.abs(d)
    if clear.any():
        return section(evaluator, point, d * clear, PLACES)
    inward = np.where(box.upper - x > x - box.lower, 1.0, -1.0)
    return section(evaluator, point, np.abs(d) * inward, PLACES - PLACES[0])


def noise_level(values: Vector) -> float:
    """The standard deviation of the errors in values at PLACES; 0 if none can be seen."""
    size = float(np.ptp(values))
    if not 0 < size < math.inf:
        return 0.0
    columns = [_differencing(order).dot((values - values[0]) / size) for order in range(1, 7)]
    levels = [math.sqrt(float(column.dot(column)) / column.size) for column in columns]
    turns = [column.min() < 0 < column.max() for column in columns]
    for k in range(len(levels) - 2):
        three = levels[k : k + 3]
        if turns[k] and max(three) <= 4 * min(three):  # the factor is More and Wild's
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


def _beyond_rounding(values: Vector, accuracy: Accuracy) -> float:
    """The noise level, unless the rounding of f or of x explains it."""
    level = noise_level(values)
    rounding = max(10 * accuracy.eps * np.abs(values).max(), SMOOTH * np.ptp(values))
    return level if level > rounding else 0.0


def _by_finer_table(values: Vector, finer: Vector, level: float, rounding: float) -> Roughness:
    """Noise keeps its level close up, a kink's falls with the spacing, and a ripple's vanishes."""
    if _is_sharp(values, level):
        bends, close = _bends(values), _bends(finer) / FINER**2
        if close.min() > 0.05 * max(close.max(), bends.max()) > 0:
            return Roughness()  # a parabola close up, as the corner of a robust loss is
        if max(abs(bends[0]), abs(bends[-1])) < 0.15 * np.abs(bends).max():
            return Roughness(kink=True)  # straight at both ends, with one corner in between
    left = noise_level(finer)
    if left > 0.1 * level or level < np.ptp(finer) < math.inf:
        return Roughness(level)
    return Roughness(kink=left > max(0.03 * FINER * level, 2 * rounding))


def _bends(values: Vector) -> Vector:
    bends: Vector = _differencing(2).dot(values - values[0])
    return bends


def is_flat(values: Vector) -> bool:
    return bool(np.count_nonzero(np.diff(values)) < PLACES.size - 3)


def _is_one_jump(values: Vector) -> bool:
    """Whether one gap between neighbours dwarfs the others."""
    gaps = np.sort(np.abs(np.diff(values)))
    return bool(gaps[-1] > 30 * gaps[-2])


def _is_sharp(values: Vector, level: float) -> bool:
    """Whether f bends only one way, which noise does not, and too unevenly for a parabola."""
    bends = _bends(values)
    most = np.abs(bends).max()
    return bool(min(bends.max(), -bends.min()) < 0.05 * most and level > 0.01 * most)
