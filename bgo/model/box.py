"""The feasible box, as solvers see it: scaled, and without fixed variables."""

import numpy as np

from bgo.model.arrays import Mask, Vector, norm


class Box:
    """lower <= x <= upper, where x * units is in the user's units."""

    __slots__ = ("_diameter", "_finest", "fine", "lower", "n", "unit", "units", "upper")

    def __init__(self, lower: Vector, upper: Vector, units: Vector | None = None) -> None:
        self.lower = lower
        self.upper = upper
        self.n = lower.size
        self.units = np.ones(self.n) if units is None else units
        # One number for converting a radius: the geometric mean.
        self.unit = float(2.0 ** np.log2(self.units).mean()) if self.n else 1.0
        # The size to assume of a variable that is near zero. A wide box may be a loose guess
        # rather than a scale, so this leans towards the user's own unit.
        self.fine: Vector = np.clip(1.0 / self.units, 1e-5, 0.25)
        self._finest = float(self.fine.min(initial=0.25))
        self._diameter = norm(upper - lower) if self.n else 0.0

    def size(self, x: Vector) -> float:
        """The length against which a step from x counts as long or short."""
        size = norm(x)
        size = size if size > self._finest else self._finest  # thrice as quick as max()
        return size if size < self._diameter else self._diameter

    def project(self, x: Vector) -> Vector:
        """The nearest point of the box, as a new array."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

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
