"""Promises about checkpoints: checkpoints.md and outages.md."""

import math
from collections import Counter

from ..doors import value_of
from .answer import resolution
from .books import difference, lost_calls


def another_problem_is_noticed(trial):
    """Other changes need no word, if the result keeps every promise for the problem as it is."""
    run = trial.run
    if trial.was_refused:
        if run.calls.points or trial.journal.nfev != len(trial.earlier.calls.values):
            yield "the journal was refused only after calls, or was changed"
    elif trial.case.journal == "other_bounds":
        yield "other bounds were not refused"
    elif trial.has_other_args and run.result is not None:
        warned = {str(each.message) for each in run.warnings if each.category is RuntimeWarning}
        if not warned & set(run.result.cautions):
            yield "other args or data got no RuntimeWarning that is also a caution"


def resumes_without_repeating(trial):
    case = trial.case
    if case.journal not in ("finished", "killed", "smaller_budget", "no_intervals"):
        return
    before, after = (_asked(run) for run in trial.runs)
    began_again = "began again after" in trial.result.message
    if case.journal == "finished" and not began_again:
        if after:
            yield f"a finished run made {after.total()} more calls"
        if fault := difference(trial.result, trial.earlier.result):
            yield f"{fault} at first"
    elif case.caller != "asynchronous":
        # Failures that looked like an outage are asked again, and so are those after the search.
        if began_again or (case.journal == "smaller_budget" and case.intervals == "yes"):
            before -= Counter(
                tuple(x.tolist()) for x, f in trial.earlier.calls.values if math.isnan(f)
            )
        # For intervals a descent may begin at the best point, and ask for its gradient.
        if case.derivatives == "joint" and case.intervals == "yes":
            before -= Counter([tuple(trial.earlier.result.x.tolist())])
        # A search may come back to a point by itself, but then an unbroken one does so too.
        for x in before & after if not lost_calls(trial) else ():
            if before[x] + after[x] > max(1, _asked(trial.twin)[x]):
                yield f"f was called again at {x}"
        was_broken = case.journal == "killed" and (trial.earlier.calls.crashed or not began_again)
        if was_broken and (fault := difference(trial.result, trial.twin.result)):
            yield f"{fault} in an unbroken run"


def _asked(run):
    return Counter(tuple(x.tolist()) for x, _ in run.calls.values)


def reads_as_the_result(trial):
    journal, result = trial.journal, trial.result
    if journal is None:
        return
    if not journal.nfev == len(journal.history) == result.nfev:
        yield f"the journal has {journal.nfev} evaluations, and the result {result.nfev}"
    value = value_of(result)
    is_current = trial.run.calls.points or trial.case.journal not in ("other_sides", "fewer_rows")
    if is_current and result.success and not abs(journal.fun - value) <= resolution(trial, value):
        yield f"the journal's best value is {journal.fun}, and the result's {value}"
