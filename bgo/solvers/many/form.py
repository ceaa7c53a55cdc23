"""The form of a model, as its values show it: c(p) + the sum of a_i B_i(p).

The parameters a are linear, and the others are curved. A term a_i B_i may have curved parameters
of its own, on which no other term depends, as a spectral line has its place and its width.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgo.model.arrays import Index, Mask, Matrix, Vector
from bgo.solvers.many.region import Region
from bgo.solvers.many.sets import Asking, curves_at, squares

TRIALS = 16  # pairs of points at which the model is probed
ROUNDING = 1e3  # times the precision of the model's values, within which two curves are the same


@dataclass(frozen=True, eq=False)
class Form:
    region: Region
    used: Mask  # the points that any set has, and at which the model can work
    linear: Index
    owned: Mask  # a row for each linear parameter, which marks the own parameters of its term

    @cached_property
    def curved(self) -> Index:
        return np.delete(np.arange(self.region.n), self.linear)

    @cached_property
    def terms(self) -> Index:
        """The places in `linear` of those with own parameters."""
        return np.flatnonzero(self.owned.any(axis=1))

    @cached_property
    def origin(self) -> Vector:
        """The linear parameters, as near zero as their bounds allow."""
        return self.region.project(np.zeros((self.region.n, 1))).take(self.linear)

    def basis(self, x: Matrix) -> Asking[tuple[Matrix, Matrix]]:
        """The curves with the linear parameters at their origin, and each B, for these points."""
        linear, origin, window = self.linear, self.origin, self.region.window
        lower, upper = window.lower[linear], window.upper[linear]
        far = np.where(upper - origin >= origin - lower, upper, lower)
        points = np.repeat(x[:, None], linear.size + 1, axis=1)
        points[linear] = origin[:, None, None]
        points[linear, np.arange(linear.size) + 1] = far[:, None]
        curves = yield from curves_at(points.reshape(len(x), -1), self.used)
        curves = curves.reshape(*points.shape[1:], -1)
        return curves[0], (curves[1:] - curves[0]) / (far - origin)[:, None, None]


def unknown_form(region: Region, used: Mask, linear: Index | None = None) -> Form:
    linear = np.empty(0, np.intp) if linear is None else linear
    return Form(region, used, linear, np.zeros((linear.size, region.n), np.bool_))


def find_form(region: Region, present: Mask, rng: np.random.Generator) -> Asking[Form]:
    a, b = (region.sample(TRIALS, rng) for _ in range(2))
    # A point at which the model always fails must trouble only the sets that have it.
    works = np.isfinite((yield from curves_at(a, np.ones_like(present)))).any(axis=0) & present
    used = works if works.any() else present
    form = unknown_form(region, used, (yield from _linear(region, used, a, b)))
    _, slopes = yield from form.basis(a)
    felt = form.owned.copy()
    for j in form.curved if form.linear.size else ():
        _, others = yield from form.basis(np.where(np.arange(region.n)[:, None] == j, b, a))
        change, size = squares(others - slopes), np.nan_to_num(squares(slopes)).max(axis=1)
        felt[:, j] = (change > region.eps * size[:, None]).any(axis=1)
    return Form(region, used, form.linear, felt & (felt.sum(axis=0) == 1))


def _linear(region: Region, used: Mask, a: Matrix, b: Matrix) -> Asking[Index]:
    """Parameters in which together the model is affine.

    Of a product's two factors only one can be. The one that changes the curve more is taken.
    """

    def straight_change(moved: Mask) -> Asking[float]:
        """How much the curve changes from a to b in these parameters, or 0 if it bends."""
        end = np.where(moved[:, None], b, a)
        curves = yield from curves_at(np.hstack([a, a + (end - a) / 4, end]), used)
        first, between, last = curves.reshape(3, TRIALS, -1)
        size = squares(first) + squares(last)
        bend, change = squares(3 * first + last - 4 * between) / size, squares(last - first) / size
        rounding = (ROUNDING * region.eps) ** 2
        seen = change > 100 * rounding
        if (bend > rounding).any() or not seen.any():
            return 0.0
        return float(np.sqrt(change[seen]).mean())

    alone, effects = np.eye(region.n, dtype=np.bool_), np.zeros(region.n)
    for j in range(region.n):
        effects[j] = yield from straight_change(alone[j])
    linear = np.zeros(region.n, np.bool_)
    for j in np.argsort(-effects)[: np.count_nonzero(effects)]:
        if not linear.any() or (yield from straight_change(linear | alone[j])):
            linear[j] = True
    return np.flatnonzero(linear)
