"""A gradient or Jacobian by differences, with a step of its own for each variable.

A descent begins with forward differences, and goes over to central ones near its end. If f is
noisy it does so at once, except that a rough Jacobian serves for as long as a fit gains briskly.
Central differences also measure curvature, and each step is tuned until the second difference is
as far above the error in f as the balance of truncation and noise requires.
Reference: Shi, Xie, Xuan & Nocedal, SIAM J. Sci. Comput. 44(4), 2022; we test the second
difference in place of the third, as it costs no further values.
"""

import math
from typing import Any

import numpy as np

from bgo.model.accuracy import Accuracy
from bgo.model.arrays import EPS, Vector
from bgo.model.requests import Solver
from bgo.model.space import Space
from bgo.solvers.measure.stencil import Secants, Stencil, Values, both_sides, parabola_slope

# All empirical.
SIGNAL = 30.0, 1e5  # the least and the most that a second difference should be, in errors of f
ROUNDS = 4  # in which a central step that proves far off is taken again
SHORTER, LONGER = 1e-3, 30.0  # the most that a step changes in one round
LONGEST = 1e-2, 0.5  # share of its variable's size: if f is exact, and if it is noisy
CURVED = 1e-3  # residuals whose second difference is this share of the first need a shorter step
BRISK = 0.05  # the share of a noisy f that a fit must gain between forward differences
LONGEST_FORWARD = 0.03  # share of its variable's size


class Differences:
    """The difference steps of one descent."""

    __slots__ = (
        "_last_f",
        "_space",
        "_tuned",
        "_unresolved",
        "accuracy",
        "central",
        "curvature",
        "steps",
    )

    def __init__(self, space: Space, accuracy: Accuracy) -> None:
        self._space, self.accuracy = space, accuracy
        self.central = False
        self.steps: Vector | None = None  # those of the latest estimate
        self.curvature: Vector | None = None  # from the latest central estimate
        self._last_f = math.inf  # at the latest estimate
        self._tuned: Vector | None = None
        self._unresolved: Vector | float = 0.0  # the longest steps that changed f not at all

    def refine(self) -> None:
        """Use central differences from here on, with steps that are tuned afresh."""
        self.central, self._tuned = True, None

    def forget(self) -> None:
        """Drop what was learnt of the steps, since the next point is of another kind."""
        self._tuned, self._unresolved, self._last_f = None, 0.0, math.inf

    def beyond_noise(self, f: float) -> Vector | None:
        """Each curvature, brought nearer to zero by what the noise in f may have put there."""
        if self.curvature is None or self.steps is None or not self.accuracy.noise.level(f):
            return self.curvature
        doubt = self.accuracy.margin(f) / self.steps**2
        return self.curvature - np.clip(self.curvature, -doubt, doubt)

    def slopes(
        self, values: Values, x: Vector, f: float, r: Vector | None = None
    ) -> Solver[Any | None]:
        """The gradient or, given residuals r, the transposed Jacobian. None if it cannot be had."""
        accuracy, share = self.accuracy, math.sqrt(self.accuracy.eps)
        if accuracy.noise.present and accuracy.is_noisy(f):
            self.central |= r is None or f > (1 - BRISK) * self._last_f
            noise = accuracy.noise.level(f)
            share = min(2 * math.sqrt(noise / (abs(f) + noise)), LONGEST_FORWARD)
        stencil, self._last_f = Stencil(values, x, f, r), f
        return self._central(stencil) if self.central else self._forward(stencil, share)

    def fixed(self, stencil: Stencil, roughness: float) -> Solver[Any | None]:
        """Central slopes of values whose errors are that share of their range."""
        share = min(roughness ** (1 / 3), LONGEST[True] / 10)
        h = np.minimum(share * self._space.sizes(stencil.x), self._space.width / 6)
        ahead, behind = both_sides(self._space.box, stencil.x, h)
        a, b = (yield from stencil.along_axes(ahead)), (yield from stencil.along_axes(behind))
        found = _slopes(a, b)
        return found if np.isfinite(found).all() else None

    def _forward(self, stencil: Stencil, share: float) -> Solver[Any | None]:
        x, box, eps = stencil.x, self._space.box, self.accuracy.eps
        h = share * self._space.sizes(x)
        h += (8 * eps) * np.abs(x)  # above rounding, even in a narrow box far from zero
        self.steps = h
        moved = x + h
        if np.count_nonzero(moved > box.upper):
            moved = both_sides(box, x, h)[0]
        first = yield from stencil.along_axes(moved)
        found = first.slopes if first.rows is None else first.rows
        if not math.isfinite(first.slopes.sum()):  # try the other side
            failed = np.flatnonzero(~np.isfinite(first.slopes))
            second = yield from stencil.along_axes(both_sides(box, x, h)[1], failed)
            if not np.isfinite(second.slopes).all():
                return None
            found[failed] = second.slopes if second.rows is None else second.rows
        return found

    def _central(self, stencil: Stencil) -> Solver[Any | None]:
        _, x, f, r = stencil
        noisy, signal = self.accuracy.is_noisy(f), self._signal(f)
        least, most = self._limits(x, noisy)
        h = np.clip(self._first_steps(x, f) if self._tuned is None else self._tuned, least, most)
        found = np.empty(x.size if r is None else (x.size, r.size))
        self.steps, self.curvature, index = h.copy(), np.zeros(x.size), np.arange(x.size)
        for _ in range(ROUNDS):
            ahead, behind = both_sides(self._space.box, x, h)
            a = yield from stencil.along_axes(ahead, index)
            b = yield from stencil.along_axes(behind, index)
            bend = 2 * (a.slopes - b.slopes) / (a.offsets - b.offsets)
            bend[~np.isfinite(bend)] = 0.0
            found[index], self.steps[index], self.curvature[index] = _slopes(a, b), h[index], bend
            lost = index[(a.slopes == 0) & (b.slopes == 0)]
            if lost.size and r is None:  # as cancellation or printing can cause
                self._unresolved = self._unresolved + np.zeros(x.size)
                self._unresolved[lost] = h[lost]
                least, most = self._limits(x, noisy)
            if r is None:
                factor = _for_values(a, b, bend, signal)
            elif noisy:
                factor = _for_values(a, b, np.fmax(np.abs(bend), _bend_of_terms(a, b, f)), signal)
            else:
                factor = _for_residuals(a, b, self.accuracy.eps)
            if not math.isfinite(a.slopes.sum() + b.slopes.sum()):
                # Far from zero, a step that is a small share of x can still make f overflow.
                long = h[index] > self._space.sizes(0 * x)[index]
                factor[long & ~np.isfinite(a.slopes + b.slopes)] = SHORTER
            h[index] = np.minimum(np.maximum(h[index] * factor, least[index]), most[index])
            change = h[index] / self.steps[index]
            index = index[(change >= LONGER / 3) | (change <= 1 / LONGER)]
            if not index.size:
                break
        self._tuned = h
        return found if np.isfinite(found).all() else None

    def _signal(self, f: float) -> float:
        """The second difference to aim at. Uncapped, a constant in f would lengthen the steps."""
        error = self.accuracy.error(f)
        return error and error * min(max((abs(f) / error) ** (1 / 3), SIGNAL[0]), SIGNAL[1])

    def _first_steps(self, x: Vector, f: float) -> Vector:
        noise, share = self.accuracy.noise.level(f), self.accuracy.eps
        if self.accuracy.is_noisy(f):
            share = min(noise / (abs(f) + noise), 1e-5)
        steps: Vector = self._space.sizes(x) * share ** (1 / 3)
        return steps

    def _limits(self, x: Vector, noisy: bool) -> tuple[Vector, Vector]:
        """The shortest and the longest central steps.

        The shortest keeps the rounding of x out of sight. But a large x may be a mere offset, so
        it is never more than a hundred floats beyond a small share of the typical size.
        """
        space = self._space
        least = np.minimum(1e-11 * space.sizes(x, 1e-3), 1e-6 * space.sizes(0 * x))
        least += (8 * self.accuracy.eps + 100 * EPS) * np.abs(x)
        most = np.maximum(np.minimum(LONGEST[noisy] * space.sizes(x), space.width / 6), least)
        return np.clip(self._unresolved / SHORTER, least, most), most


