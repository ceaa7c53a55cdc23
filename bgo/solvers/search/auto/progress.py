"""Gives the evaluations to descents or to populations, whichever makes more progress for its cost.

A try at a lower minimum has a price, and the chance that it succeeds falls as 1 / `barren`. So a
line's progress for its cost is taken to be 1 / (price * barren). Where tries cannot be counted, as
in a population, the price is a multiple of how barren the line is.

The lines are interleaved between requests, so one that has to wait loses nothing of its work.
"""

import math
from collections.abc import Callable

from bgo.model.books.minima import Shape
from bgo.model.requests import Asked, Post, Solver
from bgo.model.space import Decades
from bgo.solvers.search.auto.barren import unforgiven
from bgo.solvers.search.auto.evolve import Evolve
from bgo.solvers.search.auto.views import Views

# All empirical.
UNTRIED = 1e5  # times n: the square of how barren the populations are before they have run
PRICE = 0.5  # of the populations, as such a multiple
# That of descents which have not confirmed their best point: at a kink or in noise, otherwise, and
# while the first is alone under way, since populations can use what it learns. It is least where
# sound descents are long without a gain: in fits and loose boxes, which have plateaus, and in the
# first one with constraints or integers. So too without a budget, lest an easy run grow longer.
STALLED, UNCONFIRMED, FIRST, UNHURRIED = 8.0, 3.0, 0.4, 0.1
# What one evaluation adds to how barren the populations are: where descents have found a smooth
# minimum, there while a population has made the last gain, and elsewhere, since they gain late.
STERN, FAIR, LENIENT = 2.0, 0.25, 0.03
LOOK_EVERY = 20  # evaluations, at least, between looks at the descents' progress


class Progress:
    """The descents have every evaluation for which `turn` has no use."""

    def __init__(
        self, views: Views, is_spent: Callable[[], bool], finish: Callable[[], Solver[None]]
    ) -> None:
        """`is_spent` says that the search may stop. `finish` confirms its best point."""
        self._views, self._search, self._record = views, views.search, views.search.record
        self._is_spent, self._finish, self._evolve = is_spent, finish, Evolve(views)
        evaluator = self._search.evaluator()
        self._runs, self._tally = self._evolve.runs(evaluator), evaluator.tally
        self._asked: Asked | Post | None = None  # their next question
        self._has_finished = False
        self._look_at = 0 if "evolve" in self._search.options.moves else math.inf
        self._cost, self._f = self._record.cost, math.inf  # as far as they have been entered
        self._descents_cost, self._descents_barren = 0, 0.0
        self._populations_barren = math.sqrt(UNTRIED * self._search.n)
        self._lead = 0.0  # 1 when a population gains, and less as the descents improve on that

    def turn(self) -> Solver[None] | None:
        """The next question of a population, if one is due."""
        record = self._record
        if record.cost < self._look_at:
            return None
        if record.cost > self._cost:
            self._enter_descents(record.cost - self._cost)
        job = self._closing_job() if self._evolve.horizon.is_closing() else self._due_job()
        if job is None:
            self._look_at = record.cost + max(self._search.n, LOOK_EVERY)
        return job

    def _due_job(self) -> Solver[None] | None:
        self._has_finished = False
        descents = self._price_of_descents() * self._descents_barren
        is_due = descents > PRICE * self._populations_barren**2 and not self._is_spent()
        return self._play() if is_due else None

    def _closing_job(self) -> Solver[None] | None:
        """At the end of the budget all goes to the best point, unless the descents see to that."""
        if self._evolve.holds_best:
            return self._play()
        if self._has_finished or not self._lead:
            return None
        self._has_finished = True
        return self._finish()

    def _play(self) -> Solver[None]:
        """A question is charged when it is made, which is as the last is answered."""
        before, charged = self._f, self._tally.spent
        asked = next(self._runs) if self._asked is None else self._asked
        self._asked = self._runs.send((yield asked))
        spent, kept = self._tally.spent - charged, self._unforgiven()
        self._cost += spent
        if self._evolve.holds_best and self._f < before - self._views.lead().resolution():
            self._lead, kept = 1.0, 0.0
        self._populations_barren = (self._populations_barren + self._weight() * spent) * kept
        self._descents_barren += self._lead * spent

    def _enter_descents(self, spent: int) -> None:
        kept = self._unforgiven()
        self._cost += spent
        self._descents_cost += spent
        self._descents_barren = (self._descents_barren + spent) * kept
        self._lead *= kept

    def _unforgiven(self) -> float:
        """The share of barren evaluations that the gain since the last call leaves."""
        before, self._f = self._f, self._record.best.f
        return unforgiven(self._search.accuracy, before, self._f)

    def _weight(self) -> float:
        best = self._search.standing.listed
        return STERN + self._lead * (FAIR - STERN) if best is not None and best.proven else LENIENT

    def _price_of_descents(self) -> float:
        """Evaluations for each try at a new minimum. The user's gradient makes that negligible."""
        search, record, standing = self._search, self._record, self._search.standing
        problem, barren = search.plan.problem, self._descents_barren
        if record.best.y is None or (record.domain.constraints and record.domain.weights is None):
            return 0.0  # populations would have nothing by which to rank
        if standing.y is None and not problem._is_plain:
            return UNHURRIED * barren
        if standing.champion.shape is Shape.KINK or search.accuracy.is_loud(record.best.f):
            return STALLED * barren
        if problem.gradient:
            return 0.0
        if standing.listed is not None and standing.is_confirmed:
            # A descent that comes back to the best minimum is no loss: it shows that f is easy.
            descents = max(record.descents, 1)
            missed = 1 - record.descents_to(standing.listed) / descents
            return missed * self._descents_cost / descents
        is_loose = problem.residuals or self._views.decades >= Decades.LIKELY
        if is_loose or not search.plan.budgeted:
            return UNHURRIED * barren
        return (FIRST if standing.y is None and search.lanes() == 1 else UNCONFIRMED) * barren
