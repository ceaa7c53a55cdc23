"""The finite part of the box that global moves sample."""

import numpy as np

from bgo.model.arrays import Matrix, Vector, abs_sum
from bgo.model.box import Box

MARGIN = 0.1  # a best point this close to an open edge, as a share of the width, pushes it out


class Window:
    """The box itself where that is finite; elsewhere a range around the starts, which can grow."""

    def __init__(self, lower: Vector, upper: Vector, box: Box | None = None) -> None:
        """Edges may move out on the sides where `box`, if given, has no bound."""
        self.lower, self.upper, self.width = lower, upper, upper - lower
        self.extent = float(self.width.sum()) / lower.size  # a typical width
        self._box = box
        self._own = lower, upper  # the edges that it would have without its limits
        self._limits: tuple[Vector, Vector] | None = None

    @classmethod
    def around(cls, box: Box, starts: Matrix) -> "Window":
        if abs_sum(box.upper - box.lower) < np.inf:
            return cls(box.lower, box.upper)
        points = starts if len(starts) else box.project(np.zeros(box.n))[None]
        # An unbounded variable is scaled so that its first range is 1 each way.
        lower = np.where(np.isinf(box.lower), points.min(axis=0) - 1.0, box.lower)
        upper = np.where(np.isinf(box.upper), points.max(axis=0) + 1.0, box.upper)
        return cls(lower, upper, box)

    def contains(self, x: Vector) -> bool:
        return not np.count_nonzero((x < self.lower) | (x > self.upper))

    def place(self, unit: Vector | float) -> Vector:
        """Map a point of the unit cube, or rows of them, into the window."""
        return np.minimum(self.lower + unit * self.width, self.upper)

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def fold(self, x: Vector) -> Vector:
        """Reflect points into the window. Projection would pile moves up on its faces."""
        if self.contains(x):
            return x
        return self.place(np.abs(((x - self.lower) / self.width + 1.0) % 2.0 - 1.0))

    def rotate(self, i: int, value: float, share: float) -> float:
        """Move variable i up by a share of its range, re-entering from below."""
        low, width, high = self.lower.item(i), self.width.item(i), self.upper.item(i)
        value = low + (value - low + share * width) % width
        return value if value < high else high

    def follow(self, best: Vector) -> None:
        """Move any open edge that `best` is near or beyond to a full width past it."""
        if self._box is not None:
            lower, upper = self._own
            margin = MARGIN * (upper - lower)
            low = np.isinf(self._box.lower) & (best < lower + margin)
            high = np.isinf(self._box.upper) & (best > upper - margin)
            reach = np.maximum(upper - lower, 0.1 * np.abs(best))
            self._own = np.where(low, best - reach, lower), np.where(high, best + reach, upper)
            self._set_edges()

    def confine(self, lower: Vector, upper: Vector) -> None:
        """Keep within these limits, which replace any earlier ones and must hold a start."""
        self._limits = lower, upper
        self._set_edges()

    def _set_edges(self) -> None:
        limits = self._limits
        self.lower, self.upper = self._own if limits is None else np.clip(self._own, *limits)
        self.width = self.upper - self.lower

    def chord(self, x: Vector, p: Vector) -> tuple[float, float]:
        """The range of t, which includes 0, over which x + t p stays in the window."""
        moving = p.nonzero()[0]
        ends = (self.lower - x)[moving] / p[moving], (self.upper - x)[moving] / p[moving]
        return min(float(np.minimum(*ends).max()), 0.0), max(float(np.maximum(*ends).min()), 0.0)
