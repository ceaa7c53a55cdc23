"""The move `evolve`: runs of CMA-ES and of differential evolution, sized to the budget.

A population sees the shape of f on a large scale, and the larger it is the fewer wells mislead it.
So each run is as large as can still converge in the evaluations that it may plan on.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.horizon import Horizon
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.cma.distribution import default_population
from bgo.solvers.search.cma.run import CMARun
from bgo.solvers.search.differential import DifferentialRun

MOST_MEMBERS, MOST_VALUES = 2000, 2_000_000  # of one generation, and coordinates in them
# All empirical.
WIDE, NEARLY_WIDE, NARROWEST = 0.2, 0.05, 1e-3  # first spreads, as shares of the window
WITNESSES = 4  # lowest basins, whose scatter shows whether f has more than one well
PILOT_CROWD, PILOT_TRIAL = 3, 0.15  # in default populations; share of the plan in which to lead
# The shares of the plan for differential evolution, the CMA-ES that finishes it, and a wide one.
DIFFERENTIAL, FINISH, RESTART = 0.45, 0.35, 0.5
GENERATIONS, LEAST_MEMBERS = 150, 6  # of differential evolution: about so many, and at its end
HASTE = 2.0  # CMA-ES shrinks so as to have time for a whole run's generations, divided by this
COARSE = 1e-4  # share of f's scale to which a run converges, before the rest is left to polishing


class Unpolished(NamedTuple):
    terrain: Terrain
    run: CMARun


class Evolve:
    """Two lines of search: the `runs`, and the `polish` of one that has found the best point."""

    def __init__(self, views: Views) -> None:
        self._views, self._search, self._record = views, views.search, views.search.record
        self.horizon = Horizon(views.search)
        self.share = 1.0  # of the evaluations, as far as can be foreseen
        self._lowest = math.inf  # rank, in the current one of the `runs`
        self._unpolished: Unpolished | None = None

    @property
    def holds_best(self) -> bool:
        """Whether the best point belongs to a run that is under way."""
        return self._lowest == self._record.best.f

    def runs(self, evaluator: Evaluator) -> Solver[None]:
        """A small run of CMA-ES from the centre, and then the two methods by turns."""
        search, plan = self._search, self.horizon.plan
        calls = plan()
        size = min(self._size(calls), self._bounded(PILOT_CROWD * default_population(search.n)))
        yield from self._wide(evaluator, np.full(search.n, 0.5), size, PILOT_TRIAL * calls)
        while True:
            yield from self._differential(evaluator, DIFFERENTIAL * plan())
            start = search.rng.uniform(WIDE, 1 - WIDE, search.n)
            yield from self._wide(evaluator, start, self._size(RESTART * plan()))

    def take_unpolished(self) -> Unpolished | None:
        """A run that has ended with the best point since the last call."""
        unpolished, self._unpolished = self._unpolished, None
        return unpolished

    def after_descents(self) -> Unpolished | None:
        """A new run at the best point, unless the descents' ends are far apart."""
        terrain, y = self._views.lead(), self._record.best.y
        terrain.catch_up()
        assert y is not None
        window, scatter = terrain.view.window, 0.5 * NEARLY_WIDE
        if len(ends := [basin.x for basin in terrain.catalogue.basins[:WITNESSES]]) > 1:
            scatter = norm(np.ptp(ends, axis=0) / window.width) / math.sqrt(y.size)
        if scatter >= NEARLY_WIDE:
            return None
        start, spread = terrain.view.space.from_frame(y), max(scatter, NARROWEST) * window.width
        return Unpolished(terrain, CMARun(window, start, spread, self._size(0)))

    def polish(self, terrain: Terrain, run: CMARun, evaluator: Evaluator) -> Solver[None]:
        """Let the run converge in full, and descend from its best point in time to confirm it."""
        evaluator, best = evaluator.branch(evaluator.phase, terrain.view.space), self._record.best
        while not self.horizon.is_closing(1.0 if terrain.standing.is_confirmed else 0.5):
            yield from self._advance(evaluator, terrain, run)
            if run.is_over(evaluator, best.f):
                break
        yield from _descend(evaluator, terrain, run)

    def _wide(
        self, evaluator: Evaluator, start: Vector, size: int, trial: float = math.inf
    ) -> Solver[None]:
        """CMA-ES over the whole window, from a point of the unit cube."""
        terrain = self._views.lead()
        window = terrain.view.window
        run = CMARun(window, window.place(start), WIDE * window.width, size)
        return self._converge(evaluator, terrain, run, trial)

    def _differential(self, evaluator: Evaluator, calls: float) -> Solver[None]:
        """Its population shrinks as the whole search makes these calls. CMA-ES then takes over."""
        terrain, search, record = self._views.lead(), self._search, self._record
        window, rng = terrain.view.window, search.rng
        evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
        began, asked = record.nfev, evaluator.tally.spent
        least = self._bounded(LEAST_MEMBERS)
        most = self._bounded(max(2 * self.share * calls / GENERATIONS, least))
        first = window.place(rng.random((most, search.n)))
        run = DifferentialRun(window, (yield from evaluator.samples(first)))
        # Among integers, points that are asked again do not count in nfev.
        while (spent := max(record.nfev - began, evaluator.tally.spent - asked)) < calls:
            before = record.best.f
            size = self._bounded(round(most - (most - least) * spent / calls))
            yield from run.advance(evaluator, rng, size)
            self._credit(terrain, before, run.best.rank)
            self._lowest = run.best.rank
            if not run.rank[-1] - run.rank[0] > self._enough():
                break
        spread = np.maximum(run.x.std(axis=0), NARROWEST**2 * window.width)
        finish = CMARun(window, run.best.x, spread, self._size(FINISH * self.horizon.plan()))
        finish.best = run.best
        yield from self._converge(evaluator, terrain, finish)

    def _converge(
        self, evaluator: Evaluator, terrain: Terrain, run: CMARun, trial: float = math.inf
    ) -> Solver[None]:
        """After a `trial` of so many evaluations, a run must hold the best point to go on."""
        evaluator, best = evaluator.branch(evaluator.phase, terrain.view.space), self._record.best
        trial += evaluator.tally.spent
        while True:
            yield from self._advance(evaluator, terrain, run)
            self._lowest = run.best.rank
            if self.horizon.is_closing() or run.is_over(evaluator, best.f, self._enough()):
                break
            if evaluator.tally.spent > trial and not self.holds_best:
                break
        self._lowest = math.inf
        if run.best.rank == best.f:
            self._unpolished = Unpolished(terrain, run)
        elif run.best.f <= best.f + self._enough():  # a tie, or a point that breaks a constraint
            yield from _descend(evaluator, terrain, run)

    def _advance(self, evaluator: Evaluator, terrain: Terrain, run: CMARun) -> Solver[None]:
        run.shrink(self._size(HASTE * self.horizon.left))
        before = self._record.best.f
        yield from run.advance(evaluator, self._search.rng)
        self._credit(terrain, before, run.best.rank)

    def _credit(self, terrain: Terrain, before: float, rank: float) -> None:
        """A run's gain renews the search's patience, if it is a gain for the search."""
        least = max(terrain.resolution(), terrain.accuracy.resolution(rank))
        if self._record.best.f == rank < before - least:
            terrain.standing.credit(terrain.view.space)

    def _size(self, calls: float) -> int:
        """The largest population with which CMA-ES converges while the search makes such calls."""
        n = self._search.n
        generations = 60 + 10 * math.sqrt(n) + n  # empirical
        return self._bounded(max(self.share * calls / generations, default_population(n)))

    def _bounded(self, size: float) -> int:
        """Members to fill whole batches, and few enough to keep in memory."""
        lanes = self._search.lanes()
        most = min(MOST_MEMBERS, max(MOST_VALUES // self._search.n, LEAST_MEMBERS))
        return min(lanes * math.ceil(int(min(size, most)) / lanes), most)

    def _enough(self) -> float:
        f = self._record.best.f
        return COARSE * min(abs(f), self._search.accuracy.highest - f)


def _descend(evaluator: Evaluator, terrain: Terrain, run: CMARun) -> Solver[object]:
    terrain.catch_up()
    return terrain.descend(evaluator, run.best, norm(run.spread), "evolve")
