"""Among minima that fit equally well, such as mirror images, the one nearest to a start."""

import math

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.books.minima import LocalMinimum
from bgo.model.requests import Solver
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.derivatives import confirm_noise, move_to
from bgo.solvers.finish.descents import descend_from

FINEST = 1e-8  # share of a variable's size, below which minima differ in it by chance
ELSEWHERE = 0.01  # share of a variable, beyond which a point is not where its minimum was listed


class Ties:
    """Costs are compared with the error that they have at the search's best point.

    That point is often a distant image, which is lowest only because its rounding errors are large.
    """

    def __init__(self, answer: Answer) -> None:
        self._answer, self._resolution = answer, answer.cost_resolution()
        self._lowest = answer.record.best.f

    def nearer(self) -> list[LocalMinimum]:
        """Those that are nearer to a start than the answer is, the nearest first.

        A descent that is given up at the cost of a listed minimum may have been in its image.
        """
        tied, own, y = self._tied(), self._answer.minimum(), self._answer.place()
        is_there = own is not None and np.allclose(own.y, y, ELSEWHERE, 0)
        if not tied or (tied == [own] and is_there):
            return []
        distances = _distances(self._answer, np.array([*(entry.y for entry in tied), y])).min(
            axis=0
        )
        ranked = [tied[k] for k in distances[:-1].argsort(kind="stable")]
        if own is None or own not in ranked:
            return ranked
        is_nearer = distances[tied.index(own)] < distances[-1]
        return ranked[: ranked.index(own) + int(is_nearer and not is_there)]

    def move_to_nearest(self) -> Solver[None]:
        """The list of minima has no residuals, so the point is evaluated again."""
        answer = self._answer
        for entry in self.nearer():
            point = yield from answer.evaluator().value_at(entry.y)
            answer.tie_unchecked |= point.f == math.inf
            if point.f <= entry.f + 2 * self._resolution:  # each value may be off by that
                yield from move_to(answer, point)
                return (yield from confirm_noise(answer))

    def look_beside_start(self) -> Solver[None]:
        """Where there are ties, the search may have passed over the one beside the start."""
        answer, record = self._answer, self._answer.record
        if len(self._tied()) < 2:
            return
        nearest, failures = _distances(answer, answer.place()[None]).argmin(), record.nfail
        _, found = yield from descend_from(answer, _starts(answer)[nearest])
        if found is None:
            answer.tie_unchecked |= record.nfail > failures
        elif found.proven:
            self._lowest = min(self._lowest, found.f)
            yield from self.move_to_nearest()

    def _tied(self) -> list[LocalMinimum]:
        """A minimum's slack is what its descent might still have gained, but may be far more."""
        record, own = self._answer.record, self._answer.minimum()
        level, most = self._lowest + self._resolution, record.accuracy.unnoticed(self._lowest)
        minima = (entry for entry in record.minima.entries if entry.proven or entry is own)
        return [entry for entry in minima if entry.f <= level + min(entry.slack, most)]


def start_prefers(answer: Answer, x: Vector, accuracy: float) -> bool:
    """Whether a start is clearly nearer to the answer than any is to the user's point x.

    Only the variables count in which the two differ by more than the relative `accuracy`.
    """
    if not len(answer.plan.users_starts):
        return False
    frame, starts = answer.frame, _starts(answer)
    places = np.array([answer.place(), x[frame.free] / frame.units])
    gaps = np.abs(places[0] - places[1])
    differ = gaps > accuracy * np.abs(places[:, None] - starts).max(axis=(0, 1))
    differ &= gaps > FINEST * np.abs(places[0])
    ours, theirs = _distances(answer, places, differ).min(axis=0)
    return bool(ours < (1 - accuracy) * theirs)


def _starts(answer: Answer) -> Matrix:
    frame = answer.frame
    starts = answer.box.project(answer.plan.users_starts[:, frame.free] / frame.units)
    return starts.astype(frame.dtype).astype(np.float64)


def _distances(answer: Answer, places: Matrix, counted: Mask | bool = True) -> Matrix:
    """From each start, as a row, to each place, over the variables that are `counted`.

    A variable's unit is its size at the start, or less if the places differ by less, as they do
    at a large offset.
    """
    starts, box = _starts(answer), answer.box
    size: Vector = np.abs(starts).max(axis=0)
    size = np.where(size > 0, size, np.minimum(box.upper - box.lower, 1 / box.units))
    units = np.clip(np.ptp(np.vstack([places, starts]), axis=0), FINEST * size, size)
    return np.array(
        [np.linalg.norm(counted * (places - start) / units, axis=1) for start in starts]
    )
