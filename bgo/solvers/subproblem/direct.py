"""The trust-region subproblem, by factorisation.

    minimise g.s + s.Hs / 2  subject to  |s|_M <= radius

s solves it if (H + lam M) s = -g, H + lam M is positive semidefinite, lam >= 0, and lam = 0 or s
is on the boundary. We find lam by Newton's method on the secular equation 1/|s| = 1/radius,
within a shrinking bracket. In the hard case no lam reaches the boundary, and s is extended to it
along an eigenvector from inverse iteration.
Reference: More & Sorensen, SIAM J. Sci. Stat. Comput. 4(3), 1983.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import EPS, Vector, dot, norm
from bgo.solvers.subproblem.matrices import Explicit, Solve

MAX_FACTORISATIONS = 120


class Solution(NamedTuple):
    """A step, its multiplier (zero inside the region), and the factorisations or products spent."""

    s: Vector
    lam: float
    work: int


def generic_vector(n: int) -> Vector:
    """A fixed vector with no symmetry, and so orthogonal to nothing in particular."""
    return np.cos(np.arange(1.0, n + 1) ** 2 * 1.7)


def generic_direction(n: int) -> Vector:
    """The same with every entry between 0.5 and 1.5 in size, so that all variables move."""
    wave = generic_vector(n)
    return wave + np.copysign(0.5, wave)


def solve_direct(
    h: Explicit, g: Vector, radius: float, metric: Explicit | None = None, rtol: float = 0.1
) -> Solution:
    """Return s with |s|_M <= radius whose value is at least (1 - rtol)^2 times the optimal one."""
    factorise = h.factoriser(metric)
    lam, low, high = 0.0, 0.0, math.inf
    floor = 0.0  # the multiplier is sought on this scale, once it is needed
    best, z = Solution(np.zeros(h.n), 0.0, 0), None
    for work in range(1, MAX_FACTORISATIONS + 1):
        solve = factorise(lam)
        s = -solve(g) if solve else g
        ms = s if metric is None else metric.dot(s)
        length = norm(s) if metric is None else math.sqrt(max(dot(s, ms), 0.0))
        newton = -1.0
        if solve is None or not length < math.inf:
            low = lam
        elif length <= radius and (lam == 0 or length >= (1 - rtol) * radius):
            return Solution(s, lam, work)
        elif radius < length <= (1 + rtol) * radius and lam > 0:
            return Solution(s * (radius / length), lam, work)
        else:
            if length > 0:
                direction = ms / length
                bend = dot(direction, solve(direction))
                newton = lam + (length / radius - 1) / bend if bend > 0 else -1.0
            if length > radius:
                low = lam
            else:
                high = lam
                z, gap = _inverse_iteration(solve, generic_vector(h.n) if z is None else z, metric)
                tau = _to_boundary(dot(z, ms), length, radius)
                best = Solution(s + tau * z, lam, work)
                if tau * tau * gap <= rtol * (2 - rtol) * (lam * radius * radius - dot(g, s)):
                    return best
                low = max(low, lam - gap)
                if newton <= low:  # nearly hard: the answer is just right of the pole
                    newton = low + 0.05 * (high - low)
        if low < newton < high:
            lam = newton
            continue
        floor = floor or _multiplier_scale(h, g, radius, metric)
        if floor == 0:  # the model is zero
            break
        if high == math.inf:
            lam = max(4 * low, floor)
        elif high - low <= 4 * EPS * high or high <= EPS * EPS * floor:
            break
        else:
            lam = max(high * math.sqrt(low / high), low + 0.01 * (high - low))
    return best._replace(work=work)


def _multiplier_scale(h: Explicit, g: Vector, radius: float, metric: Explicit | None) -> float:
    """A rough size for lam, from the slope and the curvature along one direction."""
    v = generic_vector(h.n)
    weight = 1.0 if metric is None else dot(v, metric.dot(v)) / dot(v, v)
    return norm(g) / (radius * math.sqrt(weight)) + 0.1 * norm(h.dot(v)) / (norm(v) * weight)


def _inverse_iteration(solve: Solve, z: Vector, metric: Explicit | None) -> tuple[Vector, float]:
    """Turn z towards the leftmost eigenvector. Return it, with |z|_M = 1, and z.(H + lam M)z."""
    for _ in range(2):
        b = z if metric is None else metric.dot(z)
        z = solve(b)
        size = norm(z)
        z = z / size
        if metric is not None:
            stretch = math.sqrt(abs(dot(z, metric.dot(z))))
            z, size = z / stretch, size * stretch
    return z, dot(z, b) / size if size > 0 else 0.0


def _to_boundary(overlap: float, length: float, radius: float) -> float:
    """The smaller root of |s + tau z| = radius, for unit z with z.s = overlap and |s| = length."""
    room = (radius - length) * (radius + length)
    root = overlap + math.copysign(math.sqrt(overlap * overlap + room), overlap)
    return room / root if root else 0.0
