"""Moves from one local minimum to a lower one. Each returns whether it got there."""

import math
from collections.abc import Callable

import numpy as np

from bgo.model.arrays import Vector, abs_max, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.catalogue import Basin
from bgo.solvers.search.auto.quadratic import Quadratic, shapes_within, terms
from bgo.solvers.search.auto.scheduler import Arm
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.lines import LineProbe, unit_direction

# All empirical.
FEW = 5  # variables, with which hops pay more, and atoms are unlikely
# Each move's share of the evaluations before any success. Those of `probe` and `trend` fade as
# they are repeated from one home, since they then find the same things.
SHARES = {"probe": 0.6, "trend": 1.5, "hop": 0.7, "hop among few": 1.5, "redraw": 1.0}
FRESH_FITS = 12  # trends from one home, after which that share has halved
RETURNS = 0.3  # the share of hops that should fall back to where they began
HOP_SCALES = 1e-9, 0.1, 0.3  # least, first and most, relative to the window
HOP_SCATTER, HOP_LEARNING = 0.6, 0.3  # of the logarithm of that scale: between hops, and per hop
TRUST = 0.3  # the first radius of a descent, as a share of the jump that led to its start
LEAST_RADIUS = 1e-6  # for a jump that went nowhere
PROBE_RADIUS = 0.03  # after a line, relative to the window
MOST_REDRAWS, MOST_VALUES = 200, 2_000_000  # trials of one redraw, and coordinates in them
LEAST_TURN = 0.1  # of a redrawn variable's range, or the lowest trial would be the least moved
FIT_SIZES = 1.3, 4.0  # the range of minima per coefficient to which a trend is fitted
POOR_FIT = 0.5  # misfit beyond which a trend is not followed
PROBE_SAMPLES = 16  # doubled once a sweep of the axes has found nothing
PROBE_CHAIN = 50  # lines in a row, while each finds a lower point


