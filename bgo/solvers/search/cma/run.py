"""One run of CMA-ES in a view, from its first generation until it has nothing more to give."""

import math
from collections import deque

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.search.cma.distribution import Distribution
from bgo.solvers.search.window import Window

# All empirical.
COLLAPSED = 1e-12  # a spread, as a share of each variable's size, at which a run has converged
SETTLED = 1e-11  # share of |f| below which further gains are not worth a generation
HOPELESS = 0.02  # recent values vary by less than this share of their height above the rival
STRETCH = 3  # times its memory: the generations over which a run's progress is judged
# A run crawls if its latest gain is above the first share of its longer gain, so that it is not
# converging, and yet below the second share of |f|.
CRAWL, TRICKLE = 0.2, 1e-3
MOST_SPREAD = 3.0  # windows; a distribution that grows beyond this has lost its way


class CMARun:
    def __init__(self, window: Window, mean: Vector, spread: Vector, size: int) -> None:
        self._window, self._distribution = window, Distribution(mean, spread, size)
        self.best = Point(mean, mean, math.inf)
        self._memory = 10 + math.ceil(10 * mean.size / size)  # generations
        self._lows: deque[float] = deque(maxlen=self._memory)
        self._middles: list[float] = []

    @property
    def spread(self) -> Vector:
        return self._distribution.spread

    def advance(self, evaluator: Evaluator, rng: np.random.Generator) -> Solver[None]:
        """One generation. Points beyond the window are reflected into it."""
        z, x = self._distribution.draw(rng)
        samples = yield from evaluator.samples(self._window.fold(x))
        order = samples.f.argsort(kind="stable")
        self._distribution.learn(z[order])
        self._lows.append(samples.f.item(order[0]))
        self._middles.append(samples.f.item(order[order.size // 2]))
        if self._lows[-1] < self.best.f:
            self.best = samples.pick(order[0])

    def is_over(self, evaluator: Evaluator, rival: float) -> bool:
        """Whether it has converged, stagnated, or can no longer reach the value `rival`."""
        if len(self._lows) < self._memory:
            return False
        low, spread = min(self._lows), self.spread
        if low == math.inf or not (spread < MOST_SPREAD * self._window.width).all():
            return True
        variation = max(*self._lows, self._middles[-1]) - low
        if variation <= max(
            evaluator.accuracy.error(low), SETTLED * abs(low), HOPELESS * (low - rival)
        ):
            return True
        if (spread <= COLLAPSED * evaluator.space.sizes(self.best.x, NEAR_ZERO)).all():
            return True
        return self._has_stagnated()

    def _has_stagnated(self) -> bool:
        """Whether the middling samples have long been no better, or better only at a crawl."""
        count, span = len(self._middles), self._memory
        if count < 3 * STRETCH * span or count % span:
            return False
        first, then, now = (
            float(np.median(self._middles[count - k * span : count - k * span + span]))
            for k in (3 * STRETCH, STRETCH + 1, 1)
        )
        return now >= first or (CRAWL * (first - now) < then - now < TRICKLE * abs(now))
