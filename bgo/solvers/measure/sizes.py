"""Measuring the variables' sizes by their effect on f, for the rule in `model/space.py`."""

import math

import numpy as np

from bgo.model.arrays import Mask, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.section import section

# All empirical.
SHARE = 1e-3  # a step of this share of a variable's size changes f by this share of its scale
ROUGHLY = 10.0  # the factor within which that must hold
MOST_TRIES, LONGEST_JUMP = 12, 1e8  # steps tried for one variable, and the ratio of one to the last


def measure_sizes(
    evaluator: Evaluator, point: Point, chosen: Mask, most: float = math.inf
) -> Solver[Vector]:
    """The sizes of the `chosen` variables as f shows them, and of the rest as the space has it.

    The scale of f is taken to be no more than `most`.
    """
    accuracy, sizes = evaluator.accuracy, evaluator.space.sizes(point.x).copy()
    scale = min(accuracy.scale(point.f), most)
    if evaluator.plan.method != "local":  # a global search has seen whether f is mostly a constant
        scale = min(scale, accuracy.highest - point.f)
    aim = max(SHARE * scale, ROUGHLY * accuracy.resolution(point.f))
    for i in np.flatnonzero(chosen).tolist() if aim else ():
        step = yield from _step_that_changes_f(evaluator, point, i, SHARE * sizes[i], aim)
        if step is not None:
            sizes[i] = step / SHARE
    return sizes


def _step_that_changes_f(
    evaluator: Evaluator, point: Point, i: int, step: float, aim: float
) -> Solver[float | None]:
    """A step in variable i that changes f by about `aim`, or the longest that is allowed.

    None if the variable has no effect, or stands at a jump in f.
    """
    space, axis = evaluator.space, np.zeros(point.x.size)
    axis[i] = 1.0 if space.box.upper[i] - point.x[i] >= point.x[i] - space.box.lower[i] else -1.0
    longest = min(space.width[i] / ROUGHLY, space.longest_step)
    too_short, too_long = 0.0, math.inf
    for _ in range(MOST_TRIES):
        change = abs(
            (yield from section(evaluator, point, axis, np.array([step]))).f.item() - point.f
        )
        if aim / ROUGHLY <= change <= aim * ROUGHLY:
            return step
        if change < aim and step >= longest:
            return step if change else None
        too_short, too_long = (step, too_long) if change < aim else (too_short, step)
        if too_short > 0 and too_long < math.inf:
            step = math.sqrt(too_short) * math.sqrt(too_long)
        else:
            jump = max(aim / change, 1 / LONGEST_JUMP) if change else math.inf
            step = min(step * min(jump, LONGEST_JUMP), longest)
    return None
