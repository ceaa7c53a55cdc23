"""Judges slopes along one line by finite differences that stay in the box.

One step of the usual length acquits most right slopes. The others are differenced over a ladder
of steps, whose disagreement measures truncation and noise whatever the scale. A slope is wrong
only if it misses the best estimate by far more than that.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bgo.model.arrays import EPS, Index, Mask, Matrix, Vector
from bgo.model.frame import Frame
from bgo.solvers.measure.stencil import parabola_slope

Map = Callable[[Vector], Vector]

# All empirical.
_RUNG = 5.3  # the ratio of neighbouring steps; not whole, so that no period divides them all
_SAFETY = 10.0  # times the estimated error, before an entry counts as wrong
_SHORTEST = 1e-11  # the ladder's first step, relative to x
_LEAST_FLOATS = 4  # in any step
_SHRINKS = 3.0  # the least factor by which curvature's effect on a secant falls from rung to rung
_BENT = 1e-3  # share of the slope by which two secants differ if their step is too long


def sizes(frame: Frame, x: Vector, index: Index) -> Vector:
    """A first guess at the scale of these variables."""
    return np.minimum(np.maximum(np.abs(x[index]), 1.0), frame.upper[index] - frame.lower[index])


class Verdict(NamedTuple):
    estimate: Vector
    wrong: Mask
    unknown: Mask


class Line:
    """A function's values along x + t d, where d moves one block of variables by their sizes."""

    def __init__(self, frame: Frame, x: Vector, block: Index, function: Map, base: Vector) -> None:
        self._frame, self._x, self._block = frame, x, block
        self._function, self._base = function, base
        up, down = (frame.upper - x)[block], (x - frame.lower)[block]
        self._size = sizes(frame, x, block)
        # Unequal weights keep two errors in one block from cancelling.
        weights = np.random.default_rng(block.size).uniform(0.5, 1, block.size)
        self._d = np.where(up >= down, 1, -1) * self._size * weights
        self._ahead = float((np.maximum(up, down) / np.abs(self._d)).min())
        self._behind = float((np.minimum(up, down) / np.abs(self._d)).min())
        self._eps = float(np.finfo(frame.dtype).eps)

    @property
    def direction(self) -> Vector:
        d = np.zeros(self._x.size)
        d[self._block] = self._d
        return d

    def judge(self, given: Vector, slack: Vector, rtol: float) -> Verdict:
        """Compare the slopes `given` with differences. `slack` is their own rounding error."""
        estimate, secants = self._difference(self._eps ** (1 / 3))
        # Either side alone may acquit: at a jump in the curvature, one of them is what was meant.
        close = np.abs(np.vstack([estimate, secants]) - given) <= rtol * np.abs(given) + slack
        passed = close.any(axis=0) & np.isfinite(given)
        if passed.all() and secants.any():
            return Verdict(estimate, ~passed, ~passed)
        passed &= secants.any()
        steps, rungs = self._climb()
        estimates, slopes = np.array([r[0] for r in rungs]), np.array([r[1] for r in rungs])
        estimate, error = _best_estimate(steps, estimates, slopes, self._base)
        # A slope is no better defined than its two sides agree, as at a minimum where f is 0.
        bend = np.fmin.reduce(np.abs(slopes[:, 0] - slopes[:, 1]), axis=0)
        allowed = _SAFETY * error + bend + rtol * np.abs(estimate) + slack
        scale = np.fmax(np.abs(given), np.fmax.reduce(np.abs(slopes[-2:]), axis=(0, 1)))
        vague = ~np.isfinite(allowed) | ((allowed > 0.5 * scale) & (scale > slack))
        vague |= np.isinf(given) & (allowed > 0.5 * np.abs(estimate))  # as for sqrt(x) at 0
        missed = ~(np.abs(given - estimate) <= allowed) & ~(vague & np.isinf(given))
        wrong = missed & np.isfinite(allowed) & ~passed
        return Verdict(estimate, wrong, vague & ~wrong & ~passed)

    def _climb(self) -> tuple[Vector, list[tuple[Vector, Matrix]]]:
        """The ladder and its differences, with shorter steps added for a narrow feature."""
        steps = self._ladder().tolist()
        rungs = [self._difference(t) for t in steps]
        floor = _LEAST_FLOATS * self._eps * float((np.abs(self._x[self._block]) / self._size).max())
        while floor and steps[0] / _RUNG >= floor:
            bends = [float(np.fmax.reduce(np.abs(a - b))) for _, (a, b) in rungs[:3]]
            # Curvature, unlike noise, parts the two secants less as the step shrinks.
            curved = _SHRINKS * bends[0] < bends[1] and _SHRINKS * bends[1] < bends[2]
            # A large x may be a mere offset, and the feature narrower than every step so far.
            coarse = steps[0] * float(self._size.max()) > _RUNG * _SHORTEST
            if not (curved or (coarse and bends[0] > _BENT * np.fmax.reduce(abs(rungs[0][0])))):
                break
            steps.insert(0, steps[0] / _RUNG)
            rungs.insert(0, self._difference(steps[0]))
        return np.array(steps), rungs

    def _ladder(self) -> Vector:
        """Rising steps that span every scale which x and the box suggest."""
        relative = np.abs(self._x[self._block]) / self._size
        width = self._ahead + self._behind
        longest = 0.02 * (min(width, 1e8) if width < math.inf else 1.0)
        smallest = max(float(relative[relative > 0].min(initial=1.0)), 1e-12)
        shortest = max(_SHORTEST * smallest, _LEAST_FLOATS * self._eps * float(relative.max()))
        count = int(math.log(max(longest / shortest, 1.0), _RUNG)) + 1
        return longest / _RUNG ** np.arange(max(count, 3), dtype=np.float64)[::-1]

    def _difference(self, t: float) -> tuple[Vector, Matrix]:
        """The slope at x of the parabola through two more points, and the two secant slopes."""
        a, first = self._secant(t)
        b, second = self._secant(-t if t <= self._behind else 2 * t)
        if t <= self._behind and np.isfinite(first).any() != np.isfinite(second).any():
            # The function fails on one side.
            if np.isfinite(first).any():
                b, second = self._secant(0.5 * t)
            else:
                a, first = self._secant(-0.5 * t)
        return parabola_slope(a, first, b, second), np.array([first, second])

    def _secant(self, t: float) -> tuple[float, Vector]:
        """The step really taken, after rounding, and the slope over it."""
        frame, block, y = self._frame, self._block, self._x.copy()
        moved = np.clip(y[block] + t * self._d, frame.lower[block], frame.upper[block])
        y[block] = moved.astype(frame.dtype)
        taken = float(np.mean((y - self._x)[block] / self._d))
        try:
            rise = self._function(y) - self._base
        except (ArithmeticError, ValueError):  # a long step has left the function's domain
            rise = np.full(self._base.size, math.nan)
        return taken, np.where(np.isfinite(rise), rise, math.nan) / taken


