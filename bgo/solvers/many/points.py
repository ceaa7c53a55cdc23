"""Points of many fits, each with the Gauss-Newton model of its cost."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bgo.model import counts
from bgo.model.arrays import Index, Mask, Matrix, Vector
from bgo.solvers.many import algebra
from bgo.solvers.many.region import Region
from bgo.solvers.many.sets import Asking, Sets, pieces

LONGEST = 1e-3  # difference step, as a share of its parameter's size
EXACT = 1e3  # times their rounding error, within which residuals count as zero


@dataclass(eq=False)
class Points:
    """Every field has the fits along its last axis."""

    owner: Index  # the set that is fitted
    size: Vector  # of its weighted data
    flat: Vector  # its cost under the best constant
    freedom: Vector  # its degrees of freedom
    x: Matrix
    cost: Vector  # inf until a point has worked
    gram: Matrix  # J'J
    slope: Matrix  # the cost's gradient
    rounding: Vector  # the length of the residuals' error, from the terms of which they are made
    converged: Mask

    @classmethod
    def unseen(cls, sets: Sets, n: int) -> Self:
        """One for each set, at which nothing has been evaluated."""
        k, (size, flat, points) = len(sets), sets.summary()
        model = np.full(k, np.inf), np.zeros((n, n, k)), np.zeros((n, k)), np.zeros(k)
        x, converged = np.full((n, k), np.nan), np.zeros(k, np.bool_)
        return cls(np.arange(k), size, flat, points - n, x, *model, converged)

    def __len__(self) -> int:
        return len(self.owner)

    def take(self, rows: Index) -> Self:
        return type(self)(*[array.take(rows, -1) for array in vars(self).values()])

    def put(self, rows: Index, others: Self) -> None:
        for name, array in vars(self).items():
            array[..., rows] = getattr(others, name)

    def variance(self) -> Vector:
        """Of one residual, as the cost shows it."""
        return 2 * np.abs(self.cost) / np.maximum(self.freedom, 1)

    def exact(self) -> Mask:
        return self.cost <= (EXACT * self.rounding) ** 2

    def resolution(self, share: float) -> Vector:
        """That share of the variance, plus the change of the cost that rounding may hide."""
        hidden = self.rounding * (np.sqrt(2 * np.abs(self.cost)) + self.rounding)
        resolution: Vector = share * self.variance() + hidden
        return resolution

    def distance(self, x: Matrix) -> Vector:
        """The square of the change in the residuals on the way to x, by the Jacobian."""
        s = x - self.x
        return algebra.inner(s, algebra.times(self.gram, s))

    def held(self, region: Region) -> Mask:
        """The parameters that the gradient presses against a bound."""
        g = self.slope
        return ((self.x <= region.lower) & (g > 0)) | ((self.x >= region.upper) & (g < 0))


def move(sets: Sets, region: Region, here: Points, trial: Matrix) -> Asking[None]:
    """Move each point to its trial, if the cost is lower there and has a gradient.

    Curves and Jacobians exist only for a piece of the points at a time.
    """
    n, k = trial.shape
    beside = _beside(region, here, trial)
    costs, products = np.empty(k), np.full((k, n, n + 1), np.nan)
    for part in pieces(k, sets.length):
        own, curves = sets.take(here.owner[part]), (yield trial[:, part])
        costs[part] = own.costs(curves)
        lower = (costs[part] < here.cost[part]).nonzero()[0]
        if lower.size < len(own):
            own, curves = own.take(lower), curves.take(lower, 0)
        if lower.size:
            rows = part.start + lower
            columns = yield from _changes(trial.take(rows, 1), beside.take(rows, 1), curves)
            if sets.counted:
                scales, columns[n] = counts.scoring_terms(curves, own.y)
                columns[:n] *= scales
            else:
                np.subtract(curves, own.y, out=columns[n])
            products[rows] = _products(own.weigh(columns))
    steps, found = beside - trial, np.ascontiguousarray(products.transpose(1, 2, 0))
    found /= steps[:, None]
    found[:, :n] /= steps
    moved = np.isfinite(found.sum(axis=(0, 1)))
    here.x, here.cost = np.where(moved, trial, here.x), np.where(moved, costs, here.cost)
    here.gram = np.where(moved, found[:, :n], here.gram)
    here.slope = np.where(moved, found[:, n], here.slope)
    terms = algebra.inner(np.sqrt(algebra.diagonal(here.gram)), np.abs(here.x))
    here.rounding = region.eps * (here.size + terms)


def information(sets: Sets, region: Region, fits: Points, curves: Matrix) -> Asking[Matrix]:
    """Fisher's, for counts, at a piece of the fits. `sets` and `curves` have a row for each."""
    beside = _beside(region, fits, fits.x)
    columns, steps = (yield from _changes(fits.x, beside, curves)), beside - fits.x
    columns[-1] = 0.0
    columns *= counts.fisher_scales(curves)
    return _products(sets.weigh(columns)).T[:-1] / steps / steps[:, None]


def _changes(x: Matrix, beside: Matrix, curves: Matrix) -> Asking[Matrix]:
    """The change of the curves for each parameter, followed by room for the residuals."""
    n = len(x)
    points, own = np.repeat(x[:, None], n, axis=1), np.arange(n)
    points[own, own] = beside
    columns = np.empty((n + 1, *curves.shape))
    for part in pieces(n, curves.size):
        found = yield points[:, part].reshape(n, -1)
        np.subtract(found.reshape(-1, *curves.shape), curves, out=columns[:n][part])
    return columns


def _products(columns: Matrix) -> Matrix:
    """For each fit, the inner products of all its columns but the last with all of them."""
    by_fit = columns.swapaxes(0, 1)
    return by_fit[:, :-1] @ by_fit.swapaxes(1, 2)


def _beside(region: Region, here: Points, x: Matrix) -> Matrix:
    """The value of each parameter for its forward difference, within the box.

    A step balances rounding against bending if it changes the curve by the geometric mean of its
    error and its own variation. The last Jacobian says how long that is, whatever the units and
    however near zero the parameter. Before there is one, the parameter's size has to serve.
    """
    sizes = np.maximum(np.abs(x), region.typical)
    if np.isinf(here.cost).all():
        steps = np.sqrt(region.eps) * sizes
    else:
        variation = np.sqrt(2 * np.abs(here.flat + here.cost)) + here.rounding
        steps = np.sqrt(here.rounding * variation / algebra.diagonal(here.gram))
        steps = np.maximum(np.fmin(steps, LONGEST * sizes), 4 * region.eps * np.abs(x) + 1e-150)
    ahead = region.upper - x >= np.minimum(steps, x - region.lower)
    return region.project(x + np.where(ahead, steps, -steps))
