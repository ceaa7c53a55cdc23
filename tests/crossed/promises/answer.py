"""Promises about x, its value and the verdict: reference.md, constraints.md and trust.md."""

import math

import numpy as np
from scipy import stats

import bgo

from ..doors import value_of
from ..problems import M

FEW = 10  # times the noise, within which a true value is as good as the minimum


def resolution(trial, f):
    """By how much a minimum's value may exceed the true one."""
    share = 1e-6 if trial.case.precision == "double" else 1e-4
    return share * (1 + abs(f)) + FEW * trial.problem.noise


def place(trial, x=None):
    return (trial.result.x if x is None else x) / trial.problem.units


def allowances(trial, u):
    """For each row, what moving the variables by 1e-8 of their sizes can mend, or by rounding.

    The manual does not say what the size is. Here it is at most |u| plus the tight box's width.
    """
    share = 1e-8 if trial.case.precision == "double" else 1e-6
    return share * np.abs(trial.problem.rows(u)[1]) @ (np.abs(u) + 10)


def is_feasible(trial, u):
    return (trial.problem.violations(u) <= allowances(trial, u)).all()


def says(trial, *words):
    return any(word in caution for caution in trial.result.cautions for word in words)


def claims_a_minimum(trial):
    """Whether the user is told that x is a minimum."""
    result = trial.result
    doubted = result.stopped_by == "target" or says(trial, "not a confirmed minimum")
    return result.success and not doubted


def is_right(trial):
    """Whether x is the global minimum of a convex problem."""
    if not trial.problem.is_convex or trial.truth.best is None:
        return False
    least, u = trial.problem.f(trial.truth.best), place(trial)
    is_admissible = is_feasible(trial, u) and not (u[trial.problem.whole] % 1).any()
    return is_admissible and trial.problem.f(u) <= least + resolution(trial, least)


def ran_its_course(trial):
    """Whether no limit or failure stood in the way of a full answer."""
    case = trial.case
    is_blocked = case.is_local and case.failing != "none"
    # Without a start, nothing may lead to the place where f works and the constraints hold.
    is_blocked |= (
        case.failing != "none"
        and case.start in ("none", "far")
        and next(_feasible_values(trial), None) is None
    )
    if case.journal == "outage":  # only an unusual run of failures is taken for one
        is_blocked |= case.failing != "none" or trial.earlier.calls.counts["failed"] < 10
    # The calls after the search may be given half of a budget.
    has_room = trial.run.budget is None or 2 * trial.result.nfev < trial.run.budget
    has_room &= trial.result.stopped_by != "max_evals"
    return case.limit in ("brief", "none", "budget", "ceiling") and has_room and not is_blocked


def _feasible_values(trial):
    """Those of the admissible points at which bgo was told all that it needs, lowest first."""
    problem = trial.problem
    known = set().union(*(run.calls.constrained for run in trial.runs))
    needs_telling = any(c.form != "linear" for c in problem.constraints)
    if trial.has_other_constraints:
        known = trial.run.calls.constrained
    finite = [pair for pair in trial.values if math.isfinite(pair[1])]
    if trial.case.is_fit and trial.case.derivatives == "none" and not claims_a_minimum(trial):
        # The differences of the last Jacobian move one variable each, and may lead downhill.
        finite = [(x, f) for x, f in finite if np.count_nonzero(x != trial.result.x) != 1]
    for x, f in sorted(finite, key=lambda pair: pair[1]):
        is_told = not needs_telling or x.tobytes() in known
        is_whole = not (x[problem.whole] % 1).any()
        if is_told and is_whole and not problem.violations(place(trial, x)).any():
            yield f


def x_is_admissible(trial):
    problem, result = trial.problem, trial.result
    claimed = [each.x for each in (*result.minima, *trial.run.shown)]
    for x in [result.x, *claimed]:
        if not ((problem.lower <= x) & (x <= problem.upper)).all() or (x[problem.whole] % 1).any():
            yield f"{x} is outside the box, or not whole"
    for x in claimed + [result.x] * bool(result.success):
        if not is_feasible(trial, place(trial, x)):
            yield f"{x} violates a constraint by {problem.violations(place(trial, x)).max():.3g}"
    if math.isfinite(value_of(result)) and not is_feasible(trial, place(trial)):
        interrupted = result.stopped_by in ("callback", "closed", "exception")
        limited = result.status == bgo.Status.ITERATION_LIMIT and result.stopped_by in (
            "max_evals",
            "attempts_max",
        )
        blocked = result.status == bgo.Status.STEP_TOO_SMALL and result.nfail
        if result.status != bgo.Status.INFEASIBLE and not (interrupted or limited or blocked):
            yield f"x is infeasible, but the status is {result.status!r}"
    is_plain = (trial.case.integers, trial.case.failing) == ("none", "none")
    if result.status == bgo.Status.INFEASIBLE and is_plain and trial.truth.best is not None:
        yield "a feasible problem is called INFEASIBLE"


