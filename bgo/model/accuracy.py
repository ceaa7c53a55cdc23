"""How well a run knows f: how large its error may be, and what therefore counts as equal.

Every tolerance for those questions is here. None depends on the unit of f. In rising order, a
change in f is within its `error`, its `resolution`, its `margin`, or is `faint`. The noise is
measured in `solvers/measure/noise.py`.
"""

import math

import numpy as np

from bgo.model.arrays import EPS, Matrix, Vector, norm
from bgo.model.space import Space

# One value is lower than another only by more than these multiples of rounding and of noise.
ROUNDINGS, DEVIATIONS = 100.0, 3.0
SURE = 10.0  # deviations of noise that chance does not reach, even if the level was underrated
SAME_PLACE = 1e-5  # share of each variable's size, within which two points are one place
UNNOTICED = 1e-7  # share of |f| (empirical)
LOUD = 1e-5  # share of f's range beyond which noise spoils differences (empirical)
NOTABLE = 1e-10  # share of f's scale beyond which noise changes how a search goes about its work
# A measurement speaks for values of |f| within a factor of its own: the first if it found no noise,
# since an f that is exact in one place is nearly always exact in all, and else the second.
REACH = 1e4, 4.0


class Accuracy:
    """The ledger keeps `eps` and the range of f up to date, and the solvers measure the `noise`."""

    __slots__ = ("_depth", "_gauged_at", "eps", "highest", "lowest", "noise")

    def __init__(self) -> None:
        self.eps = EPS  # the precision of f, as far as its values show
        self.lowest, self.highest = math.inf, -math.inf  # finite values of f, feasible or not
        self.noise = Noise()
        self._depth = self._gauged_at = math.inf  # see `depth`; and the f where it was gauged

    def without_noise(self) -> "Accuracy":
        """For other values than f's, which share its precision but not its noise."""
        exact = Accuracy()
        exact.eps = self.eps
        return exact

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

        `slope` is the cost's typical derivative with respect to one residual. Noise counts twice,
        since f is the lowest of many values and so lies well below the truth.
        """
        error = ROUNDINGS * rounding
        return ROUNDINGS * EPS * f + error * (slope + error) + 2 * DEVIATIONS * noise

    def margin(self, f: float) -> float:
        """A change from f that errors surely do not explain. Conclusions about shape rest on it."""
        rounding: float = self.eps**0.75 * abs(f)
        return max(rounding, SURE * self.noise.level(f)) if self.noise.present else rounding

    def faint(self, f: float) -> float:
        """A change that values may get wrong: cancellation often costs a third of the digits."""
        rounding: float = self.eps**0.65 * abs(f)
        return max(rounding, SURE * self.noise.level(f)) if self.noise.present else rounding

    def is_precise(self, change: float, f: float) -> bool:
        """Whether a change from f is known to six digits."""
        return change > 1e6 * self.error(f)

    def depth(self, f: float) -> float:
        """How far f rises around its lowest well, as the variables move by their typical sizes.

        This stands in for the unit of f. Its whole range would not do: in a loose box that is huge.
        """
        return min(self.highest - f, self._depth)

    def gauge_depth(
        self, space: Space, x: Vector, f: float, places: Matrix, values: Vector
    ) -> None:
        """Revise the depth, by a parabola from the low point x through one of the other places."""
        typical = np.maximum(space.sizes(0 * x), 1e-3 * space.sizes(x))
        distances = (np.abs(places - x) / typical).max(axis=1)
        misfits = np.where((values > f) & (distances > 0), np.abs(np.log10(distances)), np.inf)
        i = int(misfits.argmin())
        if distances[i] > 0.1 and misfits[i] < math.inf:
            self._gauged_at = f
        elif self._gauged_at < math.inf or misfits[i] == math.inf:
            return  # a short way says little, and is used only for want of a long one
        self._depth = float((values[i] - f) / max(distances[i], 0.01) ** 2)

    def is_new_low(self, f: float) -> bool:
        """Whether f is in a lower well than was gauged, and not just nearer to its zero."""
        if self._gauged_at == math.inf:
            return True
        return self.beats(f + self.eps**1.5 * self._depth, self._gauged_at)

    def scale(self, f: float) -> float:
        """The size of the changes that matter, where the value is f."""
        return max(abs(f), self.depth(f))

    def stake(self, f: float, before: float = 0.0) -> float:
        """What a fall to f is measured against: the values' size, unless f is mostly a constant."""
        return min(max(abs(f), abs(before)), self.highest - f)

    def cancellation(self, f: float) -> float:
        """The error that a value near zero may have, if it is a difference of ordinary terms."""
        return ROUNDINGS * self.eps * (self.depth(f) + abs(f))

    def add_noise(self, f: float, level: float) -> None:
        """Enter a level of noise that was measured at the value f."""
        self.noise.add(f, level)
        if self.noise.given is None:
            self.noise.notable |= level > max(NOTABLE, ROUNDINGS * self.eps) * self.scale(f)

    def is_noisy(self, f: float) -> bool:
        """Whether the noise near f leaves forward differences too few digits.

        In single precision they have none to spare.
        """
        return self.noise.level(f) > max(1e4 * EPS, self.eps) * abs(f)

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


class Noise:
    """The standard deviation of the error in f beyond rounding: given, or measured in places.

    `notable` says that a level well above rounding was given or measured.

    The noise of a sum of `squares` is that of the residuals times their length. So a level that was
    measured at a high cost, where a model often runs wild, says little about a low one.
    """

    def __init__(self, given: float | None = None, squares: bool = False) -> None:
        self.given, self.squares = given, squares
        self.present = bool(given)  # whether `level` can be above zero
        self.notable = bool(given)
        self._measured: list[tuple[float, float]] = []  # |f| and the level there

    def level(self, f: float) -> float:
        if self.given is not None or not self.present:
            return self.given or 0.0
        return self.measured(f)

    def measured(self, f: float) -> float:
        """The level that was seen nearest to f, whatever the user has stated."""
        nearest = min(self._measured, key=lambda e: self._remoteness(e, f), default=(0, 0.0))
        size, level = nearest
        if self._covers(nearest, f):
            return level
        # Only a finding of no noise can speak for f from further away than the nearest.
        if any(self._covers(entry, f) for entry in self._measured):
            return 0.0
        return level * math.sqrt(abs(f) / size) if self.squares and abs(f) < size else level

    def is_known_at(self, f: float) -> bool:
        return self.given is not None or any(self._covers(entry, f) for entry in self._measured)

    def add(self, f: float, level: float) -> None:
        """Enter a measurement. Rare jumps can be missed, so of two levels the larger stays."""
        near = [entry for entry in self._measured if entry[1] and self._covers(entry, f)]
        level = max([level, *(entry[1] for entry in near)])
        beyond_doubt = abs(f) / REACH[1] if self.squares else 0.0  # exact values below this
        kept = [e for e in self._measured if e[1] or not level or e[0] < beyond_doubt]
        self._measured = [*[e for e in kept if e not in near][-40:], (abs(f), level)]
        self.present |= level > 0 and self.given is None

    def _remoteness(self, entry: tuple[float, float], f: float) -> float:
        """The logarithm of the ratio of the two values. Those lost in the noise count as equal."""
        size, level = entry
        floor = (0 if self.squares else 100 * level) + 1e-300
        return abs(math.log(abs(f) + floor) - math.log(size + floor))

    def _covers(self, entry: tuple[float, float], f: float) -> bool:
        return self._remoteness(entry, f) <= math.log(REACH[entry[1] > 0])
