"""J'J held as R'R, for a triangular R from the QR factorisation of J.

Forming J'J squares the condition number, and with it the rounding errors. Solving with R does not.
Directions in which J is singular get ample curvature, so that no step is taken along them.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from bgo.model.arrays import Index, Matrix, Vector
from bgo.solvers.subproblem.matrices import DenseMatrix, Explicit, Factorise, Solve

CHUNK = 100_000  # entries of J that are factorised at a time, so that they stay in the cache
SUSPECT = 100.0  # R's diagonal can overstate the least singular value, by about this much


def triangle(jacobian: Any, row_factors: Vector | None = None) -> Matrix:
    """The n x n factor R of an array or CSR matrix, in time and memory linear in its rows."""
    m, n = jacobian.shape
    size, r = max(CHUNK // n, 4 * n), None
    for at in range(0, m, size):
        rows = jacobian if m <= size else jacobian[at : at + size]
        rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
        if row_factors is not None:
            rows = rows * row_factors[at : at + size, None]
        if r is not None or len(rows) < n:
            rows = np.vstack([np.zeros((n, n)) if r is None else r, rows])
        r = lapack.dgeqrf(rows)[0][:n] * _upper(n)
    return np.zeros((n, n)) if r is None else r


@cache
def _upper(n: int) -> Matrix:
    return np.asfortranarray(np.triu(np.ones((n, n))))


class Factored(DenseMatrix):
    """R'R. With unit columns, singular values of R below `rank_tolerance` count as zero."""

    def __init__(self, r: Matrix, rank_tolerance: float) -> None:
        super().__init__(r.T.dot(r))
        self._r, self._tolerance = r, rank_tolerance
        self._regular = _regularised(r, np.sqrt(self.array.diagonal()), rank_tolerance)

    def dot(self, v: Vector) -> Vector:
        product: Vector = blas.dgemv(1.0, self._r, blas.dgemv(1.0, self._r, v), trans=1)
        return product

    def solve(self, b: Vector) -> Vector:
        solved: Vector = lapack.dpotrs(self._regular, b)[0]
        return solved

    def restrict(self, free: Index) -> "Factored":
        if free.size == self.n:
            return self
        return Factored(triangle(self._r.take(free, 1)), self._tolerance)

    def factoriser(self, metric: Explicit | None) -> Factorise:
        return self._shifted if metric is None else super().factoriser(metric)

    def _shifted(self, lam: float) -> Solve:
        """A solver for R'R + lam I, from the factorisation of R stacked on sqrt(lam) I."""
        if not lam:
            return self.solve
        n = self.n
        stacked = np.zeros((2 * n, n), order="F")
        stacked[:n] = self._regular
        stacked.ravel("F")[n :: 2 * n + 1] = lam**0.5
        r = lapack.dgeqrf(stacked, overwrite_a=1)[0][:n]
        return lambda b: lapack.dpotrs(r, b)[0]


def _regularised(r: Matrix, lengths: Vector, tolerance: float) -> Matrix:
    """R itself or, if it is singular, a factor in which the null directions are stiff."""
    if not np.count_nonzero(np.abs(r.diagonal()) <= SUSPECT * tolerance * lengths):
        return r
    lengths = np.where(lengths > 0, lengths, lengths.max() or 1.0)
    scaled = r / lengths
    if not np.isfinite(scaled).all():
        return r
    _, values, axes, _ = lapack.dgesdd(scaled)
    return triangle(np.where(values > tolerance, values, 1.0)[:, None] * axes * lengths)
