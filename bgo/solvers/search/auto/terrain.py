"""The descents of one view, and what they show of the landscape."""

import math
from collections.abc import Callable

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Status
from bgo.solvers.endings import PAUSED, WRONG_GRADIENT
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.protocol import Curvature, Outcome
from bgo.solvers.search.auto.catalogue import Basin, Catalogue
from bgo.solvers.search.auto.watch import Pause, Watch
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.standing import Standing
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View

# All empirical.
# A gain is negligible below the first share of the spread of the best quarter of the basins,
# or of |f| if that is less. For this, |f| counts as at least the second share of the spread.
TIE, TIE_OF_SPREAD = 1e-5, 1e-7
FEW = 5  # variables, with which finishing a tie is cheap, and shows the user all global minima
SHOWN = 10  # the best minima are finished even if they cannot win, so that users see them
FAMILIAR = 2  # descents to one of those, after which it is finished at once
RADIUS = 0.1  # the first trust region from an arbitrary point, per variable
ALLOWANCE = 30, 5  # steps, and more per variable, before a crawling descent is paused
EXACT_ALLOWANCE = 6, 1  # the same, with a Hessian or residuals
WAIT = 0.5  # of its own cost, before a paused descent goes on
COST_TRACKING, NOVELTY_TRACKING = 0.1, 0.05  # the weight of the latest descent in those means


