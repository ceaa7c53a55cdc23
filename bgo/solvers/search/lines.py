"""f along a line through the box, as UGO wants it."""

import math

import numpy as np

from bgo.model.arrays import Vector, add_to, dot, norm
from bgo.model.point import Point
from bgo.model.record import LINE
from bgo.model.requests import Operator, Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.noise import survey_roughness
from bgo.solvers.measure.stencil import Stencil
from bgo.solvers.ugo import UGO, Sample

KEPT_NUMBERS = 1000  # in each point of a line; of larger points only the best is kept
APART = 0.01  # share of the line beyond which a well is another one than the origin's
RIVAL = 0.02  # a well rivals the best if it is higher by less than this share of the ridge between
NOISY_STEP = 3e-4  # share of the line over which a noisy f is differenced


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

    def look_for_noise(self) -> Solver[None]:
        """Measure it at the best sample, unless it is known."""
        best, evaluator = self.best, self._evaluator
        if best is not None and not evaluator.accuracy.noise.is_known_at(best.f):
            yield from survey_roughness(evaluator, best)

    def other_well(self) -> Point | None:
        """The lowest sample that is below both its neighbours, and well away from t = 0."""
        samples, apart = self.ugo.samples, APART * (self._span[1] - self._span[0])
        threes = zip([samples[0], *samples], samples, [*samples[1:], samples[-1]], strict=False)
        wells = [b for a, b, c in threes if b.f <= min(a.f, c.f) and abs(b.t) > apart]
        return self.points.get(min(wells, key=lambda well: well.f).t) if wells else None

    def rival_wells(self) -> list[tuple[Point, float]]:
        """Samples in other wells that are about as deep as the best, with the gaps beside them."""
        samples, best, found = self.ugo.samples, self.ugo.best, []
        at = samples.index(best)
        for side in (samples[at:], samples[at::-1]):
            ridge = best.f  # the highest value since the last well
            for before, here, after in zip(side, side[1:], [*side[2:], side[-1]], strict=False):
                ridge = max(ridge, before.f)
                if here.f < before.f and here.f <= after.f and here.t in self.points:
                    if _bottom(before, here, after) - best.f < RIVAL * (ridge - best.f):
                        found.append((self.points[here.t], abs(here.t - before.t)))
                    ridge = here.f
        return sorted(found, key=lambda pair: pair[0].f)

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
        eps = evaluator.accuracy.eps
        h = math.sqrt(eps) / norm(p / evaluator.space.sizes(point.x)) + 8 * eps * abs(t)
        if evaluator.accuracy.noise.notable:
            h = NOISY_STEP * (high - low)
        h = h if t + h <= high else -h
        stencil = Stencil(evaluator.values, point.x, point.f)
        moved, slopes, _ = yield from stencil.along(h * p[None], evaluator.space.box)
        return slopes.item() / h if moved.item() and math.isfinite(slopes.item()) else math.nan


def _bottom(one: Sample, low: Sample, other: Sample) -> float:
    """The least value of the parabola that has the slopes of `low` and its neighbour downhill."""
    beyond = one if (one.t - low.t) * low.g < 0 else other
    if beyond.g * low.g < 0:
        return low.f - 0.5 * low.g**2 * (beyond.t - low.t) / (beyond.g - low.g)
    return low.f


def unit_direction(evaluator: Evaluator, p: Vector) -> Vector:
    """p scaled to unit length in the user's variables, or in their logarithms."""
    return p / norm(p * evaluator.space.box.units)
