"""Every combination of features keeps every promise. `__init__.py` says how to run this longer."""

import os
from collections import defaultdict

import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings

from .cases import CASES
from .promises import broken, trial_of

COUNT = int(os.environ.get("CROSSED", 80))
SEED = int(os.environ.get("CROSSED_SEED", 0))


def drawn(count, start):
    """So many different cases. Drawing them first lets a run go on after a failure."""
    cases = {}

    @seed(start)
    @settings(
        max_examples=count,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        deadline=None,
        database=None,
    )
    @given(CASES)
    def keep(case):
        cases[case] = None

    keep()
    return list(cases)


def faults_of(case):
    try:
        return broken(trial_of(case))
    except Exception as error:
        return {"the test itself raised": repr(error)}


def test_crossed_features_keep_the_promises():
    cases, faults = drawn(COUNT, SEED), defaultdict(list)
    for case in cases:
        for promise, fault in faults_of(case).items():
            faults[promise].append(
                f"  PYTHONPATH=.:tests python -m crossed {case}\n      {fault:.300}"
            )
    report = [
        f"{name}: {len(each)} of {len(cases)}\n" + "\n".join(each) for name, each in faults.items()
    ]
    if report:
        pytest.fail("\n\n".join(sorted(report)), pytrace=False)
