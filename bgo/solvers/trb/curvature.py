"""Curvature at one point, measured by differences: a whole Hessian, or its least eigenvalue."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from bgo.model.arrays import EPS, Index, Mask, Matrix, Vector, dot, gram, norm, times
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Products, Symmetric

# With a unit diagonal, eigenvalues below these are lost in the error of the differences.
FLOOR_FROM_GRADIENTS, FLOOR_FROM_VALUES = 1e-9, 1e-6
FLAT = 1e-6  # curvature that counts as zero, relative to the largest
SETTLED = 0.01  # a Ritz value whose residual is this share of it is taken for the least eigenvalue


class Measured(NamedTuple):
    """The Hessian, a positive definite matrix like it, and whether all entries were measured."""

    hessian: DenseMatrix
    convex: Matrix
    complete: bool


def measure_hessian(
    evaluator: Evaluator, point: Point, whole: bool, way: Vector | float = math.inf
) -> Solver[Measured | None]:
    """By n gradients. From values alone the diagonal is free, and the rest is bought if `whole`.

    `way` is how far each variable has come in the descent.
    """
    differences = evaluator.differences
    if differences is None:
        h, floor = (yield from _from_gradients(evaluator, point, way)), FLOOR_FROM_GRADIENTS
    elif differences.curvature is None:
        return None
    elif whole:
        h, floor = (yield from _from_values(evaluator, point)), FLOOR_FROM_VALUES
    else:
        h, floor = np.diag(differences.curvature), FLOOR_FROM_VALUES
    if not np.isfinite(h).all():
        return None
    assert point.g is not None
    # A variable without curvature gets enough to keep its step within its own size.
    least = np.abs(point.g) / evaluator.space.sizes(point.x)
    return Measured(DenseMatrix(h), convexify(h, least, floor), whole or differences is None)


def convexify(h: Matrix, least: Vector, floor: float) -> Matrix:
    """Scale h to a unit diagonal, replace each eigenvalue by its size, and scale back."""
    roots = _roots(np.maximum(np.abs(h.diagonal()), least))
    scaled = np.clip(h / roots / roots[:, None], -2.0, 2.0)
    scaled.ravel()[:: len(h) + 1] = np.where(h.diagonal() < 0, -1.0, 1.0)
    values, vectors, _ = lapack.dsyevd(scaled)
    half = roots[:, None] * vectors * np.sqrt(np.maximum(np.abs(values), floor))
    convex: Matrix = half.dot(half.T)
    return convex


def least_eigenpair(h: Matrix) -> tuple[float, Vector]:
    """The least curvature of h when scaled to a unit diagonal, and its direction."""
    roots = _roots(np.abs(h.diagonal()))
    scaled = np.clip(h / roots / roots[:, None], -1e6, 1e6)
    if not np.isfinite(scaled).all():
        raise ProductError
    values, vectors, _ = lapack.dsyevd(scaled)
    return float(values[0]), vectors[:, 0] / roots


def _roots(diagonal: Vector) -> Vector:
    """Square roots, with the others' mean in place of zero."""
    known = diagonal > 0
    if known.all():
        return np.sqrt(diagonal)
    return np.sqrt(np.where(known, diagonal, diagonal[known].mean() if known.any() else 1.0))


def _relative_step(evaluator: Evaluator, point: Point) -> float:
    """Of a difference of gradients, which are taken to be as accurate as f."""
    accuracy = evaluator.accuracy.eps
    if point.f:
        accuracy = max(accuracy, min(evaluator.accuracy.error(point.f) / abs(point.f), 1e-6))
    return float(accuracy ** (0.25 if evaluator.differences is not None else 0.45))


def _from_gradients(evaluator: Evaluator, point: Point, way: Vector | float) -> Solver[Matrix]:
    x, box, share = point.x, evaluator.space.box, _relative_step(evaluator, point)
    floor = min(1.0, NEAR_ZERO * share / EPS**0.45)
    h = evaluator.space.short_steps(x, share, floor, way) + 8 * EPS * abs(x)
    shifted = box.project(
        x + np.diag(np.where(box.upper - x >= np.minimum(h, x - box.lower), h, -h))
    )
    assert point.g is not None
    shifted, g = yield from evaluator.gradients(shifted)
    taken = shifted.diagonal() - x
    rows = (g - point.g) / np.where(taken, taken, np.inf)[:, None]
    symmetric: Matrix = 0.5 * (rows + rows.T)
    return symmetric


