"""What the manual promises. Each is a function of a `Trial` that yields what it finds wrong."""

import tempfile
import traceback
from pathlib import Path

from ..trials import Trial
from . import answer, books, error_bars, journal

OF_ANY_RUN = (
    books.ends_without_an_error,
    books.points_are_allowed,
    journal.another_problem_is_noticed,
)
OF_A_RESULT = (
    books.warns_only_as_documented,
    books.counts_are_true,
    books.limits_are_kept,
    books.history_is_true,
    books.integers_are_evaluated_once,
    books.same_whoever_evaluates,
    journal.resumes_without_repeating,
    journal.reads_as_the_result,
    answer.x_is_admissible,
    answer.kept_constraints_hold,
    answer.fun_is_the_best_seen,
    answer.maxcv_is_true,
    answer.derivatives_are_true,
    answer.multipliers_balance,
    answer.minima_are_minima,
    answer.convex_problems_are_solved,
    answer.no_false_alarm,
    error_bars.covariance_is_true,
    error_bars.intervals_are_true,
    error_bars.doubts_are_voiced,
)


def trial_of(case):
    with tempfile.TemporaryDirectory() as folder:
        return Trial(case, Path(folder))


def broken(trial):
    """The name of each promise that the trial breaks, with the first thing that is wrong."""
    # The values in a journal of other functions are taken as they stand, with a warning.
    judged = trial.result is not None and not trial.has_other_args and not books.has_failed(trial)
    found = {}
    for promise in OF_ANY_RUN + OF_A_RESULT * judged:
        try:
            fault = next(promise(trial), None)
        except Exception:
            fault = f"the check itself raised: {traceback.format_exc(limit=-2)}"
        if fault is not None:
            found[promise.__name__] = " ".join(fault.split())
    return found
