"""method="auto": descend from the user's starts, then share the budget among lines of search.

docs/architecture.md states the whole algorithm.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from bgo.model.arrays import Vector
from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.search.auto.evidence import SIGN, STRONG_SIGN, Evidence
from bgo.solvers.search.auto.evolve import Evolve
from bgo.solvers.search.auto.explorer import Explorer
from bgo.solvers.search.auto.patience import Patience
from bgo.solvers.search.auto.standing import Standing
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.zoom import Zoom
from bgo.solvers.search.state import Search
from bgo.solvers.search.strategy import MOST_VARIABLES
from bgo.solvers.search.view import View, logarithmic_space, view_of
from bgo.solvers.side_by_side import side_by_side

# All empirical. Shares are relative to that of the declared view.
FINDER = 2.0  # the factor on the share of whatever made the last gain
ZOOM = 2.0
FADE = 200
ZW = 0.2
EVOLVE_IF_ROUGH, EVOLVE_IF_NOISY, EVOLVE_IF_STUCK = 3.0, 0.5, 1.0
STUCK = 150  # values per variable without a gain, when there is no gradient
RESUME = 3.0  # of a paused descent, over the number of times that it has been resumed
REVIEW = 8  # plays, after which the shares are worked out again
FINISHING = 0.1  # of the cost so far: what finishing the lesser minima may add


@dataclass(slots=True)
class Account:
    """A line of search: how to play it, its present share, and what it has spent."""

    play: Callable[[], Solver[int]]
    share: float = 0.0
    spent: float = 0.0


class Auto:
    def __init__(self, search: Search) -> None:
        self._search, self._standing = search, Standing(search)
        self._evidence = Evidence(search, self._standing)
        self._declared = Terrain(search, search.view, self._standing)
        self._patience = Patience(search, self._standing)
        self._explorers: dict[Terrain, Explorer] = {}
        self._zoom, self._evolve = Zoom(self._declared), Evolve()
        self._resumptions = 0

    def likely_views(self) -> list[View]:
        """The declared view, after the logarithmic one if the bounds or the start speak for it."""
        warped = self._warped if self._evidence.prior >= SIGN else None
        return [self._search.view] if warped is None else [warped.view, self._search.view]

    def run(self) -> Solver[Ending]:
        search, plan, record = self._search, self._search.plan, self._search.record
        self._standing.adopt_listed()
        yield from side_by_side(self._jobs(), plan.batch_size, plan.asynchronous)
        ending = self._patience.ending(self._lead().novelty)
        if search.beats(record.best_f, self._standing.f):  # a sample, still awaiting its turn
            assert record.best_x is not None
            yield from self._descend_from(record.best_x, self._lead(), "screen")
        yield from side_by_side(self._finishers(last=True), plan.batch_size, plan.asynchronous)
        return ending

    @cached_property
    def _warped(self) -> Terrain | None:
        search = self._search
        space = logarithmic_space(search.box, search.starts, search.scale)
        if space is None:
            return None
        view = view_of(search.plan, search.record, space, search.starts)
        return Terrain(search, view, self._standing)

    def _jobs(self) -> Iterator[Solver[object]]:
        search, standing, record = self._search, self._standing, self._search.record
        first = (self._evidence.prior >= STRONG_SIGN and self._warped) or self._declared
        yield from (self._descend_from(y, first, "start") for y in search.starts)
        plays = (self._play_declared, self._play_warped, self._play_zoom, self._play_evolve)
        accounts = [Account(play) for play in (*plays, self._resume)]
        finished_at, reviewed, count = 0, -math.inf, 0
        while standing.y is None or not self._patience.is_spent(self._lead().novelty):
            count += 1
            if standing.f != reviewed or count % REVIEW == 0 or accounts[-1].share:
                reviewed = standing.f
                for account, share in zip(accounts, self._shares(), strict=True):
                    account.share = share
            if record.cost > 2 * finished_at and self._patience.has_waited(self._lead().novelty):
                finished_at = record.cost
                yield from self._finishers(last=False)
            else:
                yield self._play(accounts)

    def _shares(self) -> list[float]:
        """For the declared, logarithmic and zoomed views, evolution, and a paused descent."""
        evidence, finder = self._evidence, self._standing.finder
        warped = evidence.for_logarithms()
        if warped and self._warped is None:
            warped = 0.0
        elif warped and finder is self._warped:
            warped = max(FINDER * warped, SIGN)
        if self._standing.y is None:
            return [1.0, warped, 0.0, 0.0, 0.0]
        zoom = (
            ZOOM * self._zoom.is_called_for() / (1 + self._standing.wait / (FADE * self._search.n))
        )
        if finder is self._warped:
            zoom *= ZW
        total = 1 + warped + zoom
        evolve = total * self._evolve_share() * (FINDER if finder is self._evolve else 1.0)
        resume = total * RESUME / (1 + self._resumptions) if self._paused() else 0.0
        return [1.0, warped, zoom, evolve, resume]

    def _evolve_share(self) -> float:
        search, standing = self._search, self._standing
        if "evolve" not in search.options.moves or search.n > MOST_VARIABLES:
            return 0.0
        champion, smooth = search.champion, search.plan.problem.gradient
        if champion.shape is Shape.KINK or (champion.shape is Shape.PLATEAU and not smooth):
            return EVOLVE_IF_ROUGH
        if not smooth and not search.plan.problem.residuals and standing.wait > STUCK * search.n:
            return EVOLVE_IF_STUCK
        return EVOLVE_IF_NOISY * search.record.noise.notable

    def _play(self, accounts: list[Account]) -> Solver[None]:
        """Play the line that is furthest behind its share."""
        usual = self._declared.descent_cost
        evolving = accounts[3] if self._evolve.busy else None
        open_ = [a for a in accounts if a.share and a is not evolving]
        account = min(open_, key=lambda a: (a.spent + usual) / a.share)
        account.spent += usual  # in advance, or every free lane of a batch would pick the same
        cost = yield from account.play()
        account.spent += max(cost, 1) - usual

    def _play_declared(self) -> Solver[int]:
        return self._explore(self._declared)

    def _play_warped(self) -> Solver[int]:
        assert self._warped is not None
        return self._explore(self._warped)

    def _explore(self, terrain: Terrain) -> Solver[int]:
        if terrain not in self._explorers:
            self._explorers[terrain] = Explorer(terrain)
        evaluator = self._search.evaluator(terrain.view)
        yield from self._explorers[terrain].play(evaluator)
        return evaluator.tally.spent

    def _play_zoom(self) -> Solver[int]:
        evaluator = self._search.evaluator()
        yield from self._zoom.current().play(evaluator)
        self._zoom.charge(evaluator.tally.spent)
        return evaluator.tally.spent

    def _play_evolve(self) -> Solver[int]:
        evaluator = self._search.evaluator()
        yield from self._evolve.play(evaluator, self._lead())
        return evaluator.tally.spent

    def _resume(self) -> Solver[int]:
        terrain = self._paused()
        if terrain is None or terrain.best is None:
            return 0
        evaluator = self._search.evaluator(terrain.view)
        self._resumptions += 1
        yield from terrain.finish(evaluator, terrain.best, may_pause=True)
        self._resumptions *= self._paused() is not None
        return evaluator.tally.spent

    def _terrains(self) -> list[Terrain]:
        made = [self._declared, self.__dict__.get("_warped")]
        made.append(self._zoom.explorer and self._zoom.explorer.terrain)
        return [terrain for terrain in made if terrain is not None]

    def _lead(self) -> Terrain:
        """The whole view in which the last gain was made."""
        finder = self._standing.finder
        is_warped = isinstance(finder, Terrain) and finder.view.space is not self._search.view.space
        return (self._warped if is_warped else None) or self._declared

    def _paused(self) -> Terrain | None:
        """The terrain in which the lowest descent of all is waiting to go on."""
        if self._standing.listed is None:
            for terrain in self._terrains():
                best = terrain.best
                if best is not None and not best.finished and best.f <= self._standing.f:
                    return terrain
        return None

    def _descend_from(self, y: Vector, terrain: Terrain, move: str) -> Solver[object]:
        evaluator = self._search.evaluator(terrain.view)
        start = yield from evaluator.value_at(y)
        terrain.catch_up()
        return (yield from terrain.descend(evaluator, start, terrain.wide_radius, move))

    def _finishers(self, last: bool) -> Iterator[Solver[None]]:
        """Finish the best of the descents that were cut short, the `last` time even the lowest."""
        search, record = self._search, self._search.record
        limit = (1 + FINISHING) * record.cost
        waiting = [(basin, t) for t in self._terrains() for basin in t.unfinished()]
        for basin, terrain in sorted(waiting, key=lambda pair: pair[0].f):
            if not basin.finished and basin.row >= 0 and record.cost <= limit:
                may_pause = not (last and basin.f <= self._standing.f)
                yield terrain.finish(search.evaluator(terrain.view), basin, may_pause)
