"""method="auto": descend from the user's starts, then let a portfolio of moves compete."""

from collections.abc import Iterator

from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.search.auto.portfolio import Arm, Portfolio
from bgo.solvers.search.auto.scout import Scout
from bgo.solvers.search.auto.screen import Screen
from bgo.solvers.search.auto.terrain import SHOWN, Terrain
from bgo.solvers.search.auto.walker import Walker
from bgo.solvers.search.state import Search
from bgo.solvers.side_by_side import side_by_side

# All empirical.
PATIENCE = (100.0, 500.0)  # when descents keep ending in known minima, and when they never do
COUNTED_VARIABLES = 30  # patience is per variable, up to this many
LOOK = 10  # descents per variable around a new best minimum, before samples take over


class Auto:
    def __init__(self, search: Search) -> None:
        self._search, self._terrain = search, Terrain(search)
        terrain, moves = self._terrain, search.options.moves
        self._leader = Walker(terrain)
        self._screen = Screen(terrain) if "screen" in moves else None
        arms = [Arm(self._screen.move, self._screen_share)] if self._screen else []
        arms += self._leader.arms()
        if "scout" in moves:
            arms.append(Arm(Scout(terrain, self._leader).move, self._scout_share))
        self._portfolio = Portfolio(arms, terrain)

    def run(self) -> Solver[Ending]:
        search, terrain, width = self._search, self._terrain, self._search.plan.batch_size
        yield from side_by_side(self._moves(), width, search.record)
        lowest = search.record.best_x
        assert lowest is not None and terrain.best is not None
        if search.beats(search.record.best_f, terrain.best.f):  # a sample, still awaiting its turn
            yield from terrain.descend_from(lowest, "screen")
        ending = self._ending()
        yield from side_by_side(self._confirmations(), width, search.record)
        return ending

    def _moves(self) -> Iterator[Solver[object]]:
        search, terrain, record = self._search, self._terrain, self._search.record
        yield from (terrain.descend_from(x, "start") for x in search.starts)
        confirmed_at, followed = 0, None
        while terrain.best is None or not self._finished():
            if terrain.best is None and self._screen:
                yield self._screen.move()
            elif terrain.best is None or self._portfolio.idle > 10:
                self._portfolio.idle = 0
                yield terrain.descend_from(search.random_point(), "restart")
            elif record.cost > 2 * confirmed_at and self._quiet():
                confirmed_at = record.cost
                yield from self._confirmations()
            else:
                if followed is not terrain.best:
                    followed = terrain.best
                    self._leader.settle(followed)
                yield self._portfolio.play()

    def _confirmations(self) -> Iterator[Solver[None]]:
        """Finish the best of the descents that were given up, for a tenth of the cost so far."""
        record = self._search.record
        limit = 1.1 * record.cost
        for basin in record.minima.basins[:SHOWN]:
            if not basin.confirmed and basin.row >= 0 and record.cost <= limit:
                yield self._terrain.confirm(basin)

    def _screen_share(self) -> float:
        """Samples pay in few dimensions, and when descents keep ending in known minima."""
        n = self._search.n
        # But the neighbourhood of a new best minimum is looked over first.
        looked = min(1.0, self._leader.tries / (LOOK * n)) ** 2
        return (4 if n <= 5 else 1) * (1 + 20 * looked * (1 - self._terrain.novelty) ** 3)

    def _scout_share(self) -> float:
        """Looking elsewhere pays once the leader has stalled.

        A wide batch spends more between gains without having stalled, as its descents overlap.
        """
        stalled = self._search.record.cost - self._terrain.improved_at
        descents = 25 * (1 + (self._search.plan.batch_size - 1) / 4)
        return min(4.0, 0.2 + stalled / (descents * self._terrain.descent_cost))

    def _patience(self) -> float:
        least, most = PATIENCE
        return self._search.options.patience or least + (most - least) * self._terrain.novelty

    def _quiet(self) -> bool:
        """No gain for `patience` calls per variable, nor for as long as the last gain took."""
        search, since = self._search, self._terrain.improved_at
        calls = self._patience() * min(search.n, COUNTED_VARIABLES)
        return search.record.cost - since > max(since, calls * (1 + search.oracle.differenced))

    def _out_of_attempts(self) -> bool:
        most = self._search.options.attempts_max
        return most is not None and self._terrain.failures >= most

    def _finished(self) -> bool:
        search = self._search
        applies = search.options.patience or not search.plan.budgeted
        return self._out_of_attempts() or bool(applies and self._quiet())

    def _ending(self) -> Ending:
        if self._out_of_attempts():
            return self._search.attempts_used(self._search.options.attempts_max or 0)
        message = f"the search has stopped finding better minima (patience={self._patience():.0f})"
        return Ending(Status.SUCCESS, f"{message}; set max_evals to search for longer")
