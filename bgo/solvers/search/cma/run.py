"""One run of CMA-ES in a view, from its first generation until it has nothing more to give."""

import math
from collections import deque

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.cma.distribution import Distribution
from bgo.solvers.search.window import Window

# All empirical.
COLLAPSED = 1e-12  # a spread, as a share of each variable's size, at which a run has converged
SETTLED = 1e-11  # share of |f| below which further gains are not worth a generation
HOPELESS = 0.02  # recent values vary by less than this share of their height above the rival
STAGNANT = 9  # times its memory: the generations without progress after which a run ends
WIDEST = 0.25  # a spread, as a share of the window; beyond it, reflection hides all direction
STRAYING = 0.5  # of a generation: the places lost by a sample for straying from the window


class CMARun:
    def __init__(self, window: Window, mean: Vector, spread: Vector, size: int) -> None:
        self._window = window
        self._distribution = Distribution(mean, spread, size, WIDEST * window.width)
        self.best = Point(mean, mean, math.inf)
        self._memory = 10 + math.ceil(10 * mean.size / size)  # generations
        self._lows: deque[float] = deque(maxlen=self._memory)
        self._middles: list[float] = []

    @property
    def size(self) -> int:
        return self._distribution.size

    @property
    def spread(self) -> Vector:
        return self._distribution.spread

    @property
    def variation(self) -> float:
        """Of its recent values. It falls as the run converges, whatever constant f may hold."""
        return max(*self._lows, self._middles[-1]) - min(self._lows)

    def suit(self, h: Matrix) -> None:
        self._distribution.suit(h)

    def shrink(self, size: int) -> None:
        """Have at most so many samples in each generation from now on."""
        if size < self._distribution.size:
            self._distribution.resize(size)

    def advance(self, evaluator: Evaluator, rng: np.random.Generator) -> Solver[None]:
        """One generation. Points beyond the window are reflected into it."""
        z, x = self._distribution.draw(rng)
        inside = self._window.fold(x)
        samples = yield from evaluator.samples(inside)
        order = learnt = samples.rank.argsort(kind="stable")
        if inside is not x:  # or each face would show the distribution a mirror image of f
            strayed = (((x - inside) / self.spread) ** 2).sum(axis=1) / math.sqrt(x.shape[1])
            learnt = (order.argsort() + STRAYING * len(x) * strayed).argsort(kind="stable")
        self._distribution.learn(z[learnt])
        self._lows.append(samples.rank.item(order[0]))
        self._middles.append(samples.rank.item(order[order.size // 2]))
        if self._lows[-1] < self.best.rank:
            self.best = samples.pick(order[0])

    def is_over(self, evaluator: Evaluator, rival: float) -> bool:
        """Whether it has converged, stagnated, or can no longer reach the value `rival`."""
        if len(self._lows) < self._memory:
            return False
        low, spread = min(self._lows), self.spread
        if low == math.inf:
            return True
        least = max(evaluator.accuracy.error(low), SETTLED * abs(low))
        if self.variation <= max(least, HOPELESS * (low - rival)):
            return True
        if (spread <= COLLAPSED * evaluator.space.sizes(self.best.x, NEAR_ZERO)).all():
            return True
        return self._has_stagnated()

    def _has_stagnated(self) -> bool:
        """Whether the middling samples have long been no better."""
        middles, span = self._middles, self._memory
        if len(middles) < STAGNANT * span or len(middles) % span:
            return False
        return bool(np.median(middles[-span:]) >= np.median(middles[-STAGNANT * span :][:span]))
