"""Curvature at one point, measured by differences: a whole Hessian, or its products."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import EPS, Mask, Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.stencil import Stencil, both_sides
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Products, Symmetric, parity

# With a unit diagonal, eigenvalues below these are lost in the error of the differences.
FLOOR_FROM_GRADIENTS, FLOOR_FROM_VALUES = 1e-9, 1e-6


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
    scaled, roots, even = equilibrate(h, np.maximum(np.abs(h.diagonal()), least))
    scaled = np.clip(scaled, -2.0, 2.0)
    scaled.ravel()[:: len(h) + 1] = np.where(h.diagonal() < 0, -1.0, 1.0)
    values, vectors, _ = lapack.dsyevd(scaled)
    half = roots[:, None] * vectors * np.sqrt(np.maximum(np.abs(values), floor))
    convex: Matrix = half.dot(half.T) / even
    return convex


def least_eigenpair(h: Matrix) -> tuple[float, Vector]:
    """The least curvature of h when scaled to a unit diagonal, and its direction."""
    scaled, roots, _ = equilibrate(h, np.abs(h.diagonal()))
    scaled = np.clip(scaled, -1e6, 1e6)
    if not np.isfinite(scaled).all():
        raise ProductError
    values, vectors, _ = lapack.dsyevd(scaled)
    return float(values[0]), vectors[:, 0] / roots


def equilibrate(h: Matrix, diagonal: Vector) -> tuple[Matrix, Vector, float]:
    """c h with rows and columns divided by the roots of c `diagonal`; those roots; and c, 1 or 2.

    The mean of the other entries of `diagonal` stands in for a zero.
    """
    known = diagonal > 0
    if not known.all():
        stand_in = diagonal[known].mean() if known.any() else np.abs(h).max() or 1.0
        diagonal = np.where(known, diagonal, stand_in)
    even = parity(diagonal.item(0))
    roots = np.sqrt(even * diagonal)
    return even * h / roots / roots[:, None], roots, even


def _relative_step(evaluator: Evaluator, point: Point) -> float:
    """Of a difference of gradients, which are taken to be as accurate as f."""
    accuracy = evaluator.accuracy.eps
    if point.f:
        accuracy = max(accuracy, min(evaluator.accuracy.error(point.f) / abs(point.f), 1e-6))
    return float(accuracy ** (0.25 if evaluator.differences is not None else 0.45))


def _from_gradients(evaluator: Evaluator, point: Point, way: Vector | float) -> Solver[Matrix]:
    def gradients(block: Matrix) -> Solver[tuple[Matrix, Vector, Matrix]]:
        places, g = yield from evaluator.gradients(block)
        return places, np.zeros(len(block)), g

    x, share = point.x, _relative_step(evaluator, point)
    floor = min(1.0, NEAR_ZERO * share / EPS**0.45)
    h = evaluator.space.short_steps(x, share, floor, way) + 8 * EPS * abs(x)
    moved = both_sides(evaluator.space.box, x, h)[0]
    rows = (yield from Stencil(gradients, x, 0.0, point.g).along_axes(moved)).rows
    assert rows is not None
    symmetric: Matrix = 0.5 * (rows + rows.T)
    return symmetric


def _from_values(evaluator: Evaluator, point: Point) -> Solver[Matrix]:
    """One value for each pair of variables, beside those of the last central differences."""
    differences, x, box = evaluator.differences, point.x, evaluator.space.box
    assert differences is not None and differences.steps is not None
    assert differences.curvature is not None and point.g is not None
    s = both_sides(box, x, differences.steps)[0] - x
    rises = s * (point.g + 0.5 * s * differences.curvature)
    mixed = yield from Stencil(evaluator.values, x, point.f).mixed(np.diag(s), rises, box)
    s = np.where(s, s, np.inf)
    h: Matrix = mixed / np.outer(s, s) + np.diag(differences.curvature)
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
