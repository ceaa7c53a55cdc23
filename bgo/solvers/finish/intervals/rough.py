"""The parameters of a fit in which its curve has kinks or steps, as it has in a knee or a delay.

Each point of the data that such a parameter passes may begin another valley. Fourth differences
show them: as the spacing is halved, those of a smooth curve fall eight times as fast as its first
differences, and those across a kink do not.
"""

import math

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.books.profiles import Threshold
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.intervals.bowl import Bowl

# All empirical.
SPAN = 2.0  # times the way to the end of an interval, as the bowl predicts it
SMOOTH = 2e-3  # a fourth difference below this share of the first ones shows no kink
HALVINGS = 6
MOST_VARIABLES = 30  # that are tried
MOST_ROUGH = 4  # with more, the model is taken to be noisy


def find_rough(answer: Answer, threshold: Threshold, bowl: Bowl) -> Solver[list[int]]:
    box, rough = answer.box, []
    if answer.record.best.r is None or box.n > MOST_VARIABLES or answer.record.domain.is_kept:
        return []
    evaluator = Evaluator(answer.plan, answer.record.aside(), answer.space)
    least = max(0.1 * SMOOTH * math.sqrt(2 * threshold.rise), _by_noise(answer))
    for i in np.flatnonzero(box.continuous).tolist():
        low = max(bowl.y[i] - SPAN * bowl.first_step(i, -1)[0], box.lower[i])
        high = min(bowl.y[i] + SPAN * bowl.first_step(i, 1)[0], box.upper[i])
        values = np.linspace(low, high, 9)
        if (yield from _has_kink(evaluator, bowl.y, i, values, least)):
            rough.append(i)
    return rough if len(rough) <= MOST_ROUGH else []


def _by_noise(answer: Answer) -> float:
    """Twice the usual length of a fourth difference of noise, which has 70 times its variance."""
    best = answer.record.best
    assert best.r is not None
    level = answer.record.accuracy.noise.level(best.f)  # in the cost: each residual's, times |r|
    return 2 * level * math.sqrt(70 * best.r.size / (2 * best.f + level)) if level else 0.0


def _has_kink(
    evaluator: Evaluator, y: Vector, i: int, values: Vector, least: float
) -> Solver[bool]:
    """Close in on the largest fourth difference. One below `least` means nothing."""
    known: dict[float, Vector] = {}
    largest = []  # of the first differences. They grow only towards a pole, which is no kink
    for _ in range(HALVINGS):
        new = [value for value in values.tolist() if value not in known]
        points = np.where(np.arange(y.size) == i, np.array(new)[:, None], y)
        found = (yield from evaluator.values(points))[2] if new else []
        if any(r is None for r in found):
            return False
        known |= dict(zip(new, found, strict=True))
        rows = np.array([known[value] for value in values.tolist()])
        first, fourth = (np.linalg.norm(np.diff(rows, k, axis=0), axis=1) for k in (1, 4))
        if not fourth.max() > max(SMOOTH * first.max(), least):
            return False
        largest.append(first.max())
        around = values[fourth.argmax() :][:5]
        values = np.sort([*around, *(around[1:] + around[:-1]) / 2])
    return bool(largest[-1] < 2 * min(largest))
