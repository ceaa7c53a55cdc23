"""Whether the constraints are noisy, and whether given derivatives agree with the values."""

import math

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector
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
EXACT = 1e-11  # errors below this share of a row's change over the variables' sizes do no harm


def wrong_row(evaluator: Evaluator, point: Point, given: Mask) -> Solver[int | None]:
    """Of the `given` ones among f and then the rows, the first whose slope is wrong, if any."""
    box, x = evaluator.space.box, point.x
    d = max(LENGTH, 1e3 * evaluator.accuracy.eps) * evaluator.space.sizes(x)
    d = d * generic_direction(x.size) * ((x - d >= box.lower) & (x + d <= box.upper))
    line = yield from section(evaluator, point, np.array([d, -d]), STEPS)
    points = [line.point(side, step) for side in (0, 1) for step in range(STEPS.size)]
    if not d.any() or not (line.f < math.inf).all():
        return None
    changes = np.array([each.values for each in points])
    wrong = given & _misses_steadily(changes - point.values, np.vstack(point.slopes), d)
    return int(wrong.argmax()) if wrong.any() else None


def _misses_steadily(changes: Matrix, slopes: Matrix, d: Vector) -> Mask:
    """Curvature misses by less over a shorter step, noise by as much, and a kink on one side."""
    misses = changes / np.concatenate([STEPS, -STEPS])[:, None] - slopes.dot(d)
    misses *= np.sign(misses[0])
    least = misses.min(axis=0)
    steady: Mask = (least > GROSS * np.abs(slopes).dot(np.abs(d))) & changes.all(axis=0)
    steady &= misses.max(axis=0) < STEADY * least
    return steady


def survey_constraints(evaluator: Evaluator, end: Point, x: Vector, share: float) -> Solver[bool]:
    """Whether the rows prove noisier than was known.

    They are sampled around x, which is that share of each size from the end of a descent, and so
    clear of any kink there.
    """
    domain, point = evaluator.domain, (yield from evaluator.value(x))
    if point.f == math.inf:
        return False
    slopes, levels = np.abs(point.c - end.c) / share, np.zeros(point.c.size)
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
    new = (shares > EXACT) & (levels > 3 * domain.noise)
    domain.noise = np.where(new, levels, domain.noise)
    domain.roughness = shares[new].max(initial=domain.roughness)
    return bool(new.any())
