"""A convex quadratic programme: minimise g.s + s.Bs / 2 with low <= A s <= high, s in a box.

With B = L L', the substitution z = L's + L^-1 g leaves the problem of the shortest z in a
polyhedron, whose dual is one of non-negative least squares.
Reference: Lawson & Hanson, Solving Least Squares Problems, 1974, chapter 23.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from bgo.model.arrays import Mask, Matrix, Vector, norm

# Each row may first be missed by this share of what the step can change it by. Rows that repeat one
# another up to the error of differences would otherwise pin it down in a direction of no meaning.
LEEWAY = 1e-7
SHORT = 1e-4  # share of the box. The leeway would blur a shorter step, so that is found again
DEPENDENT = 1e-6  # rows of unit length count as dependent below this singular value


class Programme(NamedTuple):
    """`factor` is L. The box is finite."""

    factor: Matrix
    g: Vector
    a: Matrix
    low: Vector
    high: Vector
    lower: Vector
    upper: Vector


class Solution(NamedTuple):
    """g + B s = A' multipliers, but for variables that are held by the box."""

    s: Vector
    multipliers: Vector


def solve_qp(qp: Programme, penalty: float = np.inf, soft: Mask | None = None) -> Solution | None:
    """None if no step meets the constraints.

    With a finite `penalty`, the `soft` rows may be missed by some amount t, at a cost of
    penalty t^2 / 2. By default they are those that s = 0 violates, so there is always a step.
    """
    reach = np.maximum(-qp.lower, qp.upper)
    spans = np.abs(qp.a).dot(reach)
    if soft is None:
        soft = np.maximum(qp.low, -qp.high) > LEEWAY * spans
    soft = soft & (penalty < np.inf)
    found = _solve(qp, spans, LEEWAY, penalty, soft)
    if found is not None and (share := np.fmax.reduce(np.abs(found.s) / reach)) < SHORT:
        return _solve(qp, spans, LEEWAY * max(share, LEEWAY), penalty, soft) or found
    return found


def shortest(normals: Matrix, heights: Vector) -> tuple[Vector | None, Vector]:
    """The multipliers u of the shortest z with z' normals >= heights. That z is normals u.

    If there is no such z they are None, and the conditions that clash have positive weights.
    """
    lengths = np.sqrt((normals * normals).sum(axis=0))
    lengths[lengths == 0] = 1.0
    distances = heights / lengths
    size, nothing = distances.max(), np.zeros(heights.size)
    if size <= 0:
        return nothing, nothing
    system = np.concatenate([normals / lengths, distances[None] / size])
    aim = np.zeros(len(system))
    aim[-1] = 1.0
    try:
        weights = nnls(system, aim, maxiter=10 * heights.size)[0]
    except (RuntimeError, ValueError):  # it has cycled, or an entry has overflowed
        return None, nothing
    gap = 1 - system[-1].dot(weights)
    duals: Vector = weights * (size / gap) / lengths
    return duals if gap > 0 and norm(duals) < np.inf else None, weights


def _solve(
    qp: Programme, spans: Vector, leeway: float, penalty: float, soft: Mask
) -> Solution | None:
    # As rows >= sides, leaving out those that no step in the box can violate.
    from_below, from_above = (qp.low > -spans).nonzero()[0], (qp.high < spans).nonzero()[0]
    owners = np.concatenate([from_below, from_above])
    n, count, identity = qp.g.size, owners.size, np.eye(qp.g.size)
    rows = np.concatenate([qp.a[from_below], -qp.a[from_above], identity, -identity])
    sides = np.concatenate([qp.low[from_below], -qp.high[from_above], qp.lower, -qp.upper])
    shift = lapack.dtrtrs(qp.factor, qp.g, lower=1)[0]
    normals = blas.dtrsm(1.0, qp.factor, rows.T, lower=1)  # LAPACK would wake all its threads
    heights = sides + shift.dot(normals)
    heights[:count] -= leeway * spans[owners]
    if (slack := soft[owners].nonzero()[0]).size:
        slacks = np.zeros((slack.size, sides.size))
        slacks[np.arange(slack.size), slack] = penalty**-0.5
        normals = np.concatenate([normals, slacks])
    duals = shortest(normals, heights)[0]
    if duals is None:
        return None
    s = lapack.dtrtrs(qp.factor, normals[:n].dot(duals) - shift, lower=1, trans=1)[0]
    s = np.where((duals[count : count + n] > 0) | (s < qp.lower), qp.lower, s)
    s = np.where((duals[count + n :] > 0) | (s > qp.upper), qp.upper, s)
    rows, sides, duals = rows[:count], sides[:count], duals[:count]
    sides[slack] = np.minimum(sides[slack], rows[slack].dot(s))
    s = _onto_rows(s, rows, sides, duals > 0, (qp.lower < s) & (s < qp.upper))
    s = np.minimum(np.maximum(s, qp.lower), qp.upper)
    if not (sides - rows.dot(s) <= 10 * LEEWAY * spans[owners]).all():
        return None
    multipliers = np.zeros(len(qp.a))
    multipliers[from_below] = duals[: from_below.size]
    multipliers[from_above] -= duals[from_below.size :]
    return Solution(s, multipliers)


def _onto_rows(s: Vector, rows: Matrix, sides: Vector, active: Mask, free: Mask) -> Vector:
    """Take back the leeway, and the rounding of the dual, by the least change of `free` entries."""
    misses = sides - rows.dot(s)
    chosen = active | (misses > 0)
    if chosen.any() and free.any() and np.isfinite(misses).all():
        s[free] += np.linalg.lstsq(rows[chosen][:, free], misses[chosen], rcond=DEPENDENT)[0]
    return s
