"""Small symmetric systems, many at a time.

A matrix has shape (n, n, ...) and a vector (n, ...), and the other axes broadcast. LAPACK would
be called once for each system, and would raise for all of them if one were singular.
"""

import numpy as np

from bgo.model.arrays import Matrix


def diagonal(a: Matrix) -> Matrix:
    own = np.arange(len(a))
    return a[own, own]


def times(a: Matrix, v: Matrix) -> Matrix:
    product: Matrix = np.einsum("ij...,j...->i...", a, v)
    return product


def inner(u: Matrix, v: Matrix) -> Matrix:
    product: Matrix = np.einsum("i...,i...->...", u, v)
    return product


def factor(a: Matrix, added: Matrix) -> Matrix:
    """Cholesky's factor of a + diag(added), in the lower triangle, with its diagonal inverted.

    A variable whose pivot is infinite or not positive drops out: its part of a solution is zero.
    """
    lower = np.empty(a.shape)
    for j in range(len(a)):
        column = a[j:, j] - times(lower[j:, :j], lower[j, :j]) if j else a[:, 0]
        pivot = column[0] + added[j]
        lower[j, j] = np.where(pivot > 0, 1 / np.sqrt(pivot), 0.0)
        np.multiply(column[1:], lower[j, j], out=lower[j + 1 :, j])
    return lower


def solve(lower: Matrix, b: Matrix) -> Matrix:
    """The solution for a matrix of which `factor` gave `lower`."""
    x, n = b.copy(), len(b)
    for j in range(n):
        x[j] *= lower[j, j]
        x[j + 1 :] -= lower[j + 1 :, j] * x[j]
    for j in reversed(range(n)):
        x[j] *= lower[j, j]
        x[:j] -= lower[j, :j] * x[j]
    return x


def inverse(a: Matrix) -> Matrix:
    """For a of shape (n, n, k). A variable that drops out of `factor` has zeros."""
    n, _, k = a.shape
    return solve(factor(a, np.zeros(n))[:, :, None], np.repeat(np.eye(n)[:, :, None], k, axis=2))
