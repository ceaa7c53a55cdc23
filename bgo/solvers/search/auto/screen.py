"""Screened starts: sample f alone, and descend only from points that stand out.

With few variables a sample stands out if it is lower than its 2n nearest neighbours, a test whose
radius shrinks as samples accumulate (Torn & Viitanen's topographical method). Where a quadratic
explains most samples, it also stands out by dipping further below that trend than they do, which
reveals a narrow well on a slope. With many variables no sample has near neighbours, and the
lowest of each handful is taken.
"""

import heapq
import math
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from bgo.model.arrays import Matrix, Vector
from bgo.model.requests import Solver
from bgo.solvers.oracle import Point
from bgo.solvers.sampling import unit_points
from bgo.solvers.search.auto.quadratic import Quadratic, shapes_within
from bgo.solvers.search.auto.terrain import Terrain

FEW = 8  # variables, for which neighbours mean something (empirical)
MOST_SAMPLES = 20_000  # remembered as neighbours
MOST_STARTS = 2000  # waiting for a descent
MOST_VALUES = 2_000_000  # coordinates in one handful of samples


class Screen:
    def __init__(self, terrain: Terrain) -> None:
        search = terrain.search
        self._terrain, self._search, self._n = terrain, search, search.n
        self._sequence = _Kronecker(min(search.n, FEW), search.rng)
        self._hypercube = unit_points(search.n, search.options, search.rng, search.record)
        self._x: Matrix = np.empty((0, search.n))  # reviewed samples, and minima reached from them
        self._f: Vector = np.empty(0)
        self._fresh: list[Point] = []
        self._reached: list[Point] = []
        self._starts: list[tuple[float, int, Point, float]] = []  # a heap: f, order, point, radius
        self._order = count()
        self._trend: Quadratic | None = None
        self._sampling = self._descending = 0  # evaluations spent on each
        self._handfuls = self._reviewed_at = 0

    def move(self) -> Solver[bool]:
        """Descend from the best waiting start, or sample more, spending about as much on each."""
        best = self._terrain.best
        if self._starts and (
            self._descending <= self._sampling or best is None or self._starts[0][0] < best.f
        ):
            return (yield from self._descend())
        n = self._n
        size = min(64, max(2 * min(n, 16), self._sampling // 12), max(2, MOST_VALUES // n))
        # Lanes share a handful, or a wide batch would sample for long before its first descent.
        for x in self._draw(math.ceil(size / self._search.plan.batch_size)):
            point = yield from self._search.oracle.value(x)
            self._sampling += 1
            if point.f < math.inf:
                self._fresh.append(point)
        if self._fresh and n <= FEW and self._review_is_due():
            self._review()
        elif self._fresh and n > FEW and self._sampling >= self._reviewed_at + size:
            lowest = min(self._fresh, key=lambda point: point.f)
            self._starts, self._fresh = [(lowest.f, 0, lowest, self._terrain.wide_radius)], []
            self._reviewed_at = self._sampling
        return False

    def _descend(self) -> Solver[bool]:
        terrain, before = self._terrain, self._terrain.best
        _, _, start, radius = heapq.heappop(self._starts)
        asked = self._search.record.asked
        found = yield from terrain.descend(start, radius, "screen")
        self._descending += self._search.record.asked - asked
        if found is not None and found.hits == 1 and self._n <= FEW:
            self._reached.append(Point(found.x, found.f))
        return before is not None and terrain.improves(found, before)

    def _draw(self, size: int) -> Matrix:
        search, n, window = self._search, self._n, self._search.window
        self._handfuls += 1
        if search.options.sampling_strategy > 1:
            return window.place(np.array([next(self._hypercube) for _ in range(size)]))
        if n > FEW:
            return window.place(search.rng.random((size, n)))
        if self._trend is not None and n > 2 and self._handfuls % 3:
            # Most of a box's volume is in its corners, so lean towards where the trend is low.
            surplus = int(search.rng.integers(2, min(2 ** (n - 1), 16) + 1))
            pool = window.place(search.rng.random((size * surplus, n)))
            return pool[np.argsort(self._trend(pool))[:size]]
        return window.place(self._sequence.draw(size))

    def _review_is_due(self) -> bool:
        """Reviews thin out as samples accumulate, which keeps their cost per sample bounded."""
        wait = min(self._reviewed_at, MOST_SAMPLES) // 8
        return self._sampling >= max(4 * self._n, self._reviewed_at + wait)

    def _review(self) -> None:
        """Queue those of the fresh samples that stand out."""
        fresh, added = self._fresh, self._reached + self._fresh
        self._fresh, self._reached, self._reviewed_at = [], [], self._sampling
        self._x = x = np.vstack([self._x[-MOST_SAMPLES:], [point.x for point in added]])
        self._f = f = np.concatenate([self._f[-MOST_SAMPLES:], [point.f for point in added]])
        width, k = self._search.window.width, min(len(f), 2 * self._n + 1)
        tree = KDTree(x / width, balanced_tree=False, compact_nodes=False)
        # Column 0 is the sample itself.
        distance, near = tree.query(x[-len(fresh) :] / width, list(range(1, k + 1)))
        lowest = chosen = f[near[:, 0]] <= f[near].min(axis=1)
        self._trend = self._fit()
        if self._trend is not None:
            excess = (f - self._trend(x))[near]
            deep = excess[:, 0] < -5 * self._trend.scatter
            chosen = lowest | (deep & (excess[:, 0] <= excess.min(axis=1)))
        # A first step shorter than the spacing keeps a descent in its basin.
        radius = np.where(lowest, 0.5, 0.15) * distance[:, min(2, k - 1)] * width.mean() + 1e-6
        for i in np.flatnonzero(chosen).tolist():
            heapq.heappush(
                self._starts, (fresh[i].f, next(self._order), fresh[i], float(radius[i]))
            )
        del self._starts[MOST_STARTS:]  # what is left is still a heap

    def _fit(self) -> Quadratic | None:
        """A quadratic that explains most samples closely, if there is one."""
        x, f = self._x[-300:], self._f[-300:]
        shapes = shapes_within(len(f) / 3, self._n)
        trend = Quadratic(shapes[-1], x, f, robust=True) if shapes else None
        return trend if trend is not None and trend.misfit < 0.2 else None


class _Kronecker:
    """A low-discrepancy sequence: multiples of powers of the generalised golden ratio, mod 1."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        root = 2.0
        for _ in range(40):
            root = (1 + root) ** (1 / (n + 1))
        self._stride, self._last = root ** -np.arange(1.0, n + 1), rng.random(n)

    def draw(self, size: int) -> Matrix:
        points: Matrix = (self._last + np.arange(1.0, size + 1)[:, None] * self._stride) % 1.0
        self._last = points[-1]
        return points
