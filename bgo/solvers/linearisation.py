"""The slopes of f and of the constraints at a point: the user's, or by differences of both."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.point import Point
from bgo.model.requests import ConstraintJacobian, Constraints, Solver
from bgo.solvers.measure.stencil import Stencil

if TYPE_CHECKING:
    from bgo.solvers.evaluator import Evaluator


def linearise(evaluator: "Evaluator", point: Point) -> Solver[bool]:
    """Fill in `point.g` and `point.a`. False if they cannot be had."""
    if point.a is not None:
        return True
    domain, count = evaluator.domain, len(evaluator.domain.matrix)
    a = np.zeros((point.c.size, point.y.size))
    a[:count] = domain.matrix
    given, lacking = ~domain.differenced[count:], domain.differenced.any()
    if given.any():
        reply = yield ConstraintJacobian(point.y, evaluator.phase)
        if reply is None:
            return False
        a[count:][given] = reply
    together = lacking and not evaluator.plan.problem.gradient
    if not together and (yield from evaluator.own_gradient(point)) is None:
        return False
    a = evaluator.columns(point.x, a)
    if lacking:
        slopes = yield from (_of_both if together else _of_constraints)(evaluator, point)
        if slopes is None:
            return False
        a[domain.differenced] = slopes
    point.a = a
    return True


def _of_both(evaluator: "Evaluator", point: Point) -> Solver[Matrix | None]:
    """Difference f, or the residuals, along with the constraints."""
    chosen = evaluator.domain.differenced

    def stacked(at: Point) -> Vector:
        return np.concatenate([[at.f] if at.r is None else at.r, at.c[chosen]])

    def values(block: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        block, points = yield from evaluator.points(block)
        extras = [stacked(each) if each.f < math.inf else None for each in points]
        return block, np.array([each.f for each in points]), extras

    slopes = yield from evaluator.differenced(Stencil(values, point.x, point.f, stacked(point)))
    if slopes is None:
        return None
    own, others = np.split(slopes.T, [1 if point.r is None else point.r.size])
    evaluator.set_slopes(point, own)
    return None if point.g is None else others


def _of_constraints(evaluator: "Evaluator", point: Point) -> Solver[Matrix | None]:
    """Difference them alone, since f has its own gradient."""
    domain = evaluator.domain
    chosen = domain.differenced[len(domain.matrix) :]

    def values(block: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        block, y = evaluator.place(block, None)
        replies = yield [Constraints(place, evaluator.phase) for place in y]
        f = np.array([math.inf if each is None else 0.0 for each in replies])
        return block, f, [None if each is None else each[chosen] for each in replies]

    stencil = Stencil(values, point.x, 0.0, point.c[domain.differenced])
    slopes = yield from evaluator.differenced(stencil)
    return None if slopes is None else slopes.T
