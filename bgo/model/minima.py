"""The distinct local minima found so far."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemv

from bgo.model.arrays import Matrix, Vector, norm

MOST_MINIMA = 1000
MOST_VALUES = 4_000_000  # coordinates kept over all minima
SAME_PLACE = 1e-4  # relative to the size of the variables (empirical)


@dataclass(slots=True, eq=False)
class Basin:
    """Where descents have ended. `blur` estimates the distance from x to the true minimiser.

    Only a `confirmed` basin is shown to users: the others mark where a descent was given up.
    """

    x: Vector
    f: float
    blur: float
    confirmed: bool
    hits: int = 1
    row: int = -1  # in the catalogue's table of points; -1 when not listed


class Catalogue:
    """Basins sorted by value. When it is full, the worst is forgotten."""

    def __init__(self, n: int) -> None:
        self.capacity = max(4, min(MOST_MINIMA, MOST_VALUES // max(n, 1)))
        self.basins: list[Basin] = []
        self._values: list[float] = []
        # The same basins as a table, measured from the first so as to keep differences accurate.
        self._origin: Vector = np.zeros(n)
        self._points = np.empty((self.capacity + 1, n))
        self._half_squares, self._heights = np.empty((2, self.capacity + 1))
        self._owners: list[Basin] = []

    def between(self, low: float, high: float) -> list[Basin]:
        """The basins with low <= f <= high."""
        return self.basins[bisect_left(self._values, low) : bisect_right(self._values, high)]

    def nearest(self, x: Vector) -> Basin | None:
        return self._owners[int(self._remoteness(x).argmin())] if self._owners else None

    def around(self, x: Vector, count: int) -> tuple[Matrix, Vector]:
        """The places and values of the `count` basins nearest to x."""
        rows = np.arange(len(self._owners))
        if count < rows.size:
            rows = self._remoteness(x).argpartition(count)[:count]
        return self._points.take(rows, 0) + self._origin, self._heights.take(rows)

    def _remoteness(self, x: Vector) -> Vector:
        """Half the squared distances from x, less a constant: one matrix-vector product."""
        used = len(self._owners)
        points, half_squares = self._points[:used].T, self._half_squares[:used]
        remoteness: Vector = dgemv(-1.0, points, x - self._origin, 1.0, half_squares, 0, 1, 0, 1, 1)
        return remoteness

    def _store(self, basin: Basin, row: int) -> None:
        basin.row = row
        self._points[row] = offset = basin.x - self._origin
        self._half_squares[row], self._heights[row] = 0.5 * offset.dot(offset), basin.f

    def add(self, new: Basin, size: float) -> Basin:
        """Count a descent that ended at `new`, where variables are of the given size."""
        old = self.nearest(new.x)
        if old is not None:
            reach = min(SAME_PLACE * size + 10.0 * (old.blur + new.blur), 1e-2 * size)
            if norm(old.x - new.x) <= reach:
                new.hits += old.hits
                if (old.confirmed, -old.f) > (new.confirmed, -new.f):
                    old.hits = new.hits
                    return old
                self.discard(old)
        at = bisect_right(self._values, new.f)
        self.basins.insert(at, new)
        self._values.insert(at, new.f)
        if not self._owners:
            self._origin = new.x
        self._store(new, len(self._owners))
        self._owners.append(new)
        if len(self.basins) > self.capacity:
            self.discard(self.basins[-1])
        return new

    def discard(self, basin: Basin) -> None:
        """Forget `basin`, if it is listed."""
        if basin.row < 0:
            return
        at = self.basins.index(basin, bisect_left(self._values, basin.f))
        del self.basins[at], self._values[at]
        last = self._owners.pop()
        if last is not basin:
            self._owners[basin.row] = last
            self._store(last, basin.row)
        basin.row = -1
