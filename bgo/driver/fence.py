"""The last check that a solver's point lies in the box. Only overflow leads one outside."""

import numpy as np
from numpy import fmax, fmin

from bgo.model.arrays import Matrix, Vector
from bgo.model.box import Box

HUGE = 1e300  # stands in for a missing bound, so that an infinite coordinate is outside


class Fence:
    def __init__(self, box: Box) -> None:
        self._lower = np.maximum(box.lower, -HUGE)
        self._upper = np.minimum(box.upper, HUGE)
        self._scratch = np.empty(box.n)
        self._passed: Vector | None = None  # derivatives are mostly asked at the latest point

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
        inside = (ys >= self._lower).tobytes() + (ys <= self._upper).tobytes()
        return 0 not in inside  # several times quicker than all() on a few rows
