"""Where the screen's samples are drawn."""

import numpy as np

from bgo.model.arrays import Matrix
from bgo.solvers.sampling import distinct_points
from bgo.solvers.search.auto.quadratic import Quadratic
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View

# All empirical.
FEW = 8  # variables, for which neighbours mean something
MOST_SURPLUS = 16  # candidates for each sample, of which the trend picks the lowest


class Sampler:
    def __init__(self, search: Search, view: View) -> None:
        self._search, self._window = search, view.window
        self._sequence = _Kronecker(min(search.n, FEW), search.rng)
        self._hypercube = distinct_points(
            search.n, search.options, search.rng, search.record.lhs, search.record.notes
        )
        self._handfuls = 0
        self._aimed = False

    def draw(self, size: int, trend: Quadratic | None) -> Matrix:
        """A handful. The first to have a trend includes its lowest point."""
        x = self._spread(size, trend)
        if trend is not None and not self._aimed:
            self._aimed, aim = True, trend.minimiser()
            if aim is not None and self._search.options.sampling_strategy == 1:
                x[0] = self._window.project(aim)
        return x

    def _spread(self, size: int, trend: Quadratic | None) -> Matrix:
        search, window = self._search, self._window
        n, rng = search.n, search.rng
        self._handfuls += 1
        if search.options.sampling_strategy > 1:
            return window.place(np.array([next(self._hypercube) for _ in range(size)]))
        if trend is not None and n > 2 and self._handfuls % 3:
            # Most of a box's volume is in its corners, so lean towards where the trend is low.
            surplus = int(rng.integers(2, min(2 ** (n - 1), MOST_SURPLUS) + 1))
            pool = window.place(rng.random((size * surplus, n)))
            return pool[np.argsort(trend(pool))[:size]]
        return window.place(rng.random((size, n)) if n > FEW else self._sequence.draw(size))


class _Kronecker:
    """A low-discrepancy sequence: multiples of powers of the generalised golden ratio, mod 1."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        root = 2.0
        for _ in range(40):
            root = (1 + root) ** (1 / (n + 1))
        self._stride, self._last = root ** -np.arange(1.0, n + 1), rng.random(n)

    def draw(self, size: int) -> Matrix:
        points: Matrix = (self._last + np.arange(1.0, size + 1)[:, None] * self._stride) % 1.0
        self._last = points[-1]
        return points
