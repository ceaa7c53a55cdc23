"""The default search of a fit.

1. Descend from the user's starts.
2. Examine each new best minimum: weigh the evidence for it, and try its likeliest rivals.
3. Until patience is spent, share the evaluations between the general search and rounds of the moves
   that only a fit has. Both keep within a reach that grows.

The better the evidence, the less patience there is, and for the best none at all.
"""

from collections.abc import Iterator
from itertools import islice

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.catalogue import Basin
from bgo.solvers.search.auto.method import Auto
from bgo.solvers.search.auto.scheduler import Arm, Scheduler
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.fits.examiner import Examiner
from bgo.solvers.search.fits.patience import FitPatience
from bgo.solvers.search.fits.reach import Reach
from bgo.solvers.search.fits.rounds import Rounds
from bgo.solvers.search.state import Search

# All empirical. The share of the rounds is relative to that of the general search.
HEAD_START = 100  # evaluations per variable that this has to itself, while the fit is poor
GROWTH = 600  # evaluations per variable, with each of which the share of due rounds grows by 1
LATER_SHARE = 0.1  # once none is due
SHARE_IF_PAUSED = 0.4  # at most, while the lowest descent is waiting to go on


class FitSearch(Auto):
    _patience: FitPatience

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._examiner, self._reach = Examiner(self._views), Reach(self._views)
        self._rounds = Rounds(self._views, self._examiner, self._reach)
        self._patience = FitPatience(search, self._examiner, self._rounds)
        self._next_job: Solver[object] | None = None  # of the general search

    def run(self) -> Solver[Ending]:
        """If descents that were still under way beat the best minimum, the search goes on."""
        ending = yield from super().run()
        while self._patience.is_overturned():
            ending = yield from super().run()
        return ending

    def _jobs(self) -> Iterator[Solver[object]]:
        search, general = self._search, super()._jobs()
        self._reach.confine_views()
        yield from map(self._then_examine, islice(general, len(search.starts)))
        arms = [Arm(self._play_general, lambda: 1.0), Arm(self._rounds.turn, self._rounds_share)]
        scheduler = Scheduler(arms, self._views.declared)
        for self._next_job in general:  # which ends when patience is spent
            while self._next_job is not None:
                yield self._then_examine(scheduler.play(search.evaluator()))
                if self._patience.is_spent():
                    break

    def _finishers(self, last: bool) -> Iterator[Solver[None]]:
        return map(self._reach.fenced, super()._finishers(last))

    def _descend_from(self, y: Vector, terrain: Terrain, move: str) -> Solver[object]:
        basin = yield from super()._descend_from(y, terrain, move)
        if move == "start" and isinstance(basin, Basin):
            self._examiner.note_start(basin.f)
        return basin

    def _then_examine(self, job: Solver[object]) -> Solver[None]:
        yield from job
        yield from self._examiner.examine()
        if self._reach.may_grow and not self._patience.is_spent():
            yield from self._examiner.weigh_lowest()
            yield from self._reach.grow(at_once=self._examiner.latest.is_poor)
        self._reach.confine_views()

    def _play_general(self, evaluator: Evaluator) -> Solver[None]:
        """Its jobs keep their own accounts, so each is charged one lane's part of the cost."""
        job, self._next_job, record = self._next_job, None, self._search.record
        assert job is not None
        before = record.cost
        yield from self._reach.fenced(job)
        evaluator.tally.spent += (record.cost - before) // self._search.lanes()

    def _rounds_share(self) -> float:
        rounds, spent = self._rounds, self._search.record.cost / self._search.n
        if rounds.is_busy or not rounds.are_possible:
            return 0.0
        if spent < HEAD_START and self._examiner.latest.is_poor:
            return 0.0
        share = 1 + spent / GROWTH if rounds.are_due or not rounds.count else LATER_SHARE
        return min(share, SHARE_IF_PAUSED) if self._views.paused() else share
