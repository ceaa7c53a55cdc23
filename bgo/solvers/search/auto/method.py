"""method="auto": descend from the user's starts, then share the budget among lines of search.

docs/architecture.md states the whole algorithm.
"""

from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.search.auto.budget import Budget
from bgo.solvers.search.auto.evidence import SIGN
from bgo.solvers.search.auto.patience import Patience
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View
from bgo.solvers.side_by_side import side_by_side

# With one variable, a best point within this share of the far bound has f looked at over these
# shares of it. Each change must then be at most the last share of the one before (all empirical).
SMALL, DECADES, SETTLING = 0.1, 10.0 ** -np.arange(1, 5), 0.5
FINISHING = 0.1  # of the cost so far: what finishing the lesser minima may add (empirical)


class Auto:
    def __init__(self, search: Search) -> None:
        self._search, self._views = search, Views(search)
        self._standing = self._views.standing
        self._patience = Patience(search, self._standing)

    def likely_views(self) -> list[View]:
        """The declared view, after the logarithmic one if the bounds or the start speak for it."""
        warped = self._views.warped() if self._views.evidence.prior >= SIGN else None
        return [self._search.view] if warped is None else [warped.view, self._search.view]

    def overlooked_view(self) -> Solver[View | None]:
        """For one variable: the logarithmic view, if f has features decades below the best point.

        A smooth f settles towards zero, changing ten times less over each decade.
        """
        search, box, y = self._search, self._search.box, self._search.record.best_x
        low, high = box.lower.item(), box.upper.item()
        if y is None or self._views.evidence.prior >= SIGN or low * high < 0:
            return None
        if not 0 < abs(y.item()) < SMALL * max(-low, high) or search.accuracy.noise.notable:
            return None
        evaluator = search.evaluator()
        places = evaluator.space.from_frame(box.project(DECADES[:, None] * y))
        changes = np.abs(np.diff((yield from evaluator.samples(places)).f))
        if (
            changes[1:]
            <= SETTLING * changes[:-1] + search.accuracy.resolution(search.record.best_f)
        ).all():
            return None
        warped = self._views.warped()
        return None if warped is None else warped.view

    def run(self) -> Solver[Ending]:
        search, plan, record = self._search, self._search.plan, self._search.record
        self._standing.adopt_listed()
        yield from side_by_side(self._jobs(), plan.batch_size, plan.asynchronous)
        lead = self._views.lead()
        ending = self._patience.ending(lead.novelty)
        if search.accuracy.beats(
            record.best_f, self._standing.f
        ):  # a sample, still awaiting its turn
            assert record.best_x is not None
            yield from self._descend_from(record.best_x, lead, "screen")
        yield from side_by_side(self._finishers(last=True), plan.batch_size, plan.asynchronous)
        return ending

    def _jobs(self) -> Iterator[Solver[object]]:
        views, record, patience = self._views, self._search.record, self._patience
        yield from (self._descend_from(y, views.first(), "start") for y in self._search.starts)
        budget, finished_at = Budget(views), 0
        while True:
            waited = patience.has_waited(views.lead().novelty)
            if self._standing.y is not None and patience.is_spent(waited):
                return
            if waited and record.cost > 2 * finished_at:
                finished_at = record.cost
                yield from self._finishers(last=False)
            elif terrain := views.deepened():
                assert self._standing.y is not None
                yield self._descend_from(self._standing.y, terrain, "rescale")
            elif record.cost >= self._standing.resume_at and (terrain := views.paused()):
                assert terrain.best is not None
                yield terrain.finish(self._search.evaluator(terrain.view), terrain.best, True)
            else:
                yield budget.play()

    def _descend_from(self, y: Vector, terrain: Terrain, move: str) -> Solver[object]:
        evaluator = self._search.evaluator(terrain.view)
        start = yield from evaluator.value_at(y)
        terrain.catch_up()
        return (yield from terrain.descend(evaluator, start, terrain.wide_radius, move))

    def _finishers(self, last: bool) -> Iterator[Solver[None]]:
        """Finish the best of the descents that were cut short, the `last` time even the lowest."""
        search, record = self._search, self._search.record
        limit = (1 + FINISHING) * record.cost
        waiting = [(basin, t) for t in self._views.made() for basin in t.unfinished()]
        for basin, terrain in sorted(waiting, key=lambda pair: pair[0].f):
            if not basin.finished and basin.row >= 0 and record.cost <= limit:
                may_pause = not (last and basin.f <= self._standing.f)
                yield terrain.finish(search.evaluator(terrain.view), basin, may_pause)
