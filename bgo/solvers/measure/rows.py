"""Whether the derivatives of f and of the constraints agree with their values."""

import math

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.requests import Solver
from bgo.solvers.constrained import ConstrainedEvaluator, ConstrainedPoint
from bgo.solvers.measure.profile import profile
from bgo.solvers.subproblem.direct import generic_direction

STEPS = np.array([1.0, 0.3, 0.09])  # over which a miss must stay in proportion to the step
# All empirical.
LENGTH = 1e-4  # of the first, as a share of each variable's size
GROSS = 0.03  # share of a slope by which no integrator errs
STEADY = 1.1  # the factor within which misses count as proportional


def wrong_row(
    evaluator: ConstrainedEvaluator, point: ConstrainedPoint, given: Mask
) -> Solver[int | None]:
    """Of the `given` ones among f and then the rows, the first whose slope is wrong, if any."""
    box, x = evaluator.space.box, point.x
    d = max(LENGTH, 1e3 * evaluator.accuracy.eps) * evaluator.space.sizes(x)
    d = d * generic_direction(x.size) * ((x - d >= box.lower) & (x + d <= box.upper))
    line = yield from profile(evaluator, point, np.array([d, -d]), STEPS)
    points = [line.point(side, step) for side in (0, 1) for step in range(STEPS.size)]
    if not d.any() or not (line.f < math.inf).all():
        return None
    changes = np.array([each.values for each in points if isinstance(each, ConstrainedPoint)])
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
