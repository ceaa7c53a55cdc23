"""A smaller window around the best minimum, for a box that is far wider than f's features.

The size of a feature is the distance over which f, by its curvature at the best minimum, rises to
the level of the minima next to it. Each stint takes a window between that size and the box, or,
where the lowest minima crowd together, one of about the size of that crowd.
"""

import math

import numpy as np

from bgo.model.arrays import Vector, abs_max
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.explorer import Explorer
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.view import View
from bgo.solvers.search.window import Window

# All empirical.
NEIGHBOURS = 4  # known basins, whose heights above the best one set the level
# The share of the window below which features are worth zooming in on: if the bounds look like a
# loose guess, and if they do not.
TINY_IF_LOOSE, TINY = 5e-4, 2e-5
NARROWEST, WIDEST = 10.0, 0.03  # half-widths: in features, and as a share of the whole window
# The two next lowest basins make a crowd if they lie within this share of the window of the best.
# The half-width then ranges over these multiples of their distance.
CROWDED, AROUND_CROWD = 0.05, (0.6, 6.0)
FIRST_LEVEL, GOLDEN = 0.2, 0.618  # steps of the golden ratio cover all levels evenly


class Zoom:
    def __init__(self, wide: Terrain, loose: bool) -> None:
        self._wide, self._loose = wide, loose
        self.explorer: Explorer | None = None
        self._spent = 0  # in this stint
        self._value = math.inf  # of the best minimum then
        self._level = FIRST_LEVEL - GOLDEN  # between the narrowest window, 0, and the widest, 1
        self._judged = math.inf, 0, False  # at which best value and count of basins, and how

    def is_called_for(self) -> bool:
        """Whether features are tiny, or minima crowd. It is judged again as the basins double."""
        wide = self._wide
        f, count, verdict = self._judged
        if f != wide.standing.f or len(wide.catalogue.basins) >= 2 * count:
            verdict = self._has_tiny_features() or (self._loose and self._crowd() < CROWDED)
            self._judged = wide.standing.f, len(wide.catalogue.basins), verdict
        return verdict

    def play(self, evaluator: Evaluator) -> Solver[None]:
        before = evaluator.tally.spent
        yield from self._current().play(evaluator)
        self._spent += evaluator.tally.spent - before

    def _current(self) -> Explorer:
        """The explorer of the present window, which is replaced after a gain or n + 1 descents."""
        wide, explorer = self._wide, self.explorer
        wide.catch_up()
        assert wide.best is not None
        gained = wide.best.f < self._value - wide.resolution()
        if gained:
            self._value, self._spent = wide.best.f, 0
        allowed = (1 + wide.search.n) * wide.descent_cost
        if explorer is None or self._spent > allowed:
            self._level = (self._level + GOLDEN) % 1.0
        elif not gained and explorer.terrain.view.window.contains(wide.best.x):
            return explorer
        self._spent, self.explorer = 0, Explorer(wide.narrowed(self._view(wide.best.x)))
        return self.explorer

    def _has_tiny_features(self) -> bool:
        """In most variables."""
        features, width = self._features(), self._wide.view.window.width
        tiny = (TINY_IF_LOOSE if self._loose else TINY) * width
        return features is not None and bool(2 * np.count_nonzero(features < tiny) > width.size)

    def _crowd(self) -> float:
        """How far the three lowest basins reach from the best, as a share of the window.

        In a fit they crowd wherever some parameter has no effect, which is no place to search.
        """
        basins, width = self._wide.catalogue.basins, self._wide.view.window.width
        if len(basins) < 3 or self._wide.search.plan.problem.residuals:
            return math.inf
        return max(abs_max((other.x - basins[0].x) / width) for other in basins[1:3])

    def _features(self) -> Vector | None:
        wide, curvature = self._wide, self._wide.standing.curvature
        wide.catch_up()
        if wide.best is None or curvature is None:
            return None
        rises = wide.catalogue.around(wide.best.x, NEIGHBOURS + 1)[1] - wide.best.f
        # A basin of the same height is a relabelled copy, and sets no level.
        rises = rises[rises > max(wide.resolution(), wide.search.accuracy.unnoticed(wide.best.f))]
        level = float(np.sort(rises)[(rises.size - 1) // 2]) if rises.size else abs(wide.best.f)
        features: Vector = np.sqrt(2 * level / curvature) / wide.view.space.stretch(wide.best.x)
        # A lone minimum with a value of zero gives no level, and is most likely the global one.
        return features if level > wide.search.accuracy.cancellation(wide.best.f) else None

    def _view(self, centre: Vector) -> View:
        search, view, features = self._wide.search, self._wide.view, self._features()
        window = view.window
        half, crowd, (least, most) = WIDEST * window.width, self._crowd(), AROUND_CROWD
        if crowd < CROWDED:
            half = crowd * least * (most / least) ** self._level * window.width
        elif features is not None:
            half = half * np.fmin(NARROWEST * features / half, 1.0) ** (1 - self._level)
        half = np.maximum(half, 1e-9 * np.abs(centre) + 1e-15 * window.width)
        lower, upper = view.space.box.project(np.array([centre - half, centre + half]))
        return View(search.plan, search.record, view.space, Window(lower, upper))
