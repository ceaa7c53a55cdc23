"""Difference stencils, along the axes or in any other basis. The caller chooses the steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.box import Box
from bgo.model.requests import Solver

# Evaluates rows, as `Evaluator.values` does: their places after rounding, f, and a vector for each.
Values = Callable[[Matrix], Solver[tuple[Matrix, Vector, Any]]]

MOST_COORDINATES = 4_000_000  # in one block of shifted points


class Secants(NamedTuple):
    """For each direction: the offset taken, and the slopes over it of f and of the vector."""

    offsets: Vector
    slopes: Vector
    rows: Matrix | None


class Stencil(NamedTuple):
    """Differences around x. `r` is a vector to be differenced along with f, such as residuals."""

    values: Values
    x: Vector
    f: float
    r: Vector | None = None

    def along(self, basis: Matrix, box: Box) -> Solver[Secants]:
        """Step by each row of `basis`, as far as the box allows. Offsets are in those rows."""
        places, found, vectors = yield from self.values(box.project(self.x + basis))
        lengths = np.maximum((basis * basis).sum(axis=1), 1e-300)
        return self._secants(((places - self.x) * basis).sum(axis=1) / lengths, found, vectors)

    def along_axes(self, moved: Vector, index: Index | None = None) -> Solver[Secants]:
        """Move each variable in `index`, or each of all, to its place in `moved`."""
        x, n = self.x, self.x.size
        count = n if index is None else index.size
        if count > 1 and count * n > MOST_COORDINATES:
            return (yield from self._in_parts(moved, np.arange(n) if index is None else index))
        block = np.empty((count, n))
        block[:] = x
        if index is None:
            block.ravel()[:: n + 1] = moved
            block, found, vectors = yield from self.values(block)
            return self._secants(block.diagonal() - x, found, vectors)
        cells = np.arange(count), index
        block[cells] = moved[index]
        block, found, vectors = yield from self.values(block)
        return self._secants(block[cells] - x[index], found, vectors)

    def mixed(self, basis: Matrix, rises: Vector, box: Box) -> Solver[Matrix]:
        """The Hessian in `basis` but for its diagonal, given the rise in f along each row."""
        h, (i, j) = np.zeros((len(basis), len(basis))), np.tril_indices(len(basis), -1)
        if i.size:
            _, found, _ = yield from self.values(box.project(self.x + basis[i] + basis[j]))
            h[i, j] = h[j, i] = found - self.f - rises[i] - rises[j]
        return h

    def _in_parts(self, moved: Vector, index: Index) -> Solver[Secants]:
        size, parts = max(MOST_COORDINATES // self.x.size, 1), []
        for first in range(0, index.size, size):
            parts.append((yield from self.along_axes(moved, index[first : first + size])))
        offsets, slopes, rows = zip(*parts, strict=True)
        stacked = None if self.r is None else np.vstack(rows)
        return Secants(np.concatenate(offsets), np.concatenate(slopes), stacked)

    def _secants(self, taken: Vector, found: Vector, vectors: Any) -> Secants:
        # A range only a few floats wide may leave no room to move; f is flat across it.
        divisor = taken if np.count_nonzero(taken) == taken.size else np.where(taken, taken, np.inf)
        r, slopes = self.r, (found - self.f) / divisor
        if r is None:
            return Secants(taken, slopes, None)
        rows = np.array([np.full(r.size, np.nan) if row is None else row for row in vectors])
        rows -= r
        rows /= divisor[:, None]
        return Secants(taken, slopes, rows)


def both_sides(box: Box, x: Vector, h: Vector) -> tuple[Vector, Vector]:
    """Two distinct places for each variable, in the box: x + h and x - h if there is room."""
    ahead, behind = x + h, x - h
    if not np.count_nonzero((ahead > box.upper) | (behind < box.lower)):
        return ahead, behind
    up, down = box.upper - x, x - box.lower
    first = np.where((up >= h) | (up >= down), np.minimum(h, up), -np.minimum(h, down))
    back, forth = np.where(first > 0, down, up), np.where(first > 0, up, down)
    second = np.where(back >= h, -first, np.where(forth >= 2 * h, 2 * first, 0.5 * first))
    return box.project(x + first), box.project(x + second)


def parabola_slope(s: Any, one: Any, t: Any, other: Any) -> Any:
    """The slope at 0 of the parabola whose secants over offsets s and t are `one` and `other`."""
    return (one * t - other * s) / (t - s)
