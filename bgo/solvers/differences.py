"""Finite differences that never leave the box, with a step of its own for each variable.

A descent begins with forward differences, and goes over to central ones near its end, or at once
if f is noisy. Central differences also measure curvature, and each step is tuned until the second
difference is as far above the error in f as the balance of truncation and noise requires.
Reference: Shi, Xie, Xuan & Nocedal, SIAM J. Sci. Comput. 44(4), 2022; we test the second
difference in place of the third, as it costs no further values.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bgo.model.arrays import EPS, Index, Matrix, Vector
from bgo.model.record import Record
from bgo.model.requests import Solver
from bgo.model.space import Space

Values = Callable[[Matrix], Solver[tuple[Matrix, Vector, Any]]]

MOST_VALUES = 4_000_000  # coordinates in one block of shifted points
FORWARD_NOISE = 1e4  # times rounding: with more noise, forward differences keep too few digits
LEAST_SIGNAL = 30.0  # the second difference is at least this many times the error in f
MOST_SIGNAL = 1e5  # and at most this, or a constant added to f would lengthen the steps
RETUNE = 30.0  # a step that is off by this factor is taken again, and not just changed for later
MOST_ROUNDS = 4  # of such retaking
MOST_SHORTENING = 1e-3  # in one round; so long a step says little about the right one
# Limits on a central step, relative to the size of its variable:
SHORTEST = 1e-11  # rounding of x itself would show below this
# But a large x may be a mere offset. Then the limit is this share of the size that the variable
# would have near zero, and so many floats.
SHORTEST_FAR_OUT, LEAST_FLOATS = 1e-6, 100
LONGEST_EXACT, LONGEST_NOISY = 1e-2, 0.5  # a flat variable would otherwise grow without end
RESOLVED = 1e3  # times a step that left f unchanged, as cancellation or printing can
SCATTER = 10.0  # times the noise: the most that it adds to a second difference, as a rule
CURVED = 1e-3  # residuals whose second difference is this share of the first need a shorter step


class Secants(NamedTuple):
    """For some variables: the offsets taken, and the slopes over them of f and of the residuals."""

    offsets: Vector
    slopes: Vector
    rows: Matrix | None


class Differences:
    """The difference steps of one descent."""

    __slots__ = ("_record", "_space", "_tuned", "_unresolved", "central", "curvature", "steps")

    def __init__(self, space: Space, record: Record) -> None:
        self._space, self._record = space, record
        self.central = False
        self.steps: Vector | None = None  # those of the latest estimate
        self.curvature: Vector | None = None  # from the latest central estimate
        self._tuned: Vector | None = None
        self._unresolved: Vector | float = 0.0  # the longest steps that changed f not at all

    def refine(self) -> None:
        """Use central differences from now on, with steps that are tuned afresh."""
        self.central, self._tuned = True, None

    def beyond_noise(self, f: float) -> Vector | None:
        """The size of each curvature, less what the noise in f may have put there."""
        if self.curvature is None or self.steps is None:
            return self.curvature
        doubt = SCATTER * self._record.accuracy.noise.level(f) / self.steps**2
        return np.maximum(np.abs(self.curvature) - doubt, 0.0) if doubt.any() else self.curvature

    def slopes(
        self, values: Values, x: Vector, f: float, r: Vector | None = None
    ) -> Solver[Any | None]:
        """The gradient or, given residuals r, the transposed Jacobian. None if it cannot be had."""
        record = self._record
        if record.accuracy.noise.present and record.accuracy.noise.level(
            f
        ) > FORWARD_NOISE * record.accuracy.eps * abs(f):
            self.central = True
        if self.central:
            return (yield from self._central(values, x, f, r))
        h = math.sqrt(record.accuracy.eps) * self._space.sizes(x)
        h += (8 * record.accuracy.eps) * np.abs(
            x
        )  # above rounding, even in a narrow box far from zero
        self.steps = h
        moved = x + h
        if np.count_nonzero(moved > self._space.box.upper):
            moved = self._both_sides(x, h)[0]
        first = yield from _secants(values, x, f, r, moved, None)
        found = first.slopes if first.rows is None else first.rows
        if not math.isfinite(first.slopes.sum()):  # try the other side
            failed = np.flatnonzero(~np.isfinite(first.slopes))
            second = yield from _secants(values, x, f, r, self._both_sides(x, h)[1], failed)
            if not np.isfinite(second.slopes).all():
                return None
            found[failed] = second.slopes if second.rows is None else second.rows
        return found

    def _central(self, values: Values, x: Vector, f: float, r: Vector | None) -> Solver[Any | None]:
        record, sizes = self._record, self._space.sizes(x)
        rounding, noise = record.accuracy.eps * abs(f), record.accuracy.noise.level(f)
        noisy, error = noise > FORWARD_NOISE * rounding, max(rounding, noise)
        signal = (
            error * min(max((abs(f) / error) ** (1 / 3), LEAST_SIGNAL), MOST_SIGNAL) if f else 0
        )
        signal = max(signal, LEAST_SIGNAL * noise)
        least = np.minimum(
            SHORTEST * self._space.sizes(x, 1e-3), SHORTEST_FAR_OUT * self._space.sizes(0 * x)
        )
        least += 8 * record.accuracy.eps * np.abs(x) + LEAST_FLOATS * EPS * np.abs(x)
        most = np.minimum(
            (LONGEST_NOISY if noisy else LONGEST_EXACT) * sizes, self._space.width / 6
        )
        most = np.maximum(most, least)
        least = np.clip(RESOLVED * self._unresolved, least, most)
        h = self._tuned
        if h is None:
            h = sizes * (min(noise / (abs(f) + noise), 1e-5) if noisy else record.accuracy.eps) ** (
                1 / 3
            )
        h = np.minimum(np.maximum(h, least), most)
        found = np.empty(x.size if r is None else (x.size, r.size))
        self.steps, self.curvature, index = h.copy(), np.zeros(x.size), np.arange(x.size)
        for _ in range(MOST_ROUNDS):
            ahead, behind = self._both_sides(x, h)
            a = yield from _secants(values, x, f, r, ahead, index)
            b = yield from _secants(values, x, f, r, behind, index)
            found[index] = _parabola_slopes(a, b)
            bend = np.nan_to_num(
                2 * (a.slopes - b.slopes) / (a.offsets - b.offsets), posinf=0, neginf=0
            )
            self.steps[index], self.curvature[index] = h[index], bend
            lost = index[(a.slopes == 0) & (b.slopes == 0)]
            if lost.size and r is None:
                self._unresolved = self._unresolved + np.zeros(x.size)
                self._unresolved[lost] = h[lost]
                least[lost] = np.minimum(RESOLVED * h[lost], most[lost])
            if r is None or noisy:
                factor = _factor_for_values(a, b, bend, signal)
            else:
                factor = _factor_for_residuals(a, b)
            if not math.isfinite(a.slopes.sum() + b.slopes.sum()):
                # Far from zero, a step that is a small share of x can still make f overflow.
                long = h[index] > self._space.sizes(0 * x)[index]
                factor[long & ~np.isfinite(a.slopes + b.slopes)] = MOST_SHORTENING
            h[index] = np.minimum(np.maximum(h[index] * factor, least[index]), most[index])
            change = h[index] / self.steps[index]
            index = index[(change >= RETUNE / 3) | (change <= 1 / RETUNE)]
            if not index.size:
                break
        self._tuned = h
        return found if np.isfinite(found).all() else None

    def _both_sides(self, x: Vector, h: Vector) -> tuple[Vector, Vector]:
        """Two distinct places for each variable, in the box: x + h and x - h if there is room."""
        box = self._space.box
        ahead, behind = x + h, x - h
        if not np.count_nonzero((ahead > box.upper) | (behind < box.lower)):
            return ahead, behind
        up, down = box.upper - x, x - box.lower
        first = np.where((up >= h) | (up >= down), np.minimum(h, up), -np.minimum(h, down))
        back, forth = np.where(first > 0, down, up), np.where(first > 0, up, down)
        second = np.where(back >= h, -first, np.where(forth >= 2 * h, 2 * first, 0.5 * first))
        return box.project(x + first), box.project(x + second)


def _secants(
    values: Values, x: Vector, f: float, r: Vector | None, moved: Vector, index: Index | None
) -> Solver[Secants]:
    """Move each variable in `index`, or each of all, to its place in `moved`, one at a time."""
    n = x.size
    if n * n > MOST_VALUES and (index is None or index.size * n > max(MOST_VALUES, n)):
        parts = []
        axes = np.arange(n) if index is None else index
        for some in np.array_split(axes, min(-(-axes.size * n // MOST_VALUES) + 1, axes.size)):
            parts.append((yield from _secants(values, x, f, r, moved, some)))
        offsets, slopes, rows = zip(*parts, strict=True)
        stacked = None if r is None else np.vstack(rows)
        return Secants(np.concatenate(offsets), np.concatenate(slopes), stacked)
    block = np.empty((n if index is None else index.size, n))
    block[:] = x
    if index is None:
        block.ravel()[:: n + 1] = moved
        block, found, extras = yield from values(block)
        taken = block.diagonal() - x
    else:
        cells = np.arange(index.size), index
        block[cells] = moved[index]
        block, found, extras = yield from values(block)
        taken = block[cells] - x[index]
    # A range only a few floats wide may leave no room to move; f is flat across it.
    divisor = taken if np.count_nonzero(taken) == taken.size else np.where(taken, taken, np.inf)
    if r is None:
        return Secants(taken, (found - f) / divisor, None)
    changes = np.array([np.full(r.size, np.nan) if row is None else row for row in extras])
    changes -= r
    changes /= divisor[:, None]
    return Secants(taken, (found - f) / divisor, changes)


def _parabola_slopes(a: Secants, b: Secants) -> Any:
    """The slope at x of the parabola through three values, or a secant if one has failed."""
    one, other, s, t = a.slopes, b.slopes, a.offsets, b.offsets
    if a.rows is not None and b.rows is not None:
        one, other, s, t = a.rows, b.rows, s[:, None], t[:, None]
    both = (one * t - other * s) / (t - s)
    if np.isfinite(both).all():
        return both
    return np.where(np.isfinite(both), both, np.where(np.isfinite(one), one, other))


def _factor_for_values(a: Secants, b: Secants, bend: Vector, signal: float) -> Vector:
    """By how much to change each step, so that its second difference comes near `signal`."""
    factor = np.sqrt(signal / (np.abs(bend) * a.offsets**2 + 1e-300))
    # Where the slope already stands far above the error, a longer step has nothing to add.
    rise = np.maximum(np.abs(a.slopes * a.offsets), np.abs(b.slopes * b.offsets))
    longest = np.clip(np.nan_to_num(10 * signal / (rise + 1e-300), nan=1.0), 1.0, 30.0)
    clipped: Vector = np.minimum(np.maximum(factor, MOST_SHORTENING), longest)
    return clipped


def _factor_for_residuals(a: Secants, b: Secants) -> Vector:
    """Residuals show their curvature against their own slope, whatever the cost is."""
    assert a.rows is not None and b.rows is not None
    slope = np.abs(a.rows + b.rows).max(axis=1)
    curved = np.abs(a.rows - b.rows).max(axis=1) / slope
    shorter = np.where(curved > CURVED, np.maximum(0.01 * CURVED / curved, MOST_SHORTENING), 1.0)
    return np.where(a.rows.any(axis=1) | b.rows.any(axis=1), shorter, 30.0)
