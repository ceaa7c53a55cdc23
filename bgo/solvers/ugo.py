"""UGO: the global minimum of a function of one variable with a Lipschitz derivative.

Between neighbouring samples we build the smooth minorant psi for an estimate m of the Lipschitz
constant, and sample where it is lowest. The search ends when no minorant dips below the best
value. Estimates are revised after every sample, so an interval that once looked empty reopens if
the function turns out rougher than was thought.
Reference: Lera & Sergeyev, SIAM J. Optim. 23(1), 2013.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bgo.model.books.record import Record
from bgo.model.options import UGOOptions
from bgo.model.record import Note
from bgo.model.requests import Solver
from bgo.model.status import Status

# All empirical.
RELIABILITY = (1.25, 1.1)  # r without and with second derivatives
CAUTION = 12.0  # r is raised by CAUTION / samples, since early estimates are too low
LEAST_SAMPLES = 8  # before the search may end
# A dip below the best value is negligible only beside both the range of f and the value itself:
# the range alone says nothing if the ends of the interval are very high.
NEGLIGIBLE, NEGLIGIBLE_OF_BEST = 1e-6, 1e-5
SHORTEST = 1e-5  # of the line or of 1, whichever is less, unless `stop_length` is set
SHORTEST_IN_NOISE = 1e-3  # of the line; over less, slopes differ mainly by their errors
GAP = 1 / 32  # the share of the range down to which gaps beside failures are halved
OFF_CENTRE = 0.47  # where an interval is halved, so that a symmetric f cannot hide
# The defaults of three options, relative to the steepest slope and the largest constant seen:
SMALL_G_FOR_NEWTON, SMALL_G, LEAST_CONSTANT = 1e-3, 1e-9, 1e-8
CROWDED = 80  # intervals, which few smooth functions need; then kinks and walls are discounted
TALL = 100.0  # times the lower quartile of the samples' heights: where a wall begins
MARGIN = 0.01  # share of an interval that a trial keeps from its ends

NO_MINORANT = (math.nan, math.nan, math.nan, math.nan)


class Sample(NamedTuple):
    """f and its derivatives at t. f is +inf if it failed; g and h are NaN if unknown."""

    t: float
    f: float
    g: float = math.nan
    h: float = math.nan


Line = Callable[[float], Solver[Sample]]


def least_constant(a: Sample, b: Sample) -> float:
    """The least Lipschitz constant of f' that fits both samples; 0 if either has failed."""
    d = b.t - a.t
    misfit = abs(2 * (a.f - b.f) / d + a.g + b.g)
    v = (misfit + math.hypot(misfit, b.g - a.g)) / d
    return v if v < math.inf else 0.0


def minorant(a: Sample, b: Sample, m: float) -> tuple[float, float, float, float]:
    """(w, y, t, low) of psi, for a constant m > `least_constant`. psi <= f if m >= max |f''|.

    psi is concave up to a + w, convex up to a + y, then concave. The convex piece has its vertex
    at a + t, with value `low`. All are NaN if there is no such piece.
    """
    (ta, fa, ga, _), (tb, fb, gb, _) = a, b
    d = tb - ta
    span = m * d + gb - ga
    if not span > 0:
        return NO_MINORANT
    centre = (fa - fb + gb * d + 0.5 * m * d * d) / span
    half = span / (4 * m)
    w = centre - half
    t = 2 * w - ga / m
    return w, centre + half, t, fa + m * (w * w - 0.5 * t * t)


