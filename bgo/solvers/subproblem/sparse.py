"""Sparse matrices, factorised in band form or by SuperLU, on orderings computed once."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from bgo.model.arrays import Index, Matrix, Vector
from bgo.solvers.subproblem.matrices import Explicit, Factorise, Solve, parity

NARROW = 64  # the widest band that is factorised as one (empirical)
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Pattern:
    """The analysis of one sparsity pattern. A submatrix inherits its orderings."""

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        ones = np.ones(matrix.indices.size, dtype=np.int8)
        self._graph = sparse.csr_matrix((ones, matrix.indices, matrix.indptr), shape=matrix.shape)

    def covers(self, matrix: sparse.csr_matrix) -> bool:
        graph = self._graph
        return np.array_equal(graph.indptr, matrix.indptr) and np.array_equal(
            graph.indices, matrix.indices
        )

    @cached_property
    def band_rank(self) -> Index:
        """Each variable's place in the reverse Cuthill-McKee order."""
        return np.argsort(reverse_cuthill_mckee(self._graph, symmetric_mode=True))

    @cached_property
    def narrow(self) -> bool:
        entries, rank = self._graph.tocoo(), self.band_rank
        return bool(np.abs(rank[entries.row] - rank[entries.col]).max(initial=0) <= NARROW)

    @cached_property
    def fill_rank(self) -> Index:
        """Each variable's place in a minimum-degree order; SciPy gives it only with factors."""
        n = self._graph.shape[0]
        dominant = (self._graph + (n + 1.0) * sparse.identity(n)).tocsc()
        return np.asarray(splu(dominant, "MMD_AT_PLUS_A", **_NO_PIVOTING).perm_c, dtype=np.intp)


def pattern_of(matrix: sparse.csr_matrix, cache: list[Pattern]) -> Pattern:
    """The analysis of the matrix's pattern, which `cache` keeps until the pattern changes."""
    if not (cache and cache[0].covers(matrix)):
        cache[:] = [Pattern(matrix)]
    return cache[0]


class SparseMatrix(Explicit):
    """A CSR matrix with both triangles: rows and columns `kept` of one with `pattern`."""

    def __init__(self, csr: sparse.csr_matrix, pattern: Pattern, kept: Index | None = None) -> None:
        self.csr, self.pattern, self.n = csr, pattern, csr.shape[0]
        self._kept = kept

    def dot(self, v: Vector) -> Vector:
        product: Vector = self.csr @ v
        return product

    def diagonal(self) -> Vector:
        return np.asarray(self.csr.diagonal())

    def is_convex(self) -> bool:
        """By Gershgorin's discs, or else by a factorisation if the band is narrow."""
        if (2 * (1 + 1e-12) * self.diagonal() >= abs(self.csr) @ np.ones(self.n)).all():
            return True
        return self.pattern.narrow and self.factoriser(None)(0.0) is not None

    def restrict(self, free: Index) -> "SparseMatrix":
        if free.size == self.n:
            return self
        kept = free if self._kept is None else self._kept[free]
        return SparseMatrix(self.csr[free][:, free], self.pattern, kept)

    def entries(self) -> tuple[Index, Index, Vector]:
        entries = self.csr.tocoo()
        return entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data

    def band_rank(self) -> Index:
        return self._own(self.pattern.band_rank)

    def factoriser(self, metric: Explicit | None) -> Factorise:
        m = sparse.identity(self.n, format="csr") if metric is None else _as_csr(metric)
        if metric is not None and not isinstance(metric, SparseMatrix):  # a full matrix
            return lambda lam: _superlu((self.csr + lam * m).tocsc(), np.arange(self.n))
        if self.pattern.narrow:
            rank = self.band_rank()
            h_band = band_storage(self.csr, rank)
            m_band = band_storage(m, rank, len(h_band))
            return lambda lam: band_cholesky(h_band + lam * m_band, rank)
        order = np.argsort(self._own(self.pattern.fill_rank))
        h_csc, m_csc = self.csr[order][:, order].tocsc(), m[order][:, order].tocsc()
        return lambda lam: _superlu(h_csc + lam * m_csc, order)

    def _own(self, rank: Index) -> Index:
        """A ranking of all variables, closed up over the kept ones."""
        if self._kept is None:
            return rank
        taken = np.zeros(rank.size, dtype=np.intp)
        taken[rank[self._kept]] = 1
        return np.cumsum(taken)[rank[self._kept]] - 1


def _as_csr(matrix: Explicit) -> sparse.csr_matrix:
    entries = matrix.entries()
    assert entries is not None
    row, col, value = entries
    return sparse.csr_matrix((value, (row, col)), shape=(matrix.n, matrix.n))


def band_storage(matrix: sparse.csr_matrix, rank: Index, least_rows: int = 1) -> Matrix:
    """LAPACK's lower band storage of the matrix with variable i moved to place rank[i]."""
    entries = matrix.tocoo()
    col = rank[entries.col]
    depth = rank[entries.row] - col
    rows = max(least_rows, int(depth.max(initial=0)) + 1)
    low = depth >= 0
    cells = np.bincount(col[low] * rows + depth[low], entries.data[low], rows * rank.size)
    return cells.astype(np.float64, copy=False).reshape(rank.size, rows).T


def band_cholesky(band: Matrix, rank: Index) -> Solve | None:
    """A solver for a matrix in `band_storage`, or None if it is not positive definite."""
    even = parity(band.item(0))
    factor, info = lapack.dpbtrf(even * band, lower=1)
    if info:
        return None

    def solve(b: Vector) -> Vector:
        ordered = np.empty_like(b)
        ordered[rank] = even * b
        x: Vector = lapack.dpbtrs(factor, ordered, lower=1, overwrite_b=1)[0][rank]
        return x

    return solve


def _superlu(matrix: sparse.csc_matrix, order: Index) -> Solve | None:
    """Without pivoting, LU of a symmetric matrix is LDL', so U's diagonal shows the inertia."""
    try:
        factors = splu(matrix, "NATURAL", **_NO_PIVOTING)
    except RuntimeError:  # exactly singular
        return None
    if not np.array_equal(factors.perm_r, factors.perm_c) or not (factors.U.diagonal() > 0).all():
        return None

    def solve(b: Vector) -> Vector:
        x = np.empty_like(b)
        x[order] = factors.solve(b[order])
        return x

    return solve