def _best_estimate(steps: Vector, estimates: Matrix, slopes: Any, f: Vector) -> tuple[Any, Any]:
    """The most trustworthy of the estimates, one row for each rising step, and its error."""
    t = steps[:, None]
    jumps = np.abs(np.diff(estimates, axis=0))
    spread = np.fmax(np.vstack([jumps[:1], jumps]), np.vstack([jumps, jumps[-1:]]))
    # Over the shortest steps that change f at all, what is not slope is noise.
    rises = np.abs(slopes).max(axis=1) * t
    shortest = (np.cumsum(rises > 0, axis=0) <= 3)[:-1]
    noise = np.fmax.reduce(np.where(shortest, jumps * t[:-1], 0.0), axis=0)
    # If short steps change nothing, f is rounded to about its least change.
    grain = np.where(rises > 0, rises, np.inf).min(axis=0)
    grain = np.where((rises == 0).any(axis=0) & (grain < np.inf), grain, 0.0)
    errors = spread + np.fmax(np.fmax(noise, grain), EPS * np.abs(f)) / t
    best, error = np.full(f.size, math.nan), np.full(f.size, math.inf)
    for estimate, its_error in zip(estimates, errors, strict=True):
        # A step that is far too long can look steady, but contradicts the shorter ones.
        better = (its_error < error) & ~(np.abs(estimate - best) > _SAFETY * error)
        best, error = np.where(better, estimate, best), np.where(better, its_error, error)
    return best, error
