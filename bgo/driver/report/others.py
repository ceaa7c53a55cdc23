"""How the other minima of a fit compare with its answer."""

import math

import numpy as np

from bgo.model.result import Minimum
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.covariance import Uncertainty
from bgo.solvers.finish.ties import start_prefers

# A rise in chi-squared of 4 is two standard errors along one parameter: the data do not reject it.
RIVAL_CHI_SQUARED = 4.0
SAME_CHI_SQUARED = 1e-3  # closer than chance would put the fits of two different curves
RIVAL_ACCURACY = 1e-3  # relative, to count on in the place of a minimum that is not the best


class OtherMinima:
    def __init__(self, answer: Answer, uncertainty: Uncertainty) -> None:
        self._answer, self._resolution = answer, answer.cost_resolution()
        self._variance, self._errors = uncertainty.variance, uncertainty.errors

    def is_rival(self, minimum: Minimum) -> bool:
        return self._is_within(RIVAL_CHI_SQUARED, minimum)

    def is_equal(self, minimum: Minimum) -> bool:
        return self._is_within(SAME_CHI_SQUARED, minimum)

    def relabels(self, minimum: Minimum) -> bool:
        """Whether it has the answer's values, in another order or with other signs."""
        x = self._answer.frame.point_out(self._answer.place())
        ours, theirs = np.sort(np.abs(x)), np.sort(np.abs(minimum.x))
        slack = self._errors[self._errors < math.inf].max(initial=0.0)
        slack *= RIVAL_ACCURACY if self._variance > self._resolution else 1.0
        same_values = (np.abs(ours - theirs) <= slack + RIVAL_ACCURACY * theirs).all()
        return bool(same_values) and self.is_equal(minimum)

    def is_settled(self, minimum: Minimum) -> bool:
        """Whether it fits equally well, and the start has chosen the answer over it.

        A start that `curve_fit` made up chooses a sign or an order, but says no more.
        """
        if not self.is_equal(minimum):
            return False
        speaks = self.relabels(minimum) or not self._answer.plan.problem._own_start
        return speaks and start_prefers(self._answer, minimum.x, RIVAL_ACCURACY)

    def _is_within(self, chi_squared: float, minimum: Minimum) -> bool:
        rise = minimum.fun - self._answer.record.best.f - self._resolution
        return 2 * rise <= chi_squared * self._variance
