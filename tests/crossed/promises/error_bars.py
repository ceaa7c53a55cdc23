"""Promises about the covariance and the intervals: error-bars.md and fitting.md."""

import numpy as np
from scipy import stats

from ..problems import M
from ..truth import FINE
from .answer import claims_a_minimum, is_right, place, ran_its_course, says, slope_error

ACCURACY = 0.01  # of an interval's end, as a share of its width
DOUBT = 0.005  # share of the threshold within which a whole number may count as in or out


def _freedom(trial):
    _, _, lower, upper = trial.problem.rows(trial.problem.anchor)
    return M - max(0, trial.problem.smooth.sum() - (lower == upper).sum())


def covariance_is_true(trial):
    problem, case, share = trial.problem, trial.case, slope_error(trial)
    if not (case.is_fit and share and claims_a_minimum(trial)) or case.shape == "ignoring":
        return
    given, u = trial.result.covariance, place(trial)
    if given is None or not np.isfinite(given).all():
        if ran_its_course(trial):
            yield f"the covariance is {given}"
        return
    basis = trial.truth.directions(u)
    reduced = problem.jacobian(u) @ basis
    variance = 1 if case.errors == "absolute" else 2 * problem.f(u) / _freedom(trial)
    true = variance * basis @ np.linalg.inv(reduced.T @ reduced) @ basis.T
    given = given / np.outer(problem.units, problem.units)
    if np.abs(given - true).max() > 3 * share * np.abs(true).max() + 1e-12:
        yield f"the variances are {given.diagonal()}, and should be {true.diagonal()}"


def _rise(trial, least):
    if not trial.case.is_fit or trial.case.errors == "absolute":
        return stats.chi2.ppf(0.95, 1) / 2
    return least * stats.f.ppf(0.95, 1, _freedom(trial)) / _freedom(trial)


def intervals_are_true(trial):
    problem, truth, result = trial.problem, trial.truth, trial.result
    if trial.case.intervals == "no":
        return
    ends, u = result.intervals.T / problem.units, place(trial)
    known, (lower, upper) = ~np.isnan(ends), result.intervals.T
    if (
        (lower < problem.lower) | (lower > result.x) | (upper < result.x) | (upper > problem.upper)
    ).any():
        yield f"the intervals {ends.T} do not lie between x and the bounds"
    if (ends[:, problem.whole] % 1 > 0).any():
        yield f"the intervals {ends.T} of integers are not whole"
    if not is_right(trial):
        return
    if ran_its_course(trial) and result.success and not known.all():
        yield f"no limit was reached, but the intervals are {ends.T}"
    if not known[:, problem.free].any():
        return
    least = problem.f(truth.best)
    rise = _rise(trial, least)
    doubt = DOUBT * rise + 10 * problem.noise
    widest, narrowest = truth.hull(least + rise + doubt), truth.valley(least + rise - doubt, u)
    slack = ACCURACY * (widest[1] - widest[0]) * ~problem.whole + 2 * FINE
    outwards = np.array([[-1], [1]])
    for side, i in np.argwhere(outwards * (ends - widest) > slack):
        yield f"too wide: u[{i}] has {ends[:, i]}, and end {side} is truly {widest[side, i]:.6g}"
    if not says(trial, "too narrow", "where it fails"):
        for side, i in np.argwhere(outwards * (narrowest - ends) > slack):
            yield f"too narrow: u[{i}] has {ends[:, i]}, but reaches {narrowest[side, i]:.6g}"
    is_clear = trial.case.failing == "none" and trial.case.journal != "outage"
    if is_clear and says(trial, "The data do not limit") and not _may_be_open(trial, widest):
        yield f"the data limit {ends.T}, but the cautions are {result.cautions}"


def _may_be_open(trial, widest):
    on_bound = (np.abs(widest - trial.truth.box) < 1e-2)[:, trial.problem.free].any()
    return on_bound or trial.case.constraints not in ("none", "idle")


def doubts_are_voiced(trial):
    case, problem, result = trial.case, trial.problem, trial.result
    if trial.case.intervals == "yes":
        ends = result.intervals.T[:, problem.smooth]
        if np.isnan(ends).any() and not says(trial, "NaN"):
            yield "an end of an interval is NaN, without a caution"
        on_bound = ends == np.array([problem.lower, problem.upper])[:, problem.smooth]
        if on_bound.any() and not says(trial, "The data do not limit"):
            yield "an interval ends at a bound, without a caution"
    if trial.case.door == "curve_fit" and claims_a_minimum(trial):
        on_bound = (result.x == problem.lower) | (result.x == problem.upper)
        if on_bound[problem.smooth].any() and not says(trial, "bound"):
            yield "a parameter is on a bound, without a caution"
        _, _, lower, upper = problem.rows(place(trial))
        rates = np.concatenate([[], *result.multipliers])
        if (np.abs(rates[lower < upper]) > 0.1).any() and not says(trial, "held back"):
            yield "an inequality holds the fit, without a caution"
        is_open = trial.case.shape == "ignoring" and problem.smooth[-1] and (lower < upper).all()
        is_open &= not problem.noise  # which depends on every parameter
        if case.kept == "yes" or (case.failing != "none" and problem.constraints):
            is_open &= not result.covariance[-1, -1] > 1e3 * problem.units[-1] ** 2
        if is_open and not says(trial, "does not depend", "plateau", "could not be estimated"):
            yield "the curve ignores a parameter, without a caution"
