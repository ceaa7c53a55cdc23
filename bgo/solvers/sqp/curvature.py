"""The positive definite matrix B that stands for the Hessian of the Lagrangian."""

import math
from contextlib import suppress

import numpy as np

from bgo.model.arrays import Matrix, Vector, dot, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.curvature import FLOOR_FROM_GRADIENTS, convexify
from bgo.solvers.models.choice import new_model
from bgo.solvers.subproblem.matrices import ProductError

DAMPING = 0.2  # the least share of its curvature along a step that B keeps (Powell)
# BFGS corrects curvature that is too high only slowly, so B is also scaled down, by at most this.
LEAST_SCALING = 0.4
BRISK = 0.2  # a step that gains this share of |f| is followed by f's own curvature


class Lagrangian:
    """Damped BFGS. If f has a Hessian or residuals, B starts from those.

    It goes back to them while f falls briskly, as in the hybrid method for least squares of
    Fletcher & Xu, IMA J. Numer. Anal. 7(3), 1987, and always if the constraints are linear.
    """

    def __init__(self, evaluator: Evaluator, start: Point, radius: float):
        self._evaluator, n = evaluator, start.x.size
        curvature = (norm(start.slopes[0]) or abs(start.f) or 1.0) / radius
        self.b: Matrix = curvature * np.eye(n)
        self._always = not evaluator.domain.nonlinear and evaluator.plan.hessian is not None
        self._is_guess = self._is_stale = True

    def prepare(self, point: Point) -> Solver[None]:
        plan = self._evaluator.plan
        if not (self._is_stale and (plan.hessian or plan.problem.residuals)):
            return
        model = new_model(self._evaluator, 1.0)
        with suppress(ProductError):  # second derivatives have failed: go on without them
            if model.exact:
                yield from model.prepare(point)
                h = (yield from model.matrix.assemble()).array
                least = np.where(h.diagonal() == 0, self.b.diagonal(), 0.0)
                self.b, self._is_guess = convexify(h, least, FLOOR_FROM_GRADIENTS), False

    def update(self, old: Point, new: Point, multipliers: Vector) -> None:
        (g, a), (old_g, old_a) = new.slopes, old.slopes
        s, y = new.x - old.x, g - old_g - multipliers.dot(a - old_a)
        self._is_stale = self._always or old.f - new.f > BRISK * abs(old.f)
        sy = dot(s, y)
        if self._is_guess and sy > 0:
            self.b *= norm(y) / norm(self.b.dot(s))
            self._is_guess = False
        bs = self.b.dot(s)
        sbs = dot(s, bs)
        if not (0 < sbs < math.inf and norm(y) < math.inf):
            return
        if 0 < sy < sbs:
            factor = max(sy / sbs, LEAST_SCALING)
            self.b, bs, sbs = factor * self.b, factor * bs, factor * sbs
        if sy < DAMPING * sbs:
            share = (1 - DAMPING) * sbs / (sbs - sy)
            y, sy = share * y + (1 - share) * bs, DAMPING * sbs
        self.b = self.b + np.outer(y / sy, y) - np.outer(bs / sbs, bs)
