"""The intervals and profiles as the result shows them, and every reason to doubt them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bgo.driver.report.cautions import LISTED, Facts, listed
from bgo.driver.report.others import OtherMinima
from bgo.model.arrays import Matrix
from bgo.model.books.minima import Shape
from bgo.model.books.profiles import Limit, Profiles, Side
from bgo.model.result import Profile
from bgo.model.status import Status
from bgo.model.table import Legend
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.covariance import uncertainty_of
from bgo.solvers.finish.intervals.method import calls_for_intervals, threshold_of

NOISY = 3e-3  # share of the threshold, from which on noise in f moves the ends visibly
SLACK = 0.01  # share of an interval's width, by which a minimum may lie outside it

ADVICE = {
    Limit.BOUND: "The data do not limit {}: the interval ends at the bound.",
    Limit.CONSTRAINT: "The data do not limit {}: the interval ends where the constraints do.",
    Limit.FAILURE: (
        "The data do not limit {} as far as the function works: the interval ends where it fails."
    ),
}


class IntervalReport(NamedTuple):
    intervals: Matrix
    profiles: list[Profile]
    threshold: float  # the value of f at the ends
    cautions: list[str]


def interval_report(facts: Facts, x: np.ndarray, f: float) -> IntervalReport:
    """x and f are those of the result. A fixed variable's interval is its value."""
    answer, frame, found = facts.answer, facts.answer.frame, facts.answer.profiles
    if found is not None and answer.record.best.f < found.threshold.floor:
        found = None  # those of an earlier answer
    intervals = np.repeat(x.astype(np.float64)[:, None], 2, axis=1)
    intervals[frame.free] = math.nan
    profiles = [Profile(np.array([value], np.float64), np.array([f])) for value in x]
    if found is None:
        return IntervalReport(intervals, profiles, math.nan, list(_none_found(facts)))
    for k, i in enumerate(frame.free.tolist()):
        sides = found.sides[2 * k : 2 * k + 2]
        intervals[i] = [side.end * frame.units[k] + 0.0 for side in sides]
        points = [(at.y[k] * frame.units[k], at.rank) for side in sides for at in side.points]
        lowest = dict(sorted([(float(x[i]), f), *points], reverse=True))  # of each value's tries
        profiles[i] = Profile(np.array([*lowest])[::-1], np.array([*lowest.values()])[::-1])
    threshold = found.threshold.least + found.threshold.rise
    report = IntervalReport(intervals, profiles, threshold, [])
    for check in (_unfound, _open_sides, _inaccurate, _other_minima):
        report.cautions.extend(check(facts, found, report))
    return report


def _none_found(facts: Facts) -> Iterator[str]:
    answer = facts.answer
    if not answer.box.n or facts.ending.status == Status.RUNNING:
        return
    if answer.record.best.f == math.inf:
        yield "The intervals are NaN, as the run found no minimum."
    elif threshold_of(answer) is None:
        yield (
            f"The intervals are NaN: {facts.checks.m} residuals leave none over to show the size "
            "of their errors. Give more data, or sigma with absolute_sigma=True."
        )
    else:
        yield f"The intervals are NaN, as the run reached no minimum to profile.{_more(answer)}"


def _unfound(facts: Facts, found: Profiles, report: IntervalReport) -> Iterator[str]:
    sides = [side for side in found.sides if math.isnan(side.end)]
    if sides and facts.ending.status != Status.RUNNING:
        yield (
            f"The run ended before it had limited {_sides(facts.answer, sides)}, so those ends of "
            f"the intervals are NaN.{_more(facts.answer)}"
        )


def _more(answer: Answer) -> str:
    plan = answer.plan
    if not (plan.budgeted or plan.ceiling):
        return ""
    calls = calls_for_intervals(plan, answer.box.n)
    return f" If a limit ended it, raise that: the intervals may take {calls} evaluations."


def _open_sides(facts: Facts, found: Profiles, report: IntervalReport) -> Iterator[str]:
    for limit, advice in ADVICE.items():
        sides = [side for side in found.sides if side.limit is limit and not math.isnan(side.end)]
        if sides:
            yield advice.format(_sides(facts.answer, sides))


def _inaccurate(facts: Facts, found: Profiles, report: IntervalReport) -> Iterator[str]:
    answer = facts.answer
    kinked = facts.minimum is not None and facts.minimum.shape is Shape.KINK and answer.box.n > 1
    kinked &= not answer.plan.problem.residuals or bool(answer.record.domain.constraints)
    doubtful = [side for side in found.sides if side.doubtful and not math.isnan(side.end)]
    if kinked:
        yield "The intervals may be too narrow, since descents stall where f is not smooth."
    elif found.uncombed and facts.ending.status != Status.RUNNING:
        yield (
            "The intervals may be too narrow, since the run ended before it had searched among the "
            f"model's kinks or steps.{_more(answer)}"
        )
    elif doubtful:
        yield (
            f"The intervals may be too narrow for {_sides(answer, doubtful)}, where the other "
            "variables did not converge."
        )
    error = max(answer.noise(), answer.record.accuracy.error(found.threshold.least))
    if error > NOISY * found.threshold.rise:
        yield (
            f"The intervals are rough, and may be too narrow: f scatters by about "
            f"{error:.1g}, and they end where it has risen by {found.threshold.rise:.2g}."
        )


def _other_minima(facts: Facts, found: Profiles, report: IntervalReport) -> Iterator[str]:
    legend, (lower, upper) = Legend(facts.answer.plan.problem.variable_names), report.intervals.T
    slack = SLACK * np.nan_to_num(upper - lower, nan=0.0, posinf=0.0)
    split = [
        legend.name_of(i)
        for i, (x, fun) in enumerate(report.profiles)
        if ((fun > report.threshold) & (x > lower[i] + slack[i]) & (x < upper[i] - slack[i])).any()
    ]
    if split:
        yield (
            f"The interval of {listed(split[:LISTED], len(split))} spans values that the data "
            "reject, so as to cover another minimum. See bgo.plot.profiles."
        )
    left_out = [
        minimum
        for minimum in facts.minima
        if minimum.fun < report.threshold
        and ((minimum.x < lower - slack) | (minimum.x > upper + slack)).any()
    ]
    if left_out and isinstance(facts.answer.jacobian(), np.ndarray):
        compared = OtherMinima(facts.answer, facts.uncertainty or uncertainty_of(facts.answer))
        left_out = [minimum for minimum in left_out if not compared.is_settled(minimum)]
    if left_out:
        x = left_out[0].x
        where = listed([f"{legend.name_of(i)}={v:.6g}" for i, v in enumerate(x[:LISTED])], x.size)
        others = f", and {len(left_out) - 1} more" * (len(left_out) > 1)
        yield (
            f"The intervals leave out another minimum that is within their threshold ({where})"
            f"{others}. The data do not reject it; bounds can, if it makes no sense."
        )


def _sides(answer: Answer, sides: list[Side]) -> str:
    """Such as "a from below, b on either side"."""
    legend, signs = Legend(answer.plan.problem.variable_names), dict[int, int]()
    for side in sides:
        signs[side.variable] = signs.get(side.variable, 0) + side.sign
    words = {-1: "from below", 0: "on either side", 1: "from above"}
    named = [f"{legend.name_of(answer.frame.free[k])} {words[sign]}" for k, sign in signs.items()]
    return listed(named[:LISTED], len(named))
