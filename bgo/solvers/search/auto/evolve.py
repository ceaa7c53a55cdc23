"""The move `evolve`: runs of CMA-ES and of differential evolution, sized to the budget.

A population sees the shape of f on a large scale, and the larger it is the fewer wells mislead it.
So each run is as large as can still converge in the evaluations that it may plan on.

CMA-ES gains early, so it goes first, for as long as its progress is brisk. A run that slows down
while it holds the best point is set aside, and polished only if differential evolution, which gains
late, has not beaten it.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector, norm
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.barren import unforgiven
from bgo.solvers.search.auto.horizon import Horizon
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.cma.distribution import default_population
from bgo.solvers.search.cma.run import CMARun
from bgo.solvers.search.differential import DifferentialRun

MOST_MEMBERS, MOST_VALUES = 2000, 2_000_000  # of one generation, and coordinates in them
# All empirical.
WIDE, NEAR, NARROWEST = 0.2, 0.025, 1e-3  # first spreads, as shares of the window
WITNESSES = 4  # lowest basins, whose scatter shows whether f has more than one well
SURVEY = 16  # samples by which a view is judged
CROWD = 3  # default populations: in the first wide run, and the least to begin evolution with
# The shares of the plan for differential evolution, the CMA-ES that finishes it, and a wide one.
DIFFERENTIAL, FINISH, RESTART = 0.9, 0.35, 0.5
GENERATIONS, LEAST_MEMBERS = 350, 6  # of differential evolution: about so many, and at its end
# How barren CMA-ES may get, as shares of the plan: before differential evolution, and after it.
BRISK, SLOW = 0.035, 0.1
LEAST_PATIENCE = 25  # generations, however small the plan
HASTE = 2.0  # CMA-ES shrinks so as to have time for a whole run's generations, divided by this
COARSE = 1e-4  # share of f's scale to which differential evolution converges


class Underway(NamedTuple):
    terrain: Terrain
    run: CMARun


class Evolve:
    def __init__(self, views: Views) -> None:
        self._views, self._search, self._record = views, views.search, views.search.record
        self.horizon = Horizon(views.search)
        self._held = math.nan  # the last best value that a run found, until a descent follows it
        self._aside: Underway | None = None  # a run that grew barren while it held the best point

    @property
    def holds_best(self) -> bool:
        return self._held == self._record.best.f

    def runs(self, evaluator: Evaluator) -> Solver[None]:
        """CMA-ES for as long as that makes brisk progress, and then the two methods by turns."""
        search, plan = self._search, self.horizon.plan
        calls = plan()
        if search.standing.y is not None:
            yield from self._follow_descents(evaluator, BRISK * calls)
        size = min(self._size(calls), self._bounded(CROWD * default_population(search.n)))
        pilot = self._wide((yield from self._choose_view(evaluator)), np.full(search.n, 0.5), size)
        yield from self._converge(evaluator, pilot, BRISK * calls)
        while True:
            terrain = yield from self._choose_view(evaluator)
            finish = yield from self._differential(evaluator, terrain, DIFFERENTIAL * plan())
            yield from self._polish(evaluator, finish)
            start = search.rng.uniform(WIDE, 1 - WIDE, search.n)
            wide = self._wide(terrain, start, self._size(RESTART * plan()))
            yield from self._polish(evaluator, wide)

    def _choose_view(self, evaluator: Evaluator) -> Solver[Terrain]:
        """Logarithms bend straight valleys. So they must lead, and give lower samples too."""
        declared, lead = self._views.declared, self._views.lead()
        if lead is declared:
            return lead
        unit, lows = self._search.rng.random((self._bounded(SURVEY), self._search.n)), []
        for view in lead.view, declared.view:
            branch = evaluator.branch(evaluator.phase, view.space)
            ranks = (yield from branch.samples(view.window.place(unit))).rank
            lows.append(np.sort(ranks)[ranks.size // 4])
        return declared if lows[1] < lows[0] else lead

    def _follow_descents(self, evaluator: Evaluator, patience: float) -> Solver[None]:
        """From a best point that they could not confirm, unless their ends are far apart."""
        terrain, y = self._views.lead(), self._record.best.y
        terrain.catch_up()
        assert y is not None
        window, scatter = terrain.view.window, NEAR
        if len(ends := [basin.x for basin in terrain.catalogue.basins[:WITNESSES]]) > 1:
            scatter = norm(np.ptp(ends, axis=0) / window.width) / math.sqrt(y.size)
        if scatter < 2 * NEAR and not terrain.standing.is_confirmed:
            spread = max(scatter / 3, NARROWEST) * window.width
            run = CMARun(window, terrain.view.space.from_frame(y), spread, self._size(0))
            if (h := terrain.hessian) is not None:  # its shape would take long to learn again
                run.suit(h)
            yield from self._converge(evaluator, Underway(terrain, run), patience)

    def _wide(self, terrain: Terrain, start: Vector, size: int) -> Underway:
        """A run over the whole window, from a point of the unit cube."""
        window = terrain.view.window
        return Underway(terrain, CMARun(window, window.place(start), WIDE * window.width, size))

    def _differential(
        self, evaluator: Evaluator, terrain: Terrain, calls: float
    ) -> Solver[Underway]:
        """Its population shrinks as the whole search makes these calls. CMA-ES is to take over."""
        search, record = self._search, self._record
        window, rng = terrain.view.window, search.rng
        evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
        began, asked = record.nfev, evaluator.tally.spent
        least = self._bounded(LEAST_MEMBERS)
        most = self._bounded(max(2 * calls / GENERATIONS, CROWD * default_population(search.n)))
        first = window.place(rng.random((most, search.n)))
        run = DifferentialRun(window, (yield from evaluator.samples(first)))
        # Among integers, points that are asked again do not count in nfev.
        while (spent := max(record.nfev - began, evaluator.tally.spent - asked)) < calls:
            before = record.best.f
            size = self._bounded(round(most - (most - least) * spent / calls))
            yield from run.advance(evaluator, rng, size)
            self._credit(terrain, before, run.best.rank)
            if not run.rank[-1] - run.rank[0] > self._enough():
                break
        # Members may still be in different basins, and only the best one's is to be finished.
        spread = run.x.std(axis=0).clip(NARROWEST**2 * window.width, NEAR * window.width)
        finish = CMARun(window, run.best.x, spread, self._size(FINISH * self.horizon.plan()))
        finish.best = run.best
        return Underway(terrain, finish)

    def _polish(self, evaluator: Evaluator, underway: Underway) -> Solver[None]:
        """Give this run more patience, and then any that was set aside and is still unbeaten."""
        aside, self._aside, patience = self._aside, None, SLOW * self.horizon.end
        yield from self._converge(evaluator, underway, patience, last=True)
        if aside is not None and aside.run.best.rank == self._record.best.f:
            yield from self._converge(evaluator, aside, patience, last=True)

    def _converge(
        self, evaluator: Evaluator, underway: Underway, patience: float, last: bool = False
    ) -> Solver[None]:
        """Advance a run until it is over or too barren. If it leads, descend or set it aside.

        A fall in the variation of its values is progress too, since gains look small near the end.
        """
        (terrain, run), best, accuracy = underway, self._record.best, self._search.accuracy
        evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
        barren, least = 0.0, math.inf
        while barren <= max(patience, LEAST_PATIENCE * run.size):
            before, spent = run.best.rank, evaluator.tally.spent
            yield from self._advance(evaluator, terrain, run)
            if run.is_over(evaluator, best.f) or self._is_out_of_time(run):
                last = True
                break
            barren += evaluator.tally.spent - spent
            barren *= unforgiven(accuracy, before, run.best.rank)
            if 0 < (variation := run.variation) < least:
                barren *= variation / least if least < math.inf else 1.0
                least = variation
        if run.best.rank == best.f and not last:
            self._aside = underway
        elif run.best.f <= best.f + self._enough():  # also a tie, or one that breaks a constraint
            terrain.catch_up()
            yield from terrain.descend(evaluator, run.best, norm(run.spread), "evolve")
            self._held = math.nan if run.best.rank == self._held else self._held

    def _is_out_of_time(self, run: CMARun) -> bool:
        """Where descents seem to be of little use, the best run keeps half of their reserve."""
        leads, standing = run.best.rank == self._record.best.f, self._search.standing
        return self.horizon.is_closing(0.5 if leads and not standing.is_confirmed else 1.0)

    def _advance(self, evaluator: Evaluator, terrain: Terrain, run: CMARun) -> Solver[None]:
        run.shrink(self._size(HASTE * self.horizon.left))
        before = self._record.best.f
        yield from run.advance(evaluator, self._search.rng)
        self._credit(terrain, before, run.best.rank)

    def _credit(self, terrain: Terrain, before: float, rank: float) -> None:
        """A run's gain renews the search's patience, if it is a gain for the search."""
        self._held = rank if rank == self._record.best.f < before else self._held
        least = max(terrain.resolution(), terrain.accuracy.resolution(rank))
        if self._record.best.f == rank < before - least:
            terrain.standing.credit(terrain.view.space)

    def _size(self, calls: float) -> int:
        """The largest population with which CMA-ES converges while the search makes such calls."""
        n = self._search.n
        generations = 60 + 10 * math.sqrt(n) + n  # empirical
        return self._bounded(max(calls / generations, default_population(n)))

    def _bounded(self, size: float) -> int:
        """Members to fill whole batches, and few enough to keep in memory."""
        lanes = self._search.lanes()
        most = min(MOST_MEMBERS, max(MOST_VALUES // self._search.n, LEAST_MEMBERS))
        return min(lanes * math.ceil(int(min(size, most)) / lanes), most)

    def _enough(self) -> float:
        return COARSE * self._search.accuracy.stake(self._record.best.f)