def kept_constraints_hold(trial):
    problem = trial.problem
    linear = [c for c in problem.constraints if c.form == "linear"]
    share = 1e-12 if trial.case.precision == "double" else 1e-5
    for x in trial.run.calls.points if trial.case.kept == "yes" else ():
        for c in linear:
            u = place(trial, x)
            if (np.maximum(c.lower - c.fun(u), c.fun(u) - c.upper) > share * np.abs(u).sum()).any():
                yield f"{x} was evaluated, although it leaves a kept constraint"
                return


def fun_is_the_best_seen(trial):
    result, value = trial.result, value_of(trial.result)
    there = [f for x, f in trial.values if (x == result.x).all()]
    if value != math.inf and not np.isclose(there, value, 1e-12, 0).any():
        yield f"the value is {value}, but calls at x gave {there}"
    has_residuals = trial.case.is_fit and value < math.inf
    if has_residuals and not math.isclose(0.5 * result.fun @ result.fun, value, rel_tol=1e-12):
        yield f"the residuals do not have the cost {value}"
    if trial.run.calls.crashed and trial.case.caller != "serial":
        return  # the replies of a broken batch need not have arrived
    least = next(_feasible_values(trial), math.inf)
    # A fit chooses among minima that tie, and profiles leave the answer unless f proves lower.
    may_tie = trial.case.is_fit or trial.case.intervals == "yes"
    if value > least + (resolution(trial, least) if may_tie else 1e-12 * abs(least)):
        yield f"the value is {value}, but a feasible point gave {least}"
    if least < math.inf and result.status == bgo.Status.INFEASIBLE:
        yield f"the status is INFEASIBLE, but a feasible point gave {least}"


def maxcv_is_true(trial):
    result, u = trial.result, place(trial)
    worst = trial.problem.violations(u).max(initial=0)
    rounding = 1e-12 * (10 + worst + np.abs(u).max())
    if value_of(result) < math.inf and not abs(result.maxcv - worst) <= rounding:
        yield f"maxcv is {result.maxcv}, but the violation is {worst}"


def slope_error(trial):
    """The share by which a derivative at x may be off, or None if noise rules out a check."""
    return None if trial.problem.noise else 1e-3 if trial.case.precision == "double" else 3e-2


def _truncation(trial):
    """The error of a gradient by forward differences, which counts in single precision."""
    u, step = place(trial), 0 if trial.case.precision == "double" else 4e-4
    return step * (np.abs(trial.problem.hessian(u).diagonal()) * (1 + np.abs(u))).max()


def derivatives_are_true(trial):
    problem, result, u, share = trial.problem, trial.result, place(trial), slope_error(trial)
    pairs = [("jac", problem.gradient(u))]
    if trial.case.is_fit:
        pairs = [("grad", problem.gradient(u)), ("jac", problem.jacobian(u))]
    for name, true in pairs:
        if result[name] is not None and share:
            error = np.abs(result[name] * problem.units - true)[..., problem.smooth]
            if trial.may_keep_equalities and trial.case.derivatives == "none":
                error = np.nan_to_num(error)  # across them nothing is known
            allowed = share * (1 + np.abs(true).max()) + (true.ndim == 1) * _truncation(trial)
            if not (error <= allowed).all():
                yield f"{name} is off by {error.max():.3g}, of {np.abs(true).max():.3g}"


def multipliers_balance(trial):
    problem, result, u, share = trial.problem, trial.result, place(trial), slope_error(trial)
    given = result.multipliers
    if trial.case.owns_loop and given:  # the linear constraints come first, then the rest as one
        order = sorted(problem.constraints, key=lambda c: c.form != "linear")
        parts = np.split(np.concatenate(given), np.cumsum([c.lower.size for c in order])[:-1])
        by_id = dict(zip(map(id, order), parts, strict=True))
        given = [by_id[id(c)] for c in problem.constraints]
    if not (claims_a_minimum(trial) and problem.constraints):
        if not result.minima and any(np.isfinite(each).any() for each in given):
            yield f"there is no minimum, but the multipliers are {given}"
        return
    if [len(each) for each in given] != [c.lower.size for c in problem.constraints]:
        yield f"the multipliers {given} do not match the constraints"
        return
    if not (share and problem.smooth.any()):
        return
    rates, g, (c, slopes, lower, upper) = (
        np.concatenate(given),
        problem.gradient(u),
        problem.rows(u),
    )
    on_lower, on_upper = (
        np.abs(u - side / problem.units) < share for side in (problem.lower, problem.upper)
    )
    if trial.may_keep_equalities and (unknown := np.isnan(rates) & (lower == upper)).any():
        inside = problem.smooth & ~on_lower & ~on_upper
        rates[unknown] = 0
        rates[unknown] = np.linalg.lstsq(
            slopes[unknown].T[inside], (g - rates @ slopes)[inside], None
        )[0]
        if not slopes[unknown][:, inside].any():
            return
    error = share * (1 + np.abs(g).max()) + _truncation(trial)
    rest = g - rates @ slopes
    unheld = np.where((on_lower & (rest > 0)) | (on_upper & (rest < 0)), 0, rest)[problem.smooth]
    if not (np.abs(unheld) <= error).all():
        yield f"the multipliers {rates} leave {unheld} of the gradient {g}"
    slack = np.where(rates > 0, c - lower, upper - c)
    if ((np.abs(rates) * np.abs(slopes).max(axis=1) > error) & (slack > share)).any():
        yield f"the multipliers {rates} belong to sides that are {slack} away"