class UGO:
    """One search of [low, high]. `best` is always the lowest sample."""

    def __init__(
        self, line: Line, low: float, high: float, options: UGOOptions, record: Record
    ) -> None:
        self._line, self._low, self._high = line, low, high
        self._options, self._record = options, record
        self.samples: list[Sample] = []
        self._places: list[float] = []
        # For each interval between samples:
        self._widths: list[float] = []
        self._bottoms: list[float] = []  # the lower of its end values; -inf if a slope is unknown
        self._least: list[float] = []  # `least_constant`
        self._bends: list[float] = []  # the most |f''| that is known at its ends
        self._highest, self._steepest = -math.inf, 0.0
        self._spent = 0
        self.best = Sample(low, math.inf)
        self._shortest = 0.0  # no shorter interval is divided

    def search(self, known: Sequence[Sample], maxit: float, refine: bool = True) -> Solver[Status]:
        """Search with at most `maxit` new samples, starting from those `known`."""
        self._record.ugo.runs += 1
        for sample in known:
            self._add(sample)
        return self.resume(maxit, refine)

    def resume(self, maxit: float, refine: bool = True) -> Solver[Status]:
        """Go on until there are `maxit` new samples in all."""
        options, report = self._options, self._record.ugo
        self._shortest = self._stop_length()
        enough = -math.inf if options.obj_sufficient is None else options.obj_sufficient
        last = options.initial_points - 1
        grid = [self._low + (self._high - self._low) * (k / last) for k in range(last)]
        grid = [t for t in (self._high, *reversed(grid)) if t not in self._places]
        status = Status.SUCCESS
        while self.best.f >= enough:
            t = grid.pop() if grid else self._choose()
            if t is None:
                if refine:
                    yield from self._refine(maxit)
                break
            if self._spent >= maxit:
                status = Status.ITERATION_LIMIT
                break
            yield from self._sample(t)
        report.status = status
        return status

    def newton_step(self) -> float | None:
        """From the best sample; without f'', its neighbour downhill gives a secant."""
        best = self.best
        i = bisect_left(self._places, best.t) + (1 if best.g < 0 else -1)
        if not 0 <= i < len(self.samples):
            return None
        other = self.samples[i]
        h = best.h if best.h > 0 else (other.g - best.g) / (other.t - best.t)
        step = -best.g / h if h > 0 else 0.0
        return step if 0 < step / (other.t - best.t) < 1 else None

    def _stop_length(self) -> float:
        low, high, given = self._low, self._high, self._options.stop_length
        if given is None:
            noisy = self._record.accuracy.noise.notable
            given = SHORTEST_IN_NOISE * (high - low) if noisy else SHORTEST * min(high - low, 1.0)
        return max(given, 4e-16 * max(abs(low), abs(high)))

    def _sample(self, t: float) -> Solver[Sample]:
        sample = yield from self._line(t)
        self._add(sample._replace(t=t) if sample.t != t else sample)
        self._spent += 1
        record = self._record
        record.ugo.iter += 1
        if self._options.print_level > 0:
            values: dict[str, float | str] = {"t": t, "f": sample.f, "g": sample.g}
            record.notes.append(Note("ugo", 1, self._spent, values | {"best": self.best.f}))
            details = {"interval": record.ugo.dx_best, "lipschitz": max(self._least, default=0.0)}
            record.notes.append(Note("ugo", 2, self._spent, dict(details)))
        return sample

    def _add(self, sample: Sample) -> None:
        samples, i = self.samples, bisect_left(self._places, sample.t)
        if i < len(samples) and samples[i].t == sample.t:
            return
        samples.insert(i, sample)
        self._places.insert(i, sample.t)
        if len(samples) > 1:
            self._split(i)
        if sample.f < self.best.f:
            self.best = sample
        if self._highest < sample.f < math.inf:
            self._highest = sample.f
        if abs(sample.g) > self._steepest:
            self._steepest = abs(sample.g)

    def _split(self, i: int) -> None:
        """Bring the intervals up to date around the new sample i."""
        samples, least, count = self.samples, self._least, len(self.samples) - 1
        for values in (self._widths, self._bottoms, least, self._bends):
            values.insert(i, 0.0)
        for k in range(i - (i > 0), i + (i < count)):
            a, b = samples[k], samples[k + 1]
            self._widths[k], least[k] = b.t - a.t, least_constant(a, b)
            self._bottoms[k] = min(a.f, b.f) if a.g == a.g and b.g == b.g else -math.inf
            # max() passes over a NaN that does not come first.
            self._bends[k] = max(0.0, abs(a.h), abs(b.h))

    def _constants(self) -> list[float]:
        """An estimate m for each interval: given (1), global (2) or locally tuned (3)."""
        options, least = self._options, self._least
        mode, given = options.lipschitz_estimate_used, options.global_lipschitz_constant
        if mode == 1 and given > 0:
            return [max(given, 1.001 * v) for v in least]  # the data overrule too low a constant
        if options.reliability_parameter <= 0:
            r = RELIABILITY[self.best.h == self.best.h] + CAUTION / len(self.samples)
        else:
            r = max(options.reliability_parameter, 1.001)
        top = max(least) if len(least) < CROWDED else self._telling_constant()
        floor = max(options.lipschitz_lower_bound or LEAST_CONSTANT * top, 1e-300)
        if mode == 2:
            return [r * max(floor, *least, *self._bends)] * len(least)
        # Each interval's own data, its neighbours', and a share of the largest by its width.
        shares = map((top / max(self._widths)).__mul__, self._widths)
        local = map(max, least, [floor, *least], [*least[1:], floor], self._bends, shares)
        return [r * v if v > floor else r * floor for v in local]

    def _telling_constant(self) -> float:
        """The largest constant, but for kinks and tall walls, which say nothing of other places.

        At a kink it grows without end as the interval shrinks, and on a wall with the height.
        """
        best, usual_width = self.best.f, sorted(self._widths)[len(self._widths) // 2]
        tall = TALL * (sorted(sample.f for sample in self.samples)[len(self.samples) // 4] - best)
        top = 0.0
        pairs = zip(self.samples, self.samples[1:], strict=False)
        for v, d, (a, b) in zip(self._least, self._widths, pairs, strict=True):
            height = max(a.f, b.f) - best
            if d >= usual_width and abs(a.g - b.g) * d <= TALL * height:
                top = max(top, v * tall / height if height > tall else v)
        return top

    def _choose(self) -> float | None:
        """The next trial, or None if no interval can hide a lower value."""
        samples, widths, shortest = self.samples, self._widths, self._shortest
        if not widths:
            return None
        constants = self._constants()
        if self._options.next_interval_selection == 2 and self._spent % 2:
            t = self._improve_locally(constants)
            if t is not None:
                return t
        best = self.best.f
        lowest = best - min(NEGLIGIBLE * (self._highest - best), NEGLIGIBLE_OF_BEST * abs(best))
        chosen, place, gap = -1, 0.0, max(GAP * (self._high - self._low), shortest)
        crowded = len(widths) >= CROWDED
        unseen = -1  # the widest interval with a failed end
        bottoms = self._bottoms
        # psi dips at most m d^2 / 8 below its chord, so few intervals need a closer look.
        dips = [f - 0.125 * m * d * d for f, d, m in zip(bottoms, widths, constants, strict=True)]
        for i in sorted(range(len(dips)), key=dips.__getitem__):
            if dips[i] >= lowest:
                break
            a, b, d = samples[i], samples[i + 1], widths[i]
            if bottoms[i] == -math.inf:
                if d > gap:
                    unseen, gap = i, d
            elif crowded and a.f == b.f and a.g == b.g == 0:  # a level floor
                continue
            elif d > shortest:
                w, y, t, low = minorant(a, b, constants[i])
                if low < lowest and w < t < y:
                    chosen, place, lowest = i, t, low
        if unseen < 0 and chosen < 0 and len(samples) < LEAST_SAMPLES and max(widths) > shortest:
            unseen = widths.index(max(widths))
        if unseen >= 0 and (chosen < 0 or self._spent % 2):
            return samples[unseen].t + OFF_CENTRE * widths[unseen]
        if chosen < 0:
            return None
        self._record.ugo.dx_best = widths[chosen]
        a, b = samples[chosen], samples[chosen + 1]
        t = self._newton_point(a, b)
        margin = MARGIN * widths[chosen]
        return min(max(a.t + place, a.t + margin), b.t - margin) if t is None else t

    def _newton_point(self, a: Sample, b: Sample) -> float | None:
        """Newton's point from the flatter end, if that is nearly stationary."""
        end = a if abs(a.g) < abs(b.g) else b
        trigger = self._options.small_g_for_newton
        if end.h > 0 and abs(end.g) <= (
            SMALL_G_FOR_NEWTON * self._steepest if trigger is None else trigger
        ):
            t = end.t - end.g / end.h
            if a.t + self._shortest < t < b.t - self._shortest:
                return t
        return None

    def _improve_locally(self, constants: list[float]) -> float | None:
        """A trial beside the best sample, on its right and left in turn."""
        widths, i = self._widths, bisect_left(self._places, self.best.t) - (self._spent % 4 == 3)
        if not 0 <= i < len(widths) or widths[i] <= 100 * self._shortest:
            return None
        a, b = self.samples[i], self.samples[i + 1]
        w, y, t, _ = minorant(a, b, constants[i])
        trial = a.t + (t if w < t < y else w if a.f < b.f else y)
        return trial if a.t < trial < b.t else None

    def _refine(self, maxit: float) -> Solver[None]:
        """Newton steps from the best sample."""
        small = self._options.small_g
        for _ in range(self._options.refine_with_newton):
            best, step = self.best, self.newton_step()
            flat = not abs(best.g) > (SMALL_G * self._steepest if small is None else small)
            if flat or self._spent >= maxit or step is None or best.t + step == best.t:
                return
            if (yield from self._sample(best.t + step)).f >= best.f:
                return
