"""The norm |s|_M that shapes the trust region, and whose inverse preconditions GLTR."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bgo.model.requests import at_once
from bgo.solvers.subproblem.matrices import DenseMatrix, Explicit, Products, Symmetric
from bgo.solvers.subproblem.sparse import SparseMatrix, band_cholesky, band_storage

EUCLIDEAN, AUTOMATIC, DIAGONAL, REORDERED_BAND = -1, 0, 1, 3  # of trb.norm; 2 is the plain band
FLOOR = 1e-12  # the least diagonal entry of M, relative to the greatest


class Norm(NamedTuple):
    """M, if its entries are known, and its inverse P."""

    matrix: Explicit | None
    inverse: Symmetric


def norm_from_entries(h: Symmetric, kind: int, semi_bandwidth: int) -> Norm | None:
    """The diagonal or band of H, made positive definite. None stands for the Euclidean norm.

    AUTOMATIC is the diagonal norm where the diagonal is uneven enough for it to pay.
    """
    if not isinstance(h, DenseMatrix | SparseMatrix):
        return None
    diagonal = np.abs(h.diagonal())
    largest = diagonal.max()
    if largest == 0 or (kind == AUTOMATIC and largest <= 4 * diagonal.min()):
        return None
    diagonal = np.maximum(diagonal / largest, FLOOR)  # a norm has no use for the unit of f
    if kind in (AUTOMATIC, DIAGONAL):
        inverse = Products(h.n, lambda v: at_once(v / diagonal))
        if isinstance(h, DenseMatrix):
            return Norm(DenseMatrix(np.diag(diagonal)), inverse)
        return Norm(SparseMatrix(sparse.diags(diagonal, format="csr"), h.pattern), inverse)
    return _band_norm(h, sparse.diags(diagonal), largest, kind == REORDERED_BAND, semi_bandwidth)


def _band_norm(
    h: DenseMatrix | SparseMatrix,
    diagonal: sparse.dia_matrix,
    unit: float,
    reorder: bool,
    width: int,
) -> Norm:
    if not reorder:
        rank = np.arange(h.n)
    elif isinstance(h, SparseMatrix):
        rank = h.band_rank()
    else:
        rank = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(h.array), symmetric_mode=True))
    row, col, value = h.entries()
    keep = (row != col) & (np.abs(rank[row] - rank[col]) <= width)
    off = sparse.csr_matrix((value[keep] / unit, (row[keep], col[keep])), shape=diagonal.shape)
    # Fade the off-diagonal part until the band is definite; the diagonal alone always is.
    for share in (0.999, 0.9, 0.5, 0.1, 0.0):
        band = (diagonal + share * off).tocsr()
        solve = band_cholesky(band_storage(band, rank), rank)
        if solve is not None:
            break
    assert solve is not None
    inverse = Products(h.n, lambda v: at_once(solve(v)))
    if isinstance(h, DenseMatrix):
        return Norm(DenseMatrix(band.toarray()), inverse)
    return Norm(SparseMatrix(band, h.pattern), inverse)
