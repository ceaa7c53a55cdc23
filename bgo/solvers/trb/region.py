"""The ratio test, and the radius that follows from it."""

import math
from collections import deque

from bgo.model.arrays import Vector
from bgo.model.options import TRBOptions
from bgo.model.space import Space
from bgo.solvers.protocol import Step

SMALLEST = 1e-100  # a first radius would be zero in a range only a few floats wide
# Beside the options' rules (all empirical):
FAIR = 0.5  # a ratio at which a step that the radius held back earns a larger one
POOR, POOR_REDUCTION = 0.1, 0.7  # an accepted step with a lower ratio still shrinks it
PERFECT, PERFECT_INCREASE = 1e-6, 8.0  # a model that is right to six digits is trusted much further


class Region:
    """A trust region. Reference: Conn, Gould & Toint, Trust-Region Methods, 10.1 and 17.1."""

    __slots__ = ("_options", "_recent", "largest", "radius", "room")

    def __init__(self, options: TRBOptions, radius: float, space: Space, x: Vector) -> None:
        self._options = options
        self.largest = min(
            space.longest_step, (options.maximum_radius or math.inf) / space.box.unit
        )
        self.radius = min(max(radius, SMALLEST), self.largest)
        self.room = space.box.clearance(x)  # a lower bound on its centre's distance from the faces
        # Recent values of f, each with the decrease that the model then promised.
        self._recent: deque[tuple[float, float]] = deque(maxlen=max(options.non_monotone - 1, 0))

    def ratio(self, f: float, fall: float, promised: float, margin: float) -> float:
        """Actual over predicted decrease; `margin` makes it 1 when both are lost in f's error.

        The non-monotone test also measures from the highest recent value.
        """
        rho = (fall + margin) / (promised + margin)
        if not self._recent:
            return rho
        highest = f
        for past, past_promise in reversed(self._recent):
            promised += past_promise
            if past > highest:
                highest = past
                rho = max(rho, (past - f + fall + margin) / (promised + margin))
        return rho

    def accept(self, f: float, step: Step, rho: float) -> None:
        options = self._options
        if options.non_monotone > 1:
            self._recent.append((f, step.decrease))
        very_successful = options.eta_very_successful <= rho <= options.eta_too_successful
        if very_successful or (rho >= FAIR and not step.interior):
            boost = PERFECT_INCREASE if abs(rho - 1) < PERFECT else 1.0
            grown = options.radius_increase * boost * step.length
            if grown > self.radius:
                self.radius = min(grown, self.largest)
        elif rho < POOR:
            self.radius = min(self.radius, step.length) * POOR_REDUCTION

    def reject(self, step: Step, slope: float, fall: float) -> None:
        """Shrink to the minimiser of the parabola through the two values and the slope."""
        options = self._options
        excess = -fall - slope
        share = -0.5 * slope / excess if 0 < excess < math.inf and slope < 0 else 0.25
        share = min(max(share, options.radius_reduce_max), options.radius_reduce)
        self.radius = share * min(self.radius, step.length)
