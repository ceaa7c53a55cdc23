"""f along a line through the box, as UGO wants it."""

import math

import numpy as np

from bgo.model.arrays import Vector, add_to, dot, norm
from bgo.model.requests import Gradient, HessianProduct, Operator, Solver
from bgo.solvers.oracle import Oracle, Point
from bgo.solvers.ugo import UGO, Sample


class LineProbe:
    """A global search of origin + t p for t in [low, high]. t is a distance in the user's units."""

    def __init__(
        self, oracle: Oracle, origin: Vector, p: Vector, span: tuple[float, float], second: bool
    ) -> None:
        """`p` comes from `unit_direction`. With `second`, f'' is used if it can be had."""
        options = oracle.plan.options.ugo
        self._oracle, self._origin, self._p, self._span = oracle, origin, p, span
        self._second = (
            oracle.plan.hessian if second and options.second_derivative_available else None
        )
        self.ugo = UGO(self.sample, *span, options, oracle.record)
        self.points: dict[float, Point] = {}
        # Only a few points are worth their memory when n is large.
        self._keep_all = origin.size <= 1000

    def known(self, origin: Point) -> Solver[Sample]:
        """The sample at t = 0, where f is already known."""
        self.points[0.0] = origin
        return Sample(0.0, origin.f, (yield from self._slope(0.0, origin)))

    def other_well(self) -> Point | None:
        """The lowest sample that is below both its neighbours, and well away from t = 0."""
        samples, apart = self.ugo.samples, 0.01 * (self._span[1] - self._span[0])
        threes = zip([samples[0], *samples], samples, [*samples[1:], samples[-1]], strict=False)
        wells = [b for a, b, c in threes if b.f <= min(a.f, c.f) and abs(b.t) > apart]
        return self.points.get(min(wells, key=lambda well: well.f).t) if wells else None

    @property
    def best(self) -> Point | None:
        return self.points.get(self.ugo.best.t) if self.ugo.best.f < math.inf else None

    def _at(self, t: float) -> Vector:
        return self._oracle.box.project(add_to(self._origin.copy(), t, self._p))

    def sample(self, t: float) -> Solver[Sample]:
        oracle, p = self._oracle, self._p
        point = yield from oracle.value(self._at(t))
        if point.f == math.inf:
            return Sample(t, math.inf)
        if self._keep_all:
            self.points[t] = point
        elif point.f < self.ugo.best.f:
            self.points = {t: point}
        hp = None
        if self._second == "product" and not (oracle.joint or oracle.differenced):
            phase = oracle.phase
            point.g, hp = yield [Gradient(point.x, phase), HessianProduct(point.x, p, phase=phase)]
        elif self._second:
            hp = yield from self._product(point.x)
        slope = yield from self._slope(t, point)
        return Sample(t, point.f, slope, math.nan if hp is None else dot(hp, p))

    def _slope(self, t: float, point: Point) -> Solver[float]:
        if self._oracle.differenced and point.g is None:
            return (yield from self._difference(t, point))
        g = yield from self._oracle.gradient(point)
        return math.nan if g is None else dot(g, self._p)

    def _product(self, x: Vector) -> Solver[Vector | None]:
        if self._second == "product":
            return (yield from self._oracle.product(x, self._p))
        h = yield from self._oracle.hessian(x)
        if isinstance(h, Operator):
            return (yield from self._oracle.product(x, self._p, of=h))
        return None if h is None else np.asarray(h @ self._p)

    def _difference(self, t: float, point: Point) -> Solver[float]:
        """The slope along the line costs one more value, whatever n is."""
        (low, high), eps = self._span, self._oracle.record.eps
        h = 0.25 * math.sqrt(eps) * (high - low) + 8 * eps * norm(point.x) / norm(self._p)
        near = yield from self._oracle.value(self._at(t + h if t + h <= high else t - h))
        moved = dot(near.x - point.x, self._p) / dot(self._p, self._p)
        return (near.f - point.f) / moved if moved and near.f < math.inf else math.nan


def unit_direction(oracle: Oracle, p: Vector) -> Vector:
    """p scaled to unit length in the user's variables."""
    return p / norm(p * oracle.box.units)
