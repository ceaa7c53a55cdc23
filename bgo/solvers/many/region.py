"""Where the parameters may lie, and the finite part of that from which starts are drawn."""

import numpy as np

from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.box import Box
from bgo.model.space import WINDOW, Decades, expected_decades, first_space, typical_sizes

# The share of values that are drawn by their logarithm (empirical).
LOGARITHMIC = {
    Decades.UNLIKELY: 0.3,
    Decades.POSSIBLE: 0.5,
    Decades.LIKELY: 0.5,
    Decades.CERTAIN: 0.8,
}


class Region:
    """The box of the free parameters, whose sides are columns."""

    def __init__(self, box: Box, searched: Box, start: Vector | None, eps: float) -> None:
        """`start` is a typical one, which is needed if a side of `searched` is infinite."""
        self.n, self.eps = box.n, eps  # the relative error of the model's values
        self.lower, self.upper = box.lower[:, None], box.upper[:, None]
        self.window, starts = searched, np.empty((0, box.n))
        if start is not None:
            reach, starts = WINDOW * np.where(start != 0, np.abs(start), 1.0), start[None]
            lower = np.where(np.isinf(searched.lower), start - reach, box.lower)
            self.window = Box(lower, np.where(np.isinf(searched.upper), start + reach, box.upper))
        self.typical = typical_sizes(self.window, starts)[:, None]
        everything = np.ones(box.n, np.bool_)
        self._by_decades = first_space(self.window, starts, ~everything, everything)
        self._share = LOGARITHMIC[expected_decades(self.window, starts, everything)]

    def project(self, x: Matrix) -> Matrix:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def sample(self, count: int, rng: np.random.Generator, among: Index | None = None) -> Matrix:
        """Points all over the window, in which each value is spread evenly or by decades.

        The parameters `among` follow the multiples of the powers of a generalised golden ratio,
        which leave no large holes. The others are random.
        """
        unit, window, space = rng.random((count, self.n)), self.window, self._by_decades
        if among is not None:
            ratio = 2.0
            for _ in range(30):
                ratio = (1 + ratio) ** (1 / (among.size + 1))
            strides = ratio ** -np.arange(1.0, among.size + 1)
            unit[:, among] = (unit[0, among] + np.arange(count)[:, None] * strides) % 1
        even = window.lower + unit * (window.upper - window.lower)
        warped = space.to_frame(space.box.lower + unit * space.width)
        return self.project(np.where(rng.random(unit.shape) < self._share, warped, even).T)
