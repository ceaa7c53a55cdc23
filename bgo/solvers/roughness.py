"""Measuring the noise in f, and telling it from a kink, by a table of differences along a line.

Differences of high order remove the smooth part of f and leave its errors. Where three successive
orders imply about the same standard deviation, and change sign, that is the noise level.
Reference: More & Wild, SIAM J. Sci. Comput. 33(3), 2011. A kink passes their test too, but its
level falls in proportion to the spacing, which a second, finer table shows.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.subproblem.direct import generic_direction

PLACES = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 4.0])  # beside the point itself
# Relative to each variable's size. The longer ones are for an f that is printed to few digits.
SPACINGS = (1e-6, 3e-5, 1e-3, 1e-2)
FINER = 1e-3  # the second table's spacing, relative to the first
AGREEMENT = 4.0  # the factor within which three orders must agree (More & Wild)
SMOOTH = 1e-7  # a level below this share of the table's range comes from rounding x
NOTABLE = 1e-10  # noise above this share of f's scale changes how the search goes about its work
SLIGHT = 1e-2  # irregularity beyond this share of f's scale is noise only if a finer table agrees


class Roughness(NamedTuple):
    noise: float = 0.0
    kink: bool = False


def survey_roughness(evaluator: Evaluator, point: Point, scale: float) -> Solver[Roughness]:
    """Measure, and enter the finding in what the run knows of its noise."""
    record = evaluator.record
    rough = yield from measure_roughness(evaluator, point, scale)
    if record.noise.given is None:
        record.noise.add(point.f, rough.noise)
        record.noise.notable |= rough.noise > max(NOTABLE, 100 * record.eps) * scale
    return rough


def measure_roughness(evaluator: Evaluator, point: Point, scale: float) -> Solver[Roughness]:
    """Examine f near the point. `scale` is the size of the changes in f that matter."""
    eps = evaluator.record.eps
    for spacing in SPACINGS:
        spacing = max(spacing, 100 * eps)
        floor = NEAR_ZERO if spacing <= SPACINGS[0] else 1.0
        values = yield from _table(evaluator, point, spacing, floor)
        if not np.isfinite(values).all():
            return Roughness()
        if np.count_nonzero(np.diff(values)) >= len(PLACES) - 2:
            break
    else:
        return Roughness()  # a plateau
    level = noise_level(values)
    if level <= max(10 * eps * np.abs(values).max(), SMOOTH * np.ptp(values)):
        return Roughness()
    bends = np.diff(values, 2)
    one_way = min(bends.max(), -bends.min()) < 0.05 * np.abs(bends).max()
    if floor == 1 or (not one_way and level <= SLIGHT * scale):
        return Roughness(level)
    if _is_one_jump(values):
        return Roughness(kink=True)
    finer = yield from _table(evaluator, point, max(FINER * spacing, 8 * eps), floor)
    left = noise_level(finer) / level if np.isfinite(finer).all() else 0.0
    return Roughness(level) if left > 0.1 else Roughness(kink=left > 0.03 * FINER)


def noise_level(values: Vector) -> float:
    """The standard deviation of the errors in evenly spaced values; 0 if none can be seen."""
    size = float(np.ptp(values))
    if not 0 < size < math.inf:
        return 0.0
    levels, turns = [], []
    column, weight = (values - values[0]) / size, 1.0
    for order in range(1, values.size - 1):
        column = column[1:] - column[:-1]
        weight *= 0.5 * order / (2 * order - 1)
        levels.append(math.sqrt(weight * float(column.dot(column)) / column.size))
        turns.append(column.min() < 0 < column.max())
    for k in range(len(levels) - 2):
        three = levels[k : k + 3]
        if turns[k] and max(three) <= AGREEMENT * min(three):
            return size * levels[k]
    return 0.0


def _table(evaluator: Evaluator, point: Point, spacing: float, floor: float) -> Solver[Vector]:
    """f at evenly spaced points, around the given one if the bounds allow, and else from it."""
    space, x = evaluator.space, point.x
    box = space.box
    d = spacing * space.sizes(x, floor) * generic_direction(x.size)
    clear = np.minimum(x - box.lower, box.upper - x) >= PLACES[-1] * np.abs(d)
    if clear.any():
        places, middle, d = PLACES, 3, d * clear
    else:
        places, middle = np.arange(1.0, PLACES.size + 1), 0
        d = np.abs(d) * np.where(box.upper - x > x - box.lower, 1.0, -1.0)
    values = (yield from evaluator.samples(box.project(x + places[:, None] * d))).f
    return np.insert(values, middle, point.f)


def _is_one_jump(values: Vector) -> bool:
    """Whether one gap dwarfs the others, as at the edge of a penalty."""
    gaps = np.sort(np.abs(np.diff(values)))
    return bool(gaps[-1] > 30 * gaps[-2])
