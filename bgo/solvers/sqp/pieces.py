"""The constraints as a step sees them: a plane for each row, and further cuts where it has kinks.

One plane cannot describe a sum of absolute values, or the largest of several functions. So once a
row has proved to be such, the planes from earlier points are kept. Each is lowered by how
far it is from the point, since only near ones can prove a minimum where the row is not convex.
Reference: Kiwiel, Methods of Descent for Nondifferentiable Optimization, 1985, chapter 3.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Index, Mask, Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.linearisation import linearise

# All empirical.
SHORT = 1e-2  # share of the variables' sizes, over which a smooth row is nearly linear
MISS, MISSES = 0.1, 3  # a row is suspect once so many short steps missed by this share of its slope
SHARES = np.array([0.3, 0.65, 1.0])  # of such a step, at which it is then examined
BESIDE = 30.0  # forward steps from a point, where differences no longer straddle its kinks
LOCALITY = 1.0  # the curvature by which a cut is lowered, in units of its slope and the sizes
KEPT = 10, 4  # cuts of a row, and more for each variable


class Pieces(NamedTuple):
    """lower <= c + a s <= upper. The rows come first, and then the cuts, which have `owners`."""

    c: Vector
    a: Matrix
    lower: Vector
    upper: Vector
    owners: Index

    def violations(self, s: Vector) -> Vector:
        """Of each row, after the step."""
        c, count = self.c + self.a.dot(s), self.c.size - self.owners.size
        violations: Vector = np.maximum(np.maximum(self.lower - c, c - self.upper), 0.0)
        if self.owners.size:
            np.maximum.at(violations, self.owners, violations[count:])
        return violations[:count]

    def by_row(self, multipliers: Vector) -> Vector:
        count = self.c.size - self.owners.size
        if not self.owners.size:
            return multipliers
        return multipliers[:count] + np.bincount(self.owners, multipliers[count:], count)


class Cuts:
    """What one descent has seen of kinks in the constraints."""

    def __init__(self, evaluator: Evaluator, is_watching: bool) -> None:
        self._evaluator, self._domain = evaluator, evaluator.domain
        self.kinked: Mask = np.zeros(self._domain.lower.size, np.bool_)
        self._misses = np.zeros(self.kinked.size, np.intp)
        self._points: deque[Point] = deque(maxlen=KEPT[0] + KEPT[1] * evaluator.space.box.n)
        self._count, self._is_watching = 0, is_watching

    def is_rough(self, point: Point, trial: Point) -> Solver[bool]:
        """Whether short steps keep breaking a row by more than its curvature could explain."""
        domain, s, a = self._domain, trial.x - point.x, point.slopes[1]
        sizes = self._evaluator.space.sizes(point.x)
        if not (self._is_watching and trial.c.size and (np.abs(s) <= SHORT * sizes).all()):
            return False
        least = np.abs(a).dot(MISS * np.abs(s) + self._evaluator.accuracy.eps**0.75 * sizes)
        missed = np.abs(trial.c - point.c - a.dot(s)) > least + 10 * domain.noise
        self._misses += missed & (domain.violations(trial.c) > 0) & ~self.kinked
        self._misses[: len(domain.matrix)] = 0
        if self.has_suspects:
            smooth = yield from self._is_smooth(point, trial)
            self._misses[smooth & (self._misses >= MISSES)] = -MISSES
        return self.has_suspects

    def _is_smooth(self, point: Point, trial: Point) -> Solver[Mask]:
        """Whether a cubic describes each row along the step, as where its slope nearly vanishes."""
        s = trial.x - point.x
        _, inner = yield from self._evaluator.points(point.x + np.outer(SHARES[:2], s))
        if not all(each.c.size for each in inner):
            return np.zeros(point.c.size, np.bool_)
        misses = [
            each.c - point.c - point.slopes[1].dot(each.x - point.x) for each in (*inner, trial)
        ]
        low, middle, high = misses / SHARES[:, None] ** 2  # which is linear in the share
        smooth: Mask = np.abs(low - 2 * middle + high) < MISS * np.abs(high)
        return smooth

    @property
    def has_suspects(self) -> bool:
        return bool((self._misses >= MISSES).any())

    def conclude(self, kinks: bool) -> None:
        """Say whether the suspect rows have kinks, or something else explains their misses."""
        self.kinked |= kinks & (self._misses >= MISSES)
        self._misses[:] = 0

    def linearise(self, point: Point) -> Solver[bool]:
        """Fill in the point's slopes, and keep them as cuts."""
        evaluator, at = self._evaluator, point
        if (self.kinked & self._domain.differenced).any():
            self._count += 1
            wave = np.cos(np.arange(1.0, point.x.size + 1) ** 2 * (1.7 + self._count))
            aside = BESIDE * evaluator.accuracy.eps**0.5 * evaluator.space.sizes(point.x)
            x = evaluator.space.box.project(point.x + aside * (wave + np.copysign(0.5, wave)))
            at = yield from evaluator.value(evaluator.inside(x))
        if at.f == np.inf or not (yield from linearise(evaluator, at)):
            return False
        point.g, point.a, point.jacobian = at.g, at.a, at.jacobian
        if self.kinked.any():
            self._points.append(at)
        return True

    def pieces(self, point: Point) -> Pieces:
        domain, a = self._domain, point.slopes[1]
        lower, upper = domain.aims(point.y)
        if not self._points:
            return Pieces(point.c, a, lower, upper, np.empty(0, np.intp))
        rows = np.flatnonzero(self.kinked)
        slopes = np.array([each.slopes[1][rows] for each in self._points])
        values = np.array([each.c[rows] for each in self._points])
        ways = point.x - np.array([each.x for each in self._points])
        values += np.einsum("kij,kj->ki", slopes, ways)
        # Each row is cut on the side that is nearer.
        from_above = (domain.upper - point.c <= point.c - domain.lower)[rows]
        sizes = self._evaluator.space.sizes(point.x)
        remoteness = np.einsum("kij,kj->ki", np.abs(slopes), ways**2 / sizes)
        lowered = np.maximum(np.abs(values - point.c[rows]), LOCALITY * remoteness)
        values = point.c[rows] - np.where(from_above, lowered, -lowered)
        k, i = np.indices(values.shape).reshape(2, -1)
        return Pieces(
            np.append(point.c, values[k, i]),
            np.vstack([a, slopes[k, i]]),
            np.append(lower, np.where(from_above, -np.inf, lower[rows])[i]),
            np.append(upper, np.where(from_above, upper[rows], np.inf)[i]),
            rows[i],
        )
