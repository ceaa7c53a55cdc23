"""Which parameters enter linearly, found by trial, and their best values wherever the others are.

Reference: Golub & Pereyra, SIAM J. Numer. Anal. 10(2), 1973. We only choose starts this way.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.accuracy import SURE
from bgo.model.arrays import Mask, Matrix, Vector, dot
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.search.fits.trials import Trials, lengths

# Both empirical.
STEP = 0.1  # share of a parameter's size, over which its effect is tried
STRAIGHT = 1e-5  # a second difference below this share of the first ones is none


class Structure(NamedTuple):
    """`coupled[i, j]` says that the effect of one parameter depends on the other's value.

    No two of the `linear` ones are coupled, so the residuals are linear in all of them together.
    """

    coupled: Mask
    straight: Mask  # those in which the residuals are linear while the others stay
    linear: Mask
    short: float  # the share of its size by which a parameter is moved for its column

    def partners(self, i: int) -> Mask:
        """The other parameters that shape the same component, and not linearly."""
        partners: Mask = self.coupled[i] & ~self.linear
        partners[i] = False
        return partners

    def steps(self, trials: Trials, y: Matrix) -> Matrix:
        """For slopes at the rows of y. A long step in a linear parameter loses nothing."""
        short = self.short * trials.space.sizes(y, NEAR_ZERO)
        return trials.inwards(y, np.where(self.linear, trials.space.sizes(y), short))


def find_structure(trials: Trials, y: Vector) -> Solver[Structure]:
    """By second differences. A parameter that has no effect here may be coupled to any."""
    n = y.size
    steps = np.diag(trials.inwards(y, STEP * trials.space.sizes(y)))
    _, r = yield from trials.at(np.vstack([y, y + steps]))
    trials.noise = SURE * (yield from _noise(trials, y, r[0]))
    effects, coupled = lengths(r[1:] - r[0]), np.ones((n, n), np.bool_)
    errors = trials.errors(r[1:])
    for i in range(n):
        _, both = yield from trials.at(y + steps[i] + steps[i:])
        second = lengths(both - r[1 + i] - r[1 + i :] + r[0])
        least = STRAIGHT * np.minimum(effects[i], effects[i:]) + errors[i] + errors[i:]
        coupled[i, i:] = coupled[i:, i] = ~(second <= least)
    idle = ~(effects > errors)
    coupled[idle] = coupled[:, idle] = True
    linear, straight = np.zeros(n, np.bool_), ~coupled.diagonal() & trials.box.continuous
    for i in np.argsort(coupled[:, straight].sum(axis=1), kind="stable"):
        linear[i] = straight[i] and not coupled[i, linear].any()
    share = STEP * trials.noise / np.median(effects[~idle]) if not idle.all() else 0.0
    short = min(max(trials.accuracy.eps ** (1 / 3), math.sqrt(share)), STEP)
    return Structure(coupled, straight, linear, short)


def _noise(trials: Trials, y: Vector, r: Vector) -> Solver[float]:
    """By third differences over short steps. Noise shows in every parameter, so take the least."""
    found = []
    for step in np.diag(trials.inwards(y, trials.accuracy.eps ** (1 / 3) * trials.space.sizes(y))):
        _, rows = yield from trials.at(y + np.outer([1, 2, 3], step))
        if lengths(rows[2] - r) > 0:
            found.append(lengths(rows[2] - r + 3 * (rows[0] - rows[1])) / math.sqrt(20))
            if SURE * found[-1] < 0.1 * STRAIGHT * lengths(rows[2] - r):  # too little to matter
                break
    return float(min(filter(math.isfinite, found), default=0.0))


def lowest_projected(
    trials: Trials, structure: Structure, points: Matrix
) -> Solver[tuple[Vector, float]]:
    """The best point and its cost, once each has the best linear parameters that the box allows."""
    index, box = np.flatnonzero(structure.linear), trials.box
    best, lowest = points[0], math.inf
    for chunk in trials.chunks(points, index.size):
        steps = structure.steps(trials, chunk)
        residuals, changes = yield from trials.changes(chunk, index, steps)
        for y, r, columns in zip(chunk, residuals, changes / steps[:, index, None], strict=True):
            if not dot(r, r) + lengths(columns).sum() < math.inf:
                continue
            step = _solve(columns, r, (box.lower - y)[index], (box.upper - y)[index])
            if (cost := float(trials.cost(r + step @ columns, r))) < lowest:
                best, lowest = y.copy(), cost
                best[index] += step
    return box.project(best), lowest


def _solve(columns: Matrix, r: Vector, lower: Vector, upper: Vector) -> Vector:
    """Least squares, in which a variable that leaves its bounds is then held on them."""
    sizes, step = lengths(columns), np.zeros(len(columns))
    free = sizes > 0
    while free.any():
        step[free] = 0.0
        unit = columns[free] / sizes[free, None]
        step[free] = -np.linalg.lstsq(unit.T, r + step @ columns, rcond=1e-10)[0] / sizes[free]
        outside = (step < lower) | (step > upper)
        if not outside.any():
            break
        step, free = np.clip(step, lower, upper), free & ~outside
    return step