def _failed_at_wholes(trial, u, other):
    """Whether the other point has other integers, at which a call has failed."""
    whole = trial.problem.whole
    failed = {tuple(x[whole].tolist()) for x, f in trial.values if math.isnan(f)}
    return tuple(other[whole].tolist()) in failed - {tuple(u[whole].tolist())}


def minima_are_minima(trial):
    problem, result = trial.problem, trial.result
    claimed = [each.x for each in result.minima[:3]]
    if claims_a_minimum(trial) and not any((x == result.x).all() for x in claimed):
        claimed.append(result.x)
    for x in claimed:
        u = place(trial, x)
        f, lower = problem.f(u), trial.truth.lowest_near(u)
        if problem.f(lower) < f - resolution(trial, f) and not _failed_at_wholes(trial, u, lower):
            which = "x" if (x == result.x).all() else "the listed"
            fall = f - problem.f(lower)
            yield f"f falls by {fall:.3g} from {which} {x} to {lower * problem.units}"
    values = [each.fun for each in result.minima]
    ordered = values[trial.case.is_fit :]  # a fit's answer may only tie with the lowest
    if ordered != sorted(ordered) or (
        values and values[0] > min(values) + resolution(trial, values[0])
    ):
        yield f"the minima are not in order: {values}"
    if problem.is_convex and not problem.whole.any() and not problem.noise and len(values) > 1:
        yield f"a convex problem has the minima {values}"


def convex_problems_are_solved(trial):
    problem, result, best = trial.problem, trial.result, trial.truth.best
    if not problem.is_convex or best is None:
        return
    least, f = problem.f(best), problem.f(place(trial))
    if is_right(trial) and f < least - resolution(trial, least) - 1e-4:
        yield f"the test's own answer, {least}, is above bgo's {f}"
    # With integers, a descent may end at a minimum that is not the lowest, or at none.
    is_due = not problem.whole.any() or (not trial.case.is_local and trial.case.limit == "none")
    if is_due and ran_its_course(trial) and not is_right(trial):
        yield f"f is {f - least:.3g} too high, with {result.status!r}: {result.message}"


def no_false_alarm(trial):
    """On a right answer to a clean problem, the verdict is a success and each caution is true."""
    case, result = trial.case, trial.result
    if not (ran_its_course(trial) and is_right(trial)) or case.noise != "none":
        return
    if not result.success:
        yield f"no success: {result.message}"
    true = [*_held(trial), "The data do not limit"]  # which `intervals_are_true` judges
    chance = stats.chi2.sf(2 * trial.problem.f(place(trial)), M - trial.problem.smooth.sum())
    if case.errors == "absolute" and chance < 0.01:
        true += ["far too high for the stated errors"]
    if trial.problem.whole.any():
        true += ["Only one descent", "minimum fits", "another minimum"]
    if "options" in trial.run.keywords:  # with little patience, there may be no second descent
        true += ["Only one descent"]
    if case.shape == "ignoring":
        true += ["plateau", "does not depend on", "Every value of f was the same"]
    if case.failing != "none" or case.journal == "outage":
        true += ["Calls failed after the search", "may be too narrow"]
    if case.journal in ("other_sides", "fewer_rows", "no_integers"):
        true += ["run.db"]
    for caution in result.cautions:
        if not any(words in caution for words in true):
            yield caution


def _held(trial, within=1e-4):
    """The words of the cautions that are true of a fit on a bound, or on an inequality."""
    problem, u = trial.problem, place(trial)
    c, _, lower, upper = problem.rows(u)
    box = np.array(problem.box_of_wholes()) / problem.units
    if (np.abs(u - box) < within)[:, problem.free].any():
        yield "pcov ignores bounds"
    if ((np.minimum(c - lower, upper - c) < within) & (lower < upper)).any():
        yield "pcov ignores inequalities"
