"""Signs that the box does not give the variables' scale, and the budget that they justify.

A share is relative to that of the view which the user declared.
"""

import math

import numpy as np

from bgo.model.arrays import Mask
from bgo.solvers.search.auto.standing import Standing
from bgo.solvers.search.state import Search

# All empirical.
DECADES = 1e3  # the ratio at which bounds, a start beside them, or values of f span decades
SMALL = 1e-2  # a good minimum within this share of a bound from zero is small beside the box
NO_SIGN, WEAK_SIGN, SIGN, STRONG_SIGN = 0.0, 0.3, 2.0, 6.0  # the shares


class Evidence:
    def __init__(self, search: Search, standing: Standing) -> None:
        self._search, self._standing, box = search, standing, search.box
        self._far = far = np.maximum(-box.lower, box.upper)
        near = np.maximum(box.lower, -box.upper)
        self._free: Mask = np.array(search.scale) == "auto"
        self._judged, self._share = math.inf, NO_SIGN
        self.prior = NO_SIGN
        # Bounds that include zero are suspect if they are far from 1, or from one another.
        sizes = (far * box.units)[self._free & (near <= 0)].tolist()
        if sizes and max(max(sizes), 1.0) >= 0.3 * DECADES * min(min(sizes), 1.0):
            self.prior = WEAK_SIGN if min(sizes) == math.inf else SIGN
        if len(search.starts):
            start = np.abs(search.starts[0])
            tiny = DECADES * start <= np.where(far < np.inf, far, 1 / box.units)
            if np.count_nonzero(self._free & tiny & (start > 0)) > search.n // 4:
                self.prior = max(self.prior, SIGN)
        if np.count_nonzero(self._free & (near > 0) & (far >= DECADES * near) & (far < np.inf)):
            self.prior = STRONG_SIGN
        # Around zero a wide box is more often a bowl, which a logarithm would only make steeper.
        one_sided = np.count_nonzero(near >= 0) > search.n // 2
        self.favours_logarithms = self.prior >= STRONG_SIGN or (self.prior >= SIGN and one_sided)

    def spans_decades(self) -> bool:
        """Whether f's highest value dwarfs its lowest, as it does when the box is far too wide."""
        record = self._search.record
        return record.worst_f - record.best_f > DECADES * abs(record.best_f)

    def for_logarithms(self) -> float:
        standing = self._standing
        if standing.f < self._judged and standing.y is not None:
            self._judged, size = standing.f, np.abs(standing.y)
            small = (
                np.count_nonzero(self._free & (size > 0) & (size < SMALL * self._far))
                > size.size // 2
            )
            self._share = SIGN if small and self.spans_decades() else NO_SIGN
        return max(self.prior, self._share)
