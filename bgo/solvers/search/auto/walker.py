"""Moves from one local minimum to a lower one. Each returns whether it got there."""

import math
from collections.abc import Callable

import numpy as np

from bgo.model.arrays import Vector, abs_max, norm
from bgo.model.minima import Basin
from bgo.model.requests import Solver
from bgo.solvers.oracle import Point
from bgo.solvers.search.auto.portfolio import Arm
from bgo.solvers.search.auto.quadratic import Quadratic, shapes_within, terms
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.lines import LineProbe, unit_direction

# All empirical.
RETURNS = 0.3  # the share of hops that should fall back to where they began
PROBE_SAMPLES = 16  # doubled once a sweep of the axes has found nothing
PROBE_CHAIN = 50  # lines in a row, while each finds a lower point


class Walker:
    """Stands at a minimum, and moves on whenever it finds a lower one that it may enter."""

    home: Basin

    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._search, self._rng = terrain, terrain.search, terrain.search.rng
        self.scale = 0.1  # of hops, per variable, relative to the window
        self.may_enter: Callable[[Basin], bool] = lambda basin: True
        self._axes: list[int] = []  # left in the current sweep
        self.tries = 0  # descents begun from this home
        self._probes = self._fits = 0  # lines searched, and trends fitted, from this home

    def settle(self, basin: Basin) -> None:
        self.home = basin
        self.tries = self._probes = self._fits = 0

    def arms(self) -> list[Arm]:
        """The moves that the options allow, with empirical shares."""
        sweep = min(self._search.n, 10)
        arms = {
            "probe": Arm(self.probe, lambda: 0.6 / (1 + self._probes / sweep)),
            "trend": Arm(self.trend, lambda: 1.5 / (1 + self._fits / 12)),
            "hop": Arm(self.hop, lambda: 1.5 if self._search.n <= 5 else 0.7),
            "redraw": Arm(self.redraw, lambda: 1.0),
        }
        return [arm for name, arm in arms.items() if name in self._search.options.moves]

    def hop(self) -> Solver[bool]:
        """Perturb every variable, at a scale tuned so that most hops just leave the basin."""
        home, rng = self.home, self._rng
        step = self.scale * math.exp(0.6 * rng.standard_normal()) * self._search.window.width
        found = yield from self._jump(home.x + step * rng.standard_normal(step.size), "hop")
        # By value, since symmetry can bring the same minimum back in another place.
        back = found is not None and abs(found.f - home.f) <= 100 * self._terrain.resolution()
        self.scale = min(max(self.scale * math.exp(0.3 * (back - RETURNS)), 1e-3), 0.3)
        return self._accept(found)

    def redraw(self) -> Solver[bool]:
        """Redraw one to three adjacent variables, such as an atom or a peak, anywhere in range.

        Of several such trials only the lowest is descended from, which tends to pick out the
        part that was doing least good.
        """
        search, rng, home, n = self._search, self._rng, self.home, self._search.n
        window, best = search.window, Point(home.x, math.inf)
        size = 3 if n > 5 and rng.random() < 0.5 else 1 + self._below(min(3, n - 1))
        trials = 1 + self._below(1 + min(int(self._terrain.descent_cost) // 4, 200))
        stride = size if n % size == 0 else 1
        for place, *shares in rng.random((trials, size + 1)).tolist():
            x = home.x.copy()
            for i, share in enumerate(shares, stride * int(place * ((n - size) // stride + 1))):
                # At least a tenth of the range away, or the lowest trial would be the least moved.
                x[i] = window.rotate(i, x.item(i), 0.1 + 0.8 * share)
            point = yield from search.oracle.value(x)
            best = point if point.f < best.f else best
        radius = 0.3 * min(norm(best.x - home.x), 0.3 * abs_max(window.width))
        return self._accept((yield from self._descend(best, radius, "redraw")))

    def trend(self) -> Solver[bool]:
        """Fit a convex quadratic to the values of nearby minima, and start from its lowest point.

        Minima sit at the bottoms of the ripples, so they show the trend far better than samples.
        """
        window, n, rng = self._search.window, self._search.n, self._rng
        minima = self._terrain.minima
        shapes = shapes_within((len(minima.basins) - 1) / 1.15, n)
        if not shapes:
            return False
        shape = shapes[self._below(len(shapes))]
        count = int(terms(shape, n) * (1.3 + 2.7 * rng.random())) + 2
        self._fits += 1
        model = Quadratic(shape, *minima.around(self.home.x, count))
        aim = model.minimiser() if model.misfit <= 0.5 else None
        if aim is None:
            return False
        aim = np.minimum(np.maximum(aim, window.lower), window.upper)
        if norm(aim - self.home.x) < 1e-3 * self.scale:
            return False
        return self._accept((yield from self._jump(aim, "trend")))

    def probe(self) -> Solver[bool]:
        """Search lines by UGO, each from the last one's best point, until one finds nothing lower.

        If the very first finds nothing, its next best well may still lead somewhere lower.
        """
        search, oracle = self._search, self._search.line_oracle
        origin = point = yield from oracle.value(self.home.x)
        if origin.f == math.inf:
            return False
        for _ in range(min(search.n, PROBE_CHAIN)):
            p = unit_direction(oracle, self._direction())
            line = LineProbe(oracle, point.x, p, search.window.chord(point.x, p), second=False)
            self._probes += 1
            samples = search.options.ugo.maxit
            if samples is None:
                samples = PROBE_SAMPLES * (1 + (self._probes > search.n))
            yield from line.ugo.search([(yield from line.known(point))], samples, refine=False)
            if line.best is None or line.best.f >= point.f - self._terrain.resolution():
                point = (line.other_well() or origin) if point is origin else point
                break
            point = line.best
        return point is not origin and self._accept(
            (yield from self._descend(point, 0.03, "probe"))
        )

    def _below(self, count: int) -> int:
        """A random whole number, in a third of the time of `rng.integers`."""
        return int(count * self._rng.random())

    def _direction(self) -> Vector:
        """The axes in random order; after two sweeps, every other line is a random one."""
        n, rng = self._search.n, self._rng
        if self._probes >= 2 * n and rng.random() < 0.5:
            return rng.standard_normal(n) * self._search.window.width
        self._axes = self._axes or rng.permutation(n).tolist()
        p = np.zeros(n)
        p[self._axes.pop()] = 1.0
        return p

    def _jump(self, x: Vector, move: str) -> Solver[Basin | None]:
        start = yield from self._search.oracle.value(self._search.window.fold(x))
        radius = 0.3 * min(norm(start.x - self.home.x), self.scale * math.sqrt(x.size))
        return (yield from self._descend(start, radius, move))

    def _descend(self, start: Point, radius: float, move: str) -> Solver[Basin | None]:
        self.tries += 1
        return self._terrain.descend(start, max(radius, 1e-6), move, lambda: self.home.f)

    def _accept(self, found: Basin | None) -> bool:
        if found is None or not (
            self._terrain.improves(found, self.home) and self.may_enter(found)
        ):
            return False
        self.settle(found)
        return True