class Walker:
    """Stands at a minimum, and moves on whenever it finds a lower one that it may enter."""

    home: Basin

    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._search, self._rng = terrain, terrain.search, terrain.search.rng
        self._window = terrain.view.window
        self.scale = HOP_SCALES[1]  # of hops, per variable, relative to the window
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
            "probe": Arm(self.probe, lambda: SHARES["probe"] / (1 + self._probes / sweep)),
            "trend": Arm(self.trend, lambda: SHARES["trend"] / (1 + self._fits / FRESH_FITS)),
            "hop": Arm(
                self.hop, lambda: SHARES["hop among few" if self._search.n <= FEW else "hop"]
            ),
            "redraw": Arm(self.redraw, lambda: SHARES["redraw"]),
        }
        return [arm for name, arm in arms.items() if name in self._search.options.moves]

    def hop(self, evaluator: Evaluator) -> Solver[bool]:
        """Perturb every variable, at a scale tuned so that most hops just leave the basin."""
        home, rng = self.home, self._rng
        step = self.scale * math.exp(HOP_SCATTER * rng.standard_normal()) * self._window.width
        found = yield from self._jump(
            evaluator, home.x + step * rng.standard_normal(step.size), "hop"
        )
        # By value, since symmetry can bring the same minimum back in another place.
        back = found is not None and abs(found.f - home.f) <= 100 * self._terrain.resolution()
        scale = self.scale * math.exp(HOP_LEARNING * (back - RETURNS))
        self.scale = min(max(scale, HOP_SCALES[0]), HOP_SCALES[2])
        return self._accept(found)

    def redraw(self, evaluator: Evaluator) -> Solver[bool]:
        """Redraw one to three adjacent variables, such as an atom or a peak, anywhere in range.

        Of several such trials only the lowest is descended from, which tends to pick out the
        part that was doing least good.
        """
        rng, home, n = self._rng, self.home, self._search.n
        window = self._window
        size = 3 if n > FEW and rng.random() < 0.5 else 1 + self._below(min(3, n - 1))
        most = min(int(self._terrain.descent_cost) // 4, MOST_REDRAWS, MOST_VALUES // n)
        draws = rng.random((1 + self._below(1 + most), size + 1))
        stride = size if n % size == 0 else 1
        x = np.empty((len(draws), n))
        x[:] = home.x
        for row, (place, *shares) in zip(x, draws.tolist(), strict=True):
            for i, share in enumerate(shares, stride * int(place * ((n - size) // stride + 1))):
                row[i] = window.rotate(i, row.item(i), LEAST_TURN + (1 - 2 * LEAST_TURN) * share)
        best = (yield from evaluator.samples(x)).lowest()
        radius = TRUST * min(norm(best.x - home.x), HOP_SCALES[2] * abs_max(window.width))
        return self._accept((yield from self._descend(evaluator, best, radius, "redraw")))

    def trend(self, evaluator: Evaluator) -> Solver[bool]:
        """Fit a convex quadratic to the values of nearby minima, and start from its lowest point.

        Minima sit at the bottoms of the ripples, so they show the trend far better than samples.
        """
        window, n, rng = self._window, self._search.n, self._rng
        minima = self._terrain.catalogue
        shapes = shapes_within((len(minima.basins) - 1) / 1.15, n)
        if not shapes:
            return False
        shape = shapes[self._below(len(shapes))]
        count = (
            int(terms(shape, n) * (FIT_SIZES[0] + (FIT_SIZES[1] - FIT_SIZES[0]) * rng.random())) + 2
        )
        self._fits += 1
        model = Quadratic(shape, *minima.around(self.home.x, count))
        aim = model.minimiser() if model.misfit <= POOR_FIT else None
        if aim is None:
            return False
        aim = window.project(aim)
        if norm(aim - self.home.x) < 1e-3 * self.scale * window.extent:
            return False
        return self._accept((yield from self._jump(evaluator, aim, "trend")))

    def probe(self, evaluator: Evaluator) -> Solver[bool]:
        """Search lines by UGO, each from the last one's best point, until one finds nothing lower.

        If the very first finds nothing, its next best well may still lead somewhere lower.
        """
        search = self._search
        listed = self.home.listed
        if search.box.whole is not None or search.is_held_at(listed):
            return False  # along a line, integers make stairs and constraints cut it short
        if evaluator.differences is not None and search.accuracy.is_loud(search.record.best.f):
            return False  # UGO needs good slopes
        confined = evaluator.confine()
        origin = point = yield from confined.value(self.home.x)
        if origin.rank == math.inf:
            return False
        for _ in range(min(search.n, PROBE_CHAIN)):
            p = unit_direction(evaluator, self._direction())
            line = LineProbe(confined, point.x, p, self._window.chord(point.x, p), second=False)
            self._probes += 1
            samples = search.options.ugo.maxit
            if samples is None:
                samples = PROBE_SAMPLES * (1 + (self._probes > search.n))
            yield from line.ugo.search([(yield from line.known(point))], samples, refine=False)
            if line.best is None or line.best.rank >= point.rank - self._terrain.resolution():
                point = (line.other_well() or origin) if point is origin else point
                break
            point = line.best
        return point is not origin and self._accept(
            (
                yield from self._descend(
                    evaluator, point, PROBE_RADIUS * self._window.extent, "probe"
                )
            )
        )

    def _below(self, count: int) -> int:
        """A random whole number, in a third of the time of `rng.integers`."""
        return int(count * self._rng.random())

    def _direction(self) -> Vector:
        """The axes in random order; after two sweeps, every other line is a random one."""
        n, rng = self._search.n, self._rng
        if self._probes >= 2 * n and rng.random() < 0.5:
            return rng.standard_normal(n) * self._window.width
        self._axes = self._axes or rng.permutation(n).tolist()
        p = np.zeros(n)
        p[self._axes.pop()] = 1.0
        return p

    def _jump(self, evaluator: Evaluator, x: Vector, move: str) -> Solver[Basin | None]:
        start = yield from evaluator.value(self._window.fold(x))
        usual = self.scale * self._window.extent * math.sqrt(x.size)
        radius = TRUST * min(norm(start.x - self.home.x), usual)
        return (yield from self._descend(evaluator, start, radius, move))

    def _descend(
        self, evaluator: Evaluator, start: Point, radius: float, move: str
    ) -> Solver[Basin | None]:
        self.tries += 1
        return self._terrain.descend(
            evaluator, start, radius or LEAST_RADIUS, move, lambda: self.home.f
        )

    def _accept(self, found: Basin | None) -> bool:
        if found is None or not (
            self._terrain.improves(found, self.home) and self.may_enter(found)
        ):
            return False
        self.settle(found)
        return True
