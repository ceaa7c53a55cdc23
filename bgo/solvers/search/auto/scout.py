"""A second walker, kept away from the best minimum, in case that lies in the wrong funnel."""

from scipy.spatial.distance import cdist

from bgo.model.arrays import Vector, norm
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.scheduler import Scheduler
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.walker import Walker

# All empirical.
STALL = 15  # descents without gain, more for large n, after which a trip ends
MOST_CANDIDATES = 30  # for a start, of which the furthest from known funnels is taken
KEEP_OFF = 0.4, 0.8  # the range for the share of its first distance that a trip keeps from the best


class Scout:
    def __init__(self, terrain: Terrain, leader: Walker) -> None:
        self._terrain, self._leader, self._walker = terrain, leader, Walker(terrain)
        self._moves = Scheduler(self._walker.arms(), terrain)
        self._ends: list[Vector] = []  # where the last trips stalled
        self._travelling = False
        self._spent = self._gained_at = 0  # on this trip

    def move(self, evaluator: Evaluator) -> Solver[bool]:
        """Advance the trip or begin another, and say whether that beat the best minimum."""
        terrain, before = self._terrain, self._terrain.best
        self._travelling = self._travelling and not self._trip_is_over()
        if self._travelling:
            asked = evaluator.tally.spent
            won = yield from self._moves.play(evaluator)
            self._spent += evaluator.tally.spent - asked + 1
            self._gained_at = self._spent if won else self._gained_at
        else:
            yield from self._set_out(evaluator)
        return terrain.improves(terrain.best, before)

    def _trip_is_over(self) -> bool:
        terrain, home = self._terrain, self._walker.home
        patience = STALL * terrain.descent_cost * (1 + min(terrain.search.n, 100) / 10)
        # Moves that were already in flight at the last gain still started from the old home.
        patience += terrain.descent_cost * (terrain.search.lanes() - 1) / 2
        if self._spent - self._gained_at > max(patience, 0.5 * self._gained_at):
            self._ends = [*self._ends[-2:], home.x]
            return True
        return not terrain.improves(terrain.best, home)  # it has caught up with the leader

    def _set_out(self, evaluator: Evaluator) -> Solver[None]:
        terrain, search, walker = self._terrain, self._terrain.search, self._walker
        assert terrain.best is not None
        count = min(int(search.rng.integers(1, MOST_CANDIDATES)), 1 + 1_000_000 // search.n)
        candidates = terrain.view.window.place(search.rng.random((count, search.n)))
        start = candidates[cdist(candidates, [terrain.best.x, *self._ends]).min(axis=1).argmax()]
        found = yield from terrain.descend_from(evaluator, start, "scout")
        if found is None or not self._moves.arms or self._travelling:  # another lane came first
            return
        centre = terrain.best.x
        distance = norm(found.x - centre) * float(search.rng.uniform(*KEEP_OFF))
        walker.may_enter = lambda basin: norm(basin.x - centre) >= distance or basin is terrain.best
        walker.settle(found)
        walker.scale = self._leader.scale
        self._travelling, self._spent, self._gained_at = True, 0, 0
