"""Telling a minimum from a saddle, at a point where the gradient has vanished.

We look for a direction in which the curvature is not clearly positive, and try f along it. Only
a lower value counts as proof, so a wrong guess costs a few evaluations and nothing else. Without
second derivatives, curvature comes from differences of gradients, and only in directions that
the descent never moved in: secant updates have already tested the rest.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg import eigh, lapack

from bgo.model.arrays import Index, Mask, Matrix, Vector, dot, gram, norm, times
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.requests import Solver
from bgo.solvers.oracle import Oracle, Point
from bgo.solvers.subproblem.direct import generic_vector
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Products, Symmetric

# All empirical.
LANCZOS_STEPS = 30
DIFFERENCE_STEPS = 5  # Lanczos steps when each costs a gradient, after a descent that moved
FLAT = 1e-6  # curvature that counts as zero, relative to the largest seen
TRIAL_LENGTHS = (1e-2, 1e-3, 1e-4, 1e-1)  # relative to the size of x


class SaddleCheck:
    """Examines one stationary point. Afterwards `level` says whether it lies on a plateau."""

    def __init__(self, oracle: Oracle, point: Point, slope: float) -> None:
        """`slope` is the size of the gradient where the descent began."""
        self._oracle, self._point = oracle, point
        self._weak = math.sqrt(oracle.record.eps) * max(slope, abs(point.f) * oracle.differenced)
        self._seen: set[float] = set()

    @property
    def level(self) -> bool:
        return self._seen == {self._point.f}

    def lower_point(
        self, h: Symmetric | None, path: Sequence[Vector], drift: Vector | None
    ) -> Solver[Point | None]:
        """A lower point nearby, or None if this one passes for a minimum.

        `h` is the Hessian if known, and `path` the steps that led here. `drift` is the last step
        if convergence was slow, as it is towards an inflection.
        """
        oracle, point, box = self._oracle, self._point, self._oracle.box
        assert point.g is not None
        inside = box.inside(point.x)
        movable = box.movable(point.x, point.g) | (np.abs(point.g) <= self._weak)
        faces, hunches = [movable], [] if drift is None else [drift]
        loose = movable & ~inside  # on a bound, with no gradient to hold them there
        if loose.any():
            faces.append(inside)
            path = ()  # a step that ran into a bound says nothing of the curvature there
            inward = np.where(point.x > box.lower, -1.0, 1.0)
            hunches.append(np.abs(generic_vector(box.n)) * loose * inward)
        lower = yield from self._try_along(hunches, TRIAL_LENGTHS[:1])
        for face in faces:
            if lower is not None or not face.any():
                break
            try:
                curvature, v = yield from _least_curvature(oracle, point, h, face, path)
            except ProductError:
                curvature, v = 0.0, generic_vector(box.n) * face
            if curvature <= FLAT:
                lengths = TRIAL_LENGTHS if curvature < -FLAT else TRIAL_LENGTHS[:1]
                lower = yield from self._try_along([v, -v], lengths)
        return lower

    def _try_along(
        self, directions: list[Vector], lengths: Sequence[float]
    ) -> Solver[Point | None]:
        oracle, point, box = self._oracle, self._point, self._oracle.box
        enough = point.f - 10 * oracle.record.eps * abs(point.f)
        for length, v in product(lengths, directions):
            x = box.project(point.x + v * (length * box.size(point.x) / norm(v)))
            if (x != point.x).any():
                trial = yield from oracle.value(x)
                self._seen.add(trial.f)
                if trial.f < enough and (yield from oracle.gradient(trial)) is not None:
                    return trial
        return None


def _least_curvature(
    oracle: Oracle, point: Point, h: Symmetric | None, face: Mask, path: Sequence[Vector]
) -> Solver[tuple[float, Vector]]:
    """The least curvature found on the face, relative to the largest, and its direction."""
    free = face.nonzero()[0]
    v = np.zeros(face.size)
    if isinstance(h, DenseMatrix):
        part = h.restrict(free)
        if part.factoriser(None)(0.0) is not None:
            return 1.0, v
        curvature, v[free] = _leftmost(part.array)
        return curvature, v
    start, steps = generic_vector(free.size), min(free.size, LANCZOS_STEPS)
    if h is None:
        if path:
            start, room = _unexplored(start, path, free)
            steps = min(room, DIFFERENCE_STEPS)
        if steps == 0:
            return 1.0, v
        h = yield from _gradient_differences(oracle, point, face)
    curvature, v[free] = yield from _lanczos(h.restrict(free), start, steps)
    return curvature, v


def _unexplored(v: Vector, path: Sequence[Vector], free: Index) -> tuple[Vector, int]:
    """The part of v outside the span of the steps, and the dimension that they leave."""
    if path[0].size > DENSE_LIMIT:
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


def _gradient_differences(oracle: Oracle, point: Point, face: Mask) -> Solver[Symmetric]:
    """The Hessian near `point`, as differences of gradients taken inside the box."""
    box, eps = oracle.box, oracle.record.eps
    length = eps ** (0.2 if oracle.differenced else 0.4) * box.size(point.x)
    length = min(length, 0.25 * float((box.upper - box.lower).min()))
    base = np.where(face, np.clip(point.x, box.lower + length, box.upper - length), point.x)
    g = point.g if (base == point.x).all() else (yield from oracle.lone_gradient(base))

    def difference(v: Vector) -> Solver[Vector | None]:
        moved = yield from oracle.lone_gradient(box.project(base + length * v))
        return None if moved is None or g is None else (moved - g) / length

    return Products(box.n, difference)


def _lanczos(h: Symmetric, start: Vector, steps: int) -> Solver[tuple[float, Vector]]:
    """The leftmost Ritz pair after at most `steps` products, with full reorthogonalisation."""
    basis, t = np.empty((steps, h.n)), np.zeros((steps, steps))
    v = start
    for k in range(steps):
        basis[k] = v / norm(v)
        hv = yield from h.times(basis[k])
        known = basis[: k + 1]
        t[k, : k + 1] = known.dot(hv)
        v = hv - t[k, : k + 1].dot(known)
        v -= known.dot(v).dot(known)
        if not dot(v, v) > 1e-12 * dot(hv, hv):  # the subspace is invariant
            break
    curvature, weights = _leftmost(t[: k + 1, : k + 1])
    return curvature, weights.dot(known)


def _leftmost(lower: Matrix) -> tuple[float, Vector]:
    if not np.isfinite(lower).all():
        raise ProductError
    values, vectors = eigh(lower, check_finite=False)
    largest = max(-values[0], values[-1])
    return float(values[0] / largest) if 0 < largest < math.inf else 0.0, vectors[:, 0]
