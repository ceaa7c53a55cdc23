"""Symmetric matrices, reduced to what the subproblem solvers ask of them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from bgo.model.arrays import Index, Matrix, Vector, scale
from bgo.model.requests import Solver

Solve = Callable[[Vector], Vector]
Factorise = Callable[[float], Solve | None]
Cholesky = tuple[Matrix, float, int]  # the factor of a multiple, that multiple, and LAPACK's info


def parity(value: float) -> float:
    """1 or 2: the factor that makes the value's binary exponent even.

    A square root is exact in powers of four only. Taken after this factor, it rounds in the same
    way for every power of two in the unit of f, and so a run asks for the very same points.
    """
    return 2.0 if math.frexp(value)[1] & 1 else 1.0


class ProductError(Exception):
    """An evaluation that a product depended on has failed."""


class Symmetric:
    """A matrix that may be known only by asking for products.

    Not an `abc.ABC`, whose `isinstance` would be slow enough to show in every iteration.
    """

    n: int

    def times(self, v: Vector) -> Solver[Vector]:
        """The product with v, as a new array. Raises `ProductError`."""
        raise NotImplementedError

    def restrict(self, free: Index) -> "Symmetric":
        """The principal submatrix on the sorted indices `free`."""
        return self if free.size == self.n else _Restricted(self, free)

    def entries(self) -> tuple[Index, Index, Vector] | None:
        """Row, column and value of the entries in both triangles, if they are stored."""
        return None

    def diagonal(self) -> Vector | None:
        """The diagonal, if it is stored."""
        return None

    def is_convex(self) -> bool:
        """True if the matrix can cheaply be shown to have no negative eigenvalue."""
        return False

    def assemble(self) -> "Solver[DenseMatrix]":
        """All entries, by n products."""
        rows = np.empty((self.n, self.n))
        for i, axis in enumerate(np.eye(self.n)):
            rows[i] = yield from self.times(axis)
        return DenseMatrix(0.5 * (rows + rows.T))


class Explicit(Symmetric):
    """A matrix that we hold, and so can multiply at no cost in evaluations and factorise."""

    def dot(self, v: Vector) -> Vector:
        raise NotImplementedError

    def restrict(self, free: Index) -> "Explicit":
        raise NotImplementedError

    def factoriser(self, metric: "Explicit | None") -> Factorise:
        """Maps lam to a solver for H + lam M, or to None if that is not positive definite."""
        raise NotImplementedError

    def solve(self, b: Vector) -> Vector | None:
        """H^-1 b as a new array, or None if H is not positive definite."""
        solve = self.factoriser(None)(0.0)
        return None if solve is None else solve(b)

    def times(self, v: Vector) -> Solver[Vector]:
        return self.dot(v)
        yield


class _Restricted(Symmetric):
    def __init__(self, whole: Symmetric, free: Index) -> None:
        self.whole, self.free, self.n = whole, free, free.size

    def times(self, v: Vector) -> Solver[Vector]:
        padded = np.zeros(self.whole.n)
        padded[self.free] = v
        return (yield from self.whole.times(padded)).take(self.free)


class Products(Symmetric):
    """A matrix whose every product is asked for."""

    def __init__(self, n: int, ask: Callable[[Vector], Solver[Vector | None]]) -> None:
        self.n, self._ask = n, ask

    def times(self, v: Vector) -> Solver[Vector]:
        product = yield from self._ask(v)
        if product is None:
            raise ProductError
        return product


class DenseMatrix(Explicit):
    """A full array, factorised by LAPACK's Cholesky."""

    def __init__(self, array: Matrix) -> None:
        # The transpose is the same matrix, and LAPACK would copy one that is stored by rows.
        self.array, self.n = array.T if array.flags.c_contiguous else array, len(array)
        self.factor: Cholesky | None = None  # whoever changes `array` must clear this

    def solve(self, b: Vector) -> Vector | None:
        if self.factor is None:
            self.factor = _cholesky(self.array)
        return None if self.factor[2] else _solve(self.factor, b)

    def diagonal(self) -> Vector:
        return self.array.diagonal()

    def is_convex(self) -> bool:
        self.factor = self.factor or _cholesky(self.array)
        return not self.factor[2]

    def dot(self, v: Vector) -> Vector:
        product: Vector = blas.dgemv(1.0, self.array, v)  # not NumPy: see `arrays.times`
        return product

    def restrict(self, free: Index) -> "DenseMatrix":
        return self if free.size == self.n else DenseMatrix(self.array.take(free, 0).take(free, 1))

    def entries(self) -> tuple[Index, Index, Vector]:
        row, col = np.nonzero(self.array)
        return row, col, self.array[row, col]

    def factoriser(self, metric: Explicit | None) -> Factorise:
        assert metric is None or isinstance(metric, DenseMatrix)
        return partial(self._factorise, metric)

    def _factorise(self, metric: "DenseMatrix | None", lam: float) -> Solve | None:
        shifted = self.array
        if lam and metric is not None:
            shifted = shifted + lam * metric.array
        elif lam:
            shifted = shifted.copy("K")
            shifted.ravel("K")[:: self.n + 1] += lam
        factor = (not lam and self.factor) or _cholesky(shifted)
        return None if factor[2] else partial(_solve, factor)


def _cholesky(array: Matrix) -> Cholesky:
    even = parity(array.item(0))
    factor, info = lapack.dpotrf(array if even == 1 else array + array, 1, 0)
    return factor, even, info


def _solve(cholesky: Cholesky, b: Vector) -> Vector:
    factor, even, _ = cholesky
    solved: Vector = lapack.dpotrs(factor, b, 1)[0]
    return solved if even == 1 else scale(even, solved)


class LowRank(Explicit):
    """theta (I - W' N^-1 W), the compact form of a limited-memory matrix; W is short and wide.

    Only a positive definite one (L-BFGS) may be factorised.
    Reference: Byrd, Nocedal & Schnabel, Math. Program. 63, 1994.
    """

    def __init__(self, theta: float, w: Matrix, middle: Matrix, gram: Matrix | None = None) -> None:
        self.theta, self.w, self.middle, self.n = theta, w, middle, w.shape[1]
        self._gram = gram
        self._factors = lapack.dgetrf(middle)[:2]

    def dot(self, v: Vector) -> Vector:
        weights = lapack.dgetrs(*self._factors, self.w.dot(v))[0]
        product: Vector = self.theta * (v - weights.dot(self.w))
        return product

    def restrict(self, free: Index) -> "LowRank":
        if free.size == self.n:
            return self
        return LowRank(self.theta, self.w.take(free, 1), self.middle)

    def factoriser(self, metric: Explicit | None) -> Factorise:
        assert metric is None
        w = self.w
        gram = w.dot(w.T) if self._gram is None else self._gram

        def factorise(lam: float) -> Solve | None:
            shift = self.theta + lam
            # Woodbury's identity.
            lu, pivots, info = lapack.dgetrf(shift / self.theta * self.middle - gram)
            if info:
                return None
            return lambda b: (b + lapack.dgetrs(lu, pivots, w.dot(b))[0].dot(w)) / shift

        return factorise
