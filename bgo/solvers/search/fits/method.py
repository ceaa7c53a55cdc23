"""The default search of a fit: the general one, rounds of its own moves, and a stop on evidence."""

import math
from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.search.auto.catalogue import Basin
from bgo.solvers.search.auto.method import Auto
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.fits.evidence import Evidence, is_held, weigh
from bgo.solvers.search.fits.rounds import ROUNDS_IF_POOR, Rounds
from bgo.solvers.search.state import Search

# All empirical.
MOST_VARIABLES = 30  # beyond which a round costs too much
HEAD_START = 100  # evaluations per variable that the general search has to itself, while in doubt
# Rounds that are due get as many as it does, and as many again for each GROWTH per variable that
# it has had. They get less after that, and while the lowest descent is waiting to go on.
GROWTH, LATER_SHARE, SHARE_IF_PAUSED = 200, 0.1, 0.4
LINGER = 200  # evaluations in which the twin of a minimum may turn up

EXACT = Ending(Status.SUCCESS, "the residuals are zero, so no fit can be better", Rule.EVIDENCE)
CONVINCING = Ending(
    Status.SUCCESS,
    "the fit determines its parameters and leaves residuals that look like noise; "
    "set max_evals to search for longer",
    Rule.EVIDENCE,
)


class Fit(Auto):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        plan, options = search.plan, search.options
        limited = options.max_evals is not None
        capped = limited and plan.ceiling is not None  # SciPy's limits are only ceilings
        self._is_ours_to_end = not (options.patience or options.attempts_max)
        self._stops_if_exact = (
            self._is_ours_to_end and plan.target is None and (capped or not limited)
        )
        self._stops_if_convinced = capped or not plan.timed
        self._rounds = Rounds(self._views)
        self._evidence, self._weighed = Evidence(), math.inf  # and the cost that it is for
        self._from_start = math.inf  # the lowest end of a descent from one of the user's starts
        self._busy = False  # with a turn of the rounds
        self._alone = False  # the general search has ended by its own rule

    def run(self) -> Solver[Ending]:
        """If descents that were still under way overturn a verdict, the search goes on."""
        ending = yield from super().run()
        while not (self._alone or self._verdict()) and ending.rule == Rule.PATIENCE:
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
        if not self._busy and self._is_ours_to_end and self._rounds_are_due():
            yield self._play_rounds()

    def _descend_from(self, y: Vector, terrain: Terrain, move: str) -> Solver[object]:
        basin = yield from super()._descend_from(y, terrain, move)
        if move == "start" and isinstance(basin, Basin):
            self._from_start = min(self._from_start, basin.f)
        return basin

    def _then_weigh(self, job: Solver[object]) -> Solver[None]:
        """Do the job, and weigh the evidence for the best minimum if that is new."""
        yield from job
        while (fit := self._new_minimum()) is not None:
            self._evidence, self._weighed = Evidence(), fit.rank
            evidence = yield from weigh(self._search, fit)
            held = (
                ~self._search.box.inside(fit.y) & evidence.meaningful & self._search.box.continuous
            )
            for i in np.flatnonzero(held).tolist():
                yield from self._rounds.cross(fit.y, i)
            if self._is_best(fit.rank):
                self._evidence = evidence
                self._rounds.note(fit.rank, evidence)

    def _new_minimum(self) -> Point | None:
        listed, fit = self._standing.listed, self._search.record.best.estimate
        if listed is None or fit is None or self._is_best(self._weighed):
            return None
        slack = max(listed.slack, self._search.accuracy.unnoticed(fit.f))
        return fit.ranked(self._standing.f) if abs(fit.f - listed.f) <= slack else None

    def _is_best(self, f: float) -> bool:
        return f <= self._standing.f + self._search.accuracy.unnoticed(self._standing.f)

    def _known(self) -> Evidence:
        return self._evidence if self._is_best(self._weighed) else Evidence()

    def _verdict(self) -> Ending | None:
        """A minimum that no start led to may have a twin, of which the user should hear."""
        waited = self._is_best(self._from_start) or self._standing.wait > LINGER
        if not (self._stops_if_exact and waited):
            return None
        if self._known().exact:
            return EXACT
        return CONVINCING if self._stops_if_convinced and self._is_convincing() else None

    def _is_convincing(self) -> bool:
        """A minimum that was hit by chance may be an alias, which a scan would beat."""
        evidence, rounds = self._known(), self._rounds
        if not evidence.sound:
            return False
        if evidence.explains:
            return self._is_best(min(self._from_start, rounds.found, rounds.unbeaten))
        return rounds.covered and self._is_best(rounds.unbeaten)

    def _has_rounds(self) -> bool:
        search, r = self._search, self._search.record.best.r
        if self._standing.y is None or r is None or is_held(search):
            return False
        return "probe" in search.options.moves and search.n <= min(MOST_VARIABLES, r.size - 1)

    def _rounds_are_due(self) -> bool:
        evidence, rounds = self._known(), self._rounds
        if not self._has_rounds() or evidence.exact or self._is_convincing():
            return False
        if evidence.sound:
            return not self._is_best(rounds.unbeaten)
        enough = 1 if rounds.evidence.explains else ROUNDS_IF_POOR
        return rounds.barren < enough or rounds.has_gained(rounds.unbeaten)

    def _is_rounds_turn(self) -> bool:
        if self._busy or not self._has_rounds():
            return False
        general = (self._search.record.cost - self._rounds.spent) / self._search.n
        share = 1 + general / GROWTH if self._rounds_are_due() else LATER_SHARE
        share = min(share, SHARE_IF_PAUSED) if self._views.paused() else share
        ahead = general if self._known().sound else general - HEAD_START
        return self._rounds.spent < share * ahead * self._search.n

    def _play_rounds(self) -> Solver[None]:
        """One turn or, once the general search has ended, all that are due."""
        self._busy = True
        yield from self._then_weigh(self._rounds.turn())
        while (
            self._alone and self._is_ours_to_end and self._rounds_are_due() and not self._verdict()
        ):
            yield from self._then_weigh(self._rounds.turn())
        self._busy = False