def _slopes(a: Secants, b: Secants) -> Any:
    """The slope at x of the parabola through three values, or a secant if one has failed."""
    one, other, s, t = a.slopes, b.slopes, a.offsets, b.offsets
    if a.rows is not None and b.rows is not None:
        one, other, s, t = a.rows, b.rows, s[:, None], t[:, None]
    both = parabola_slope(s, one, t, other)
    if np.isfinite(both).all():
        return both
    return np.where(np.isfinite(both), both, np.where(np.isfinite(one), one, other))


def _for_values(a: Secants, b: Secants, bend: Vector, signal: float) -> Vector:
    """By how much to change each step, so that its second difference comes near `signal`."""
    factor = np.sqrt(signal / (np.abs(bend) * a.offsets**2 + 1e-300))
    # Where the slope already stands far above the error, a longer step has nothing to add.
    rise = np.maximum(np.abs(a.slopes * a.offsets), np.abs(b.slopes * b.offsets))
    longest = np.clip(np.nan_to_num(10 * signal / (rise + 1e-300), nan=1.0), 1.0, LONGER)
    clipped: Vector = np.minimum(np.maximum(factor, SHORTER), longest)
    return clipped


def _bend_of_terms(a: Secants, b: Secants, f: float) -> Vector:
    """The residuals' part in the cost's curvature, by their sizes: in the sum they may cancel."""
    assert a.rows is not None and b.rows is not None
    change: Vector = np.sqrt(2 * f * ((a.rows - b.rows) ** 2).mean(axis=1))
    return 2 * change / np.abs(a.offsets - b.offsets)


def _for_residuals(a: Secants, b: Secants, eps: float) -> Vector:
    """The same for residuals, which show their curvature against their own slope."""
    assert a.rows is not None and b.rows is not None
    slope = np.abs(a.rows + b.rows).max(axis=1)
    curved = np.abs(a.rows - b.rows).max(axis=1) / slope
    aim = max(0.01 * CURVED, eps ** (1 / 3))  # at which truncation balances rounding
    shorter = np.where(curved > max(CURVED, 10 * aim), np.maximum(aim / curved, SHORTER), 1.0)
    return np.where(a.rows.any(axis=1) | b.rows.any(axis=1), shorter, LONGER)
