"""The move for an f on which descents stall: CMA-ES, restarted with ever larger populations."""

import math

import numpy as np

from bgo.model.arrays import norm
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.cma.distribution import default_population
from bgo.solvers.search.cma.run import CMARun

# All empirical.
GENERATIONS = 5  # in one play
WIDE, NARROWEST = 0.2, 1e-3  # the range of a run's first spread, as shares of the window
NEARLY_WIDE = 0.05  # a spread from which a run must choose among many wells, with many samples
WITNESSES = 4  # lowest basins, whose scatter is the spread of the first run
CROWD, MOST_DOUBLINGS = 3, 5  # the first factor on the population of such a run, and its growth


class Evolve:
    """The first run is as wide as the descents' ends are scattered. Later ones start wide."""

    def __init__(self) -> None:
        self._run: tuple[Terrain, CMARun] | None = None
        self._runs = self._wide_runs = 0
        self.busy = False  # a generation needs the one before it, so only one lane can play

    def play(self, evaluator: Evaluator, lead: Terrain) -> Solver[None]:
        """A few generations. A new run begins in the terrain `lead`, and ends with a descent."""
        self.busy = True
        terrain, run = self._run = self._run or (lead, self._begin(lead))
        evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
        standing = terrain.standing
        for _ in range(GENERATIONS):
            before = min(run.best.rank, standing.f)
            yield from run.advance(evaluator, terrain.search.rng)
            if run.best.rank < before - terrain.resolution():
                standing.credit(terrain.view.space)
            if run.is_over(evaluator, standing.f):
                self._run = None
                terrain.catch_up()
                yield from terrain.descend(evaluator, run.best, norm(run.spread), "evolve")
                break
        self.busy = False

    def _begin(self, terrain: Terrain) -> CMARun:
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
        return CMARun(window, terrain.best.x, share * window.width, size)
