"""Profile-likelihood intervals: the threshold, and a walk along each side of each variable.

A walk keeps to one valley. So each is afterwards extended from other points that are known to be
within the threshold: those of the other profiles, and rival minima that the intervals cover. Rivals
outside them are left to a caution, since an interval that spanned a mirror image would say nothing.
A fit's rough variables have many valleys close together, so their profiles are combed for more.
"""

import math
from collections.abc import Iterable
from itertools import takewhile

import numpy as np
from scipy import special

from bgo.model.arrays import Vector
from bgo.model.books.profiles import Limit, Profiles, Side, Threshold
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import Space
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.intervals.bowl import Bowl, measure_bowl
from bgo.solvers.finish.intervals.rough import find_rough
from bgo.solvers.finish.intervals.walk import Walk
from bgo.solvers.side_by_side import side_by_side

LOWER = 1e-3  # share of the threshold; a point that is lower than the answer by more replaces it
ROUNDINGS = 1e3  # of the residuals, the least that an interval of a fit to exact data changes them
OUTGROWN = 1e3  # sizes; an interval that reaches further shows that the size was a wrong guess
MOST_RIVALS = 3  # from which one side is extended
MOST_PEAKS = 6  # the same, for the points of combs (empirical)
POINTS = 25  # with their derivatives, that one side takes at most, as a rule (empirical)


def calls_for_intervals(plan: Plan, n: int) -> int:
    """The evaluations that are enough for most problems with n free variables."""
    problem = plan.problem
    each = 2 if problem.gradient and not problem.constraints else n + 1
    return 2 * n * POINTS * each * (1 if problem._is_plain else 3)


def freedom_of(answer: Answer) -> int:
    """The residuals of a fit, less its free parameters.

    As for the covariance, integers do not count, and each equality takes one away.
    """
    r, balance = answer.record.best.r, answer.balance()
    assert r is not None
    a = np.empty((0, 0)) if balance is None else balance.equalities
    a = a[a.any(axis=1)]
    tied = np.linalg.matrix_rank(a / np.abs(a).max(axis=1)[:, None], 1e-6) if a.size else 0
    return r.size - int(np.count_nonzero(answer.box.continuous) - tied)


def threshold_of(answer: Answer) -> Threshold | None:
    """By chi-squared, or by the F test if the residuals must show their own size.

    None if too few residuals are left for that.
    """
    plan, f = answer.plan, answer.record.best.f
    assert plan.intervals is not None
    rise = 0.5 * float(special.chdtri(1, 1 - plan.intervals))
    error = answer.record.accuracy.resolution(f) + 3 * answer.noise()
    if plan.problem.residuals and plan.covariance != "absolute":
        if (freedom := freedom_of(answer)) < 1:
            return None
        rounding = ROUNDINGS * answer.record.accuracy.eps * answer.largest_term()
        rise = max(f * float(special.fdtri(1, freedom, plan.intervals)) / freedom, rounding**2)
        error = answer.cost_resolution()
    rise = max(rise, 1e-200)
    return Threshold(f, rise, f - max(LOWER * rise, error))


def find_intervals(answer: Answer) -> Solver[bool]:
    """Leave the profiles on the answer. False if they led to a lower point, the new answer."""
    threshold = threshold_of(answer)
    if threshold is None:
        return True
    sizes = answer.space.sizes(answer.place())
    with answer.kept_above(threshold.floor):
        sides = yield from _walk_all(answer, threshold, sizes)
        # A variable that happens to be near zero has shown nothing of its size until here.
        reaches = _reaches(answer, sides)
        if (outgrown := reaches > OUTGROWN * sizes).any():
            yield from _walk_all(answer, threshold, np.where(outgrown, reaches, sizes))
    return answer.record.best.f >= threshold.floor


