"""What a run knows of the error in f."""

import math

# A measurement speaks for values of |f| within these factors of its own. Noise often grows with
# |f|, whereas an f that is exact in one place is nearly always exact in all.
NOISY_REACH, EXACT_REACH = 4.0, 1e4
MOST_MEASUREMENTS = 40


class Noise:
    """The standard deviation of the error in f beyond rounding: given, or measured in places.

    `notable` says that a level well above rounding was given or measured.
    """

    def __init__(self, given: float | None = None) -> None:
        self.given = given
        self.present = bool(given)  # whether `level` can be above zero
        self.notable = bool(given)
        self._measured: list[tuple[float, float]] = []  # |f| and the level there

    def level(self, f: float) -> float:
        if self.given is not None or not self.present:
            return self.given or 0.0
        return self.measured(f)

    def measured(self, f: float) -> float:
        """The level that was seen nearest to f, whatever the user has stated."""
        nearest = min(self._measured, key=lambda entry: _remoteness(entry, f), default=(0, 0.0))
        # Only a finding of no noise can speak for f from further away than the nearest.
        overruled = not _covers(nearest, f) and any(_covers(e, f) for e in self._measured)
        return 0.0 if overruled else nearest[1]

    def is_known_at(self, f: float) -> bool:
        return self.given is not None or any(_covers(entry, f) for entry in self._measured)

    def add(self, f: float, level: float) -> None:
        """Enter a measurement. Rare jumps can be missed, so of two levels the larger stays."""
        near = [entry for entry in self._measured if entry[1] and _covers(entry, f)]
        level = max([level, *(entry[1] for entry in near)])
        kept = [e for e in self._measured if e not in near and (e[1] or not level)]
        self._measured = [*kept[-MOST_MEASUREMENTS:], (abs(f), level)]
        self.present |= level > 0 and self.given is None


def _remoteness(entry: tuple[float, float], f: float) -> float:
    """The logarithm of the ratio of the two values. Those lost in the noise count as equal."""
    size, level = entry
    floor = 100 * level + 1e-300
    return abs(math.log(abs(f) + floor) - math.log(size + floor))


def _covers(entry: tuple[float, float], f: float) -> bool:
    return _remoteness(entry, f) <= math.log(NOISY_REACH if entry[1] else EXACT_REACH)