def _from_values(evaluator: Evaluator, point: Point) -> Solver[Matrix]:
    """One value for each pair of variables, beside those of the last central differences."""
    differences, x, box = evaluator.differences, point.x, evaluator.space.box
    assert differences is not None and differences.curvature is not None and point.g is not None
    h, steps = np.diag(differences.curvature), differences.steps
    assert steps is not None
    if x.size == 1:
        return h
    moved = box.project(
        x + np.where(box.upper - x >= np.minimum(steps, x - box.lower), steps, -steps)
    )
    i, j = np.tril_indices(x.size, -1)
    block, rows = np.tile(x, (i.size, 1)), np.arange(i.size)
    block[rows, i], block[rows, j] = moved[i], moved[j]
    block, values, _ = yield from evaluator.values(block)
    s = block - x
    unexplained = values - point.f - s.dot(point.g) - 0.5 * (s * s).dot(h.diagonal())
    areas = s[rows, i] * s[rows, j]
    h[i, j] = h[j, i] = unexplained / np.where(areas, areas, np.inf)
    return h


def gradient_differences(evaluator: Evaluator, point: Point, face: Mask) -> Solver[Symmetric]:
    """The Hessian near `point` as products, each a difference of gradients taken in the box."""
    box, x = evaluator.space.box, point.x
    sizes = np.minimum(evaluator.space.sizes(x), 0.25 * evaluator.space.width)
    reach = _relative_step(evaluator, point) * sizes
    base = np.where(face, np.clip(x, box.lower + reach, box.upper - reach), x)
    g = point.g if (base == x).all() else (yield from evaluator.gradient_at(base))

    def difference(v: Vector) -> Solver[Vector | None]:
        length = 1 / float(np.abs(v / reach).max())
        moved = yield from evaluator.gradient_at(box.project(base + length * v))
        return None if moved is None or g is None else (moved - g) / length

    return Products(box.n, difference)


def unexplored(v: Vector, path: Sequence[Vector], free: Index) -> tuple[Vector, int]:
    """The part of v outside the span of the steps, and the dimension that they leave."""
    if not path or path[0].size > DENSE_LIMIT:
        return v, free.size
    steps = np.array(path)
    steps = steps.take(free, 1) / np.sqrt(np.add.reduce(steps * steps, 1))[:, None]
    few = len(steps) < free.size  # then the smaller of the two Gram matrices will do
    weights, axes, _ = lapack.dsyevd(gram(steps if few else steps.T))
    first = int(weights.searchsorted(1e-8))
    if first == weights.size:
        return v, free.size
    axes = axes[:, first:]
    shares = times(axes.T, times(steps, v) if few else v)
    explored = times(steps.T, times(axes, shares / weights[first:])) if few else times(axes, shares)
    return v - explored, free.size - shares.size


def lanczos(h: Symmetric, start: Vector, steps: int) -> Solver[tuple[float, Vector]]:
    """The leftmost Ritz value over the largest, and its vector, from at most `steps` products."""
    basis, diagonal, couplings = np.empty((steps, h.n)), np.empty(steps), np.empty(steps)
    v = start / norm(start)
    for k in range(steps):
        basis[k] = v
        hv = yield from h.times(basis[k])
        known = basis[: k + 1]
        shares = known.dot(hv)
        v = hv - shares.dot(known)
        v -= known.dot(v).dot(known)  # twice is enough, for orthogonality
        diagonal[k], couplings[k] = shares[k], norm(v)
        if not math.isfinite(diagonal[k] + couplings[k]):
            raise ProductError
        last = k + 1 == steps or not dot(v, v) > 1e-12 * dot(hv, hv)  # the subspace is invariant
        if last or k % 5 == 4:
            values, vectors = eigh_tridiagonal(diagonal[: k + 1], couplings[:k], check_finite=False)
            largest = max(-values[0], values[-1])
            least = float(values[0] / largest) if largest > 0 else 0.0
            if last or least < -FLAT or couplings[k] * abs(vectors[k, 0]) < SETTLED * values[0]:
                break
        v /= couplings[k]
    return least, vectors[:, 0].dot(known)
