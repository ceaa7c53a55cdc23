"""The feasible box, as solvers see it: scaled, and without fixed variables."""

import numpy as np

from bgo.model.arrays import Mask, Vector, norm


class Box:
    """lower <= x <= upper, where x * units is in the user's units."""

    __slots__ = ("lower", "n", "unit", "units", "upper", "whole")

    def __init__(
        self, lower: Vector, upper: Vector, units: Vector | None = None, whole: Mask | None = None
    ) -> None:
        self.whole = whole if whole is not None and whole.any() else None  # the integer variables
        self.lower = lower
        self.upper = upper
        self.n = lower.size
        self.units = np.ones(self.n) if units is None else units
        # One number for converting a radius: the geometric mean.
        self.unit = 2.0 ** (float(np.log2(self.units).sum()) / self.n) if self.n else 1.0

    @property
    def continuous(self) -> Mask:
        return np.ones(self.n, np.bool_) if self.whole is None else ~self.whole

    def project(self, x: Vector) -> Vector:
        """The nearest point of the box, as a new array."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def rounded(self, x: Vector) -> Vector:
        """With whole numbers, in the user's units, in the variables that must have them."""
        if self.whole is None:
            return x
        return np.where(self.whole, np.rint(x * self.units) / self.units + 0.0, x)

    def clearance(self, x: Vector) -> float:
        """The distance from x to the nearest face; negative if x is outside."""
        gaps = np.minimum(x - self.lower, self.upper - x)
        least: float = gaps.item(gaps.argmin())  # several times quicker than min()
        return least

    def inside(self, x: Vector) -> Mask:
        """Which variables are strictly between their bounds."""
        return (x > self.lower) & (x < self.upper)

    def movable(self, x: Vector, g: Vector) -> Mask:
        """Which variables the gradient does not press against a bound."""
        return ((x > self.lower) | (g <= 0)) & ((x < self.upper) | (g >= 0))

    def gradient_norm(self, x: Vector, g: Vector) -> float:
        """|x - P(x - g)| in the user's units, formed so that a large x cannot absorb g."""
        units = self.units
        return norm(np.clip(g / units, (x - self.upper) * units, (x - self.lower) * units))
