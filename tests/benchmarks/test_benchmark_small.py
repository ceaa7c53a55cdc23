"""The benchmark of small budgets: its problems against published minima, and its meter."""

import math

import numpy as np
import pytest
from scipy import optimize

from benchmarks.search.meter import Finished
from benchmarks.small import squares
from benchmarks.small.__main__ import cost
from benchmarks.small.tasks import Meter, Task

PUBLISHED = {
    "linear-n9": 36,
    "freudenstein_roth-n2": 48.9842,
    "watson-n6": 2.28767e-3,
    "jennrich_sampson-n2": 124.362,
    "brown_dennis-n4": 85822.2,
    "chebyquad-n8": 3.51687e-3,
    "helical_valley-n3": 0,
    "box-n3": 0,
    "mancino-n5": 0,
}


def test_the_problems_have_their_published_minima():
    problems = {name: (residuals, x0) for name, residuals, x0 in squares.problems()}
    assert len(problems) == 53
    for name, least in PUBLISHED.items():
        found = 2 * optimize.least_squares(*problems[name]).cost
        assert found == pytest.approx(least, rel=1e-4, abs=1e-10), name


def test_the_meter_judges_the_noiseless_value_and_enforces_the_budget():
    task = Task("line", lambda x: x, np.array([100.0]), 0.0, noise=0.5)
    meter = Meter(task, 0)
    assert len({meter.fun(np.array([3.2])) for _ in range(50)}) == 50
    with pytest.raises(Finished):
        meter.fun(np.zeros(1))
    assert meter.solved_at == math.inf
    meter = Meter(task, 0)
    with pytest.raises(Finished):
        meter.fun(np.array([3.1]))
    assert meter.solved_at == 1


def test_bgo_is_metered_in_the_units_of_the_task():
    task = Task("bowl", lambda x: x - 1, np.full(2, 3.0), 0.0, units=np.array([1e-3, 1e3]))
    assert 1 < cost(task, "bgo", 0) < 10
