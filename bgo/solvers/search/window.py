"""The finite part of the box that global moves sample."""

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.box import Box

MARGIN = 0.1  # a best point this close to an open edge, as a share of the width, pushes it out


class Window:
    """The box itself where that is finite; elsewhere a range around the starts, which can grow."""

    def __init__(self, box: Box, starts: Matrix) -> None:
        points = starts if len(starts) else box.project(np.zeros(box.n))[None]
        self._open_below, self._open_above = np.isinf(box.lower), np.isinf(box.upper)
        self._open = bool((self._open_below | self._open_above).any())
        # The frame has scaled an unbounded variable so that its first range is 1 each way.
        self.lower: Vector = np.where(self._open_below, points.min(axis=0) - 1.0, box.lower)
        self.upper: Vector = np.where(self._open_above, points.max(axis=0) + 1.0, box.upper)
        self.width = self.upper - self.lower

    def place(self, unit: Vector | float) -> Vector:
        """Map a point of the unit cube, or rows of them, into the window."""
        return np.minimum(self.lower + unit * self.width, self.upper)

    def fold(self, x: Vector) -> Vector:
        """Reflect x into the window. Projection would pile moves up on its faces."""
        if not np.count_nonzero((x < self.lower) | (x > self.upper)):
            return x
        return self.place(np.abs(((x - self.lower) / self.width + 1.0) % 2.0 - 1.0))

    def rotate(self, i: int, value: float, share: float) -> float:
        """Move variable i up by a share of its range, re-entering from below."""
        low, width, high = self.lower.item(i), self.width.item(i), self.upper.item(i)
        value = low + (value - low + share * width) % width
        return value if value < high else high

    def follow(self, best: Vector) -> None:
        """Move any open edge that `best` is near or beyond to a full width past it."""
        if self._open:
            margin = MARGIN * self.width
            low = self._open_below & (best < self.lower + margin)
            high = self._open_above & (best > self.upper - margin)
            reach = np.maximum(self.width, 0.1 * np.abs(best))
            self.lower = np.where(low, best - reach, self.lower)
            self.upper = np.where(high, best + reach, self.upper)
            self.width = self.upper - self.lower

    def chord(self, x: Vector, p: Vector) -> tuple[float, float]:
        """The range of t, which includes 0, over which x + t p stays in the window."""
        moving = p.nonzero()[0]
        ends = (self.lower - x)[moving] / p[moving], (self.upper - x)[moving] / p[moving]
        return min(float(np.minimum(*ends).max()), 0.0), max(float(np.maximum(*ends).min()), 0.0)
