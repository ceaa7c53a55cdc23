"""The Gauss-Newton model of a sum of squares, with a secant correction for large residuals.

The Hessian is J'WJ + S, where W holds the weights of a robust loss and S the second derivatives of
the residuals. J'WJ is kept as a triangular factor, so its condition number is never squared. S is
learnt from the steps, and is used while progress is slow and it predicts f better.
Reference: Dennis, Gay & Welsch, ACM Trans. Math. Softw. 7(3), 1981 (NL2SOL).
"""

from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import Matrix, Vector, dot
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.point import Point
from bgo.model.requests import Solver, at_once
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.base import Model
from bgo.solvers.subproblem.factored import Factored, triangle
from bgo.solvers.subproblem.matrices import DenseMatrix, Products, Symmetric
from bgo.solvers.subproblem.sparse import SparseMatrix, pattern_of

# A step that gains a share of f in this range has met residuals that grow like a power or faster.
WALL = 0.75, 0.95
NEARLY_LINEAR = 0.8  # share of g.s; past it a longer step is a better buy than a new Jacobian
FAST = 0.2  # a step that gains this share of f shows that residuals are small (Fletcher & Xu)
# With unit columns, singular values below these are taken for zero.
RANK_EXACT, RANK_DIFFERENCED = 1e-14, 1e-10
MOST_FILL = 50  # entries of a sparse J'J for each entry of J; beyond that only products are used


class GaussNewton(Model):
    exact = True

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self.ready = evaluator, False
        self._loss = evaluator.plan.loss
        self._plain: Symmetric | None = None  # J'WJ
        self._correction: Matrix | None = None  # S
        self._corrected = False

    def prepare(self, point: Point) -> Solver[None]:
        if not self.ready:
            self.matrix = self._plain = plain = self._normal_matrix(point)
            if self._corrected and self._correction is not None and isinstance(plain, Factored):
                whole = DenseMatrix(plain.array + self._correction)
                self.matrix = whole if whole.is_convex() else plain
            self.ready = True
        return at_once(None)

    def falls_short(self, interior: bool, f: float, fall: float, slope: float) -> bool:
        if self._evaluator.differences is not None and fall > -NEARLY_LINEAR * slope:
            return True
        return WALL[0] * f < fall < WALL[1] * f

    def gradient_changed(self) -> None:
        self.ready = False

    def accepted(self, old: Point, new: Point, s: Vector, slope: float) -> None:
        self.ready, fall = False, old.f - new.f
        if not isinstance(self._plain, Factored):
            return
        if fall > FAST * old.f:
            self._correction, self._corrected = None, False
            return
        assert old.g is not None and new.g is not None and old.r is not None and new.r is not None
        weights = self._loss.weights(old.r)
        wanted = new.g - (new.r if weights is None else weights * new.r) @ old.jacobian  # S s
        known = np.zeros((s.size, s.size)) if self._correction is None else self._correction
        self._correction = _updated(known, s, new.g - old.g, wanted)
        miss = fall + slope + 0.5 * dot(s, self._plain.dot(s))
        self._corrected = abs(miss + 0.5 * dot(s, known.dot(s))) < abs(miss)

    def _normal_matrix(self, point: Point) -> Symmetric:
        assert point.r is not None
        jacobian, weights = point.jacobian, self._loss.weights(point.r)
        roots = None if weights is None else np.sqrt(weights)
        if isinstance(jacobian, np.ndarray) or point.x.size <= DENSE_LIMIT:
            rank = RANK_EXACT if self._evaluator.differences is None else RANK_DIFFERENCED
            return Factored(triangle(jacobian, roots), rank)
        return self._sparse(jacobian if roots is None else sparse.diags(roots) @ jacobian)

    def _sparse(self, jacobian: Any) -> Symmetric:
        jacobian = sparse.csr_matrix(jacobian)
        counts = np.diff(jacobian.indptr).astype(np.float64)
        if dot(counts, counts) > MOST_FILL * jacobian.nnz:
            return Products(jacobian.shape[1], lambda v: at_once((jacobian @ v) @ jacobian))
        normal = (jacobian.T @ jacobian).tocsr()
        normal.sort_indices()
        return SparseMatrix(normal, pattern_of(normal, self._evaluator.record.patterns))


def _updated(known: Matrix, s: Vector, y: Vector, wanted: Vector) -> Matrix:
    """The least change to S, shrunk if it overstates the curvature, after which S s = wanted."""
    sy, claimed = dot(s, y), abs(dot(s, known.dot(s)))
    if claimed > abs(dot(s, wanted)):
        known = known * (abs(dot(s, wanted)) / claimed)
    if not sy > 0:
        return known
    gap, u = wanted - known.dot(s), y / sy
    half = np.outer(gap - (0.5 * dot(gap, s)) * u, u)
    updated: Matrix = known + half + half.T
    return updated
