"""f along lines through a point: the one way in which a solver samples a line."""

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator, Samples


class Section:
    """`f[i, j]` is the value at `x[i, j]`, step j along direction i. It is +inf where f failed."""

    __slots__ = ("_origin", "_rows", "_samples", "f", "rank", "x")

    def __init__(self, origin: Point, x: Matrix, samples: Samples | None) -> None:
        """`samples` holds those of the places x that differ from the origin, in order."""
        moved = (x != origin.x).any(axis=2)
        self._origin, self._samples = origin, samples
        self._rows = np.where(moved, moved.cumsum().reshape(moved.shape) - 1, -1)
        self.x, self.f = x, np.full(moved.shape, origin.f)
        if samples is not None:
            self.x[moved], self.f[moved] = samples.x, samples.f
        self.rank = self.f
        if samples is not None and samples.rank is not samples.f:
            self.rank = np.full(moved.shape, origin.rank)
            self.rank[moved] = samples.rank

    def point(self, direction: int, step: int) -> Point:
        row = self._rows.item(direction, step)
        return self._origin if self._samples is None or row < 0 else self._samples.pick(row)

    def lowest(self) -> Point:
        return self.point(*divmod(int(self.rank.argmin()), self.f.shape[1]))


def section(
    evaluator: Evaluator, origin: Point, directions: Matrix | Vector, steps: Vector
) -> Solver[Section]:
    """f at origin + t d, for each row d of `directions` and each t of `steps`, as one block.

    Places are projected onto the box. One that is the origin itself costs nothing.
    """
    offsets = np.atleast_2d(directions)[:, None, :] * steps[:, None]
    x = evaluator.space.box.project(origin.x + offsets)
    new = x[(x != origin.x).any(axis=2)]
    return Section(origin, x, (yield from evaluator.samples(new)) if len(new) else None)
