"""Array types, and the BLAS calls used everywhere."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
EPS32 = float(np.finfo(np.float32).eps)

# On short vectors BLAS takes a third of NumPy's time, returns Python floats and never warns. It
# refuses empty vectors. Long ones go in pieces, which OpenBLAS does not share among threads:
# SciPy's pool and NumPy's would otherwise fight for the cores, at several times the cost.
PIECE = 10_000

norm: Callable[[Vector], float] = blas.dnrm2
scale: Callable[[float, Vector], Vector] = blas.dscal  # in place, for a contiguous vector
_dot: Callable[[Vector, Vector], float] = blas.ddot
_abs_sum: Callable[[Vector], float] = blas.dasum


def dot(x: Vector, y: Vector) -> float:
    if len(x) <= PIECE:
        return _dot(x, y)
    return sum(map(_dot, _pieces(x), _pieces(y)))


def abs_sum(x: Vector) -> float:
    return _abs_sum(x) if len(x) <= PIECE else sum(map(_abs_sum, _pieces(x)))


def abs_max(x: Vector) -> float:
    largest: float = abs(x.item(blas.idamax(x)))
    return largest


def add_to(y: Vector, a: float, x: Vector) -> Vector:
    """y += a x, for a contiguous y, which is returned."""
    for part, other in ((y, x),) if len(x) <= PIECE else zip(_pieces(y), _pieces(x), strict=True):
        blas.daxpy(other, part, len(part), a)
    return y


def times(a: Matrix, v: Vector) -> Vector:
    """a v. This and `gram` stand in for NumPy wherever SciPy's threads will factorise next."""
    product: Vector = (
        blas.dgemv(1.0, a, v) if a.flags.f_contiguous else blas.dgemv(1.0, a.T, v, trans=1)
    )
    return product


def gram(a: Matrix) -> Matrix:
    """The upper triangle of a a', stored by columns."""
    upper: Matrix = blas.dsyrk(1.0, a) if a.flags.f_contiguous else blas.dsyrk(1.0, a.T, trans=1)
    return upper


def _pieces(x: Vector) -> list[Vector]:
    return [x[at : at + PIECE] for at in range(0, len(x), PIECE)]
