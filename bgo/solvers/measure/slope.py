"""Whether f still falls where a descent has ended: along an axis, or on the way to infinity."""

from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.noise import survey_wide_noise
from bgo.solvers.measure.section import section

STATIONARY = 1e-6  # share of f, and of a variable's size, below which a move is not worth making
REACH = 0.01, 0.1  # share of its size that a variable is moved at most: if f is exact, and if noisy


class Slope(NamedTuple):
    """A lower point; or else whether the gradient promises a fall that f does not deliver."""

    lower: Point | None = None
    unexplained: bool = False


def along_steepest_axis(evaluator: Evaluator, point: Point, diagonal: Vector) -> Solver[Slope]:
    """Try the move of one variable that promises most, if that is clearly something."""
    accuracy, x, g = evaluator.accuracy, point.x, point.g
    assert g is not None
    box, sizes = evaluator.space.box, evaluator.space.sizes(x, NEAR_ZERO)
    noisy = accuracy.noise.notable and evaluator.differences is not None
    room = np.minimum(np.where(g > 0, x - box.lower, box.upper - x), REACH[noisy] * sizes)
    steps = np.fmin(np.abs(g / diagonal), room)
    promises = np.abs(g) * steps * (steps > max(STATIONARY, accuracy.eps**0.5) * sizes)
    i, least = int(promises.argmax()), STATIONARY * abs(point.f) + 3 * accuracy.margin(point.f)
    if not promises[i] > least:
        return Slope()
    downhill = -np.sign(g[i]) * np.eye(1, x.size, i)
    trial = (yield from section(evaluator, point, downhill, steps[i : i + 1])).lowest()
    if trial.f < point.f - 0.1 * least:
        return Slope(trial)
    # An f that does not change at all is coarser than it looks, and the slopes of a noisy one
    # promise much by chance.
    if trial.f == point.f or noisy:
        return Slope()
    yield from survey_wide_noise(evaluator, point)
    return Slope(unexplained=bool(promises[i] > 3 * accuracy.margin(point.f)))


def falls_without_end(evaluator: Evaluator, point: Point) -> Solver[bool]:
    """Whether f falls undiminished as the variables that have run away grow by two more decades.

    That f fell on the way proves nothing: the other variables may have done that.
    """
    sizes = np.abs(point.y * evaluator.space.frame_box.units)
    far, values = sizes > np.sqrt(sizes.max()), [point.f]
    for factor in (10, 100):
        y = evaluator.space.frame_box.project(np.where(far, factor * point.y, point.y))
        values.append((yield from evaluator.value_at(y)).f)
    first, second = -np.diff(values)
    return bool(first > evaluator.accuracy.faint(point.f) and second > 0.9 * first)
