"""The distinct local minima found so far."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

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
        self._points = np.empty((self.capacity + 1, n))
        self._owners: list[Basin] = []

    def between(self, low: float, high: float) -> list[Basin]:
        """The basins with low <= f <= high."""
        return self.basins[bisect_left(self._values, low) : bisect_right(self._values, high)]

    def nearest(self, x: Vector) -> Basin | None:
        return self._owners[int(self._squared_distances(x).argmin())] if self._owners else None

    def around(self, x: Vector, count: int) -> tuple[Matrix, Vector]:
        """The places and values of the `count` basins nearest to x."""
        order = np.argsort(self._squared_distances(x))[:count]
        return self._points[order], np.array([self._owners[i].f for i in order.tolist()])

    def _squared_distances(self, x: Vector) -> Vector:
        gaps = self._points[: len(self._owners)] - x
        squares: Vector = np.einsum("ij,ij->i", gaps, gaps)
        return squares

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
        new.row = len(self._owners)
        self._points[new.row] = new.x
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
            last.row = basin.row
            self._owners[last.row] = last
            self._points[last.row] = last.x
        basin.row = -1
