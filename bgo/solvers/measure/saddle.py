"""Telling a minimum from a saddle or an inflection, at a point where the gradient has vanished.

We look for directions in which the curvature is not clearly positive, and try f along them. Only
a lower value counts as proof, so a wrong guess costs a few evaluations and nothing else.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from bgo.model.arrays import Index, Mask, Matrix, Vector, dot, gram, norm, times
from bgo.model.books.minima import Shape
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.curvature import gradient_differences, least_eigenpair
from bgo.solvers.measure.section import section
from bgo.solvers.subproblem.direct import generic_vector
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Symmetric

FLAT = 1e-6  # curvature that counts as zero, relative to the largest
# Lanczos steps. A random start almost never leads to a saddle, so few suffice if each costs a
# gradient. A thorough check goes on to the most that the third figure, steps^2 n, allows.
STEPS_BY_DIFFERENCES, STEPS_BY_PRODUCTS, MOST_WORK = 5, 30, 5e7
LENGTHS = (1e-2, 1e-3, 1e-4, 1e-1)  # of the trials, relative to each variable's size


def pass_inflection(
    evaluator: Evaluator, point: Point, diagonal: Vector | None, drift: Vector | None
) -> Solver[Point | None]:
    """A lower point along the descent's `drift`, or the few axes with hardly any curvature.

    The least eigenvalue misses such axes, since it is found with the diagonal scaled to 1.
    """
    lines = [] if drift is None else [drift[None]]
    if diagonal is not None:
        stiffness = diagonal * evaluator.space.sizes(point.x) ** 2
        soft = np.flatnonzero((stiffness < 10 * FLAT * stiffness.max()) & (stiffness != 0))
        for i in soft[stiffness[soft].argsort()][:3].tolist():
            lines.append(np.outer([1, -1], np.eye(1, point.x.size, i)))
    for directions in lines:
        if lower := (yield from _try_along(evaluator, point, directions, LENGTHS[:1])):
            return lower
    return None


def leave_saddle(
    evaluator: Evaluator,
    point: Point,
    h: Symmetric | None,
    path: Sequence[Vector],
    slope: float,
    thorough: bool,
) -> Solver[Point | Shape]:
    """A lower point or, failing that, the shape of f.

    Give the Hessian h if it is known, the steps of the descent, and a slope that is not small.
    """
    assert point.g is not None
    box, x, shape = evaluator.space.box, point.x, Shape.BOWL
    weak = np.abs(point.g) <= math.sqrt(evaluator.accuracy.eps) * slope
    faces = [box.movable(x, point.g) | weak]
    loose = faces[0] & ~box.inside(x)  # on a bound, with no gradient to hold them there
    if loose.any():
        faces.append(box.inside(x))
        path = []  # a step that ran into a bound says nothing of the curvature there
        inward = np.where(x > box.lower, -1.0, 1.0) * loose * evaluator.space.sizes(x)
        inward *= np.abs(generic_vector(box.n))
        if lower := (yield from _try_along(evaluator, point, inward[None], LENGTHS[:1])):
            return lower
    for face in filter(np.any, faces):
        try:
            curvature, v = yield from _least_curvature(evaluator, point, h, face, path, thorough)
        except ProductError:
            curvature, v = 0.0, generic_vector(box.n) * face
        if curvature <= (FLAT if evaluator.differences is None else math.sqrt(FLAT)):
            shape, lengths = Shape.VALLEY, LENGTHS if curvature < -FLAT else LENGTHS[:1]
            if lower := (yield from _try_along(evaluator, point, np.array([v, -v]), lengths)):
                return lower
    return shape


def _try_along(
    evaluator: Evaluator, point: Point, directions: Matrix, lengths: Sequence[float]
) -> Solver[Point | None]:
    """The lowest point at the first length that shows a clear fall."""
    if evaluator.accuracy.noise.notable:  # only a long step stands out from the noise
        lengths = (*lengths, 0.3, 1.0)
    reach = np.abs(directions / evaluator.space.sizes(point.x)).max(axis=1, keepdims=True)
    if not (np.isfinite(reach).all() and reach.all()):
        return None
    for length in lengths:
        line = yield from section(evaluator, point, directions / reach, np.array([length]))
        if line.f.min() < point.f - evaluator.accuracy.margin(point.f):
            return line.lowest()
    return None


def _least_curvature(
    evaluator: Evaluator,
    point: Point,
    h: Symmetric | None,
    face: Mask,
    path: Sequence[Vector],
    thorough: bool,
) -> Solver[tuple[float, Vector]]:
    """The least curvature found on the face, relative to the largest, and its direction."""
    free, v = face.nonzero()[0], np.zeros(face.size)
    if isinstance(h, DenseMatrix):
        block = h.restrict(free)
        if free.size > DENSE_LIMIT and block.is_convex():
            return 1.0, v
        curvature, v[free] = least_eigenpair(block.array)
        return curvature, v
    start, room = generic_vector(free.size), free.size
    steps = STEPS_BY_DIFFERENCES if h is None and path else STEPS_BY_PRODUCTS
    if h is None:
        # Secant updates have already tested the directions in which the descent moved.
        start, room = _unexplored(start, path, free)
        if room == 0:
            return 1.0, v
        h = yield from gradient_differences(evaluator, point, face)
    part = h.restrict(free)
    if part.is_convex():
        return 1.0, v
    if thorough:
        steps = max(steps, int(math.sqrt(MOST_WORK / free.size)))
    curvature, v[free] = yield from _lanczos(part, start, min(room, steps))
    return curvature, v


def _unexplored(v: Vector, path: Sequence[Vector], free: Index) -> tuple[Vector, int]:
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


def _lanczos(h: Symmetric, start: Vector, steps: int) -> Solver[tuple[float, Vector]]:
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
            unit = max(abs(diagonal[0]), couplings[0]) or 1.0
            values, vectors = eigh_tridiagonal(diagonal[: k + 1] / unit, couplings[:k] / unit)
            largest = max(-values[0], values[-1])
            least = float(values[0] / largest) if largest > 0 else 0.0
            # A Ritz value with a small residual is taken for the least eigenvalue.
            residual = couplings[k] / unit * abs(vectors[k, 0])
            if last or least < -FLAT or residual < 0.01 * values[0]:
                break
        v /= couplings[k]
    return least, vectors[:, 0].dot(known)
