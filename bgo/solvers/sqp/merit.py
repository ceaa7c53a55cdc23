"""The merit f + w.v by which a step is judged, where v holds the violations.

The weights w stay above the multipliers, so the merit is exact, and it does not depend on the
constraints' units. Reference: Powell, Lecture Notes in Mathematics 630, 1978.
"""

import math

import numpy as np

from bgo.model.accuracy import Accuracy
from bgo.model.arrays import Vector, dot
from bgo.model.domain import Domain
from bgo.model.point import Point
from bgo.solvers.sqp.step import Proposal, Subproblem

MARGIN = 1.5  # of each weight over its multiplier (empirical)


class Merit:
    def __init__(self, domain: Domain, accuracy: Accuracy) -> None:
        self._domain, self._accuracy = domain, accuracy
        self.weights: Vector = np.zeros(domain.lower.size)

    def __call__(self, point: Point) -> float:
        if point.f == math.inf:
            return math.inf
        return point.f + float(self.weights.dot(self._domain.violations(point.c)))

    def error(self, point: Point) -> float:
        """That of f, and of the rows, which are differences of terms as large as a x."""
        rounding = self._accuracy.eps * np.abs(point.slopes[1]).dot(np.abs(point.x))
        of_rows = float(self.weights.dot(self._domain.noise + rounding))
        return self._accuracy.error(point.f) + of_rows

    def promise(self, point: Point, model: Subproblem, s: Vector) -> float:
        """The fall by the model."""
        mended = self._domain.violations(point.c) - model.pieces.violations(s)
        return float(self.weights.dot(mended)) - dot(s, model.g + 0.5 * model.b.dot(s))

    def weigh(self, point: Point, model: Subproblem, proposal: Proposal) -> float:
        """Bring the weights up to date, so that the step is one of descent. Return its promise."""
        multipliers = np.abs(model.pieces.by_row(proposal.multipliers))
        least = MARGIN * multipliers
        self.weights = np.maximum(least, 0.5 * (self.weights + least))
        promise = self.promise(point, model, proposal.s)
        if promise <= 0 and not proposal.consistent:
            self.weights = multipliers
            promise = self.promise(point, model, proposal.s)
        return promise
