"""f along a line through the box, as UGO wants it."""

import math

import numpy as np

from bgo.model.arrays import Vector, add_to, dot, norm
from bgo.model.record import LINE
from bgo.model.requests import Operator, Solver
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.ugo import UGO, Sample

KEPT_NUMBERS = 1000  # in each point of a line; of larger points only the best is kept
APART = 0.01  # share of the line beyond which a well is another one than the origin's
NOISY_STEP = 3e-3  # share of the line over which a noisy f is differenced


class LineProbe:
    """A global search of origin + t p for t in [low, high]. t is a distance in the user's units."""

    def __init__(
        self,
        evaluator: Evaluator,
        origin: Vector,
        p: Vector,
        span: tuple[float, float],
        second: bool,
    ) -> None:
        """`p` comes from `unit_direction`. With `second`, f'' is used if it can be had."""
        plan, record = evaluator.plan, evaluator.record
        options = plan.options.ugo
        self._evaluator = evaluator = evaluator.branch(LINE)
        self._origin, self._p, self._span = origin, p, span
        second = second and options.second_derivative_available
        # In a warped space the chain rule for f'' needs the whole gradient.
        second = second and (evaluator.space.linear or evaluator.differences is None)
        self._second = plan.hessian if second else None
        self.ugo = UGO(self.sample, *span, options, record)
        self.points: dict[float, Point] = {}

    def known(self, origin: Point, t: float = 0.0) -> Solver[Sample]:
        """The sample at a point where f is already known."""
        if origin.f == math.inf:
            return Sample(t, math.inf)
        self.points[t] = origin
        return Sample(t, origin.f, (yield from self._slope(t, origin)))

    def other_well(self) -> Point | None:
        """The lowest sample that is below both its neighbours, and well away from t = 0."""
        samples, apart = self.ugo.samples, APART * (self._span[1] - self._span[0])
        threes = zip([samples[0], *samples], samples, [*samples[1:], samples[-1]], strict=False)
        wells = [b for a, b, c in threes if b.f <= min(a.f, c.f) and abs(b.t) > apart]
        return self.points.get(min(wells, key=lambda well: well.f).t) if wells else None

    @property
    def best(self) -> Point | None:
        return self.points.get(self.ugo.best.t) if self.ugo.best.f < math.inf else None

    def sample(self, t: float) -> Solver[Sample]:
        point = yield from self._evaluator.value(self._at(t))
        if point.f == math.inf:
            return Sample(t, math.inf)
        if (point.x if point.r is None else point.r).size <= KEPT_NUMBERS:
            self.points[t] = point
        elif point.f < self.ugo.best.f:
            self.points = {t: point}
        slope = yield from self._slope(t, point)
        hp = (yield from self._product(point)) if self._second and slope == slope else None
        return Sample(t, point.f, slope, math.nan if hp is None else dot(hp, self._p))

    def _at(self, t: float) -> Vector:
        return self._evaluator.space.box.project(add_to(self._origin.copy(), t, self._p))

    def _slope(self, t: float, point: Point) -> Solver[float]:
        if self._evaluator.differences is not None and point.g is None:
            return (yield from self._difference(t, point))
        g = yield from self._evaluator.gradient(point)
        return math.nan if g is None else dot(g, self._p)

    def _product(self, point: Point) -> Solver[Vector | None]:
        if self._second == "product":
            return (yield from self._evaluator.product(point, self._p))
        h = yield from self._evaluator.hessian(point)
        if isinstance(h, Operator):
            return (yield from self._evaluator.product(point, self._p, of=h))
        return None if h is None else np.asarray(h @ self._p)

    def _difference(self, t: float, point: Point) -> Solver[float]:
        """The slope along the line costs one more value, whatever n is."""
        evaluator, p, (low, high) = self._evaluator, self._p, self._span
        eps = evaluator.record.eps
        h = math.sqrt(eps) / norm(p / evaluator.space.sizes(point.x)) + 8 * eps * abs(t)
        if evaluator.record.noise.notable:
            h = NOISY_STEP * (high - low)
        near = yield from evaluator.value(self._at(t + h if t + h <= high else t - h))
        moved = dot(near.x - point.x, p) / dot(p, p)
        return (near.f - point.f) / moved if moved and near.f < math.inf else math.nan


def unit_direction(evaluator: Evaluator, p: Vector) -> Vector:
    """p scaled to unit length in the user's variables, or in their logarithms."""
    return p / norm(p * evaluator.space.box.units)
