"""The search within one view: moves that propose starts for descents."""

from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.catalogue import Basin
from bgo.solvers.search.auto.scheduler import Arm, Scheduler
from bgo.solvers.search.auto.scout import Scout
from bgo.solvers.search.auto.screen import Screen
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.walker import FEW, Walker

# All empirical.
MOST_IDLE = 10  # plays in a row with nothing to try, after which a random start is taken
LOOK = 3  # descents per variable around a new best minimum, before samples take over
SCREEN_AMONG_FEW = 4.0  # the screen's share with few variables; otherwise it is 1
SCREEN_IF_FAVOURED = 8.0  # its share where fresh starts are favoured; there it also plays first
SCREEN_WHEN_STALE = 20.0  # how far that grows when descents find nothing new
SCOUT_SHARES = 0.2, 4.0  # at first, and at most
SCOUT_WAIT = 25  # descents without a gain, for each unit by which its share grows


class Explorer:
    def __init__(self, terrain: Terrain) -> None:
        self.terrain, moves = terrain, terrain.search.options.moves
        self._leader = Walker(terrain)
        self._followed: Basin | None = None
        self._screen = Screen(terrain) if "screen" in moves else None
        arms = [Arm(self._screen.move, self._screen_share)] if self._screen else []
        arms += self._leader.arms()
        if "scout" in moves:
            arms.append(Arm(Scout(terrain, self._leader).move, self._scout_share))
        self._scheduler = Scheduler(arms, terrain)
        if terrain.favours_fresh_starts:
            self._scheduler.put_large_shares_first()

    def play(self, evaluator: Evaluator) -> Solver[object]:
        """The next move."""
        terrain, scheduler = self.terrain, self._scheduler
        terrain.catch_up()
        if terrain.best is None and self._screen:
            return self._screen.move(evaluator)
        if terrain.best is None or scheduler.idle > MOST_IDLE or not scheduler.arms:
            scheduler.idle = 0
            x = terrain.view.window.place(terrain.search.rng.random(terrain.search.n))
            return terrain.descend_from(evaluator, x, "restart")
        if self._followed is not terrain.best:
            self._followed = terrain.best
            self._leader.settle(terrain.best)
        return scheduler.play(evaluator)

    def _screen_share(self) -> float:
        """Samples pay in few dimensions, and when descents keep ending in known minima."""
        n = self.terrain.search.n
        # But the neighbourhood of a new best minimum is looked over first.
        looked = min(1.0, self._leader.tries / (LOOK * n)) ** 2
        stale = looked * (1 - self.terrain.novelty) ** 3
        share = SCREEN_AMONG_FEW if n <= FEW else 1
        if self.terrain.favours_fresh_starts:
            share = SCREEN_IF_FAVOURED
        return share * (1 + SCREEN_WHEN_STALE * stale)

    def _scout_share(self) -> float:
        """Looking elsewhere pays once the leader has stalled.

        A wide batch spends more between gains without having stalled, as its descents overlap.
        """
        terrain, (least, most) = self.terrain, SCOUT_SHARES
        descents = SCOUT_WAIT * (1 + (terrain.search.lanes() - 1) / 4)
        return min(most, least + terrain.standing.wait / (descents * terrain.descent_cost))
