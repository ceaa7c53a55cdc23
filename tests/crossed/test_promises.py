"""Each promise holds on a plain case, and is found broken once the outcome is tampered with."""

import copy
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from .cases import FEATURES, Case
from .promises import OF_A_RESULT, OF_ANY_RUN, broken, trial_of
from .test_crossed import drawn

HELD = "door=minimize_local derivatives=gradient constraints=linear history=yes seed=1"
WHOLE = "door=minimize_local integers=one caller=vectorized seed=1"
FIT = "door=curve_fit box=binding derivatives=gradient intervals=yes seed=1"
KILLED = "door=minimize_local journal=killed seed=2"
OTHER = "door=minimize_local journal=other_data seed=1"
SCANT = "limit=scant seed=1"


def field(name, change):
    return lambda trial: trial.result.update({name: change(trial.result[name])})


def stretched(factor):
    def tamper(trial):
        x = trial.result.x[:, None]
        ends = x + factor * (trial.result.intervals - x)
        trial.result.intervals = ends.clip(
            trial.problem.lower[:, None], trial.problem.upper[:, None]
        )

    return tamper


def called_at(place):
    return lambda trial: trial.run.calls.points.append(place(trial))


def repeats_first_call(trial):
    trial.run.calls.values.append(trial.values[0])


def warned(trial):
    trial.run.warnings.append(warnings.WarningMessage("overflow", RuntimeWarning, "", 0))


TAMPERINGS = [
    (
        "kept_constraints_hold",
        f"{HELD} kept=yes",
        lambda t: t.run.calls.points.append(99 + t.result.x),
    ),
    ("ends_without_an_error", HELD, lambda t: setattr(t.run.calls, "crashed", True)),
    ("points_are_allowed", HELD, called_at(lambda t: np.nextafter(t.problem.upper, np.inf))),
    ("points_are_allowed", WHOLE, called_at(lambda t: t.result.x + 1e-9)),
    ("another_problem_is_noticed", OTHER, field("cautions", lambda _: [])),
    ("warns_only_as_documented", HELD, warned),
    ("warns_only_as_documented", FIT, lambda t: t.run.warnings.clear()),
    ("counts_are_true", HELD, field("nfev", lambda count: count - 1)),
    ("counts_are_true", HELD, field("njev", lambda count: count + 1)),
    ("counts_are_true", HELD, field("nfail", lambda count: count + 1)),
    ("limits_are_kept", SCANT, field("nfev", lambda count: count + 1)),
    ("limits_are_kept", HELD, lambda t: t.run.keywords.update(target=t.result.fun - 1e-9)),
    ("history_is_true", HELD, field("history", lambda entries: entries[1:])),
    ("integers_are_evaluated_once", WHOLE, repeats_first_call),
    ("same_whoever_evaluates", WHOLE, field("fun", lambda f: np.nextafter(f, 0))),
    ("resumes_without_repeating", KILLED, repeats_first_call),
    ("resumes_without_repeating", KILLED, field("x", lambda x: np.nextafter(x, 0))),
    ("reads_as_the_result", KILLED, field("fun", lambda f: f + 1e-3)),
    ("x_is_admissible", WHOLE, field("x", lambda x: x + 1e-9)),
    ("x_is_admissible", HELD, lambda t: t.result.update(x=t.result.x + 1e-5 * t.problem.way)),
    ("fun_is_the_best_seen", HELD, field("fun", lambda f: f - 1e-9)),
    ("fun_is_the_best_seen", HELD, lambda t: t.values.append((t.problem.anchor, 0.0))),
    ("maxcv_is_true", HELD, field("maxcv", lambda worst: worst + 1e-9)),
    ("derivatives_are_true", HELD, field("jac", lambda g: 1.01 * g)),
    ("derivatives_are_true", FIT, field("jac", lambda slopes: 1.01 * slopes)),
    ("multipliers_balance", HELD, field("multipliers", lambda given: [1.01 * given[0]])),
    ("minima_are_minima", WHOLE, field("x", lambda x: x + np.array([0, 0.01]))),
    ("minima_are_minima", HELD, field("minima", lambda minima: 2 * minima)),
    ("minima_are_minima", HELD, lambda t: t.result.update(x=t.problem.anchor)),
    ("convex_problems_are_solved", HELD, lambda t: t.result.update(x=t.problem.anchor)),
    ("no_false_alarm", HELD, field("success", lambda _: False)),
    ("no_false_alarm", HELD, field("cautions", lambda _: ["The function is noisy"])),
    ("covariance_is_true", FIT, field("covariance", lambda given: 1.01 * given)),
    ("intervals_are_true", FIT, stretched(1.04)),
    ("intervals_are_true", FIT, stretched(0.96)),
    ("doubts_are_voiced", FIT, field("cautions", lambda _: [])),
]


@cache
def sound(line):
    trial = trial_of(Case.read(line))
    assert not broken(trial)
    return trial


@pytest.mark.parametrize(("promise", "line", "tamper"), TAMPERINGS)
def test_tampering_is_noticed(promise, line, tamper):
    trial = copy.copy(sound(line))
    calls = copy.copy(trial.run.calls)
    calls.points, calls.values, trial.values = [*calls.points], [*calls.values], [*trial.values]
    run = trial.run
    trial.run = replace(run, calls=calls, keywords={**run.keywords}, warnings=[*run.warnings])
    trial.run.result = trial.result = copy.copy(trial.result)
    trial.runs = [*trial.runs[:-1], trial.run]
    tamper(trial)
    assert "the check itself raised" not in broken(trial)[promise]


def test_every_promise_is_tampered_with():
    assert {each.__name__ for each in OF_ANY_RUN + OF_A_RESULT} == {each[0] for each in TAMPERINGS}


def test_cases_cover_the_features_and_are_read_back():
    cases = drawn(300, 0)
    assert [Case.read(repr(case)) for case in cases] == cases
    for name, values in FEATURES.items():
        assert {getattr(case, name) for case in cases} == values.keys()
