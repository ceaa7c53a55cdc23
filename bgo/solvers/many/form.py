"""The form of a model, as its values show it: c(p) + the sum of a_i B_i(p).

The parameters a are linear, and the others are curved. A term a_i B_i may have curved parameters
of its own, on which no other term depends, as a spectral line has its place and its width.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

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


def plain_form(region: Region, used: Mask, linear: Sequence[int] = ()) -> Form:
    """One without terms."""
    owned = np.zeros((len(linear), region.n), np.bool_)
    return Form(region, used, np.array(linear, np.intp), owned)


def find_forms(
    region: Region, present: Mask, rng: np.random.Generator
) -> Asking[tuple[Form, Form]]:
    """The form for a dictionary, and the form with the most terms.

    Of a product's two factors only one can be linear. A dictionary needs the one that changes the
    curve more, such as c in c (1 - a B_1 - b B_2). But it is a and b that show the terms.
    """
    a, b = (region.sample(TRIALS, rng) for _ in range(2))
    # A point at which the model always fails must trouble only the sets that have it.
    works = np.isfinite((yield from curves_at(a, np.ones_like(present)))).any(axis=0) & present
    probe = _Probe(region, works if works.any() else present, a, b)
    effects = np.zeros(region.n)
    for j in range(region.n):
        effects[j] = yield from probe.straight_change([j])
    candidates = np.argsort(-effects)[: np.count_nonzero(effects)].tolist()
    first = other = yield from probe.form(candidates)
    if left_out := [j for j in candidates if j not in first.linear]:
        other = yield from probe.form([*left_out, *first.linear])
    return first, other if other.terms.size > max(first.terms.size, 1) else first


class _Probe(NamedTuple):
    """Moves some parameters from the points a to the points b."""

    region: Region
    used: Mask
    a: Matrix
    b: Matrix

    def form(self, candidates: list[int]) -> Asking[Form]:
        """Each candidate is taken as linear if the model is affine in it and those before it."""
        linear = candidates[:1]
        for j in candidates[1:]:
            if (yield from self.straight_change([*linear, j])):
                linear.append(j)
        form = plain_form(self.region, self.used, sorted(linear))
        _, slopes = yield from form.basis(self.a)
        felt, sizes = form.owned.copy(), np.nan_to_num(squares(slopes)).max(axis=1, keepdims=True)
        for j in form.curved if linear else ():
            _, others = yield from form.basis(self._moved([j]))
            felt[:, j] = (squares(others - slopes) > self.region.eps * sizes).any(axis=1)
        return replace(form, owned=felt & (felt.sum(axis=0) == 1))

    def straight_change(self, moved: list[int]) -> Asking[float]:
        """How much the curve changes on the way, relative to its size, or 0 if it bends."""
        a, end = self.a, self._moved(moved)
        curves = yield from curves_at(np.hstack([a, a + (end - a) / 4, end]), self.used)
        first, between, last = curves.reshape(3, TRIALS, -1)
        size = squares(first) + squares(last)
        bend, change = squares(3 * first + last - 4 * between) / size, squares(last - first) / size
        rounding = (ROUNDING * self.region.eps) ** 2
        seen = change > 100 * rounding
        if (bend > rounding).any() or not seen.any():
            return 0.0
        return float(np.sqrt(change[seen]).mean())

    def _moved(self, which: list[int]) -> Matrix:
        end = self.a.copy()
        end[which] = self.b[which]
        return end
