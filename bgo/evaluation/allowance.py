"""How long one call may take: `eval_timeout`, or in a fit what its earlier calls suggest.

A search tries parameters that nobody would, and there an ODE solver may never finish. So a fit
times the calls of its first descent, and later ones that lower the cost, and gives up any other
that takes vastly longer. The search sees only a failure, which a journal replays like any other.
"""

import math

from bgo.driver.issuer import Issuer
from bgo.model.record import LostCall

# All empirical.
TIMES_USUAL = 100.0
TIMES_SLOWEST = 3.0  # that call may have compiled the model, which can happen again
LEAST_SECONDS = 1.0  # at first. It shrinks as calls are given up, since then it is no accident
NEAR = 10.0  # times as long, for the calls of the first descent
TRACKING = 0.1  # the weight of the latest call in the usual time


class Allowance:
    """`eval_timeout`, which may be inf."""

    def __init__(self, eval_timeout: float) -> None:
        self._eval_timeout = eval_timeout
        self.is_limited = eval_timeout < math.inf

    def seconds(self, function: str) -> float:
        """For a call of the function of this name."""
        return self._eval_timeout

    def note(self, function: str, seconds: float) -> None:
        """A call has returned after so long, and its reply is about to be given."""

    def give_up(self, seconds: float) -> LostCall:
        """A call has passed that allowance."""
        return LostCall(seconds)


class FitAllowance(Allowance):
    """A resumed run has timed no call, so it begins from what its journal has kept."""

    def __init__(self, issuer: Issuer) -> None:
        self.is_limited, self._issuer = True, issuer
        self._inherited = issuer.pace
        self._usual = self._slowest = self._latest = 0.0
        self._called: set[str] = set()
        self._lowest, self._given_up = math.inf, 0

    def seconds(self, function: str) -> float:
        if not (self._inherited or function in self._called):
            return math.inf
        far = max(self._issuer.pace, LEAST_SECONDS / (1 + self._given_up))
        return far if self._issuer.gate.record.descents else NEAR * far

    def note(self, function: str, seconds: float) -> None:
        record = self._issuer.gate.record
        if function not in self._called:
            self._called.add(function)
            if not (self._inherited and record.descents):
                self._learn(seconds, self._usual)
            seconds = self._usual
        elif not record.descents or record.best.f < self._lowest:  # by the reply before this one
            self._learn(self._latest, self._usual + TRACKING * (self._latest - self._usual))
        self._latest, self._lowest = seconds, record.best.f

    def give_up(self, seconds: float) -> LostCall:
        self._given_up += 1
        return LostCall(seconds, by_default=True)

    def _learn(self, seconds: float, usual: float) -> None:
        self._usual, self._slowest = usual, max(self._slowest, seconds)
        self._issuer.pace = max(self._inherited, TIMES_USUAL * usual, TIMES_SLOWEST * self._slowest)
