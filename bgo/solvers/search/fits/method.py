"""The default search of a fit: the general one, rounds of its own moves, and a stop on evidence."""

import math
from collections.abc import Iterator

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.search.auto.catalogue import Basin
from bgo.solvers.search.auto.method import Auto
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.fits.evidence import Evidence, weigh
from bgo.solvers.search.fits.rounds import Rounds
from bgo.solvers.search.state import Search

# All empirical.
MOST_VARIABLES = 30  # beyond which a round costs too much
HEAD_START = 30  # evaluations per variable that the general search has to itself
SHARE, LATER_SHARE = 0.5, 0.1  # of the evaluations: while rounds are due, and after that
LINGER = 200  # evaluations in which the twin of a minimum may turn up
ROUNDS_IF_POOR = 3  # without a gain, before a fit that explains little is given up

EXACT = Ending(Status.SUCCESS, "the residuals are zero, so no fit can be better", "evidence")
CONVINCING = Ending(
    Status.SUCCESS,
    "the fit explains the data, determines its parameters and leaves residuals that look like "
    "noise; set max_evals to search for longer",
    "evidence",
)


class Fit(Auto):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        plan, options = search.plan, search.options
        limited = options.max_evals is not None
        capped = limited and plan.budget_name != "max_evals"  # SciPy's limits are only ceilings
        has_own_rule = plan.target is not None or options.patience or options.attempts_max
        self._stops_if_exact = not has_own_rule and (capped or not limited)
        self._stops_if_convinced = capped or not plan.timed
        self._rounds = Rounds(self._views)
        self._evidence, self._weighed = Evidence(), math.inf  # and the cost that it is for
        self._from_start = math.inf  # the lowest end of a descent from one of the user's starts
        self._busy = self._alone = False

    def run(self) -> Solver[Ending]:
        ending = yield from super().run()
        return self._verdict() or ending

    def _jobs(self) -> Iterator[Solver[object]]:
        starts = len(self._search.starts)
        for count, job in enumerate(super()._jobs(), 1):
            yield self._then_weigh(job)
            if count < starts:
                continue
            while not self._verdict() and self._is_rounds_turn():
                yield self._play_rounds()
            if self._verdict():
                return
        self._alone = True
        if not self._busy and self._rounds_are_due() and not self._search.options.attempts_max:
            yield self._play_rounds()

    def _descend_from(self, y: Vector, terrain: Terrain, move: str) -> Solver[object]:
        basin = yield from super()._descend_from(y, terrain, move)
        if move == "start" and isinstance(basin, Basin):
            self._from_start = min(self._from_start, basin.f)
        return basin

    def _then_weigh(self, job: Solver[object]) -> Solver[None]:
        """Do the job, and weigh the evidence for the best minimum if that is new."""
        yield from job
        listed, fit = self._standing.listed, self._search.record.estimate
        if listed is None or fit is None or self._is_best(self._weighed):
            return
        if abs(fit.f - listed.f) <= max(listed.slack, self._search.accuracy.unnoticed(fit.f)):
            self._evidence, self._weighed = Evidence(), listed.f
            evidence = yield from weigh(self._search, fit)
            if self._is_best(listed.f):
                self._evidence = evidence

    def _is_best(self, f: float) -> bool:
        return f <= self._standing.f + self._search.accuracy.unnoticed(self._standing.f)

    def _known(self) -> Evidence:
        return self._evidence if self._is_best(self._weighed) else Evidence()

    def _verdict(self) -> Ending | None:
        """A minimum that no start led to may have a twin, or be an alias that a scan would beat."""
        evidence, rounds, meant = self._known(), self._rounds, self._is_best(self._from_start)
        if not (self._stops_if_exact and (meant or self._standing.wait > LINGER)):
            return None
        if evidence.exact:
            return EXACT
        vouched = meant or self._is_best(rounds.found) or rounds.done
        convinced = evidence.sound and evidence.explains and vouched
        return CONVINCING if convinced and self._stops_if_convinced else None

    def _has_rounds(self) -> bool:
        search, r = self._search, self._search.record.best_residuals
        if self._standing.y is None or r is None or not search.plan.problem._is_plain:
            return False
        return "probe" in search.options.moves and search.n <= min(MOST_VARIABLES, r.size - 1)

    def _rounds_are_due(self) -> bool:
        evidence, rounds = self._known(), self._rounds
        if not self._has_rounds() or evidence.exact:
            return False
        if evidence.sound:
            return not rounds.done
        return rounds.barren < (1 if evidence.explains else ROUNDS_IF_POOR)

    def _is_rounds_turn(self) -> bool:
        if self._busy or not self._has_rounds():
            return False
        share = SHARE if self._rounds_are_due() else LATER_SHARE
        return self._rounds.spent < share * (self._search.record.cost - HEAD_START * self._search.n)

    def _play_rounds(self) -> Solver[None]:
        """One turn or, once the general search has ended, all that are due."""
        self._busy = True
        yield from self._then_weigh(self._rounds.turn())
        while self._alone and self._rounds_are_due() and not self._verdict():
            yield from self._then_weigh(self._rounds.turn())
        self._busy = False
