"""The views in which descents are started, and the share of the evaluations that each deserves."""

import numpy as np

from bgo.model.requests import Solver
from bgo.model.space import DECADES, Decades, small_beside
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.explorer import Explorer
from bgo.solvers.search.auto.scheduler import Arm, Scheduler
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.views import Views

# All empirical. The share of a view is relative to that of the declared one.
LOGARITHMS = {Decades.UNLIKELY: 0, Decades.POSSIBLE: 0.3, Decades.LIKELY: 2, Decades.CERTAIN: 6}
LEADING = 2.0  # the factor on that while this view makes the gains
TRIAL = 50  # evaluations per variable, after which a minimum that is not small belies loose bounds
ZOOM, ZOOM_BESIDE_LOGARITHMS = 5.0, 1.0  # the second, where those explain the small features


class Lines:
    """Three views of the box."""

    def __init__(self, views: Views) -> None:
        self._views, self._search, self._standing = views, views.search, views.standing
        self._explorers: dict[Terrain, Explorer] = {}
        self._judged = self._standing.f, 0  # the best value, and its variables that are small

    def scheduler(self) -> Scheduler:
        """No line is rewarded for its wins: many small gains in one would starve the others."""
        arms = [
            Arm(self._play_declared, lambda: 1.0),
            Arm(self._play_warped, self._warped_share),
            Arm(self._views.zoom.play, self._zoom_share),
        ]
        scheduler = Scheduler(arms, self._views.declared)
        scheduler.put_large_shares_first()
        return scheduler

    def _play_declared(self, evaluator: Evaluator) -> Solver[None]:
        return self._explore(evaluator, self._views.declared)

    def _play_warped(self, evaluator: Evaluator) -> Solver[None]:
        return self._explore(evaluator, self._views.warped() or self._views.declared)

    def _explore(self, evaluator: Evaluator, terrain: Terrain) -> Solver[None]:
        if terrain not in self._explorers:
            self._explorers[terrain] = Explorer(terrain)
        evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
        yield from self._explorers[terrain].play(evaluator)

    def _small_variables(self) -> int:
        """How many variables of the best minimum are small beside the box."""
        search, standing = self._search, self._standing
        if standing.y is not None and self._judged[0] != standing.f:
            small = small_beside(search.box, standing.y) & search.unscaled
            self._judged = standing.f, int(np.count_nonzero(small))
        return self._judged[1]

    def _warped_share(self) -> float:
        """The best minimum may confirm or belie what the bounds and the start suggest."""
        search, views, small = self._search, self._views, self._small_variables()
        decades, best = views.decades, search.record.best.f
        if 2 * small > search.n and search.accuracy.highest - best > DECADES * abs(best):
            decades = max(decades, Decades.LIKELY)
        elif decades is Decades.LIKELY and not small and search.record.cost > TRIAL * search.n:
            decades = Decades.POSSIBLE
        if not (decades and views.warped()):
            return 0.0
        return LOGARITHMS[decades] * (1.0 if views.lead() is views.declared else LEADING)

    def _zoom_share(self) -> float:
        views = self._views
        if self._standing.y is None or not views.zoom.is_called_for():
            return 0.0
        explained = views.lead() is not views.declared and self._small_variables()
        return ZOOM_BESIDE_LOGARITHMS if explained else ZOOM
