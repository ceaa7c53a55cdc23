"""Screened starts: sample f alone, and descend only from points that stand out.

With few variables a sample stands out if it is lower than its 2n nearest neighbours, a test whose
radius shrinks as samples accumulate (Torn & Viitanen's topographical method). Where a quadratic
explains most samples, it also stands out by dipping further below that trend than they do, which
reveals a narrow well on a slope. With many variables no sample has near neighbours, and in a fit
a sample's value says little of where it leads. Then the lowest of each handful is taken.
"""

import heapq
import math
from itertools import count

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator, Samples
from bgo.solvers.search.auto.catalogue import Basin
from bgo.solvers.search.auto.quadratic import Quadratic, shapes_within
from bgo.solvers.search.auto.sampler import FEW, Sampler
from bgo.solvers.search.auto.terrain import Terrain

MOST_SAMPLES = 20_000  # remembered as neighbours
MOST_STARTS = 2000  # waiting for a descent
MOST_VALUES = 2_000_000  # coordinates in one handful of samples
# All empirical.
FEW_PAIRS = 4000  # up to which comparing them all is quicker than building a tree
HANDFULS = 32, 64  # the most samples in the first handful, which has 2n, and in any
GROWTH = 12  # a handful is at least this fraction of all samples so far
REVIEW_GROWTH = 8  # and so is the wait between reviews, which bounds their cost per sample
TREND_SAMPLES, GOOD_FIT = 300, 0.2  # the latest, to which a trend is fitted, and its largest misfit
DEEP = 5.0  # times the trend's scatter: a dip that stands out
# A first step shorter than the spacing keeps a descent in its basin; a dip's basin is narrower.
TRUST, TRUST_IN_DIP = 0.5, 0.15


class Screen:
    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._n = terrain, terrain.search.n
        self._sampler = Sampler(terrain.search, terrain.view)
        self._x: Matrix = np.empty((0, self._n))  # reviewed samples, and minima reached from them
        self._f: Vector = np.empty(0)
        self._fresh: list[Samples] = []
        self._reached: list[Basin] = []
        self._starts: list[tuple[float, int, Point, float]] = []  # a heap: f, order, point, radius
        self._order = count()
        self._trend: Quadratic | None = None
        self._sampling = self._descending = 0  # evaluations spent on each
        self._reviewed_at = 0

    @property
    def _is_eager(self) -> bool:
        """Also while descents find no feasible point, as f says nothing of where one may be."""
        record = self._terrain.search.record
        is_lost = record.descents > 0 and not record.has_an_answer
        return is_lost or self._terrain.favours_fresh_starts

    @property
    def _by_handful(self) -> bool:
        return self._n > FEW or self._is_eager

    def move(self, evaluator: Evaluator) -> Solver[bool]:
        """Descend from the best waiting start, or sample more, spending about as much on each."""
        best, n, eager = self._terrain.best, self._n, self._is_eager
        due = eager or self._descending <= self._sampling
        if self._starts and (due or best is None or self._starts[0][0] < best.f):
            return (yield from self._descend(evaluator))
        size = max(min(2 * n, HANDFULS[0]), 0 if eager else self._sampling // GROWTH)
        size = min(size, HANDFULS[1], max(2, MOST_VALUES // n))
        # At first lanes share a handful, or a wide batch would sample for long before descending.
        lanes = self._terrain.search.lanes() if best is None else 1
        x = self._sampler.draw(math.ceil(size / lanes), self._trend)
        samples = yield from evaluator.samples(x)
        self._sampling += len(x)
        self._fresh.append(samples)
        if self._by_handful and self._sampling >= self._reviewed_at + size:
            self._take_lowest()
        elif not self._by_handful and self._review_is_due():
            self._review()
        return False

    def _descend(self, evaluator: Evaluator) -> Solver[bool]:
        terrain, before, spent = self._terrain, self._terrain.best, evaluator.tally.spent
        _, _, start, radius = heapq.heappop(self._starts)
        found = yield from terrain.descend(evaluator, start, radius, "screen")
        self._descending += evaluator.tally.spent - spent
        if found is not None and found.hits == 1 and not self._by_handful:
            self._reached.append(found)
        return before is not None and terrain.improves(found, before)

    def _take_lowest(self) -> None:
        lowest = min((samples.lowest() for samples in self._fresh), key=lambda point: point.rank)
        self._fresh, self._reviewed_at = [], self._sampling
        if lowest.rank < math.inf:
            self._starts = [(lowest.rank, 0, lowest, self._terrain.wide_radius)]

    def _review_is_due(self) -> bool:
        wait = min(self._reviewed_at, MOST_SAMPLES) // REVIEW_GROWTH
        return self._sampling >= max(4 * self._n, self._reviewed_at + wait)

    def _review(self) -> None:
        """Queue those of the fresh samples that stand out."""
        fresh, reached = self._fresh, self._reached
        rows = [
            (some, row) for some in fresh for row in (some.rank < math.inf).nonzero()[0].tolist()
        ]
        self._fresh, self._reviewed_at = [], self._sampling
        if not rows:
            return
        self._reached = []
        x = np.vstack([self._x[-MOST_SAMPLES:], *(b.x for b in reached), *(s.x for s in fresh)])
        f = np.concatenate(
            [self._f[-MOST_SAMPLES:], [b.f for b in reached], *(s.rank for s in fresh)]
        )
        self._x, self._f = x[f < math.inf], f[f < math.inf]
        for i, radius in self._outstanding(len(rows)):
            start = rows[i][0].pick(rows[i][1])
            heapq.heappush(self._starts, (start.rank, next(self._order), start, radius))
        del self._starts[MOST_STARTS:]  # what is left is still a heap

    def _outstanding(self, latest: int) -> list[tuple[int, float]]:
        """Which of the latest samples stand out, each with a first radius."""
        x, f, window = self._x, self._f, self._terrain.view.window
        k = min(len(f), 2 * self._n + 1)
        distance, near = _neighbours(x / window.width, latest, k)
        lowest = chosen = f[near[:, 0]] <= f[near].min(axis=1)
        self._trend = self._fit()
        if self._trend is not None:
            excess = (f - self._trend(x))[near]
            deep = excess[:, 0] < -DEEP * self._trend.scatter
            chosen = lowest | (deep & (excess[:, 0] <= excess.min(axis=1)))
        radius = np.where(lowest, TRUST, TRUST_IN_DIP) * distance[:, min(2, k - 1)] + 1e-6
        return [(i, radius.item(i) * window.extent) for i in np.flatnonzero(chosen).tolist()]

    def _fit(self) -> Quadratic | None:
        """A quadratic that explains most samples closely, if there is one."""
        x, f = self._x[-TREND_SAMPLES:], self._f[-TREND_SAMPLES:]
        shapes = shapes_within(len(f) / 3, self._n)
        trend = Quadratic(shapes[-1], x, f, robust=True) if shapes else None
        return trend if trend is not None and trend.misfit < GOOD_FIT else None


def _neighbours(x: Matrix, latest: int, k: int) -> tuple[Matrix, Index]:
    """For each of the latest rows, the k nearest rows and their distances, itself first."""
    if latest * len(x) <= FEW_PAIRS:
        distances = cdist(x[-latest:], x)
        near = distances.argsort(axis=1)[:, :k]
        return distances[np.arange(latest)[:, None], near], near
    tree = KDTree(x, balanced_tree=False, compact_nodes=False)
    distance, near = tree.query(x[-latest:], list(range(1, k + 1)))
    return distance, near
