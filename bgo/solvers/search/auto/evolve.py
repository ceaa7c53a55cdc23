"""The move for an f on which descents stall: CMA-ES, restarted with ever larger populations."""

import math

import numpy as np

from bgo.model.arrays import norm
from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.evolution import Evolution
from bgo.solvers.search.strategy import default_population

# All empirical.
GENERATIONS = 5  # in one play
WIDE, NARROWEST = 0.2, 1e-3  # the range of a run's first spread, as shares of the window
NEARLY_WIDE = 0.05  # a spread from which a run must choose among many wells, and so needs a crowd
WITNESSES = 4  # lowest basins, whose scatter is the spread of the first run
CROWD, MOST_DOUBLINGS = 3, 5  # the first factor on the population of such a run, and its growth
HANDOVER = 3e-4  # the spread at which a descent takes over, if f is smooth


class Evolve:
    """The first run is as wide as the descents' ends are scattered. Later ones start wide."""

    def __init__(self) -> None:
        self.terrain: Terrain | None = None  # in which the present run goes on
        self._run: Evolution | None = None
        self._runs = self._wide_runs = 0
        self.busy = False  # a generation needs the one before it, so only one lane can play

    def play(self, evaluator: Evaluator, terrain: Terrain) -> Solver[None]:
        """`terrain` is where a new run would begin."""
        self.busy = True
        if self._run is None or self.terrain is None:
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
                yield from terrain.descend(evaluator, run.best, norm(run.spread), "evolve")
                break
        self.busy = False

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
    if search.record.noise.notable or search.champion.shape is not Shape.BOWL:
        return False
    return terrain.standing.listed is not None and bool(
        (run.spread < HANDOVER * terrain.view.window.width).all()
    )
