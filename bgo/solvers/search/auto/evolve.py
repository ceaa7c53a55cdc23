"""The move for an f on which descents stall: CMA-ES, restarted with ever larger populations."""

import math

from bgo.model.arrays import norm
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.evolution import Evolution
from bgo.solvers.search.strategy import default_population

# All empirical.
GENERATIONS = 5  # in one play
WIDE = 0.2  # the first spread of a run over the whole window, as a share of it
NARROW = 1e-3, 1e-1  # the range for that of a run around the best minimum
MOST_DOUBLINGS = 6  # of the population


class Evolve:
    """Runs around the best minimum take turns with runs that start wide."""

    def __init__(self) -> None:
        self.terrain: Terrain | None = None  # in which the present run goes on
        self._run: Evolution | None = None
        self._runs = 0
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
            if run.is_over(evaluator, standing.f):
                self._run = None
                terrain.catch_up()
                yield from terrain.descend(evaluator, run.best, norm(run.spread), "evolve")
                break
        self.busy = False

    def _begin(self, terrain: Terrain) -> Evolution:
        terrain.catch_up()
        assert terrain.best is not None
        window, rng, n = terrain.view.window, terrain.search.rng, terrain.search.n
        size, count = max(default_population(n), terrain.search.plan.batch_size), self._runs
        self._runs += 1
        if count % 2 == 0:
            low, high = map(math.log, NARROW)
            spread = math.exp(rng.uniform(low, high) if count else high - 1)
            return Evolution(window, terrain.best.x, spread * window.width, size)
        size *= 2 ** min(1 + count // 2, MOST_DOUBLINGS)
        return Evolution(window, terrain.best.x, WIDE * window.width, size)
