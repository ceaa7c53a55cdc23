"""Curvature learnt from changes in the gradient."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from bgo.model.arrays import Matrix, Vector, dot, norm, scale
from bgo.model.point import Point
from bgo.model.space import sizes_in_start
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.base import Model
from bgo.solvers.subproblem.matrices import DenseMatrix

DAMPING = 0.2  # what is left of the curvature along a step on which f was concave (Powell)
CONVEX = 1e-10  # the least cosine between s and y at which f counts as convex along s
LEAST_SCALING = 0.7  # of the whole matrix in one step (empirical)
FIRST_STEP = 0.5  # as a share of the sizes that a start tells (empirical)
QUADRATIC = 0.05  # the skew below which f counts as quadratic along a step (empirical)
LIFETIME = 30, 6  # iterations, and more per variable; most descents are over by then (empirical)
# A step falls short if it gains over these shares of g.s (a parabola's minimum gains half):
NEARLY_LINEAR = 0.7  # where a gradient costs n values, and a longer step only one
STEEP = 0.62, 0.4  # down an exponential wall in logarithmic variables, with this share of |f| too
BLURRED = 1e-4  # over a step this short, relative to x, differenced slopes cannot refine it


class Secant(Model):
    """A model that learns from pairs of a step s and a change y in the gradient."""

    learns = True
    _evaluator: Evaluator

    def accepted(self, old: Point, new: Point, s: Vector, slope: float) -> None:
        assert old.g is not None and new.g is not None
        evaluator, y = self._evaluator, new.g - old.g
        sy, skew = dot(s, y), None
        blurred = evaluator.differences is not None and norm(s) < BLURRED * norm(new.x)
        if evaluator.accuracy.is_precise(sy, old.f) and not blurred:
            skew = 3 + 6 * (old.f - new.f + slope) / sy
        self.update(s, y, skew)

    def falls_short(self, interior: bool, f: float, fall: float, slope: float) -> bool:
        if self._evaluator.differences is not None:
            return fall > -NEARLY_LINEAR * slope
        if self._evaluator.space.linear:
            return False
        return interior and fall > -STEEP[0] * slope and fall > STEEP[1] * abs(f)

    def update(self, s: Vector, y: Vector, skew: float | None) -> None:
        """Learn from a pair. y may be overwritten.

        By the cubic through both values and slopes, the curvature at the new end exceeds the
        mean s.y by the share `skew`. That is None where errors would spoil it.
        """
        raise NotImplementedError


def at_new_end(y: Vector, skew: float | None) -> Vector:
    """Reference: Zhang, Deng & Chen, J. Optim. Theory Appl. 102(1), 1999; the limits are ours."""
    if skew is None or -1e-4 < skew < 1e-4:
        return y
    return scale(0.3 if skew < -0.7 else 3.0 if skew > 2 else 1 + skew, y)


class DenseBFGS(Secant):
    """BFGS on a full matrix, which is scaled down whenever it proves too stiff.

    BFGS corrects eigenvalues that are too small within a few steps, but those that are too large
    only slowly; hence the one-sided scaling (Al-Baali, J. Optim. Theory Appl. 96(3), 1998).
    Where f looks quadratic the symmetric rank-one update is taken instead, if it is mild: it
    keeps all earlier secant equations, and so ends in about n steps without exact line searches.
    """

    def __init__(self, evaluator: Evaluator, curvature: float, entries: Vector | None = None):
        """Start from the given entries, column by column, or else from `curvature` times I."""
        self._evaluator, n = evaluator, evaluator.space.box.n
        if evaluator.differences is None:
            self.lifetime = LIFETIME[0] + LIFETIME[1] * n
        self._fresh = entries is None
        self._sizes: Vector | None = None  # in which a fresh matrix is round, if not the frame's
        if entries is None:
            entries = np.zeros(n * n)
            entries[:: n + 1] = curvature
        self._entries, self._b = entries, entries.reshape(n, n).T
        self.matrix = self._dense = DenseMatrix(self._b)

    @classmethod
    def measured(cls, evaluator: Evaluator, convex: Matrix) -> "DenseBFGS":
        return cls(evaluator, 0.0, convex.flatten())

    @property
    def array(self) -> Matrix:
        """An update changes it in place."""
        return self._b

    def heed_start(self, start: Point) -> None:
        assert start.g is not None
        sizes = self._sizes = sizes_in_start(start.x, start.f, start.g)
        if sizes is not None:
            curvature = norm(start.g * sizes) / (FIRST_STEP * math.sqrt(sizes.size))
            self._entries[:: sizes.size + 1] = curvature / sizes**2

    def copy(self, evaluator: Evaluator) -> Model | None:
        return None if self._fresh else DenseBFGS(evaluator, 0.0, self._entries.copy())

    def update(self, s: Vector, y: Vector, skew: float | None) -> None:
        y = at_new_end(y, skew)
        bs, sy = self._dense.dot(s), dot(s, y)
        sbs = dot(s, bs)
        if not 0 < sbs < math.inf:
            return
        if sy <= CONVEX * norm(s) * norm(y):
            if self._fresh:
                self._scale(DAMPING)
            else:
                self._add((DAMPING - 1) / sbs, bs)
            return
        if self._fresh:  # between the two classical estimates, s.y / s.s and y.y / s.y
            sizes, self._fresh = self._sizes, False
            factor = norm(y) / norm(bs) if sizes is None else norm(y * sizes) / norm(bs * sizes)
        elif skew is not None and abs(skew) < QUADRATIC and self._rank_one(y - bs, y, sy, sy - sbs):
            return
        else:
            factor = 1.0 if sy >= sbs else max(sy / sbs, LEAST_SCALING)
        self._add(-1 / sbs, bs)
        if factor != 1:
            self._scale(factor)
        self._add(1 / sy, y)

    def rejected(self, s: Vector, curvature: float) -> None:
        bs = self._dense.dot(s)
        sbs = dot(s, bs)
        if 0 < sbs < curvature < math.inf:
            growth = min(curvature / sbs, 10.0)
            if self._fresh:
                self._scale(growth)
            else:
                self._add((growth - 1) / sbs, bs)

    def _rank_one(self, r: Vector, y: Vector, sy: float, rs: float) -> bool:
        """Add r r' / r.s, unless it dwarfs BFGS's term or nearly loses definiteness."""
        if rs > 0:
            mild = norm(r) < norm(y) * math.sqrt(3 * rs / sy)
        else:
            solved = self._dense.solve(r)
            mild = solved is not None and dot(r, solved) < -0.9 * rs
        if mild:
            self._add(1 / rs, r)
        return mild

    def _add(self, weight: float, v: Vector) -> None:
        dger(weight, v, v, 1, 1, self._b, 1, 1, 1)  # in place, since B is in Fortran order
        self._dense.factor = None

    def _scale(self, factor: float) -> None:
        scale(factor, self._entries)
        self._dense.factor = None


class Known(NamedTuple):
    """A Hessian for a descent to start from, if it has no derivatives to give it a better one."""

    h: Matrix

    def diagonal(self) -> Vector:
        return self.h.diagonal()

    def dense(self) -> Matrix:
        return self.h

    def copy(self, evaluator: Evaluator) -> DenseBFGS | None:
        plan = evaluator.plan
        exact = plan.problem.residuals or plan.hessian
        return None if exact else DenseBFGS.measured(evaluator, self.h)
