"""A quadratic fitted to f around a point, and the steps on the lattice that it recommends.

Everything is in strides: variable i moves by `strides[i]` for each unit of a step. A step of an
integer variable must be a multiple of its `grain`, and the others' grain is 0.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector, norm
from bgo.solvers.measure.curvature import convexify
from bgo.solvers.subproblem.qp import Programme, solve_qp

# All empirical.
FLOOR = 1e-6  # the least curvature that is believed, with a unit diagonal
URGENCY = 30.0  # by which a violation outweighs the change in f over the same distance
MOST_PAIRED = 30  # integer variables, among which all pairs are tried
MOST_ROUNDS = 30  # of moves on the model, after rounding


class Trend(NamedTuple):
    """f changes by g.s + s.Hs / 2, and the constraints ask for low <= A s <= high."""

    g: Vector
    h: Matrix
    a: Matrix
    low: Vector
    high: Vector


class Steps:
    """For one trend, within lower <= s <= upper."""

    def __init__(self, trend: Trend, grain: Vector, lower: Vector, upper: Vector) -> None:
        reach = np.maximum(-lower, upper)
        least = np.maximum(1e-3 * np.abs(trend.g), 1e-9 * norm(trend.g)) / reach + 1e-300
        self._g, self._grain, self._whole = trend.g, grain, grain > 0
        self._h = convexify(trend.h, least, FLOOR)
        self._h.ravel()[:: grain.size + 1] += 1e-5 * norm(trend.g) / reach.max()
        lengths = np.sqrt((trend.a * trend.a).sum(axis=1))
        rows, lengths = lengths > 0, lengths[lengths > 0]
        self._a = trend.a[rows] / lengths[:, None]
        self._low, self._high = trend.low[rows] / lengths, trend.high[rows] / lengths
        self._weight = URGENCY * (norm(trend.g) + float(self._h.diagonal().max()))
        grains = np.where(self._whole, grain, 1.0)
        self._lower = np.where(self._whole, np.ceil(lower / grains - 1e-6) * grains, lower)
        self._upper = np.where(self._whole, np.floor(upper / grains + 1e-6) * grains, upper)

    def best(self) -> Vector:
        """Round the relaxed step one variable at a time, then improve it by moves on the model."""
        s, moves = self._rounded(), self._moves
        for _ in range(MOST_ROUNDS):
            trials = np.vstack([s, self._inside(s + moves)])
            k = int(self._merits(trials).argmin())
            if not k:
                break
            s = trials[k]
        return self.completed(s)

    def nearby(self, count: int) -> Matrix:
        """The most promising moves of one or two integers from the point, and from `best`."""
        moves, best = self._moves, self.best()
        trials = self._inside(np.vstack([moves, best, best + moves]))
        counts = np.rint(trials[:, self._whole] / self._grain[self._whole]) + 0.0
        rows = np.flatnonzero(counts.any(axis=1))
        chosen: dict[bytes, int] = {}
        for k in rows[self._merits(trials[rows]).argsort(kind="stable")].tolist():
            if len(chosen) == count:
                break
            chosen.setdefault(counts[k].tobytes(), k)
        return trials[list(chosen.values())]

    def singles(self) -> Matrix:
        """Each move of one integer by a grain that the box allows."""
        up = np.diag(self._grain)[self._whole]
        moves = np.vstack([up, -up])
        allowed: Matrix = moves[(self._inside(moves) == moves).all(axis=1)]
        return allowed

    def completed(self, s: Vector) -> Vector:
        """With the continuous variables at their best for these integers."""
        return self._relaxed(s, self._whole)

    def _rounded(self) -> Vector:
        """The stiffest variable is rounded first, and the others make up for it (Babai)."""
        s, fixed = np.zeros(self._g.size), np.zeros(self._g.size, np.bool_)
        stiffness = self._h.diagonal() * self._grain**2
        order = np.argsort(-stiffness)[: np.count_nonzero(self._whole)]
        for some in np.array_split(order, min(order.size, 10)):
            s = self._relaxed(s, fixed)
            s[some] = np.rint(s[some] / self._grain[some]) * self._grain[some]
            fixed[some] = True
        return self._relaxed(s, fixed)

    def _relaxed(self, s: Vector, fixed: np.ndarray) -> Vector:
        """The best step that agrees with s in the `fixed` variables, whole or not in the rest."""
        free, s = np.flatnonzero(~fixed), s * fixed
        factor, singular = lapack.dpotrf(self._h[np.ix_(free, free)], lower=1)
        if not free.size or singular:
            return s
        g, a, used = (self._g + self._h.dot(s))[free], self._a[:, free], self._a.dot(s)
        rows = np.abs(a).sum(axis=1) > 1e-9
        sides = (self._low - used)[rows], (self._high - used)[rows]
        programme = Programme(factor, g, a[rows], *sides, self._lower[free], self._upper[free])
        found = solve_qp(programme) or solve_qp(programme, URGENCY * self._weight)
        s[free] = 0.0 if found is None else found.s
        return s

    @cached_property
    def _moves(self) -> Matrix:
        """Of one or two integers by a grain, with the continuous variables following."""
        whole, rest = np.flatnonzero(self._whole), np.flatnonzero(~self._whole)
        singles = np.zeros((whole.size, self._g.size))
        singles[np.arange(whole.size), whole] = self._grain[whole]
        rest = rest[(self._lower[rest] < 0) & (self._upper[rest] > 0)]
        if rest.size:
            binding = self._a[(self._low > -1) | (self._high < 1)]
            h = self._h + self._weight * binding.T.dot(binding)
            singles[:, rest] = -np.linalg.lstsq(
                h[np.ix_(rest, rest)], h[rest].dot(singles.T), None
            )[0].T
        i, j = np.tril_indices(min(whole.size, MOST_PAIRED), -1)
        half = np.vstack([singles, singles[i] + singles[j], singles[i] - singles[j]])
        return np.vstack([half, -half])

    def _inside(self, steps: Matrix) -> Matrix:
        return np.clip(steps, self._lower, self._upper)

    def _merits(self, steps: Matrix) -> Vector:
        c = steps.dot(self._a.T)
        missed = np.maximum(np.maximum(self._low - c, c - self._high), 0.0).sum(axis=1)
        change = steps.dot(self._g) + 0.5 * (steps.dot(self._h) * steps).sum(axis=1)
        merits: Vector = np.nan_to_num(change + self._weight * missed, nan=math.inf)
        return merits
