"""Signs that the box does not give the variables' scale, and the budget that they justify.

A share is relative to that of the view which the user declared.
"""

import math
from typing import NamedTuple

from bgo.solvers.search.auto.standing import Standing
from bgo.solvers.search.state import Search

# All empirical.
DECADES = 1e3  # the ratio at which bounds, a start beside them, or values of f span decades
ODD = 300.0  # a range that includes zero is suspect if it is this far from 1, or from another
SMALL = 1e-2  # a good minimum within this share of a bound from zero is small beside the box
NO_SIGN, WEAK_SIGN, SIGN, STRONG_SIGN = 0.0, 0.3, 2.0, 6.0  # the shares
# While the best minimum is large in every variable, the share halves after this many evaluations
# per variable without a gain, and goes on falling to this fraction.
TRIAL, LEAST_DOUBT = 20, 0.05
MOST_WITNESSES = 100  # variables, evenly spread, that speak for all


class Range(NamedTuple):
    """Of variable i, in the frame: the bound nearer to zero (negative if they straddle it)."""

    i: int
    near: float
    far: float
    one: float  # the user's 1


class Evidence:
    def __init__(self, search: Search, standing: Standing) -> None:
        self._record, self._standing, box = search.record, standing, search.box
        self._judged, self._share = math.inf, NO_SIGN
        self._n, self.is_small = search.n, True  # the best minimum, in some variable
        some = slice(None, None, 1 + search.n // MOST_WITNESSES)
        columns = box.lower[some].tolist(), box.upper[some].tolist(), box.units[some].tolist()
        self._ranges = ranges = [
            Range(i, max(lower, -upper), max(-lower, upper), 1 / unit)
            for i, lower, upper, unit in zip(range(search.n)[some], *columns, strict=True)
            if (search.scale if isinstance(search.scale, str) else search.scale[i]) == "auto"
        ]
        self.prior = _from_bounds(ranges)
        if len(search.starts) and self.prior < SIGN:
            start = search.starts[0]
            tiny = sum(
                0 < DECADES * abs(start.item(i)) <= (far if far < math.inf else one)
                for i, _, far, one in ranges
            )
            self.prior = SIGN if tiny > len(ranges) // 4 else self.prior

    @property
    def favours_logarithms(self) -> bool:
        """Around zero a wide box is more often a bowl, which a logarithm would make steeper."""
        if self.prior != SIGN:
            return self.prior > SIGN
        return sum(each.near >= 0 for each in self._ranges) > len(self._ranges) // 2

    def for_logarithms(self, fruitless: int) -> float:
        """The share of the logarithmic view, which has spent `fruitless` since its last gain."""
        standing, record, y = self._standing, self._record, self._standing.y
        if standing.f < self._judged and y is not None:
            self._judged = standing.f
            small = sum(
                0 < abs(y.item(i)) < SMALL * far < math.inf for i, _, far, _ in self._ranges
            )
            tall = record.accuracy.highest - record.best_f > DECADES * abs(record.best_f)
            self._share = SIGN if tall and small > len(self._ranges) // 2 else NO_SIGN
            self.is_small = small > 0
        share = max(self.prior, self._share)
        if not self.is_small and self.prior < STRONG_SIGN:
            share *= max(1 / (1 + (fruitless / (TRIAL * self._n)) ** 2), LEAST_DOUBT)
        return share


def _from_bounds(ranges: list[Range]) -> float:
    sizes = []
    for _, near, far, one in ranges:
        if 0 < DECADES * near <= far < math.inf:
            return STRONG_SIGN
        if near <= 0 or far == math.inf:
            sizes.append(far / one)
    if sizes and max(*sizes, 1.0) >= ODD * min(*sizes, 1.0):
        return WEAK_SIGN if min(sizes) == math.inf else SIGN
    return NO_SIGN