def _walk_all(answer: Answer, threshold: Threshold, sizes: Vector) -> Solver[list[Side]]:
    def run(jobs: Iterable[Solver[None]]) -> Solver[None]:
        current = takewhile(lambda _: answer.record.best.f >= threshold.floor, jobs)
        return side_by_side(current, answer.plan.batch_size, answer.plan.asynchronous)

    y, sides = answer.place(), [Side(i, sign) for i in range(answer.box.n) for sign in (-1, 1)]
    answer.profiles = profiles = Profiles(threshold, sides, [])
    bowl = yield from measure_bowl(answer, threshold, Space(answer.box, sizes))
    walks = {side: Walk(answer, threshold, bowl, side) for side in sides}
    yield from run(walk.from_point(Point(y, y, threshold.least)) for walk in walks.values())
    rough = yield from find_rough(answer, threshold, bowl)
    profiles.uncombed.extend(rough)
    combed = [side for side in sides if side.variable in rough]
    widths = {i: _width(sides, bowl, i) for i in rough}
    yield from run(walks[side].comb(widths[side.variable]) for side in combed)
    seen = [point for side in sides for point in _within(side, threshold)]
    # Each value of an integer has a valley of its own.
    steps = [_within(side, threshold) for side in sides if not answer.box.continuous[side.variable]]
    apart = _covered_rivals(answer, threshold, sides)
    apart += [max(points, key=lambda point: point.rank) for points in steps if points]
    yield from run(
        _extend(walks[side], side, apart, seen, y, _promising(side, combed, bowl, threshold))
        for side in sides
    )
    seen = [point for side in sides for point in _within(side, threshold)]
    yield from run(walk.close_gaps(seen) for walk in walks.values())
    profiles.uncombed.clear()
    return sides


def _width(sides: list[Side], bowl: Bowl, i: int) -> float:
    """Of an interval so far, but no more than the bowl allows if it is open."""
    most = 2 * (bowl.first_step(i, -1)[0] + bowl.first_step(i, 1)[0])
    return float(np.fmin(sides[2 * i + 1].end - sides[2 * i].end, most))


def _promising(side: Side, combed: list[Side], bowl: Bowl, threshold: Threshold) -> list[Point]:
    """The points of the combs from which this side should reach further than from those beside."""
    i, rough = side.variable, sorted({each.variable for each in combed})
    found: list[tuple[float, Point]] = []
    for k in set(rough) - {i}:
        points = [at for each in combed if each.variable == k for at in _within(each, threshold)]
        points.sort(key=lambda point: point.y[k])
        room = np.sqrt([1 - threshold.height(point.rank) ** 2 for point in points])
        reach = [side.sign * at.y[i] for at in points] + bowl.first_step(i, side.sign, rough)[
            0
        ] * room
        beside = np.pad(reach, 1, constant_values=-math.inf)
        peaks = np.flatnonzero((reach > beside[:-2]) & (reach >= beside[2:]))
        found += [(reach[peak], points[peak]) for peak in peaks]
    return [point for _, point in sorted(found, key=lambda pair: -pair[0])[:MOST_PEAKS]]


def _reaches(answer: Answer, sides: list[Side]) -> Vector:
    """For each variable, the way to its nearer end, of those not at the answer; 0 if unknown."""
    ways = np.abs(np.reshape([side.end for side in sides], (-1, 2)) - answer.place()[:, None])
    nearer = np.where(ways == 0, math.inf, ways).min(axis=1)
    crossed = np.reshape([side.limit is Limit.THRESHOLD for side in sides], (-1, 2)).any(axis=1)
    return np.where(crossed & np.isfinite(nearer), nearer, 0.0)


def _within(side: Side, threshold: Threshold) -> list[Point]:
    return [point for point in side.points if threshold.height(point.rank) < 1]


def _extend(
    walk: Walk,
    side: Side,
    apart: list[Point],
    seen: list[Point],
    centre: Vector,
    promising: list[Point],
) -> Solver[None]:
    """From valleys that lie `apart`, and from the outermost point `seen` if it is past the end."""

    def reach(witness: Point) -> float:
        return side.sign * float(witness.y[side.variable] - centre[side.variable])

    for witness in promising + sorted(apart, key=reach, reverse=True)[:MOST_RIVALS]:
        yield from walk.past_end(witness)
    outermost = max(seen, key=reach, default=Point(centre, centre, math.nan))
    if reach(outermost) > 1.01 * side.sign * (side.end - centre[side.variable]):
        yield from walk.past_end(outermost)


def _covered_rivals(answer: Answer, threshold: Threshold, sides: list[Side]) -> list[Point]:
    """The other minima that are within the threshold and within all the intervals so far."""
    lower, upper = np.reshape([side.end for side in sides], (-1, 2)).T
    own = answer.minimum()
    return [
        Point(entry.y, entry.y, entry.f)
        for entry in answer.record.minima.entries
        if entry is not own
        and threshold.height(entry.f) < 1
        and ((lower <= entry.y) & (entry.y <= upper)).all()
    ]
