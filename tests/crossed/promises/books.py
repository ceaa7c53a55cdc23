"""Promises about calls, counts and limits: reference.md, options.md and parallel.md."""

import traceback
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeWarning

from ..calls import Crash
from ..doors import value_of


def _is_expected(trial, run):
    error = run.error
    if error is None or isinstance(error, Crash):
        return True
    if trial.case.door == "curve_fit" and type(error) is RuntimeError and run.result is not None:
        return not run.result.success
    return run is trial.run and trial.was_refused


def has_failed(trial):
    return not all(_is_expected(trial, run) for run in trial.runs)


def lost_calls(trial):
    """Whether calls may have been under way on threads at a crash, and finished unused."""
    on_workers = trial.case.caller in ("threads", "asynchronous")
    return on_workers and any(run.calls.crashed for run in trial.runs)


def ends_without_an_error(trial):
    for run in trial.runs:
        too_few = "needed for the covariance" in str(run.error) and not run.calls.points
        if not (too_few or _is_expected(trial, run)):
            last = traceback.extract_tb(run.error.__traceback__)[-1]
            yield f"{run.error!r} at {Path(last.filename).name}:{last.lineno}"
        if run.calls.crashed and not (isinstance(run.error, Crash) and run.result is not None):
            yield "the user's exception did not arrive with bgo_result"


def points_are_allowed(trial):
    problem = trial.problem
    dtype = np.float64 if trial.case.precision == "double" else np.float32
    points = np.array(trial.run.calls.points).reshape(-1, problem.n)
    if any(x.dtype != dtype for x in trial.run.calls.points):
        yield f"a function was not given {dtype.__name__}"
    for x in points[~((problem.lower <= points) & (points <= problem.upper)).all(axis=1)]:
        yield f"{x} is outside the box"
    for x in points[(points[:, problem.whole] % 1).any(axis=1)]:
        yield f"{x} is not whole"


def warns_only_as_documented(trial):
    case, said = trial.case, trial.run.warnings
    same_script = case.journal in ("none", "finished", "killed", "smaller_budget", "no_intervals")
    doubts = [str(each.message) for each in said if each.category is OptimizeWarning]
    for each in said:
        of_journal = each.category is RuntimeWarning and "run.db" in str(each.message)
        if each.category is not OptimizeWarning and (same_script or not of_journal):
            yield f"{each.category.__name__}: {each.message}"
    returned = case.door == "curve_fit" and trial.run.error is None
    if doubts != (trial.result.cautions if returned else []):
        yield f"the warnings are {doubts}, and the cautions {trial.result.cautions}"


def counts_are_true(trial):
    result, counts = trial.result, sum((run.calls.counts for run in trial.runs), Counter())
    outside = {"nfev": counts["f"]}
    if trial.earlier is None:
        joint = trial.case.derivatives == "joint"
        outside |= {"njev": counts["f" if joint else "jac"], "nhev": counts["hess"]}
        if trial.case.failing != "constraint":
            outside["nfail"] = counts["failed"]
    for name, count in outside.items():
        if result[name] > count or (result[name] < count and not lost_calls(trial)):
            yield f"{name} is {result[name]}, but the calls were {count}"


def limits_are_kept(trial):
    result, run, value = trial.result, trial.run, value_of(trial.result)
    budget, target = run.budget, run.keywords.get("target")
    if budget is not None and result.nfev > budget:
        yield f"nfev is {result.nfev}, with max_evals={budget}"
    if result.stopped_by == "max_evals" and budget is None:
        yield "stopped by max_evals, which was not given"
    if result.success != (result.status == 0) or result.stopped_by == "running":
        yield f"success is {result.success}, with {result.status!r} by {result.stopped_by}"
    if target is not None:
        if (result.success or result.stopped_by == "target") and value > target:
            yield f"{result.message}, although {value} misses the target {target}"
        if value <= target and result.maxcv == 0 and not result.success:
            yield f"no success, although {value} meets the target {target}: {result.message}"
    shown = [value_of(each) for each in run.shown]
    if (np.diff(shown) >= 0).any():
        yield f"the callback got values that are no improvements: {shown}"
    if result.stopped_by == "callback" and (result.success or not shown):
        yield f"success is {result.success} after a stop at callback {len(shown)}"


def history_is_true(trial):
    if trial.case.history == "no" or lost_calls(trial):
        return
    history = trial.result.history

    def table(pairs):
        rows = np.array([[*x, f] for x, f in pairs]).reshape(-1, trial.problem.n + 1)
        return rows[np.lexsort(rows.T[::-1])]

    ours, theirs = table(trial.values), table(history)
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-12, 0, equal_nan=True):
        yield f"the {len(theirs)} entries are not the {len(ours)} calls"
    for entry in history if trial.problem.constraints else ():
        worst = trial.problem.violations(entry.x / trial.problem.units).max()
        if abs(entry.maxcv - worst) > 1e-9 * (
            1 + worst + np.abs(entry.x / trial.problem.units).max()
        ):
            yield f"maxcv is {entry.maxcv} at {entry.x}, where the violation is {worst}"


def integers_are_evaluated_once(trial):
    if trial.problem.whole.any():
        for x, count in Counter(tuple(x.tolist()) for x, _ in trial.run.calls.values).items():
            if count > 1:
                yield f"f was called {count} times at {x}"


def difference(one, other):
    """In words, the first field in which two results differ."""
    for name in ("nfev", "x", "fun", "status", "stopped_by", "cautions", "intervals", "maxcv"):
        if repr(np.asarray(one[name]).tolist()) != repr(np.asarray(other[name]).tolist()):
            return f"{name} is {one[name]} against {other[name]}"
    return None


def same_whoever_evaluates(trial):
    case = trial.case
    differs = case.owns_loop or case.caller in ("vectorized", "threads")
    repeatable = case.caller != "asynchronous" and case.limit != "exception"
    is_due = differs and repeatable and trial.earlier is None
    if is_due and (fault := difference(trial.result, trial.twin.result)):
        yield f"{fault} with plain calls"
