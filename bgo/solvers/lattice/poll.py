"""f and the constraints a stride away from a point, along each axis and each pair of axes."""

import math
from collections.abc import Sequence

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.lattice.trend import Trend


class Poll:
    """The evaluator must work in the frame's variables, in which the lattice is even."""

    def __init__(self, evaluator: Evaluator, centre: Point, strides: Vector) -> None:
        self._evaluator, self.centre, self.strides = evaluator, centre, strides
        self.points: list[Point] = []
        self.cross: Matrix | None = None  # the mixed second differences, per unit of y

    def along_axes(self) -> Solver[None]:
        """On both sides, or at one and two strides from a bound. A binary has only one other."""
        x, box, n = self.centre.x, self._evaluator.space.box, self.strides.size
        up, down = (box.upper - x) / self.strides, (x - box.lower) / self.strides
        first = np.where((up >= 1) | (up >= down), 1.0, -1.0)
        second = np.where(np.where(first > 0, down, up) >= 1, -first, 2 * first)
        self.points = yield from self.at(np.vstack([np.diag(first), np.diag(second)]))
        offsets = (np.array([point.x for point in self.points]) - x) / self.strides
        s, t = offsets[:n].diagonal(), offsets[n:].diagonal()
        secants = self._changes(self.points) / np.concatenate([s, t])[:, None]
        a, b = secants[:n], secants[n:]
        a, b = np.where(np.isfinite(a), a, b), np.where(np.isfinite(b), b, a)
        bends = np.nan_to_num((a - b) / (s - t)[:, None], posinf=0.0, neginf=0.0)
        self._slopes = np.nan_to_num(a - bends * s[:, None], posinf=0.0, neginf=0.0)
        domain = self._evaluator.domain
        if domain.is_linear:  # which are known where a poll has failed too
            self._slopes[:, 1 : 1 + len(domain.matrix)] = (domain.matrix * self.strides).T
        self._curvature = 2 * bends[:, 0]
        # Pairs are taken on the lower side of each axis, where one may well be a gain.
        changes = np.nan_to_num(self._changes(self.points)[:, 0], nan=math.inf)
        self._sides = np.where((changes[n:] < changes[:n]) & (np.abs(t) < 1.5), t, s)

    def along_pairs(self) -> Solver[None]:
        n, sides = self.strides.size, self._sides
        i, j = np.tril_indices(n, -1)
        singles = np.diag(sides)
        points = yield from self.at(singles[i] + singles[j])
        self.points += points
        own = sides * (self._slopes[:, 0] + 0.5 * self._curvature * sides)
        mixed = self._changes(points)[:, 0] - own[i] - own[j] if points else np.empty(0)
        areas = (sides * self.strides)[i] * (sides * self.strides)[j]
        self.cross = cross = np.zeros((n, n))
        cross[i, j] = cross[j, i] = np.nan_to_num(mixed / areas, posinf=0.0, neginf=0.0)

    @property
    def constraint_slopes(self) -> Matrix:
        """Per unit of y."""
        slopes: Matrix = self._slopes[:, 1:].T / self.strides
        return slopes

    def trend(self, cross: Matrix | None) -> Trend:
        """`cross` may come from an earlier poll."""
        h, domain = np.diag(self._curvature), self._evaluator.domain
        if cross is not None:
            h += cross * self.strides * self.strides[:, None]
        low, high = domain.lower - self.centre.c, domain.upper - self.centre.c
        # Only the shape of the quadratic counts, and its own size could overflow in products.
        g, h = np.nan_to_num(self._slopes[:, 0]), np.nan_to_num(h)
        size = np.ldexp(0.5, np.frexp(max(np.abs(g).max(), np.abs(h).max()))[1])
        return Trend(g / size, h / size, self._slopes[:, 1:].T, low, high)

    def at(self, steps: Matrix) -> Solver[list[Point]]:
        if not len(steps):
            return []
        places = self._evaluator.space.box.project(self.centre.x + steps * self.strides)
        samples = yield from self._evaluator.samples(places)
        return [samples.pick(row) for row in range(len(places))]

    def _changes(self, points: Sequence[Point]) -> Matrix:
        """A row for each point, of f and then the constraints. It is NaN if the point failed."""
        own = self.centre.values
        return np.array([p.values - own if p.f < math.inf else own * math.nan for p in points])
