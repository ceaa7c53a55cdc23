"""The walk along one side of a profile, to where it crosses the threshold.

u is the held variable, signed so that it grows outwards, and z is the profile's height, which is 1
at the threshold and nearly linear in u. The crossing is bracketed and then closed in on by secants.
The other variables start where the last points predict them.
Reference: Bates & Watts, Nonlinear Regression Analysis and Its Applications, 1988, section 6.1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.books.profiles import Limit, Side, Threshold
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.intervals.bowl import Bowl
from bgo.solvers.finish.intervals.holding import Held, Holder

ACCURACY = 5e-3  # of an end, as a share of its distance from the answer
# The rest are empirical.
NEAR = 0.02  # a height this close to 1 places the crossing by a secant
GROWTH, GROWTH_IF_LEVEL = 3.0, 10.0  # the longest next step, in units of the way so far
LEVEL = 0.05  # a step that closes less than this share of the gap to the threshold
FLAT = 1e-8  # a height that rounding explains. One that is above it and keeps doubling is no level
HORIZON = 1e4, 1e8  # sizes, for which a level profile is followed: without a bound, and with one
GOOD_START, WILD_START = 1.5, 5.0  # heights
HALVINGS = 3  # of a step whose start is wild
DECADES = 4.0  # the ratio of two values from which on their logarithms are interpolated
SAGGING, PROBES = 0.7, 5  # the height of a first stop, below which so many gaps are halved
MOST_STOPS = 60
TEETH, MOST_TEETH = 0.02, 150  # the spacing of a comb, as a share of the interval's width
FAR_TOO_HIGH = 3.5  # a height that one stray point beside a step seldom explains
MOST_WITNESSES = 6  # from which a gap is tried


class Stop(NamedTuple):
    """A point of the profile. Its start was predicted over the distance `reach` in u."""

    u: float
    z: float
    held: Held
    reach: float = 0.0


class Walk:
    def __init__(self, answer: Answer, threshold: Threshold, bowl: Bowl, side: Side) -> None:
        box, i, sign = answer.box, side.variable, side.sign
        self._answer, self._threshold, self._bowl, self._side = answer, threshold, bowl, side
        self._holder = Holder(answer, threshold, bowl, i)
        self._first, self._path = bowl.first_step(i, sign)
        self._origin = sign * float(bowl.y[i])
        self._bound = box.upper[i] if sign > 0 else -box.lower[i]
        self._whole = 0.0 if answer.box.continuous[i] else 1 / box.units[i]
        self._one_sign = box.lower[i] >= 0 or box.upper[i] <= 0
        self._inside: list[Stop] = []  # from the start outwards
        self._outside: Stop | None = None  # the nearest

    def from_point(self, point: Point) -> Solver[None]:
        """Find the side's end, beyond a point that is within the threshold."""
        start = self._stop(Held(point))
        self._inside, self._outside, self._side.end = [start], None, math.nan
        stops, gaps = [start], list[float]()
        u = start.u + (1 + ACCURACY) * self._first * max(1 - start.z, NEAR)
        for _ in range(MOST_STOPS):
            if self._is_open():
                return self._end(self._bound, Limit.BOUND)
            stops.append((yield from self._visit(u)))
            if self._answer.record.best.f < self._threshold.floor:
                return None
            guess, outside = self._crossing(stops), self._outside
            if outside is None:
                u = self._further(guess)
            elif self._is_suspect(outside, guess):
                u, self._outside = outside.u, None
            elif self._is_closed(outside, guess):
                self._close(outside, guess)
                return (yield from self._look_for_dips(outside))
            else:
                gaps.append(outside.u - self._inside[-1].u)
                slow = len(gaps) > 3 and gaps[-1] > 0.5 * gaps[-4]
                u = self._between(outside, math.nan if slow else guess)
        return None

    def past_end(self, point: Point) -> Solver[None]:
        """Extend the side, if another point within the threshold leads beyond its end."""
        side, y = self._side, point.y
        end = side.sign * side.end
        beyond = end + max(2 * self._tolerance(end), self._whole)
        if not beyond <= self._bound:
            return
        if side.sign * y[side.variable] < beyond:
            point = yield from self._from(y, beyond)
        if self._threshold.height(point.rank) < 1:
            side.points.append(point)
            yield from self.from_point(point)

    def comb(self, width: float) -> Solver[None]:
        """Visit close-set values until f is far too high, as there may be a valley at each."""
        side, u, y = self._side, self._origin, self._bowl.y
        outermost = None
        for _ in range(MOST_TEETH):
            u += TEETH * max(width, u - self._origin)
            if u > self._bound or self._answer.record.best.f < self._threshold.floor:
                break
            point = yield from self._from(y, u)
            if self._threshold.height(point.rank) > FAR_TOO_HIGH and u > side.sign * side.end:
                break
            if point.rank < math.inf:
                side.points.append(point)
                y = point.y
            if self._threshold.height(point.rank) < 1 and u > side.sign * side.end:
                outermost = point
        if outermost is not None:
            yield from self.from_point(outermost)

    def close_gaps(self, within: list[Point]) -> Solver[None]:
        """A high value inside the interval may come of the wrong valley, so try those of others."""
        side, i = self._side, self._side.variable
        lowest = {at.y[i]: at for at in sorted(side.points, key=lambda at: -at.rank)}
        for value, high in sorted(lowest.items(), key=lambda pair: -side.sign * pair[0]):
            if self._threshold.height(high.rank) < 1 or not side.sign * (side.end - value) > 0:
                continue
            outer = [at for at in within if side.sign * (at.y[i] - value) > 0]
            near = (sorted(each, key=lambda at: abs(at.y[i] - value)) for each in (outer, within))
            for witness in dict.fromkeys(next(near)[:2] + next(near)[:MOST_WITNESSES]):
                point = yield from self._from(witness.y, side.sign * value)
                if self._threshold.height(point.rank) < 1:
                    side.points.append(point)
                    within = [*within, point]
                    break
            else:
                return  # one true gap is enough for a caution

    def _from(self, y: Vector, u: float) -> Solver[Point]:
        """The profile at u, in the valley of y."""
        way = self._with_held(y, u) - y
        start = yield from self._holder.value(self._with_held(y, u))
        return (yield from self._holder.minimise(start, way)).point

    def _look_for_dips(self, outside: Stop) -> Solver[None]:
        """A profile that stayed far below its parabola may hide a lower well between its stops."""
        stops, record = [*self._inside, outside], self._answer.record
        if self._whole or stops[1].z > SAGGING or outside.z == math.inf:
            return
        for _ in range(PROBES):
            k = int(np.diff([stop.u for stop in stops]).argmax())
            a, b = stops[k].held.point.y, stops[k + 1].held.point.y
            start = yield from self._holder.value(
                np.where(self._answer.box.continuous, a / 2 + b / 2, a)
            )
            held = yield from self._holder.minimise(start, start.y - a)
            if held.point.rank == math.inf or record.best.f < self._threshold.floor:
                return
            self._side.points.append(held.point)
            stops.insert(k + 1, self._stop(held))

    def _visit(self, u: float) -> Solver[Stop]:
        """Find the profile at u, or short of it if the other variables cannot be foreseen there."""
        inside = self._inside[-1]
        u = self._allowed(u)
        start = yield from self._start_at(u)
        for _ in range(HALVINGS):
            if self._outside is not None or self._holder.is_alone or not self._is_wild(start):
                break
            u = self._allowed(0.5 * (inside.u + u))
            start = yield from self._start_at(u)
        held = yield from self._holder.minimise(start, start.y - inside.held.point.y)
        stop = self._stop(held, u - inside.u)
        if held.point.rank < math.inf:
            self._side.points.append(held.point)
        if stop.z < 1:
            self._inside.append(stop)
        else:
            self._outside = stop
        return stop

    def _stop(self, held: Held, reach: float = 0.0) -> Stop:
        u = self._side.sign * float(held.point.y[self._side.variable])
        return Stop(u, self._threshold.height(held.point.rank), held, reach)

    def _allowed(self, u: float) -> float:
        if self._whole:
            most = math.inf if self._outside is None else self._outside.u - self._whole
            u = np.rint(u / self._whole) * self._whole
            u = min(max(u, self._inside[-1].u + self._whole), most)
        return float(min(u, self._bound))

    # Where the other variables start.

    def _start_at(self, u: float) -> Solver[Point]:
        """The first prediction that is good, or else the best."""
        tried: list[Point] = []
        for y in self._predictions(u):
            y = self._answer.box.project(self._with_held(y, u))
            if not any(np.allclose(y, point.y, rtol=1e-12, atol=0) for point in tried):
                tried.append((yield from self._holder.value(y)))
                if self._threshold.height(tried[-1].f) < GOOD_START:
                    break
        return min(tried, key=lambda point: point.f)

    def _predictions(self, u: float) -> Iterator[Vector]:
        """Along a line, by a power law as in a valley a b = constant, and where they were."""
        last, other = self._inside[-1], self._outside
        if other is None or not other.z < GOOD_START:
            other = self._inside[-2] if len(self._inside) > 1 else None
        y, way = last.held.point.y, u - last.u
        if other is None or other.u == last.u:
            yield y + way * self._path
            rates = np.where(np.abs(y) > self._bowl.widths, self._path / y, math.nan)
            yield _or_else(y * np.exp(way * rates), y + way * self._path)
        else:
            line = y + way / (other.u - last.u) * (other.held.point.y - y)
            yield line
            power = np.log(np.divide(u, last.u)) / np.log(np.divide(other.u, last.u))
            yield _or_else(y * np.exp(power * np.log(other.held.point.y / y)), line)
        yield y

    def _with_held(self, y: Vector, u: float) -> Vector:
        return np.where(np.arange(y.size) == self._side.variable, self._side.sign * u, y)

    def _is_wild(self, start: Point) -> bool:
        """Whether f is far off after a long step. A descent from there could end in any basin."""
        y = self._inside[-1].held.point.y
        far = np.abs(start.y - y) > 0.5 * np.maximum(np.abs(y), self._bowl.widths)
        return bool(far.any()) and self._threshold.height(start.f) > WILD_START

    # Where the held variable goes next.

    def _crossing(self, stops: list[Stop]) -> float:
        """By the secant through the last two values; NaN unless that rises."""
        known = [stop for stop in stops if stop.z < math.inf][-2:]
        a, b = known[0], known[-1]
        if not (b.z - a.z) * (b.u - a.u) > 0:
            return math.nan
        return self._along(a.u, b.u, (1 - a.z) / (b.z - a.z))

    def _along(self, a: float, b: float, share: float) -> float:
        if self._one_sign and a * b > 0 and not 1 / DECADES < b / a < DECADES:
            return a * float(np.power(b / a, share))
        return a + share * (b - a)

    def _further(self, guess: float) -> float:
        """A little beyond the guess, so as to bracket the crossing."""
        first, last = self._inside[0], self._inside[-1]
        most = last.u + (GROWTH_IF_LEVEL if self._is_level() else GROWTH) * (last.u - first.u)
        return min(guess + 0.5 * self._tolerance(guess), most) if guess >= last.u else most

    def _between(self, outside: Stop, guess: float) -> float:
        a, b = self._inside[-1].u, outside.u
        if a < guess < b:
            return guess
        return 1e-2 * a if self._one_sign and b == 0 else self._along(a, b, 0.5)

    def _is_suspect(self, outside: Stop, guess: float) -> bool:
        """Whether a high value may come of a poor start, and a far better one can now be had."""
        nearer = outside.reach > 4 * (outside.u - self._inside[-1].u)
        unforeseen = outside.z > 1 + NEAR and not guess < outside.u
        return nearer and unforeseen and not self._holder.is_alone

    # Where the walk ends.

    def _tolerance(self, u: float) -> float:
        """An end that is decades nearer to zero than the answer still gets two digits."""
        way = u - self._origin
        if self._one_sign:
            way = min(way, 5 * abs(u) + (1e-10 * way if self._bound == 0 else 0.0))
        return ACCURACY * way + 4 * float(np.finfo(self._answer.frame.dtype).eps) * abs(u)

    def _is_level(self) -> bool:
        before, last = self._inside[-2:][0], self._inside[-1]
        return last.z - before.z < LEVEL * (1 - before.z)

    def _is_open(self) -> bool:
        i, u = self._side.variable, self._inside[-1].u
        horizon = HORIZON[int(self._bound < math.inf)] * max(self._first, self._bowl.sizes[i])
        before, last = self._inside[-2:][0].z, self._inside[-1].z
        level = self._outside is None and self._is_level() and last <= 2 * before + FLAT
        if level and u - self._inside[0].u > horizon:
            return True
        return bool(u >= min(self._bound, self._answer.plan.infinity / self._answer.box.units[i]))

    def _is_closed(self, outside: Stop, guess: float) -> bool:
        inside = self._inside[-1]
        gap = outside.u - inside.u
        if self._whole:
            return gap <= self._whole
        if outside.z == math.inf and inside.u == self._origin:
            return gap <= 0.1 * ACCURACY * min(self._first, float(self._bound) - self._origin)
        return gap <= self._tolerance(inside.u) or self._is_placed(outside, guess)

    def _is_placed(self, outside: Stop, guess: float) -> bool:
        """Whether the guess lies in the bracket, and right beside a point near the threshold."""
        inside = self._inside[-1]
        near = min(inside, outside, key=lambda stop: abs(stop.z - 1))
        beside = abs(near.z - 1) <= NEAR and abs(guess - near.u) <= 2 * self._tolerance(near.u)
        return beside and inside.u <= guess <= outside.u and not self._whole

    def _close(self, outside: Stop, guess: float) -> None:
        inside, held = self._inside[-1], outside.held
        if self._is_placed(outside, guess):
            return self._end(guess, Limit.THRESHOLD, doubtful=not held.converged)
        if (
            outside.u == self._bound == 0 and not self._whole
        ):  # f breaks down only at 0, as log does
            return self._end(self._bound, Limit.BOUND)
        if outside.z == math.inf:
            failed = held.point.f == math.inf and self._answer.record.domain.holds(held.point.y)
            return self._end(inside.u, Limit.FAILURE if failed else Limit.CONSTRAINT)
        return self._end(inside.u, Limit.THRESHOLD, doubtful=not held.converged)

    def _end(self, u: float, limit: Limit, doubtful: bool = False) -> None:
        side = self._side
        side.end, side.limit, side.doubtful = side.sign * u, limit, doubtful


def _or_else(values: Vector, others: Vector) -> Vector:
    return np.where(np.isfinite(values), values, others)
