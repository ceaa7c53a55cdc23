"""The user's own Hessian, or its products."""

from functools import partial

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.point import Point
from bgo.model.requests import Operator, Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.base import Model
from bgo.solvers.subproblem.matrices import DenseMatrix, ProductError, Products, Symmetric
from bgo.solvers.subproblem.sparse import SparseMatrix, pattern_of


class Exact(Model):
    """Fetched once per iterate."""

    exact = True

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self.ready = evaluator, False

    def prepare(self, point: Point) -> Solver[None]:
        if not self.ready:
            self.matrix = yield from self._fetch(point)
            self.ready = True

    def accepted(self, old: Point, new: Point, s: Vector, slope: float) -> None:
        self.ready = False

    def _fetch(self, point: Point) -> Solver[Symmetric]:
        evaluator, operator = self._evaluator, None
        plan = evaluator.plan
        if plan.hessian == "matrix":
            h = yield from evaluator.hessian(point)
            if h is None:
                raise ProductError
            if isinstance(h, np.ndarray):
                return DenseMatrix(h)
            if not isinstance(h, Operator):
                return SparseMatrix(h, pattern_of(h, evaluator.record.patterns))
            operator = h
        products = Products(point.x.size, partial(evaluator.product, point, of=operator))
        return (yield from products.assemble()) if plan.options.trb.subproblem_direct else products
