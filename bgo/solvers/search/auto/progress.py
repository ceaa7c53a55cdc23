"""Shares the evaluations among descents, populations and polishing, by their progress.

A line of search is as *barren* as the evaluations that it has used, of which each gain in the best
value forgives a part. A try at a lower minimum has a price, and the chance that it succeeds falls
as 1 / barren. So a line's progress for its cost is taken to be 1 / (price * barren).

The lines are interleaved between requests, so one that has to wait loses nothing of its work.
"""

import math
from collections.abc import Callable
from functools import partial

from bgo.model.books.minima import Shape
from bgo.model.requests import Asked, Post, Solver
from bgo.model.space import Decades
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.evolve import Evolve
from bgo.solvers.search.auto.views import Views

# All empirical.
GAIN = 0.05  # the share of f's scale that forgives all but 1 / e of a line's barren evaluations
# Before they have run, populations have a price times barren of the first number times n, or of
# the square of the second times n if that is more.
UNTRIED = 1e5, 30
LEAST, MOST = 0.25, 12.0  # the populations' evaluations for each of the descents', if they get any
# Descents that have not confirmed their best point are priced at a multiple of how barren they are.
# It is small where sound descents are long without a gain: in fits and loose boxes, which have
# plateaus, and during the first descent with constraints or integers. So too without a budget,
# where an early start of the populations would only lengthen an easy run.
UNCONFIRMED, STALLED, UNHURRIED = 3.0, 8.0, 0.1
# A population gains late. So its barren evaluations count for the first number while it holds the
# best point, and again while descents cannot confirm their best. If they can, for the second.
LENIENCE, STERNNESS = 0.25, 2.0
POLISH = 10.0  # evaluations for polishing, for each of the populations', until its trial is over
TRIAL = 0.1  # as a share of the budget
LOOK_EVERY = 20  # evaluations, at least, between looks at the descents' progress


class Line:
    """A solver that is advanced by one question at a time."""

    def __init__(self, begin: Callable[[Evaluator], Solver[None]], evaluator: Evaluator) -> None:
        self._solver, self._tally = begin(evaluator), evaluator.tally
        self._asked: Asked | Post | None = None
        self.is_over = False
        self.barren = 0.0

    def step(self) -> Solver[int]:
        """Return what its next question will cost."""
        before = self._tally.spent
        try:
            asked = next(self._solver) if self._asked is None else self._asked
            self._asked = self._solver.send((yield asked))
        except StopIteration:
            self.is_over = True
        return self._tally.spent - before


