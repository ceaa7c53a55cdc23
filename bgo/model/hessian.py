"""GALAHAD's four storage schemes for the lower triangle of a Hessian."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.reading.controls import whole_number
from bgo.model.reading.numbers import index_vector
from bgo.model.status import ProblemError

DENSE_LIMIT = 150  # up to this order, dense factorisation beats the alternatives (empirical)
MAX_PACKED = 10_000  # the largest order of dense packed storage


@dataclass(frozen=True, eq=False)
class HessianStructure:
    """Where the values that a Hessian evaluation returns belong.

    Build one with `dense`, `coordinate`, `sparse_by_rows` or `diagonal`. Only the lower triangle
    is stored, and duplicate entries are summed.
    """

    scheme: str
    n: int
    _row: Index = field(repr=False)
    _col: Index = field(repr=False)

    @classmethod
    def dense(cls, n: int) -> Self:
        """The whole lower triangle, row by row: h00, h10, h11, h20, ..."""
        n = whole_number("n of a dense packed Hessian", n, 1, MAX_PACKED)
        return cls("dense", n, *np.tril_indices(n))

    @classmethod
    def diagonal(cls, n: int) -> Self:
        """The n diagonal entries."""
        index = np.arange(whole_number("n", n, 1))
        return cls("diagonal", index.size, index, index)

    @classmethod
    def coordinate(cls, n: int, row: Any, col: Any, *, base: int) -> Self:
        """Value k lies at (row[k], col[k]). `base` is the first index: 0 or 1."""
        n, base = whole_number("n", n, 1), whole_number("base", base, 0, 1)
        row = index_vector(row, base, n - 1 + base, "row") - base
        return cls("coordinate", n, row, _lower_columns(col, row, n, base))

    @classmethod
    def sparse_by_rows(cls, n: int, ptr: Any, col: Any, *, base: int) -> Self:
        """Row i holds values ptr[i] to ptr[i + 1] - 1. `base` is the first index: 0 or 1."""
        n, base = whole_number("n", n, 1), whole_number("base", base, 0, 1)
        size = np.size(col)
        ptr = index_vector(ptr, base, size + base, "ptr") - base
        if ptr.size != n + 1:
            raise ProblemError(f"ptr must have shape {(n + 1,)}, got {ptr.shape}")
        if ptr[0] != 0 or ptr[-1] != size or (np.diff(ptr) < 0).any():
            raise ProblemError(f"ptr must rise from {base} to {size + base} and never fall")
        row = np.repeat(np.arange(n), np.diff(ptr))
        return cls("sparse_by_rows", n, row, _lower_columns(col, row, n, base))

    @property
    def size(self) -> int:
        """How many values an evaluation returns."""
        return self._row.size

    def matrix(self, values: Vector) -> Matrix | sparse.csr_matrix:
        """The full symmetric matrix: an array if it is small or packed, otherwise CSR."""
        n = self.n
        if self.scheme == "dense" or n <= DENSE_LIMIT:
            lower = np.bincount(self._row * n + self._col, values, n * n).reshape(n, n)
            return (lower + np.tril(lower, -1).T).astype(np.float64, copy=False)
        source, slot, indices, indptr = self._pattern
        data = np.bincount(slot, np.asarray(values)[source], indices.size)
        return sparse.csr_matrix((data, indices, indptr), shape=(n, n), dtype=np.float64)

    @cached_property
    def _pattern(self) -> tuple[Index, Index, Index, Index]:
        """The CSR pattern, and the slot in it of each value and of its mirror image."""
        mirrored = np.flatnonzero(self._row != self._col)
        source = np.concatenate([np.arange(self.size), mirrored])
        row = np.concatenate([self._row, self._col[mirrored]])
        col = np.concatenate([self._col, self._row[mirrored]])
        cells, slot = np.unique(row * self.n + col, return_inverse=True)
        indptr = np.searchsorted(cells, np.arange(self.n + 1) * self.n)
        return source, slot, cells % self.n, indptr


def _lower_columns(col: Any, row: Index, n: int, base: int) -> Index:
    columns = index_vector(col, base, n - 1 + base, "col") - base
    if columns.shape != row.shape:
        raise ProblemError(f"col must have shape {row.shape} like row, got {columns.shape}")
    above = np.flatnonzero(columns > row)
    if above.size:
        k = above[0]
        raise ProblemError(
            f"entry {k} at row {row[k] + base}, col {columns[k] + base} is above the diagonal; "
            "give the lower triangle only"
        )
    return columns
