"""Descents that stop as soon as their outcome is clear, and what they show of the landscape."""

import math
from collections import deque
from collections.abc import Callable

from bgo.model.arrays import Vector, dot, norm
from bgo.model.minima import Basin
from bgo.model.requests import Solver
from bgo.solvers.oracle import Point
from bgo.solvers.search.state import Search
from bgo.solvers.subproblem.matrices import Explicit, Symmetric
from bgo.solvers.trb.models import Model
from bgo.solvers.trb.step import Step

# All empirical.
HOPE = 100.0  # a descent may yet gain this many times what it now promises
TIE = 1e-5  # minima count as equal within this share of the spread of the best quarter
CRAWL = 10  # iterations over which slow progress is judged
STRETCHES = 10.0  # of that length, in which it must be able to close the gap
SHOWN = 10  # the best minima are finished even if they cannot win, so that users see them
FAMILIAR = 3  # descents to one of those, after which it is finished at once
RADIUS = 0.1  # the first trust region from an arbitrary point, per variable


class Terrain:
    """What the moves share."""

    def __init__(self, search: Search) -> None:
        self.search, self.minima = search, search.record.minima
        self.best: Basin | None = next(iter(self.minima.basins), None)
        self.descent_cost = 20.0 + 2 * min(search.n, 50)  # a running mean
        self.novelty = 0.7  # the recent share of descents that ended somewhere new
        self.improved_at = search.record.cost  # when the best minimum last fell appreciably
        self._model: Model | None = None  # from the descent to the best minimum
        self.failures = 0  # descents since then
        self.wide_radius = RADIUS * math.sqrt(search.n)

    def resolution(self) -> float:
        """The difference in f below which two minima count as equally good."""
        basins = self.minima.basins
        if not basins:
            return 0.0
        spread = basins[len(basins) // 4 + (len(basins) > 1)].f - basins[0].f
        return max(100 * self.search.record.eps * abs(basins[0].f), TIE * spread)

    def improves(self, new: Basin | None, old: Basin | None) -> bool:
        return new is not None and (old is None or new.f < old.f - self.resolution())

    def descend_from(self, x: Vector, move: str) -> Solver[Basin | None]:
        start = yield from self.search.oracle.value(x)
        return (yield from self.descend(start, self.wide_radius, move))

    def descend(
        self, start: Point, radius: float, move: str, rival: Callable[[], float] | None = None
    ) -> Solver[Basin | None]:
        """Descend for as long as the end might be new and below `rival()`, or else the best.

        In a wide batch, other lanes may lower that value meanwhile.
        """
        if start.f == math.inf:
            return None
        search = self.search
        watch = _Watch(self, rival)
        # These land among minima like the best one, so its curvature is a good first guess.
        like = self._model if move in ("hop", "trend") else None
        before = search.record.asked
        outcome = yield from search.descend(start, radius, watch=watch, like=like)
        search.note(move, outcome.point.f)
        basin = watch.known
        if basin is None:
            basin = search.register(outcome)
        else:
            basin.hits += 1
        self.descent_cost += 0.1 * (search.record.asked - before + 1 - self.descent_cost)
        self.novelty += 0.05 * ((basin.hits == 1) - self.novelty)
        self.failures += 1
        if self.best is None or basin.f < self.best.f:
            self._model = outcome.model
        self._consider(basin)
        if basin.hits == FAMILIAR and not basin.confirmed and basin in self.minima.basins[:SHOWN]:
            yield from self.confirm(basin)
        return basin

    def confirm(self, basin: Basin) -> Solver[None]:
        """Finish a descent that was given up, so that its minimum can be shown."""
        search = self.search
        start = yield from search.oracle.value(basin.x)
        if start.f < math.inf:
            outcome = yield from search.descend(start, max(4 * basin.blur, 1e-4))
            hits = basin.hits if basin.row >= 0 else 0  # another lane may have finished it first
            self.minima.discard(basin)
            finished = search.register(outcome)
            finished.hits = max(finished.hits + hits - 1, 1)
            self._consider(finished)

    def _consider(self, basin: Basin) -> None:
        if self.improves(basin, self.best):
            self.improved_at, self.failures = self.search.record.cost, 0
        if self.best is None or basin.f < self.best.f:
            self.best = basin


class _Watch:
    """Gives a descent up when it enters a known minimum, or cannot reach a value that matters.

    One that is below the best minimum always runs to full accuracy.
    """

    def __init__(self, terrain: Terrain, rival: Callable[[], float] | None) -> None:
        self._terrain, self._rival = terrain, rival
        # With few variables, finishing a tie is cheap, and shows the user all global minima.
        self._tie = terrain.resolution() if terrain.search.n > 5 else 0.0
        self._values: deque[float] = deque(maxlen=CRAWL)
        self.known: Basin | None = None

    def __call__(self, point: Point, step: Step, h: Symmetric) -> bool:
        f, values, best = point.f, self._values, self._terrain.best
        if values and f >= values[-1]:  # the last trial was rejected
            return False
        values.append(f)
        if best is None or f < best.f or len(values) < 2:
            return False
        rival = best.f if self._rival is None else self._rival()
        gap = f - rival if f >= rival else min(rival - f, f - best.f)
        if step.interior:
            self.known = self._destination(f, step, h)
            if self.known is not None:
                return True
            # What is left to gain is judged by the model's promise and by the last step's gain.
            left = max(step.decrease, 0.3 * (values[-2] - f))
            if HOPE * left < gap or left < self._tie:
                return self._is_flat(point, step, max(gap, HOPE * self._tie))
        return len(values) == CRAWL and STRETCHES * (values[0] - f) < gap

    def _is_flat(self, point: Point, step: Step, gap: float) -> bool:
        """Whether the slope, kept up across the whole box, would also fail to close the gap.

        A secant model that has met only stiff directions promises far too little along the rest.
        """
        search, g = self._terrain.search, point.g
        assert g is not None
        if search.trb.hessians is not None or norm(g) < gap:
            return True
        return step.room <= step.length and norm(g * search.box.movable(point.x, g)) < gap

    def _destination(self, f: float, step: Step, h: Symmetric) -> Basin | None:
        """The known minimum that the model's minimiser matches in both value and place."""
        minima = self._terrain.minima
        near = minima.between(f - 3 * step.decrease, f)
        for basin in near if len(near) <= 6 else [minima.nearest(step.x)]:
            assert basin is not None
            miss = basin.x - step.x
            if basin.f > f or norm(miss) > 0.7 * step.length + basin.blur:
                continue
            # A long step along a valley must not be taken for one that ends in the next valley.
            if isinstance(h, Explicit):
                if dot(miss, h.dot(miss)) <= 4 * step.decrease:
                    return basin
            elif norm(miss) <= 0.02 * step.length + basin.blur:
                return basin
        return None
