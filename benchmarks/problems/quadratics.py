"""Nonconvex quadratics c.x + x.Qx / 2 on [-1, 1]^n, with minima found exhaustively."""

from itertools import product

import numpy as np

from .case import Array, Landscape


def indefinite_qp(rng: np.random.Generator, n: int) -> Landscape:
    """A dense Q whose minimiser may lie inside a face. Building it takes time 3^n."""
    q, c = _symmetric(rng, n, n) + np.diag(rng.uniform(0, 4, n)), rng.normal(0, 0.5, n)
    return _quadratic(q, c, _best_on_faces(q, c))


def banded_qp(rng: np.random.Generator, n: int, band: int) -> Landscape:
    """Q is concave along every axis, so a vertex is optimal. Building it takes time 2^band."""
    q, c = _symmetric(rng, n, band) - np.diag(rng.uniform(0, 1, n)), rng.normal(0, 0.5, n)
    return _quadratic(q, c, _best_vertex(q, c, band))


def _symmetric(rng: np.random.Generator, n: int, band: int) -> Array:
    upper = np.tril(np.triu(rng.normal(size=(n, n)), 1), band)
    return upper + upper.T


def _quadratic(q: Array, c: Array, x_star: Array) -> Landscape:
    def fun(x: Array) -> float:
        return float(x.dot(c + 0.5 * q.dot(x)))

    return Landscape(fun, lambda x: c + q.dot(x), -1, 1, c.size, fun(x_star), x_star)


def _best_on_faces(q: Array, c: Array) -> Array:
    """Compare the stationary points of all faces of the box."""
    found = []
    for free in np.array(list(product([False, True], repeat=c.size))):
        bound = int(np.sum(~free))
        x = np.zeros((2**bound, c.size))
        x[:, ~free] = 2 * (np.arange(2**bound)[:, None] >> np.arange(bound) & 1) - 1
        x[:, free] = np.linalg.solve(q[np.ix_(free, free)], -(x @ q + c)[:, free].T).T
        found.append(x[np.all(np.abs(x) <= 1, axis=1)])
    x = np.concatenate(found)
    return x[np.argmin(np.sum(x * (c + 0.5 * x @ q), axis=1))]


def _best_vertex(q: Array, c: Array, band: int) -> Array:
    """Dynamic programming over the signs of the latest `band` variables, one axis each."""
    signs, cost, choices = np.array([-1.0, 1.0]), np.zeros(()), []
    for i in range(c.size):
        field = np.array(c[i])
        for coupling in q[i, i - cost.ndim : i]:
            field = np.add.outer(field, coupling * signs)
        cost = cost[..., None] + np.multiply.outer(field, signs)
        if cost.ndim > band:
            choices.append(cost.argmin(axis=0))
            cost = cost.min(axis=0)
    bits = list(np.unravel_index(cost.argmin(), cost.shape))
    for choice in reversed(choices):
        bits.insert(0, choice[tuple(bits[:band])])
    return signs[bits]