class Terrain:
    """What the moves of one view share."""

    def __init__(
        self, search: Search, view: View, standing: Standing, catalogue: Catalogue | None = None
    ) -> None:
        self.search, self.view, self.standing = search, view, standing
        self.accuracy = search.accuracy
        self.catalogue = catalogue or Catalogue(search.n)
        self.best: Basin | None = None
        self.exact = bool(search.plan.hessian) or search.plan.problem.residuals
        first, more = EXACT_ALLOWANCE if self.exact else ALLOWANCE
        self._allowance = first + more * search.n
        self.descent_cost = 20.0 + 2 * min(search.n, 50)  # a running mean
        # In fits and in logarithmic variables, new starts find more than moves from a minimum do.
        problem = search.plan.problem
        self.favours_fresh_starts = problem.residuals or not view.space.linear
        self.novelty = 0.7  # the recent share of descents that ended somewhere new
        self._paused: Point | None = None  # where the lowest descent is to go on
        self._model: Curvature | None = None  # from the descent to the best minimum

    @property
    def wide_radius(self) -> float:
        return RADIUS * math.sqrt(self.search.n) * self.view.window.extent

    @property
    def hessian(self) -> Matrix | None:
        """As the descent to the best minimum has learnt it."""
        h = None if self._model is None else self._model.dense()
        return h if h is not None and len(h) == self.search.n else None

    def narrowed(self, view: View) -> "Terrain":
        """The terrain of a smaller window in the same space, which shares the known basins."""
        return Terrain(self.search, view, self.standing, self.catalogue)

    def resolution(self) -> float:
        """The least gain on the best minimum that is worth pursuing."""
        basins = self.catalogue.basins
        if not basins:
            return 0.0
        f = basins[0].f
        spread = basins[len(basins) // 4 + (len(basins) > 1)].f - f
        tie = TIE * min(spread, max(abs(f), TIE_OF_SPREAD * spread))
        return max(self.accuracy.resolution(f), tie)

    def improves(self, new: Basin | None, old: Basin | None) -> bool:
        return new is not None and (old is None or old.f > new.f < old.f - self.resolution())

    def catch_up(self) -> None:
        """Take over the best minimum, if another view has found a lower one."""
        standing, basins = self.standing, self.catalogue.basins
        if standing.y is not None and not (basins and basins[0].f <= standing.f):
            x = self.view.space.from_frame(standing.y)
            self.view.window.follow(x)
            self.catalogue.add(Basin(x, standing.f, 0.0, True, standing.listed), 0.0)
        if basins and basins[0] is not self.best:
            self.best, self._model = basins[0], None

    def descend_from(self, evaluator: Evaluator, x: Vector, move: str) -> Solver[Basin | None]:
        start = yield from evaluator.value(x)
        return (yield from self.descend(evaluator, start, self.wide_radius, move))

    def descend(
        self,
        evaluator: Evaluator,
        start: Point,
        radius: float,
        move: str,
        rival: Callable[[], float] | None = None,
    ) -> Solver[Basin | None]:
        """Descend for as long as the end might be new and below `rival()`, or else the best.

        In a wide batch, other lanes may lower that value meanwhile.
        """
        if start.rank == math.inf:
            return None
        search, before = self.search, evaluator.tally.spent
        tie = self.resolution() if search.n > FEW else 0.0
        watch = Watch(self, rival, tie, self._allowance)
        # These land among minima like the best one, so its curvature is a good first guess.
        like = self._model if move in ("hop", "trend") else None
        outcome = yield from search.descend(
            evaluator, self.view, start, radius, watch, like, thorough=move == "start"
        )
        search.note(move, outcome.point.rank)
        search.record.descents += 1
        if outcome.point.rank == math.inf:  # it reached no feasible point
            self.standing.failures += 1
            return None
        basin = watch.known
        if basin is None:
            basin = yield from self._enter(evaluator, outcome)
        else:
            basin.hits += 1
        if basin.listed is not None and outcome.ending.status == Status.RUNNING:
            basin.listed.hits += 1
        self.descent_cost += COST_TRACKING * (
            evaluator.tally.spent - before + 1 - self.descent_cost
        )
        self.novelty += NOVELTY_TRACKING * ((basin.hits == 1) - self.novelty)
        self.standing.failures += 1
        self._consider(basin, outcome)
        if outcome.ending is PAUSED:
            self._pause(outcome, evaluator.tally.spent - before)
        if (
            basin.hits == FAMILIAR
            and not basin.finished
            and basin is not self.best
            and basin in self.unfinished()
        ):
            yield from self.finish(evaluator, basin, may_pause=True)
        return basin

    def unfinished(self) -> list[Basin]:
        """Those of the best basins whose descents were given up or paused."""
        return [basin for basin in self.catalogue.basins[:SHOWN] if not basin.finished]

    def finish(self, evaluator: Evaluator, basin: Basin, may_pause: bool) -> Solver[None]:
        """Take a descent up again, so that its minimum can be listed."""
        search, hits = self.search, basin.hits
        basin.finished = True  # so that no other lane does the same
        start = self._paused
        if start is None or start.x is not basin.x:
            start = yield from evaluator.value(basin.x)
        if start.rank == math.inf:
            return
        like = self._model if basin is self.best else None
        watch = Pause(self._allowance) if may_pause else None
        radius = max(4 * basin.gap, 1e-4 * self.view.window.extent)
        outcome = yield from search.descend(evaluator, self.view, start, radius, watch, like)
        if outcome.point.rank == math.inf:
            return
        self.catalogue.discard(basin)
        ended = yield from self._enter(evaluator, outcome)
        ended.hits += hits - 1
        if ended.listed is not None:
            ended.listed.hits += hits - 1
        self._consider(ended, outcome)
        if outcome.ending is PAUSED:
            self._pause(outcome, evaluator.tally.spent)

    def adopt(self, evaluator: Evaluator, outcome: Outcome) -> Solver[None]:
        """Enter an end that was reached by other means than a descent."""
        self._consider((yield from self._enter(evaluator, outcome)), outcome)

    def _pause(self, outcome: Outcome, cost: int) -> None:
        if outcome.point.rank <= self.standing.f:
            self._paused, self.standing.resume_at = (
                outcome.point,
                self.search.record.cost + WAIT * cost,
            )

    def _enter(self, evaluator: Evaluator, outcome: Outcome) -> Solver[Basin]:
        point, finished = outcome.point, outcome.ending.status != Status.RUNNING
        listed = (yield from enlist(evaluator, self.view, outcome)) if finished else None
        gap = 0.0 if outcome.step is None else outcome.step.length
        basin = Basin(point.x, point.rank, gap, finished, listed)
        return self.catalogue.add(basin, self.view.window.extent)

    def _consider(self, basin: Basin, outcome: Outcome) -> None:
        standing = self.standing
        # A wrong gradient ends each descent at a random height, so some would always be lower.
        misled = outcome.ending is WRONG_GRADIENT
        if not misled and standing.f > basin.f < standing.f - self.resolution():
            standing.credit(self.view.space)
        if basin.f <= standing.f:
            standing.y, standing.f = self.view.space.to_frame(basin.x), basin.f
            standing.listed = basin.listed
            if (
                outcome.point.rank == basin.f
                and outcome.step is not None
                and outcome.model is not None
            ):
                diagonal, space = outcome.model.diagonal(), self.view.space
                if diagonal is not None:
                    standing.curvature = np.abs(diagonal) / space.stretch(basin.x) ** 2
        lowest = self.catalogue.basins[0]
        if lowest is not self.best:
            self.best, self._model = lowest, outcome.model if lowest is basin else None
