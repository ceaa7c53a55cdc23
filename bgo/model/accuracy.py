"""How well a run knows f: how large its error may be, and what therefore counts as equal.

Every tolerance for those questions is here. None depends on the unit of f.
"""

import math

from bgo.model.arrays import EPS, Vector, norm
from bgo.model.noise import Noise
from bgo.model.space import Space

# One value is lower than another only by more than these multiples of rounding and of noise.
ROUNDINGS, DEVIATIONS = 100.0, 3.0
SAME_PLACE = 1e-5  # share of each variable's size, within which two points are one place
UNNOTICED = 1e-7  # share of |f| (empirical)
LOUD = 1e-5  # share of f's range beyond which noise spoils differences (empirical)


class Accuracy:
    """The ledger keeps `eps` and `highest` up to date, and the solvers measure the `noise`."""

    __slots__ = ("eps", "highest", "noise")

    def __init__(self) -> None:
        self.eps = EPS  # the precision of f, as far as its values show
        self.highest = -math.inf  # finite value of f
        self.noise = Noise()

    def error(self, f: float) -> float:
        """How far a value near f may be from the truth, by rounding or noise."""
        rounding = self.eps * abs(f)
        return max(rounding, self.noise.level(f)) if self.noise.present else rounding

    def resolution(self, f: float) -> float:
        """The least difference from f that is neither rounding nor noise."""
        rounding = ROUNDINGS * self.eps * abs(f)
        return max(rounding, DEVIATIONS * self.noise.level(f)) if self.noise.present else rounding

    def beats(self, f: float, other: float) -> bool:
        """Whether f is really the lower value."""
        return f < other - self.resolution(f)

    @staticmethod
    def cost_resolution(f: float, slope: float, rounding: float, noise: float) -> float:
        """`resolution` for a sum of squares, whose residuals have an error of length `rounding`.

        `slope` is the cost's typical derivative with respect to one residual.
        """
        error = ROUNDINGS * rounding
        return ROUNDINGS * EPS * f + error * (slope + error) + DEVIATIONS * noise

    def scale(self, f: float) -> float:
        """The size of the changes that matter, where the value is f."""
        return max(abs(f), min(self.highest - f, 1.0))

    def cancellation(self, f: float) -> float:
        """The error that a value near zero may have, if it is a difference of ordinary terms."""
        return ROUNDINGS * self.eps * (min(self.highest - f, 1.0) + abs(f))

    def unnoticed(self, f: float) -> float:
        """The error that a value may have without any descent taking it for noise."""
        return max(UNNOTICED, ROUNDINGS * self.eps) * abs(f)

    def is_loud(self, f: float) -> bool:
        """Whether the noise near the best value, f, is so large that differences say little."""
        return self.noise.level(f) > LOUD * (self.highest - f)

    @staticmethod
    def same_place(space: Space, x: Vector, other: Vector) -> bool:
        """Whether two points of a space are so close that what was learnt at one holds for both."""
        gap = other - x
        return space.is_small(gap, norm(gap), x, SAME_PLACE)
