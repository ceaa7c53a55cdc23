"""Fits one block of sets. This is all that a worker needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bgo.fitting.many.model import checked_precision, curves_of
from bgo.fitting.many.parameters import typical_of
from bgo.fitting.predictors import numbers_of
from bgo.fitting.residuals import Curve
from bgo.model.alerts import Hush
from bgo.model.arrays import EPS, Index, Matrix, Vector
from bgo.model.box import Box
from bgo.model.counts import LIFT
from bgo.model.reading.bounds import Sides
from bgo.solvers.many.doubt import Doubt
from bgo.solvers.many.region import Region
from bgo.solvers.many.search import descend_from, search
from bgo.solvers.many.sets import Asking, Sets
from bgo.solvers.many.standing import Found
from bgo.solvers.measure.pattern import nearest_pairs

PROBES = 64  # points at which the model is tried, until it has worked at a few
NEARBY = 0.1  # share of a start by which the first of them differ from it

# With the sets along the first axis: x, covariance, cost, degrees of freedom and doubts.
Outcome = tuple[Matrix, Matrix, Vector, Vector, Index]


@dataclass(eq=False)
class Fitter:
    """Every block gets the same seed, so a set's dictionary does not depend on where it lies."""

    curve: Curve
    box: Sides
    searched: Sides  # without the huge numbers that stand for no bound
    absolute: bool
    local: bool
    seed: int
    eps: float = EPS

    @cached_property
    def _free(self) -> Index:
        return np.flatnonzero(self.box.lb < self.box.ub)

    @cached_property
    def _neighbours(self) -> tuple[Index, Index] | None:
        x, m = numbers_of(self.curve.data.x), self.curve.data.y.size
        if x is None or m not in (*x.shape[:1], *x.shape[-1:]) or not np.isfinite(x).all():
            return None
        return nearest_pairs(x.reshape(-1, m).T if x.shape[-1] == m else x.reshape(m, -1))

    def check_model(self, start: Vector | None, names: Sequence[str]) -> None:
        """Raise if it cannot be called for many sets at once, and note its precision."""
        rng, free = np.random.default_rng(0), self._free
        start = None if start is None else start[free]
        with np.errstate(all="ignore"), Hush():
            points = self._region(start).sample(PROBES, rng) if free.size else np.empty((0, 1))
            if start is not None:
                near = points[:, : None if self.local else PROBES // 8]
                near[:] = start[:, None] * (1 + NEARBY * rng.uniform(-1, 1, near.shape))
                near[:, 0] = start
            self.eps = checked_precision(self.curve, np.clip(self._whole(points), *self.box), names)

    def __call__(self, y: Matrix, sigma: Matrix, starts: Matrix) -> Outcome:
        """Each has a row for each set. `starts` has no columns if there are none."""
        with np.errstate(all="ignore"), Hush():
            return self._fit(y, sigma, starts)

    def _fit(self, y: Matrix, sigma: Matrix, starts: Matrix) -> Outcome:
        free, counted, (k, n) = self._free, self.curve.data.counted, (len(y), self.box.lb.size)
        weights = np.where(np.isnan(y) | np.isnan(sigma), 0.0, 1 / sigma)
        present = weights != 0
        bad = np.isinf(y) | np.isinf(weights) | (weights < 0) | (counted & (y < 0))
        doubts = np.where((bad & present).any(axis=1), Doubt.BAD_DATA.value, 0)
        if starts.size:
            starts = np.where(np.isfinite(starts), np.clip(starts, *self.box), np.nan)[:, free]
            if self.local or not np.isfinite(self.searched).all():
                doubts[np.isnan(starts).any(axis=1)] = Doubt.BAD_DATA.value
        points = np.count_nonzero(present, axis=1)
        doubts[points < max(free.size, 1)] = Doubt.TOO_FEW_POINTS.value
        x, covariance, cost = (np.full(shape, np.nan) for shape in ((k, n), (k, n, n), k))
        if (rows := np.flatnonzero(doubts == 0)).size:
            y = np.where(present & (doubts == 0)[:, None], y, 0.0)
            sets = Sets(y, _simplest(weights, rows), counted, self.absolute, self._neighbours)
            found = self._answer(self._solver(sets, rows, starts))
            doubts[rows] = found.doubts[rows]
            rows = rows[found.cost[rows] < np.inf]
            x[rows], cost[rows] = self._whole(found.x[:, rows]), np.maximum(found.cost[rows], 0.0)
            covariance[rows] = 0.0
            covariance[np.ix_(rows, free, free)] = found.covariance[..., rows].T
        if counted:  # as in the cost of a single fit
            cost += LIFT * np.count_nonzero(present & (y == 0), axis=1)
        return x, covariance, cost, points - float(free.size), doubts

    def _solver(self, sets: Sets, rows: Index, starts: Matrix) -> Asking[Found]:
        if not self._free.size:
            return _only_point(sets)
        region = self._region(typical_of(starts[rows]))
        if self.local:
            return descend_from(sets, region, rows, starts.T)
        return search(sets, region, rows, starts.T if starts.size else None, self.seed)

    def _answer(self, solver: Asking[Found]) -> Found:
        """The driver. A `StopIteration` from the model must not pass for the solver's end."""
        curves: Any = None
        while True:
            try:
                x = solver.send(curves)
            except StopIteration as end:
                found: Found = end.value
                return found
            curves = curves_of(self.curve, self._whole(x))

    def _region(self, start: Vector | None) -> Region:
        free = self._free
        box, searched = (Box(side.lb[free], side.ub[free]) for side in (self.box, self.searched))
        return Region(box, searched, start, self.eps)

    def _whole(self, x: Matrix) -> Matrix:
        """Rows of all the parameters, for columns of the free ones."""
        whole = np.repeat(self.box.lb[:, None], x.shape[1], axis=1)
        whole[self._free] = x
        return whole.T


def _simplest(weights: Matrix, rows: Index) -> Matrix | None:
    """One row if all these sets share it, and None if that is all ones."""
    first = weights[rows[:1]]
    if (weights[rows] != first).any():
        return weights
    return None if (first == 1).all() else first


def _only_point(sets: Sets) -> Asking[Found]:
    """Every parameter is fixed."""
    k = len(sets)
    cost = sets.costs(np.broadcast_to((yield np.empty((0, 1))), sets.y.shape))
    doubts = np.where(cost < np.inf, 0, Doubt.MODEL_FAILED.value)
    return Found(np.empty((0, k)), np.empty((0, 0, k)), cost, doubts)
