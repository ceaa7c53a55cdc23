"""method="auto": descend from the user's starts, then share the budget among lines of search."""

from collections.abc import Iterator

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.search.auto.patience import Patience
from bgo.solvers.search.auto.progress import Progress
from bgo.solvers.search.auto.shares import Lines
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.kinks import pass_best_kink
from bgo.solvers.search.state import Search
from bgo.solvers.search.sweep import Sweep
from bgo.solvers.side_by_side import side_by_side

FINISHING = 0.1  # of the cost so far, after which a round of finishing starts no more (empirical)


class Auto:
    def __init__(self, search: Search) -> None:
        self._search, self._views = search, Views(search)
        self._standing = self._views.standing
        self._patience = Patience(search, self._standing)
        self._progress = Progress(self._views, self._is_winding_up, self._finish)
        self._passed_at = -1  # `improved_at` when sampling last went on from the best kink

    def run(self) -> Solver[Ending]:
        search, plan = self._search, self._search.plan
        self._standing.adopt_listed()
        sweep = Sweep(search)
        yield from search.side_by_side(sweep.between(self._jobs()), self._progress.turn)
        ending = sweep.ending or self._patience.ending()
        yield from self._descend_from_lowest()
        yield from side_by_side(self._finishers(last=True), plan.batch_size, plan.asynchronous)
        return ending

    def _jobs(self) -> Iterator[Solver[object]]:
        views, record, patience = self._views, self._search.record, self._patience
        yield from (self._descend_from(y, views.first(), "start") for y in self._search.starts)
        lines, finished_at = Lines(views).scheduler(), 0
        while True:
            answered = self._standing.y is not None or record.has_an_answer
            if answered and patience.is_spent():
                return
            if record.cost > 2 * finished_at and patience.is_quiet():
                finished_at = record.cost
                yield from self._finishers(last=False)
            elif views.are_in_doubt():
                yield self._resize()
            elif record.cost >= self._standing.resume_at and (terrain := views.paused()):
                assert terrain.best is not None
                yield terrain.finish(self._search.evaluator(terrain.view), terrain.best, True)
            else:
                yield lines.play(self._search.evaluator())

    def _is_winding_up(self) -> bool:
        """A fit may outlast its patience to end a round, which populations would only delay."""
        return self._patience.is_spent() or self._patience.has_run_out()

    def _descend_from(self, y: Vector, terrain: Terrain, move: str) -> Solver[object]:
        evaluator = self._search.evaluator(terrain.view)
        start = yield from evaluator.value_at(y)
        terrain.catch_up()
        return (yield from terrain.descend(evaluator, start, terrain.wide_radius, move))

    def _descend_from_lowest(self) -> Solver[None]:
        """A sample that still awaits its descent may be the lowest point."""
        best = self._search.record.best
        if self._search.accuracy.beats(best.f, self._standing.f):
            assert best.y is not None
            yield from self._descend_from(best.y, self._views.lead(), "screen")

    def _finish(self) -> Solver[None]:
        """What ends a search, for one whose budget is about to run out."""
        yield from self._descend_from_lowest()
        for job in self._finishers(last=True):
            yield from job

    def _resize(self) -> Solver[None]:
        if (start := (yield from self._views.resize())) is not None:
            yield from self._descend_from(*start, "rescale")

    def _finishers(self, last: bool) -> Iterator[Solver[None]]:
        """Finish the lowest descent if it stalled at a kink, and the best that were cut short.

        The `last` time, the lowest descent is not paused again.
        """
        search, record = self._search, self._search.record
        if self._passed_at != self._standing.improved_at:
            yield self._pass_best_kink(self._views.lead())
        limit = (1 + FINISHING) * record.cost
        waiting = [(basin, t) for t in self._views.made() for basin in t.unfinished()]
        for basin, terrain in sorted(waiting, key=lambda pair: pair[0].f):
            if not basin.finished and basin.row >= 0 and record.cost <= limit:
                may_pause = not (last and basin.f <= self._standing.f)
                yield terrain.finish(search.evaluator(terrain.view), basin, may_pause)

    def _pass_best_kink(self, terrain: Terrain) -> Solver[None]:
        """The move `evolve` can miss the bottom, where the variables differ much in size."""
        outcome = yield from pass_best_kink(self._search, terrain.view)
        if outcome is not None:
            terrain.catch_up()
            yield from terrain.adopt(self._search.evaluator(terrain.view), outcome)
        self._passed_at = self._standing.improved_at
