"""Whether the constraints are noisy, and whether given derivatives agree with the values."""

import math

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.box import Box
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.noise import SPACINGS, is_flat, noise_level, table
from bgo.solvers.measure.section import section
from bgo.solvers.subproblem.direct import generic_direction

STEPS = np.array([1.0, 0.3, 0.09])  # over which a miss must stay in proportion to the step
# All empirical.
LENGTH = 1e-4  # of the first, as a share of each variable's size
GROSS = 0.03  # share of a slope by which no integrator errs
STEADY = 1.1  # the factor within which misses count as proportional
ASIDE = 1e-3  # share of each variable's size
EXACT = 1e-11  # errors below this share of a row's change over the variables' sizes do no harm


def beside(box: Box, x: Vector, reach: Vector) -> Vector:
    """Every variable moved by about its reach, in no particular direction, within the box."""
    aside = reach * generic_direction(box.n)
    return box.project(np.where(box.project(x + aside) == x + aside, x + aside, x - aside))


def wrong_row(evaluator: Evaluator, point: Point, given: Mask) -> Solver[int | None]:
    """Of the `given` ones among f and then the rows, the first whose slope is wrong, if any."""
    box, x = evaluator.space.box, point.x
    d = max(LENGTH, 1e3 * evaluator.accuracy.eps) * evaluator.space.sizes(x)
    d = d * generic_direction(x.size) * ((x - d >= box.lower) & (x + d <= box.upper))
    d = _within_kept(evaluator, x, d)
    slopes, steps, changes = np.vstack(point.slopes), np.concatenate([STEPS, -STEPS]), []
    for some in (steps[:1], steps[1:]):  # one point nearly always clears the derivatives
        line = yield from section(evaluator, point, d, some)
        if not d.any() or not (line.f < math.inf).all():
            return None
        changes += [line.point(0, k).values - point.values for k in range(some.size)]
        wrong = given & _misses_steadily(np.array(changes), steps[: len(changes)], slopes, d)
        if not wrong.any():
            return None
    return int(wrong.argmax())


def _within_kept(evaluator: Evaluator, x: Vector, d: Vector) -> Vector:
    """The direction d, turned so that it stays within the constraints that must be kept."""
    return evaluator.inside(x + d) - x if evaluator.domain.is_kept else d


def _misses_steadily(changes: Matrix, steps: Vector, slopes: Matrix, d: Vector) -> Mask:
    """Curvature misses by less over a shorter step, noise by as much, and a kink on one side."""
    misses = changes / steps[:, None] - slopes.dot(d)
    misses *= np.sign(misses[0])
    least = misses.min(axis=0)
    steady: Mask = (least > GROSS * np.abs(slopes).dot(np.abs(d))) & changes.all(axis=0)
    steady &= misses.max(axis=0) < STEADY * least
    return steady


def survey_constraints(evaluator: Evaluator, end: Point) -> Solver[bool]:
    """Whether they prove noisier than was known, beside the end of a descent and any kink there."""
    domain, space = evaluator.domain, evaluator.space
    x = evaluator.inside(beside(space.box, end.x, ASIDE * space.sizes(end.x)))
    point = yield from evaluator.value(x)
    if point.f == math.inf:
        return False
    slopes, levels = np.abs(point.c - end.c) / ASIDE, np.zeros(point.c.size)
    waiting = np.arange(len(domain.matrix), point.c.size)
    for spacing in SPACINGS[:-1]:  # a row that is printed to few digits is level close up
        line = yield from table(evaluator, point, spacing * evaluator.space.sizes(x))
        points = [line.point(0, k) for k in range(line.f.size)]
        if not (line.f < math.inf).all():
            return False
        values = np.array([each.c for each in points]).T
        flat = np.array([is_flat(values[i]) for i in waiting])
        levels[waiting[~flat]] = [noise_level(values[i]) for i in waiting[~flat]]
        waiting = waiting[flat]
        if not waiting.size:
            break
    shares = levels / np.maximum(slopes, np.abs(point.c))
    new = (shares > max(EXACT, domain.grain)) & (levels > 3 * domain.noise)
    domain.noise = np.where(new, levels, domain.noise)
    domain.roughness = shares[new].max(initial=domain.roughness)
    return bool(new.any())