class Progress:
    """The descents have every evaluation for which `turn` has no use."""

    def __init__(
        self, views: Views, is_spent: Callable[[], bool], finish: Callable[[], Solver[None]]
    ) -> None:
        """`is_spent` says that the search may stop. `finish` confirms its best point."""
        self._views, self._search, self._record = views, views.search, views.search.record
        self._is_spent, self._finish, self._evolve = is_spent, finish, Evolve(views)
        self._runs = Line(self._evolve.runs, self._search.evaluator())
        self._polish: Line | None = None
        self._has_polished = self._has_finished = False
        self._look_at = 0 if "evolve" in self._search.options.moves else math.inf
        self._cost, self._f = self._record.cost, math.inf  # as far as they have been entered
        self._descents_cost, self._descents_barren = 0, 0.0
        self._lead = 0.0  # 1 when a population gains, and less as the descents improve on that
        self._owed = self._owed_to_polish = 0.0  # evaluations; the first includes the second

    def turn(self) -> Solver[None] | None:
        """The next question of a population or of polishing, if one is due."""
        record = self._record
        if record.cost < self._look_at:
            return None
        if record.cost > self._cost:
            self._enter_descents(record.cost - self._cost)
        self._renew_polish()
        job = self._closing_job() if self._evolve.horizon.is_closing() else self._due_job()
        if job is None:
            self._look_at = record.cost + max(self._search.n, LOOK_EVERY)
        return job

    def _due_job(self) -> Solver[None] | None:
        self._has_finished = False
        if self._owed <= 0 or self._is_spent():
            return None
        return self._play(self._polish if self._polish and self._owed_to_polish > 0 else self._runs)

    def _closing_job(self) -> Solver[None] | None:
        """At the end of the budget all goes to the best point, unless the descents see to that."""
        if line := self._runs if self._evolve.holds_best else self._polish:
            return self._play(line)
        if self._has_finished or not self._lead:
            return None
        self._has_finished = True
        return self._finish()

    def _renew_polish(self) -> None:
        """For a run that has found the best point, and once for a point that descents have left."""
        evolve, standing = self._evolve, self._search.standing
        task = evolve.take_unpolished()
        if task is None and (self._has_polished or self._owed <= 0 or standing.y is None):
            return
        self._has_polished = True
        if task is None and not (self._lead or standing.is_confirmed):
            task = evolve.after_descents()
        if task is not None:
            self._polish = Line(partial(evolve.polish, *task), self._search.evaluator())
            self._owed_to_polish = 1.0

    def _play(self, line: Line) -> Solver[None]:
        before, spent = self._f, (yield from line.step())
        self._cost += spent
        self._owed -= spent
        kept = self._unforgiven()
        if line is self._runs:
            if self._evolve.holds_best and self._f < before - self._views.lead().resolution():
                self._lead, kept = 1.0, 0.0
            line.barren = (line.barren + spent * (1 - self._lead * (1 - LENIENCE))) * kept
            self._owed_to_polish += spent * self._polish_share()
        else:
            line.barren = (line.barren + spent) * kept
            self._owed_to_polish -= spent
            self._polish = None if line.is_over else self._polish
        self._descents_barren += self._lead * spent

    def _enter_descents(self, spent: int) -> None:
        kept = self._unforgiven()
        self._cost += spent
        self._descents_cost += spent
        self._descents_barren = (self._descents_barren + spent) * kept
        self._lead *= kept
        share = self._share()
        self._owed = min(self._owed, 0.0) + share * spent
        self._evolve.share = max(share / (1 + share), 0.5)

    def _unforgiven(self) -> float:
        """The share of barren evaluations that the gain since the last call leaves."""
        before, f = self._f, self._record.best.f
        self._f = f
        scale = min(max(abs(f), abs(before)), self._search.accuracy.highest - f)
        has_gained = f < before < math.inf and scale > 0
        return math.exp((f - before) / scale / GAIN) if has_gained else 1.0

    def _share(self) -> float:
        """The populations' evaluations for each of the descents'.

        It is the square of the ratio of their progress, since an even split would serve neither.
        """
        n, is_confirmed = self._search.n, self._search.standing.is_confirmed
        barren = self._runs.barren * (STERNNESS if is_confirmed else LENIENCE)
        populations = max(UNTRIED[0] * n, (UNTRIED[1] * n) ** 2) + barren**2
        ratio = self._price_of_descents() * self._descents_barren / populations
        return min(ratio**2, MOST) if ratio**2 > LEAST else 0.0

    def _price_of_descents(self) -> float:
        """Evaluations for each try at a new minimum. The user's gradient makes that negligible."""
        search, record, standing = self._search, self._record, self._search.standing
        if record.best.y is None or (record.domain.constraints and record.domain.weights is None):
            return 0.0  # populations would have nothing by which to rank
        if standing.y is None and not search.plan.problem._is_plain:
            return UNHURRIED * self._descents_barren
        if standing.champion.shape is Shape.KINK or search.accuracy.is_loud(record.best.f):
            return STALLED * self._descents_barren
        if search.plan.problem.gradient:
            return 0.0
        if standing.listed is None or not standing.is_confirmed:
            is_loose = search.plan.problem.residuals or self._views.decades >= Decades.LIKELY
            can_wait = is_loose or not search.plan.budgeted
            return (UNHURRIED if can_wait else UNCONFIRMED) * self._descents_barren
        # A descent that comes back to the best minimum is no loss: it shows that f is easy.
        descents = max(record.descents, 1)
        missed = 1 - record.descents_to(standing.listed) / descents
        return missed * self._descents_cost / descents

    def _polish_share(self) -> float:
        if self._polish is None:
            return 0.0
        return POLISH / (1 + (self._polish.barren / (TRIAL * self._evolve.horizon.end)) ** 4)
