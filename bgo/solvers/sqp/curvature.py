"""The positive definite matrix B that stands for the Hessian of the Lagrangian."""

from contextlib import suppress

import numpy as np

from bgo.model.arrays import Matrix, Vector, dot, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.curvature import FLOOR_FROM_GRADIENTS, convexify
from bgo.solvers.models.choice import new_model
from bgo.solvers.models.secant import DenseBFGS
from bgo.solvers.subproblem.matrices import ProductError

BRISK = 0.2  # a step that gains this share of |f| is followed by f's own curvature


class Lagrangian:
    """TRB's secant model. If f has a Hessian or residuals, B starts from those.

    It goes back to them while f falls briskly, as in the hybrid method for least squares of
    Fletcher & Xu, IMA J. Numer. Anal. 7(3), 1987, and always if the constraints are linear.
    """

    def __init__(self, evaluator: Evaluator, start: Point, radius: float, b: Matrix | None) -> None:
        self._evaluator = evaluator
        self._always = not evaluator.domain.nonlinear and evaluator.plan.hessian is not None
        self._is_stale = b is None
        self._guess = (norm(start.slopes[0]) or abs(start.f) or 1.0) / radius
        self._secant = DenseBFGS(evaluator, self._guess, None if b is None else b.flatten())

    @property
    def b(self) -> Matrix:
        return self._secant.array

    def prepare(self, point: Point) -> Solver[None]:
        evaluator, plan = self._evaluator, self._evaluator.plan
        if not (self._is_stale and (plan.hessian or plan.problem.residuals)):
            return
        model = new_model(evaluator, 1.0)
        with suppress(ProductError):  # second derivatives have failed: go on without them
            if model.exact:
                yield from model.prepare(point)
                h = (yield from model.matrix.assemble()).array
                # What the secant learns of a variable that f ignores would only ever shrink.
                unseen = np.where(point.slopes[0] == 0, self._guess, self.b.diagonal())
                least = np.where(h.diagonal() == 0, unseen, 0.0)
                convex = convexify(h, least, FLOOR_FROM_GRADIENTS)
                self._secant = DenseBFGS.measured(evaluator, convex)

    def update(self, old: Point, new: Point, multipliers: Vector) -> None:
        self._is_stale = self._always or old.f - new.f > BRISK * abs(old.f)
        before, after = (
            Point(at.x, at.y, at.f - multipliers.dot(at.c - old.c), _rest(at, multipliers))
            for at in (old, new)
        )
        s = new.x - old.x
        self._secant.accepted(before, after, s, dot(s, _rest(old, multipliers)))


def _rest(point: Point, multipliers: Vector) -> Vector:
    g, a = point.slopes
    rest: Vector = g - multipliers.dot(a)
    return rest
