"""A convex quadratic programme: minimise g.s + s.Bs / 2 with low <= A s <= high, s in a box.

With B = L L', the substitution z = L's + L^-1 g leaves the problem of the shortest z in a
polyhedron, whose dual is one of non-negative least squares.
Reference: Lawson & Hanson, Solving Least Squares Problems, 1974, chapter 23.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from bgo.model.arrays import Matrix, Vector, abs_max, norm

# Each row may first be missed by this share of the longest step. Rows that repeat one another up
# to the error of differences would otherwise pin the step down in a direction of no meaning.
LEEWAY = 1e-7
DEPENDENT = 1e-6  # rows of unit length count as dependent below this singular value


class Programme(NamedTuple):
    """`factor` is L. The rows of `a` have unit length or are zero, and the box is finite."""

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


def solve_qp(qp: Programme, penalty: float = np.inf) -> Solution | None:
    """None if no step meets the constraints.

    With a finite `penalty`, a row that s = 0 violates may still be missed by some amount t, at a
    cost of penalty t^2 / 2. Then there is always a step.
    """
    n, reach = qp.g.size, np.maximum(-qp.lower, qp.upper)
    # As rows >= sides, leaving out those that no step in the box can violate.
    spans = np.abs(qp.a).dot(reach)
    from_below, from_above = (qp.low > -spans).nonzero()[0], (qp.high < spans).nonzero()[0]
    identity, count = np.eye(n), from_below.size + from_above.size
    rows = np.concatenate([qp.a[from_below], -qp.a[from_above], identity, -identity])
    sides = np.concatenate([qp.low[from_below], -qp.high[from_above], qp.lower, -qp.upper])
    leeway = LEEWAY * abs_max(reach)
    soft = (sides > leeway).nonzero()[0] if penalty < np.inf else np.arange(0)
    shift = lapack.dtrtrs(qp.factor, qp.g, lower=1)[0]
    normals = blas.dtrsm(1.0, qp.factor, rows.T, lower=1)  # LAPACK would wake all its threads
    heights = sides + shift.dot(normals)
    heights[:count] -= leeway
    if soft.size:
        slacks = np.zeros((soft.size, sides.size))
        slacks[np.arange(soft.size), soft] = penalty**-0.5
        normals = np.concatenate([normals, slacks])
    duals = _shortest(normals, heights)
    if duals is None:
        return None
    s = lapack.dtrtrs(qp.factor, normals[:n].dot(duals) - shift, lower=1, trans=1)[0]
    sides[soft] = np.minimum(sides[soft], rows[soft].dot(s))
    s = _onto_rows(s, rows, sides, duals > 0)
    if not (sides - rows.dot(s) <= 10 * leeway).all():
        return None
    multipliers = np.zeros(len(qp.a))
    multipliers[from_below] = duals[: from_below.size]
    multipliers[from_above] -= duals[from_below.size : count]
    held_low, held_high = duals[count : count + n] > 0, duals[count + n :] > 0
    s = np.where(held_low | (s < qp.lower), qp.lower, s)
    return Solution(np.where(held_high | (s > qp.upper), qp.upper, s), multipliers)


def _shortest(normals: Matrix, heights: Vector) -> Vector | None:
    """The multipliers u of the shortest z with z' normals >= heights. That z is normals u."""
    lengths = np.sqrt((normals * normals).sum(axis=0))
    lengths[lengths == 0] = 1.0
    distances = heights / lengths
    size = distances.max()
    if size <= 0:
        return np.zeros(heights.size)
    system = np.concatenate([normals / lengths, distances[None] / size])
    aim = np.zeros(len(system))
    aim[-1] = 1.0
    try:
        u = nnls(system, aim, maxiter=10 * heights.size)[0]
    except (RuntimeError, ValueError):  # it has cycled, or an entry has overflowed
        return None
    gap = 1 - system[-1].dot(u)
    duals: Vector = u * (size / gap) / lengths
    return duals if gap > 0 and norm(duals) < np.inf else None


def _onto_rows(s: Vector, rows: Matrix, sides: Vector, active: np.ndarray) -> Vector:
    """Take back the leeway, and the rounding of the dual, by the least change of s."""
    misses = sides - rows.dot(s)
    chosen = active | (misses > 0)
    if not chosen.any() or not abs_max(misses) < np.inf:
        return s
    change: Vector = np.linalg.lstsq(rows[chosen], misses[chosen], rcond=DEPENDENT)[0]
    return s + change
