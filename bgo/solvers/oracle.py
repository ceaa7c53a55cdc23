"""How solvers ask: one helper per request, each giving the reply a precise type."""

import math
from typing import Any

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.box import Box
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.requests import (
    Gradient,
    Hessian,
    HessianProduct,
    Objective,
    ObjectiveAndGradient,
    Operator,
    OperatorProduct,
    Preconditioner,
    Solver,
)
from bgo.solvers.differences import difference_gradient


class Point:
    """An evaluated point. f is +inf if it failed; g is None until it is known."""

    __slots__ = ("f", "g", "x")

    def __init__(self, x: Vector, f: float, g: Vector | None = None) -> None:
        self.x = x
        self.f = f
        self.g = g


class Oracle:
    """Asks for whatever the problem has declared, on behalf of one phase of the run.

    Arrays that pass through here are never written to afterwards, so they can be shared.
    """

    def __init__(self, plan: Plan, box: Box, record: Record, phase: str) -> None:
        self.plan = plan
        self.box = box
        self.record = record
        self.phase = phase
        self.joint = plan.problem.joint
        self.differenced = not plan.problem.gradient
        self._single = plan.single

    def representable(self, x: Vector) -> Vector:
        """x as the user will see it."""
        return x.astype(np.float32).astype(np.float64) if self._single else x

    def value(self, x: Vector) -> Solver[Point]:
        """Evaluate f, and keep g if it comes along."""
        self.record.asked += 1
        if self._single:
            x = self.representable(x)
        if self.joint:
            reply = yield ObjectiveAndGradient(x, self.phase)
            return Point(x, math.inf) if reply is None else Point(x, *reply)
        f = yield Objective(x, self.phase)
        return Point(x, math.inf if f is None else f)

    def gradient(self, point: Point, central: bool = False) -> Solver[Vector | None]:
        """Fill in and return `point.g`; None if it fails. `central` improves an estimate."""
        if self.differenced:
            if point.g is None or central:
                point.g = yield from difference_gradient(self, point.x, point.f, central)
                if point.g is not None and point.f <= self.record.best_f:
                    self.record.estimate = point.x, point.g
        elif point.g is None and not self.joint:
            self.record.asked += 1
            point.g = yield Gradient(point.x, self.phase)
        return point.g

    def lone_gradient(self, x: Vector, central: bool = False) -> Solver[Vector | None]:
        """The gradient at a point whose value is not wanted."""
        if not (self.joint or self.differenced):
            return (yield from self.gradient(Point(x, math.nan)))
        point = yield from self.value(x)
        return (yield from self.gradient(point, central)) if point.f < math.inf else None

    def hessian(self, x: Vector) -> Solver[Any]:
        """An array, a CSR matrix, an `Operator`, or None if it fails."""
        return (yield Hessian(x, self.phase))

    def product(self, x: Vector, v: Vector, of: Operator | None = None) -> Solver[Vector | None]:
        """H(x) v. The gate makes the request sparse if that is what the user declared."""
        hv: Vector | None
        if of is None:
            hv = yield HessianProduct(x, v, phase=self.phase)
        else:
            hv = yield OperatorProduct(x, of, v, self.phase)
        return hv

    def precondition(self, x: Vector, v: Vector) -> Solver[Vector | None]:
        pv: Vector | None = yield Preconditioner(x, v, self.phase)
        return pv
