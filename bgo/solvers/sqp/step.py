"""The step of SQP: minimise the quadratic model within the linearised constraints, the box and
the trust region. If no step meets them, come as near as the region allows.

The programme is solved in variables that give the model a unit diagonal, so that their own units
do not matter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector, abs_max, norm
from bgo.model.box import Box
from bgo.solvers.sqp.pieces import Pieces
from bgo.solvers.subproblem.qp import Programme, solve_qp

# Shares of a slope over the radius, and of the diagonal, that are added to the curvature. With
# less, rounding in the dual would swamp the step.
LEAST_CURVATURE = 1e-7, 1e-13
URGENCY = 100.0  # by which feasibility outweighs f, in a step that cannot have both (empirical)


class Proposal(NamedTuple):
    """The trial point x + s. It is `consistent` if it meets the linearised constraints."""

    x: Vector
    s: Vector
    multipliers: Vector  # of the pieces
    consistent: bool
    interior: bool  # the trust region, which is a cube, did not hold it back


class Subproblem(NamedTuple):
    """At the point x, with the gradient g and the curvature b."""

    x: Vector
    g: Vector
    b: Matrix
    pieces: Pieces
    box: Box

    def step(self, radius: float, c: Vector | None = None) -> Proposal | None:
        """c may stand in for the pieces' values. None if the arithmetic breaks down."""
        x, g, b, pieces, box = self
        c = pieces.c if c is None else c
        added = LEAST_CURVATURE[0] * np.abs(g) / radius + LEAST_CURVATURE[1] * b.diagonal()
        units = (b.diagonal() + added) ** -0.5
        scaled = b * units * units[:, None]
        for diagonal in (1.0, 1 + 1e-9, 2.0):  # rounding may have left b short of convex
            np.fill_diagonal(scaled, diagonal)
            factor, singular = lapack.dpotrf(scaled, lower=1)
            if not singular:
                break
        if singular or not np.isfinite(units).all():
            return None
        a = pieces.a * units
        lengths = np.sqrt((a * a).sum(axis=1))
        usable = lengths > 0  # no step changes the other rows
        lengths[~usable] = 1.0
        low = np.where(usable, (pieces.lower - c) / lengths, -math.inf)
        high = np.where(usable, (pieces.upper - c) / lengths, math.inf)
        down, up = (box.lower - x) / units, (box.upper - x) / units
        cube = np.maximum(down, -radius / units), np.minimum(up, radius / units)
        programme = Programme(factor, g * units, a / lengths[:, None], low, high, *cube)
        found = solve_qp(programme)
        if not (consistent := found is not None):
            reach = float(np.abs(programme.a).dot(radius / units).max(initial=0.0))
            missed = max(norm(np.append(np.maximum(np.maximum(low, -high), 0.0), 0)), 1e-3 * reach)
            found = solve_qp(programme, URGENCY * (norm(programme.g) + reach) / missed)
        if found is None:
            return None
        consistent &= not ((c < pieces.lower) | (c > pieces.upper))[~usable].any()
        s = found.s
        trial = box.project(x + s * units)
        trial = np.where(s == down, box.lower, np.where(s == up, box.upper, trial))
        interior = abs_max(s * units) < 0.99 * radius
        return Proposal(trial, trial - x, found.multipliers / lengths, consistent, interior)


def least_step(x: Vector, pieces: Pieces, box: Box, radius: float) -> Proposal | None:
    """The shortest that meets the linearised constraints."""
    return Subproblem(x, np.zeros(x.size), np.eye(x.size), pieces, box).step(radius)
