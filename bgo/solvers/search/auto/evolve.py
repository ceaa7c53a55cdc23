"""The move for an f on which descents stall: CMA-ES, restarted with ever larger populations."""

import math

import numpy as np

from bgo.model.arrays import norm
from bgo.model.minima import LocalMinimum, Shape
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.evolution import Evolution
from bgo.solvers.search.kinks import (
    balanced_spread,
    check_kink,
    doubtful_kinks,
    has_pinned,
    is_at_kink,
    past_kinks,
)
from bgo.solvers.search.strategy import default_population

# All empirical.
GENERATIONS = 5  # in one play
WIDE, NARROWEST = 0.2, 1e-3  # the range of a run's first spread, as shares of the window
NEARLY_WIDE = 0.05  # a spread from which a run must choose among many wells, and so needs a crowd
WITNESSES = 4  # lowest basins, whose scatter is the spread of the first run
CROWD, MOST_DOUBLINGS = 3, 5  # the first factor on the population of such a run, and its growth
HANDOVER = 3e-4  # the spread at which a descent takes over, if f is smooth
UNEVEN = 1e3  # the ratio of the variables' scales, in windows, that a round start seldom overcomes
CHECKING = 0.1  # of the cost so far, beyond which no more lesser kinks are checked


class Evolve:
    """The first run is as wide as the descents' ends are scattered. Later ones start wide."""

    def __init__(self) -> None:
        self.terrain: Terrain | None = None  # in which the present run goes on
        self._run: Evolution | None = None
        self._runs = self._wide_runs = 0
        self._examined = math.inf  # the value at the last kink whose scales were measured
        self._checked: set[LocalMinimum] = set()
        self._checking = 0  # what that has cost
        self.busy = False  # a generation needs the one before it, so only one lane can play

    def play(self, evaluator: Evaluator, terrain: Terrain) -> Solver[None]:
        """`terrain` is where a new run would begin."""
        self.busy = True
        yield from self._check_lesser_kink(evaluator, terrain)
        if self._run is None or self.terrain is None:
            yield from self._pass_uneven_kink(evaluator, terrain)
            self.terrain, self._run = terrain, self._begin(terrain)
        terrain, run = self.terrain, self._run
        evaluator, standing = (
            evaluator.branch(evaluator.phase, terrain.view.space),
            terrain.standing,
        )
        for _ in range(GENERATIONS):
            before = min(run.best.f, standing.f)
            yield from run.advance(evaluator, terrain.search.rng)
            if run.best.f < before - terrain.resolution():
                standing.credit(self, terrain.view.space)
            if run.is_over(evaluator, standing.f) or _has_closed_in(run, terrain):
                self._run = None
                terrain.catch_up()
                basin = yield from terrain.descend(evaluator, run.best, norm(run.spread), "evolve")
                if basin is not None and basin.listed is not None:
                    basin.listed.pinned |= has_pinned(run, terrain.view, basin.listed)
                break
        self.busy = False

    def _check_lesser_kink(self, evaluator: Evaluator, terrain: Terrain) -> Solver[None]:
        """So that it can be listed. That finds nothing lower, and so waits until gains dry up."""
        search, standing, before = terrain.search, terrain.standing, evaluator.tally.spent
        if standing.wait < standing.improved_at or self._checking > CHECKING * search.record.cost:
            return
        for kink in [kink for kink in doubtful_kinks(search) if kink not in self._checked][:1]:
            self._checked.add(kink)
            evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
            yield from check_kink(search, terrain.view, evaluator, kink)
        self._checking += evaluator.tally.spent - before

    def _pass_uneven_kink(self, evaluator: Evaluator, terrain: Terrain) -> Solver[None]:
        """Sample on from a new best kink, if the window says nothing of the scales there."""
        search, view, champion = terrain.search, terrain.view, terrain.search.champion
        if not (is_at_kink(champion) and champion.point.f < self._examined - terrain.resolution()):
            return
        evaluator = evaluator.branch(evaluator.phase, view.space)
        start = yield from evaluator.value_at(champion.point.y)
        if start.f == math.inf:
            return
        shares = (yield from balanced_spread(evaluator, start)) / view.window.width
        if shares.max() > UNEVEN * shares.min():
            end = (yield from past_kinks(search, view, start, evaluator)).point
            terrain.catch_up()
            yield from terrain.descend(evaluator, end, shares.min() * view.window.extent, "evolve")
        self._examined = search.champion.point.f

    def _begin(self, terrain: Terrain) -> Evolution:
        terrain.catch_up()
        assert terrain.best is not None
        window, n = terrain.view.window, terrain.search.n
        size, share = max(default_population(n), terrain.search.plan.batch_size), WIDE
        if not self._runs:
            ends = np.array([basin.x for basin in terrain.catalogue.basins[:WITNESSES]])
            scatter = norm(np.ptp(ends, axis=0) / window.width) / math.sqrt(n)
            share = min(max(scatter, NARROWEST), WIDE) if len(ends) > 1 else 0.5 * NEARLY_WIDE
        self._runs += 1
        if share >= NEARLY_WIDE:
            size *= CROWD * 2 ** min(self._wide_runs, MOST_DOUBLINGS)
            share, self._wide_runs = WIDE, self._wide_runs + 1
        return Evolution(window, terrain.best.x, share * window.width, size)


def _has_closed_in(run: Evolution, terrain: Terrain) -> bool:
    search = terrain.search
    if search.accuracy.noise.notable or search.champion.shape is not Shape.BOWL:
        return False
    return terrain.standing.listed is not None and bool(
        (run.spread < HANDOVER * terrain.view.window.width).all()
    )
