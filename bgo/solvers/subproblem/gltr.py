"""The trust-region subproblem, by the generalised Lanczos method.

    minimise g.s + s.Hs / 2  subject to  |s|_M <= radius

Only products with H and with P = M^-1 are needed. Inside the region this is preconditioned
conjugate gradients. Its coefficients also define the Lanczos tridiagonal T, so once an iterate
leaves the region the search goes on along the boundary, by solving the subproblem for T.
Reference: Gould, Lucidi, Roma & Toint, SIAM J. Optim. 9(2), 1999. We store the Lanczos vectors
rather than regenerate them, since products may be costly; when the store is full we stop at the
boundary, as Steihaug and Toint do.
"""

import math
from collections.abc import Callable

import numpy as np

from bgo.model.arrays import EPS, Vector, add_to, dot, norm, scale
from bgo.model.requests import Solver
from bgo.solvers.subproblem.direct import Solution, solve_direct
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Symmetric

MOST_VALUES = 1_000_000  # in stored Lanczos vectors, of which there are 10 to 200

# Given the iterate, as a factor and a vector, and the latest gain in the model: whether to stop.
Enough = Callable[[float, Vector, float], bool]


def solve_gltr(
    h: Symmetric,
    g: Vector,
    radius: float,
    preconditioner: Symmetric | None = None,
    rtol: float = 1e-8,
    max_iterations: int | None = None,
    enough: Enough | None = None,
) -> Solver[Solution]:
    """Iterate until |(H + lam M) s + g|_P <= rtol |g|_P, or `enough` says so inside the region.

    Raises `ProductError` if a product fails or P is not positive definite.
    """
    size = norm(g)
    s = np.zeros(h.n)
    if size == 0:
        return Solution(s, 0.0, 0)
    # Solve for s / size, so that squares of g cannot overflow whatever the scale of f.
    r, radius = g / size, radius / size
    z, rho = yield from _precondition(preconditioner, r)
    lanczos = _Tridiagonal(max(10, min(200, MOST_VALUES // h.n)), math.sqrt(rho))
    tolerance = rtol * math.sqrt(rho)
    p = -z
    ss, sp, pp = 0.0, 0.0, rho  # M-inner products of s and p
    inside, lam, weights = True, 0.0, np.zeros(0)
    for work in range(1, (max_iterations or 2 * h.n + 10) + 1):
        hp = yield from h.times(p)
        curvature = dot(p, hp) / rho
        stored = lanczos.extend(z, rho, curvature)
        alpha = 1 / curvature if abs(curvature) * radius > EPS * math.sqrt(rho) else math.inf
        reach = ss + alpha * (2 * sp + alpha * pp)
        if inside and (alpha < 0 or not reach < radius * radius):
            inside = False
            if not stored:
                tau = (math.sqrt(sp * sp + pp * (radius * radius - ss)) - sp) / pp
                return Solution(size * (s + tau * p), max(EPS * abs(curvature), 1e-300), work)
        if inside:
            s, ss = add_to(s, alpha, p), reach
        else:
            weights, lam, _ = lanczos.minimise(radius)
            if alpha == math.inf or lanczos.full:  # the recurrence breaks down, or has no room
                break
        gain = 0.5 * alpha * rho * size * size
        r = add_to(r, alpha, hp)
        z, next_rho = yield from _precondition(preconditioner, r)
        beta, rho = next_rho / rho, next_rho
        coupling = lanczos.couple(beta, curvature)
        if (math.sqrt(rho) if inside else abs(coupling * weights[-1])) <= tolerance or rho == 0:
            break
        if inside and enough and enough(size, s, gain):
            break
        sp, pp = beta * (sp + alpha * pp), rho + beta * beta * pp
        p = add_to(scale(beta, p), -1.0, z)
    return Solution(size * (s if inside else lanczos.combine(weights)), lam, work)


def _precondition(preconditioner: Symmetric | None, r: Vector) -> Solver[tuple[Vector, float]]:
    if preconditioner is None:
        return r, dot(r, r)
    z = yield from preconditioner.times(r)
    rho = dot(r, z)
    if not rho > 0 and r.any():
        raise ProductError
    return z, rho


class _Tridiagonal:
    """T = Q'HQ, where Q holds the preconditioned residuals scaled to unit M-norm."""

    def __init__(self, capacity: int, slope: float) -> None:
        self._capacity, self._slope = capacity, slope
        self._vectors: list[Vector] = []
        self._diagonal: list[float] = []
        self._couplings: list[float] = []
        self._carry = 0.0

    @property
    def full(self) -> bool:
        return len(self._vectors) == self._capacity

    def extend(self, z: Vector, rho: float, curvature: float) -> bool:
        """Add a row, if there is room."""
        if self.full:
            return False
        self._vectors.append(z / math.sqrt(rho))
        self._diagonal.append(curvature + self._carry)
        return True

    def couple(self, beta: float, curvature: float) -> float:
        """Record and return the entry that joins the last row to the next."""
        self._carry = beta * curvature
        self._couplings.append(-math.sqrt(beta) * curvature)
        return self._couplings[-1]

    def minimise(self, radius: float) -> Solution:
        k = len(self._diagonal)
        band = np.diag(self._couplings[: k - 1], 1)
        g = np.zeros(k)
        g[0] = self._slope
        t = DenseMatrix(band + band.T + np.diag(self._diagonal))
        return solve_direct(t, g, radius, rtol=1e-9)

    def combine(self, weights: Vector) -> Vector:
        s = np.zeros(self._vectors[0].size)
        for weight, q in zip(weights.tolist(), self._vectors, strict=False):
            s = add_to(s, weight, q)
        return s
