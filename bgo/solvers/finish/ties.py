"""Among minima that fit equally well, such as mirror images, the one nearest to a start."""

import math

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.minima import LocalMinimum
from bgo.model.requests import Solver
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.derivatives import move_to
from bgo.solvers.finish.descents import descend_from

FINEST = 1e-8  # share of a variable's size, below which minima differ in it by chance


def nearer_ties(answer: Answer) -> list[LocalMinimum]:
    """The minima that fit as well as the answer and are nearer to a start, the nearest first."""
    tied, own = _tied(answer), answer.minimum()
    if tied == [own] or not tied:
        return []
    order = _distances(answer, np.array([entry.y for entry in tied])).min(axis=0)
    ranked = [tied[k] for k in order.argsort(kind="stable")]
    return ranked[: ranked.index(own)] if own in ranked else ranked


def move_to_nearest(answer: Answer) -> Solver[None]:
    """The list of minima has no residuals, so the point is evaluated again."""
    resolution = answer.cost_resolution()
    for entry in nearer_ties(answer):
        point = yield from answer.evaluator().value_at(entry.y)
        answer.record.tie_unchecked |= point.f == math.inf
        if point.f <= entry.f + entry.slack + resolution:
            return (yield from move_to(answer, point))


def look_beside_start(answer: Answer) -> Solver[None]:
    """Where there are ties, the search may have passed over the one beside the start.

    With one variable it covers the line without a descent from the start, so it may too.
    """
    if len(_tied(answer)) < 2 and answer.box.n != 1:
        return
    record = answer.record
    nearest, failures = _distances(answer, answer.place()[None]).argmin(), record.nfail
    _, found = yield from descend_from(answer, _starts(answer)[nearest])
    record.tie_unchecked |= found is None and record.nfail > failures
    yield from move_to_nearest(answer)


def _tied(answer: Answer) -> list[LocalMinimum]:
    record, own = answer.record, answer.minimum()
    minima = [entry for entry in record.minima.entries if entry.proven or entry is own]
    level = min([record.best_f, *(entry.f for entry in minima)]) + answer.cost_resolution()
    return [entry for entry in minima if entry.f - entry.slack <= level]


def _starts(answer: Answer) -> Matrix:
    frame = answer.frame
    starts = answer.box.project(answer.plan.users_starts[:, frame.free] / frame.units)
    return starts.astype(frame.dtype).astype(np.float64)


def _distances(answer: Answer, places: Matrix) -> Matrix:
    """From each start, as a row, to each place.

    A variable's unit is its size at the start, or less if the places differ by less, as they do
    at a large offset.
    """
    starts, box = _starts(answer), answer.box
    size: Vector = np.abs(starts).max(axis=0)
    size = np.where(size > 0, size, np.minimum(box.upper - box.lower, 1 / box.units))
    units = np.clip(np.ptp(np.vstack([places, starts]), axis=0), FINEST * size, size)
    return np.array([np.linalg.norm((places - start) / units, axis=1) for start in starts])
