"""The step of SQP: minimise the quadratic model within the linearised constraints, the box and
the trust region. If no step meets them, come as near as the region allows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector, abs_max, norm
from bgo.model.box import Box
from bgo.model.domain import Domain
from bgo.model.point import Point
from bgo.solvers.subproblem.qp import Programme, solve_qp

LEAST_CURVATURE = (
    1e-5  # share of |g| / radius. With less, rounding in the dual would swamp the step
)
URGENCY = 100.0  # by which feasibility outweighs f, in a step that cannot have both (empirical)


class Proposal(NamedTuple):
    """The trial point x + s. It is `consistent` if it meets the linearised constraints."""

    x: Vector
    s: Vector
    multipliers: Vector
    consistent: bool
    interior: bool  # the trust region, which is a cube, did not hold it back


class Subproblem:
    """At one point, with the curvature b. Steps for several radii may be asked of it."""

    def __init__(self, point: Point, g: Vector, b: Matrix, domain: Domain, box: Box):
        assert point.a is not None
        self._x, self._g, self._b, self._domain, self._box = point.x, g, b, domain, box
        lengths = np.sqrt((point.a * point.a).sum(axis=1))
        self._usable = lengths > 0  # no step changes the other rows
        self._lengths = np.where(self._usable, lengths, 1.0)
        self._a = point.a / self._lengths[:, None]

    def step(self, c: Vector, radius: float) -> Proposal | None:
        """For rows whose values at s = 0 are c. None if the arithmetic breaks down."""
        x, g, box, usable = self._x, self._g, self._box, self._usable
        low = np.where(usable, (self._domain.lower - c) / self._lengths, -math.inf)
        high = np.where(usable, (self._domain.upper - c) / self._lengths, math.inf)
        largest = abs_max(self._b.diagonal().copy())
        b = self._b.copy()
        b.ravel()[:: x.size + 1] += LEAST_CURVATURE * norm(g) / radius + 1e-13 * largest
        factor, singular = lapack.dpotrf(b, lower=1)
        if singular:
            return None
        down, up = box.lower - x, box.upper - x
        cube = np.maximum(down, -radius), np.minimum(up, radius)
        programme = Programme(factor, g, self._a, low, high, *cube)
        found = solve_qp(programme)
        if not (consistent := found is not None):
            missed = max(norm(np.maximum(np.maximum(low, -high), 0.0)), 1e-3 * radius)
            found = solve_qp(programme, URGENCY * (norm(g) + largest * radius) / missed)
        if found is None:
            return None
        consistent &= not self._domain.violations(c)[~usable].any()
        s = found.s
        trial = np.where(s == down, box.lower, np.where(s == up, box.upper, box.project(x + s)))
        interior = abs_max(s) < 0.99 * radius
        return Proposal(trial, trial - x, found.multipliers / self._lengths, consistent, interior)
