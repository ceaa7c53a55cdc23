"""A fit stops as soon as it is plainly right, and never before."""

import numpy as np
import pytest
from scipy import optimize

from bgo import least_squares
from bgo.model.status import Status
from bgo.solvers.measure.pattern import leaves_pattern, looks_like_noise

T = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(1).normal(size=T.size)
START = [2, 0.8, 0.4]


def decay(p, t=T):
    return p[0] * np.exp(-p[1] * t) + p[2]


DATA = decay([2.5, 0.7, 0.5]) + 0.05 * NOISE


def easy(p):
    return decay(p) - DATA


@pytest.mark.parametrize(
    "given", [{}, {"max_nfev": 50_000}, {"maxfev": 9000, "max_time": 60}, {"loss": "soft_l1"}]
)
def test_an_easy_fit_is_quick(given):
    result = least_squares(easy, START, rng=0, **given)
    theirs = optimize.least_squares(easy, START, loss=given.get("loss", "linear"))
    assert result.cost == pytest.approx(theirs.cost) and result.nfev < 100
    assert (result.status, result.stopped_by, result.cautions) == (Status.SUCCESS, "evidence", [])


def test_the_users_own_rule_is_followed():
    assert least_squares(easy, START, max_evals=600, rng=0).nfev > 550
    assert least_squares(easy, START, patience=30, rng=0).stopped_by == "patience"
    assert least_squares(lambda p: p - 1, [3, 3], max_evals=300, rng=0).nfev > 270


@pytest.mark.parametrize("rows", [slice(None, None, 8), slice(None)])
@pytest.mark.parametrize("method", ["auto", "multistart"])
def test_a_fit_in_doubt_searches_and_a_ceiling_adds_no_call(rows, method):
    """There are too few points to tell, or the model misses a ripple."""
    fun = lambda p: (easy(p) + 0.3 * np.sin(2 * T))[rows]  # noqa: E731
    plain, capped = (
        least_squares(fun, START, method=method, rng=0, max_nfev=most) for most in (None, 10**6)
    )
    assert plain.stopped_by != "evidence" and plain.nfev > 200
    assert (capped.nfev, capped.x.tolist()) == (plain.nfev, plain.x.tolist())
    assert least_squares(fun, START, max_nfev=150, rng=0).stopped_by == "max_evals"


@pytest.mark.parametrize("size", [1e-15, 1, 1e15])
def test_only_residuals_of_zero_count_as_zero(size):
    t = T[::12]
    exact = least_squares(lambda p: size * (decay(p, t) - decay([2.5, 0.7, 0.5], t)), START, rng=0)
    assert exact.stopped_by == "evidence" and exact.nfev < 100
    assert least_squares(lambda p: size * easy(p)[::12], START, max_nfev=200, rng=0).nfev > 150


@pytest.mark.parametrize("method", ["auto", "probe", "multistart"])
def test_one_parameter_descends_from_its_start(method):
    fun = lambda p: easy([2.5, p[0], 0.5])  # noqa: E731
    result = least_squares(fun, 0.6, method=method, max_nfev=45, rng=0)
    assert result.success and result.x == pytest.approx(optimize.least_squares(fun, 0.6).x)


@pytest.mark.parametrize("seed", range(6))
def test_a_line_fitted_to_noise_is_no_reason_to_stop(seed):
    """The real second line is too narrow to leave a pattern, and the data are in no order."""

    def lines(p):
        return p[0] / (1 + (x - p[1]) ** 2) + p[2] / (1 + (x - p[3]) ** 2)

    rng = np.random.default_rng(seed)
    x = rng.permutation(400).astype(float)
    data = lines([200, 100, 6, 300]) + rng.normal(size=x.size)
    start = [190, 100, 5, rng.uniform(10, 280)]
    result = least_squares(lambda p: lines(p) - data, start, max_nfev=200, rng=0)
    assert result.stopped_by != "evidence"


@pytest.mark.parametrize("predictors", [1, 2])
def test_a_pattern_shows_in_data_that_are_in_no_order(predictors):
    rng = np.random.default_rng(predictors)
    x = rng.random((200, predictors))
    jacobian, noise = np.column_stack([x, np.ones(200)]), rng.normal(size=(40, 200))
    missed = 3 * np.sin(7 * x.sum(axis=1))
    assert all(leaves_pattern(r + missed, jacobian) for r in noise)
    assert not any(leaves_pattern(r + missed) or leaves_pattern(r, jacobian) for r in noise)
    assert sum(looks_like_noise(r, jacobian) for r in noise) >= 34


def test_a_jacobian_that_orders_nothing_leaves_the_given_order():
    assert leaves_pattern(np.sin(T), np.ones((T.size, 1)))
    assert not leaves_pattern(0 * T, np.ones((T.size, 1)))


def test_a_local_fit_costs_about_as_many_calls_as_scipys():
    ours, theirs = least_squares(easy, START, method="local"), optimize.least_squares(easy, START)
    assert ours.nfev <= 1.5 * (theirs.nfev + 3 * theirs.njev)
    exact = optimize.least_squares(easy, START, jac="cs", ftol=1e-15, xtol=1e-15, gtol=1e-15)
    assert ours.success and ours.x == pytest.approx(exact.x, rel=1e-7)
