"""Where the descents of one view have ended, finished or not, in that view's variables."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemv

from bgo.model.arrays import Matrix, Vector, norm
from bgo.model.books.minima import LocalMinimum, capacity_for

# Two ends are one basin within this many times their estimated distances from the minimiser, but
# not beyond this share of the window (both empirical).
REACH, MOST_REACH = 10.0, 1e-2
FIRST_ROWS = 4  # of the table of points, which doubles when it is full


@dataclass(slots=True, eq=False)
class Basin:
    """Where descents have ended. `gap` estimates the distance from x to the true minimiser.

    It is `finished` unless they were all given up or paused, and `listed` if it is a minimum.
    """

    x: Vector
    f: float
    gap: float
    finished: bool
    listed: LocalMinimum | None = None
    hits: int = 1
    row: int = -1  # in the catalogue's table of points; -1 when it is not there


class Catalogue:
    """Basins sorted by value. When it is full, the worst is forgotten."""

    def __init__(self, n: int) -> None:
        self.capacity = capacity_for(n)
        self.basins: list[Basin] = []
        self._values: list[float] = []
        # The same basins as a table, measured from the first so as to keep differences accurate.
        self._origin: Vector = np.zeros(n)
        self._points = np.empty((FIRST_ROWS, n))
        self._half_squares, self._heights = np.empty((2, self.capacity + 1))
        self._owners: list[Basin] = []
        self._resize()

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
        points, half_squares = self._tables
        remoteness: Vector = dgemv(-1.0, points, x - self._origin, 1.0, half_squares, 0, 1, 0, 1, 1)
        return remoteness

    def _store(self, basin: Basin, row: int) -> None:
        if row == len(self._points):
            more = min(row, self.capacity + 1 - row)
            self._points = np.vstack([self._points, np.empty((more, basin.x.size))])
        basin.row = row
        self._points[row] = offset = basin.x - self._origin
        self._half_squares[row], self._heights[row] = 0.5 * offset.dot(offset), basin.f

    def add(self, new: Basin, extent: float) -> Basin:
        """Count a descent that ended at `new`, in a window about `extent` wide."""
        old = self.nearest(new.x)
        if old is not None and _are_one(old, new, extent):
            new.hits += old.hits
            if (old.finished, -old.f) > (new.finished, -new.f) and new.f >= old.f:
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
        self._resize()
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
        self._resize()

    def _resize(self) -> None:
        used = len(self._owners)
        self._tables = self._points[:used].T, self._half_squares[:used]


def _are_one(a: Basin, b: Basin, extent: float) -> bool:
    if a.listed is not None and b.listed is not None:
        return a.listed is b.listed
    return norm(a.x - b.x) <= min(REACH * (a.gap + b.gap), MOST_REACH * extent)
