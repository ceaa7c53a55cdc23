"""Intervals where f is not smooth have the ends of brute force, and no gap that is not there."""

import numpy as np
import pytest
from scipy import optimize, stats

import bgo
from benchmarks.kinked_intervals import MODELS, outcome

RISE = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("name", MODELS["tune"])
@pytest.mark.parametrize("seed", [1, 4])
def test_the_ends_are_those_of_a_scan(name, seed):
    tally = outcome(MODELS["tune"][name], seed)
    assert tally["right"] == tally["ends"]
    assert not tally["invented gaps"] and not tally["called undetermined"]


@pytest.mark.parametrize("seed", range(3))
def test_a_kink_beyond_a_smooth_minimum(seed):
    """On the kink, the others are the multiple of (1, -lean) that keeps the maximum at zero."""
    rng = np.random.default_rng(seed)
    lean, edge = rng.uniform(0.3, 1), rng.uniform(0.7, 1.5)

    def fun(x):
        return 0.5 * x @ x + 5 * max(0, x[0] ** 2 + x[1] - lean * x[2] - edge)

    result = bgo.minimize_local(fun, 0.2 * rng.normal(size=3), intervals=0.95)
    end = optimize.brentq(lambda u: (u * u + (u * u - edge) ** 2 / (1 + lean**2)) / 2 - RISE, 1, 2)
    assert result.intervals[0] == pytest.approx([-end, end], abs=0.02) and not result.cautions


@pytest.mark.parametrize("bend", [1, 2, 3])
def test_a_walk_along_a_ridge_leaves_no_gap(bend):
    def fun(x):
        off = x[1] - bend * x[0] ** 2
        return 0.5 * x[0] ** 2 + 9 * (np.logaddexp(off, -off) - np.log(2))

    result = bgo.minimize_local(fun, [0.1, 0.1], bounds=[(-20, 20)] * 2, intervals=0.95)
    assert result.intervals[1, 1] == pytest.approx(2 * RISE * bend, rel=0.02)
    assert not result.cautions


def test_a_true_gap_is_still_named():
    """One point lies on the wrong side of the step, so the places just beside it are rejected."""
    x = np.arange(40.0)
    y = 1.0 * (x > 19.5) + 0.1 * np.sin(7 * x)
    y[[19, 20]] = 1, 0
    step = lambda x, low, high, place: np.where(x > place, high, low)  # noqa: E731
    with pytest.warns(optimize.OptimizeWarning) as caught:
        info = bgo.curve_fit(step, x, y, [0, 1, 18.5], intervals=0.95, rng=0, full_output=True)[2]
    said = " ".join(str(each.message) for each in caught)
    assert info["result"].intervals[2] == pytest.approx([18, 21], abs=0.03)
    assert "place spans values that the data reject" in said
    assert "only in steps with place" in said and "not determine" not in said


def test_a_limit_that_ends_the_search_among_kinks_is_named():
    x = np.linspace(0, 10, 30)
    y = np.abs(x - 5) + 0.3 * np.sin(7 * x)
    given = {"x0": [1, 4.9], "intervals": 0.95, "method": "local"}
    whole = bgo.least_squares(fun := lambda p: p[0] * np.abs(x - p[1]) - y, **given)
    cut = bgo.least_squares(fun, max_evals=whole.nfev // 2, **given)
    assert not whole.cautions and "may be too narrow" in cut.cautions[-1]


@pytest.mark.parametrize("door", ["curve_fit", "least_squares"])
def test_a_relabelling_that_the_start_has_settled_is_not_named(door):
    def decays(t, a, p, b, q):
        return a * np.exp(-p * t) + b * np.exp(-q * t)

    t = np.linspace(0.2, 8, 30)
    y = decays(t, 2, 2, 0.5, 0.2) + 0.01 * np.sin(50 * t)
    given = {"bounds": (0, 10), "intervals": 0.95, "max_evals": 3000, "rng": 0}
    if door == "curve_fit":
        result = bgo.curve_fit(decays, t, y, [2, 2, 1, 0.3], full_output=True, **given)[2]["result"]
    else:
        result = bgo.least_squares(lambda p: decays(t, *p) - y, [2, 2, 1, 0.3], **given)
        unsettled = bgo.least_squares(
            lambda p: decays(t, *p) - y, **given | {"bounds": ([0] * 4, 10)}
        )
        assert "leave out another minimum" in unsettled.cautions[0]
    assert result.minima[1].fun == pytest.approx(result.cost) and not result.cautions
