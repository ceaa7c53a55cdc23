"""The ratio test, and the radius that follows from it."""

import math
from collections import deque

from bgo.model.options import TRBOptions
from bgo.solvers.trb.step import Step

LARGEST = 1e100  # keeps the radius's square finite


class Region:
    """A trust region. Reference: Conn, Gould & Toint, Trust-Region Methods, 10.1 and 17.1."""

    __slots__ = ("_largest", "_options", "_recent", "radius")

    def __init__(self, options: TRBOptions, radius: float, unit: float) -> None:
        self._options = options
        self._largest = min(LARGEST, (options.maximum_radius or math.inf) / unit)
        self.radius = min(radius, self._largest)
        # Recent values of f, each with the decrease that the model then promised.
        self._recent: deque[tuple[float, float]] = deque(maxlen=max(options.non_monotone - 1, 0))

    def ratio(self, f: float, fall: float, promised: float, noise: float) -> float:
        """Actual over predicted decrease; `noise` makes it 1 when both are lost in rounding.

        The non-monotone test also measures from the highest recent value.
        """
        rho = (fall + noise) / (promised + noise)
        if not self._recent:
            return rho
        highest = f
        for past, past_promise in reversed(self._recent):
            promised += past_promise
            if past > highest:
                highest = past
                rho = max(rho, (past - f + fall + noise) / (promised + noise))
        return rho

    def accept(self, f: float, step: Step, rho: float) -> None:
        options = self._options
        self._recent.append((f, step.decrease))
        very_successful = options.eta_very_successful <= rho <= options.eta_too_successful
        if very_successful or (rho >= 0.5 and not step.interior):
            # A model that was right to six digits is trusted much further.
            grown = options.radius_increase * (8 if abs(rho - 1) < 1e-6 else 1) * step.length
            if grown > self.radius:
                self.radius = min(grown, self._largest)
        elif rho < 0.1:
            self.radius = min(self.radius, step.length) * 0.7

    def reject(self, step: Step, slope: float, fall: float) -> None:
        """Shrink to the minimiser of the parabola through the two values and the slope."""
        options = self._options
        excess = -fall - slope
        share = -0.5 * slope / excess if 0 < excess < math.inf and slope < 0 else 0.25
        share = min(max(share, options.radius_reduce_max), options.radius_reduce)
        self.radius = share * min(self.radius, step.length)
