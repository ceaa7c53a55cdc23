"""A quick check that a point is in the box, which overflow or a hidden bound can make fail."""

import numpy as np
from numpy import fmax, fmin

from bgo.model.arrays import Matrix, Vector
from bgo.model.box import Box

HUGE = 1e300  # stands in for a missing bound, so that an infinite coordinate is outside
FEW = 1000  # coordinates in a block, up to which NumPy's overhead outweighs its arithmetic


class BoxCheck:
    def __init__(self, box: Box) -> None:
        self._lower = np.maximum(box.lower, -HUGE)
        self._upper = np.minimum(box.upper, HUGE)
        self._scratch = np.empty(box.n)
        self._passed: Vector | None = None  # derivatives are mostly asked at the latest point
        self._repeated: dict[int, tuple[Matrix, Matrix]] = {}  # the bounds, by number of rows

    def holds(self, y: Vector) -> bool:
        if y is self._passed:
            return True
        inside = self._scratch
        fmin(fmax(y, self._lower, inside), self._upper, inside)  # unlike y if that holds NaN
        if inside.tobytes() != y.tobytes() and not np.array_equal(inside, y):  # -0 equals 0
            return False
        self._passed = y
        return True

    def holds_all(self, ys: Matrix) -> bool:
        # On a few rows, bytes are several times quicker than all(), and bounds that are repeated
        # are twice as quick as bounds that are broadcast.
        if ys.size > FEW:
            return bool((ys >= self._lower).all() and (ys <= self._upper).all())
        lower, upper = self._repeated.get(len(ys)) or self._repeat(len(ys))
        return 0 not in (ys >= lower).tobytes() + (ys <= upper).tobytes()

    def _repeat(self, k: int) -> tuple[Matrix, Matrix]:
        self._repeated[k] = bounds = self._lower[None].repeat(k, 0), self._upper[None].repeat(k, 0)
        return bounds
