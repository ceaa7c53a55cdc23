"""Huge bounds and starts, and models that break at points which only the search chose."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Spy

from bgo import curve_fit, least_squares

T = np.linspace(0, 4, 12)
Y = np.exp(-T / 1.3) * (1 + 0.01 * np.sin(40 * T))
QUICK = {"max_evals": 300, "rng": 0}


def decay(t, height, life):
    return height * np.exp(-t / life)


@pytest.mark.parametrize(
    ("height", "given"),
    [
        (3e20, {"bounds": ([0, 0.1], [1e22, 10])}),
        (3e21, {"bounds": ([1e20, 0.1], [1e23, 10])}),
        (3e25, {"p0": [1e24, 1], "bounds": (0, [np.inf, 10])}),
        (2.0, {"bounds": (0, 1e20)}),
        (2.0, {"bounds": (0, 1e300), "method": "local"}),
        (2.0, {"p0": [1, 1], "bounds": (-1e300, 1e300)}),
    ],
)
def test_huge_bounds_and_starts(height, given):
    popt, _ = curve_fit(decay, T, height * Y, **given, **QUICK)
    assert popt == pytest.approx([height, 1.3], rel=0.02)


@pytest.mark.parametrize(("upper", "x0"), [([1e19, 10], None), ([1e20, 1e20], [5e9, 1])])
def test_a_huge_bound_holds(upper, x0):
    fun = Spy(lambda p: decay(T, *p) - 3 * upper[0] * Y)
    result = least_squares(fun, x0, bounds=([0, 0.1], upper), max_nfev=1500, rng=0)
    assert np.max(fun.points) <= upper[0] and result.x[0] == pytest.approx(upper[0], rel=0.1)


@pytest.mark.parametrize("given", [{"infinity": 1e19}, {"options": {"infinity": 1e10}}])
def test_the_users_infinity_stands(given):
    with pytest.raises(ValueError, match="beyond infinity"):
        least_squares(lambda x: x, bounds=([1e20], [1e21]), **given)


def brittle(t, height, life):
    """Works only for life between 0.5 and 5."""
    math.exp(142 * np.max(life))
    return decay(t, height, life) * (1 / int(np.min(life) > 0.5))


@pytest.mark.parametrize("who", ["alone", "vectorized", "workers"])
def test_an_overflow_far_from_the_start_is_a_failed_point(who):
    def loud(t, height, life):
        np.exp(200 * life)  # a RuntimeWarning, which the test settings make an error
        if who == "vectorized":  # where only NaN can tell which rows have failed
            return np.where((life > 0.5) & (life < 5), decay(t, height, life), np.nan)
        return brittle(t, height, life)

    quick = {"batch_size": 4, **QUICK}
    with ThreadPoolExecutor(2) as pool:
        given = {"vectorized": who == "vectorized", "workers": pool if who == "workers" else None}
        output = curve_fit(loud, T, Y, [2, 1], bounds=(0, 10), full_output=True, **given, **quick)
    assert output[0] == pytest.approx([1, 1.3], rel=0.02) and output[2]["result"].nfail


def test_numpys_errors_fail_a_point_if_they_are_set_to_raise():
    def capped(p):
        return np.minimum(np.exp(200 * p), 1) - 1 + p - 1

    with np.errstate(over="raise"):
        assert least_squares(capped, 2, bounds=(0, 10), **QUICK).nfail
    assert not least_squares(capped, 2, bounds=(0, 10), **QUICK).nfail


def test_trouble_at_the_users_start_is_not_hidden():
    with pytest.raises(OverflowError):
        curve_fit(brittle, T, Y, [1, 9])
    with pytest.warns(RuntimeWarning, match="overflow"):
        least_squares(lambda p: np.exp(p) - 2, 800, max_nfev=1)


def test_the_cause_is_named_if_no_point_works():
    with pytest.raises(RuntimeError, match=r"OverflowError.*height=.*life="):
        curve_fit(brittle, T, Y, bounds=(6, 10), maxfev=20, rng=0)
    result = least_squares(lambda p: np.r_[p, np.nan], [1, 1], max_nfev=20, rng=0)
    assert "residual 2 was NaN" in result.message and result.nfev <= 20


def gives_up(t, height, life):
    return decay(t, height, life)[: 5 if life > 4 else None]


@pytest.mark.parametrize("x0", [[1, 1], None])
@pytest.mark.parametrize(
    "fun",
    [
        lambda p: gives_up(T, *p) - Y,
        lambda p: gives_up(T, *p)[np.arange(12)] - Y,
        lambda p: (values := gives_up(T, *p)) - Y[: values.size],
        lambda p: (decay(T, *p) - Y)[: 0 if p[1] > 4 else None],
    ],
)
def test_a_truncated_result_is_a_failed_point(fun, x0):
    result = least_squares(fun, x0, bounds=([0.1, 0.1], [10, 5]), **QUICK)
    assert result.nfail and result.x == pytest.approx([1, 1.3], rel=0.02)


@pytest.mark.parametrize("p0", [[1, 1], None])
def test_a_truncated_curve_is_a_failed_point(p0):
    for seed in range(3):  # without a start, the very first point may be one
        popt, _ = curve_fit(gives_up, T, Y, p0, bounds=(0.1, 10), max_evals=300, rng=seed)
        assert popt == pytest.approx([1, 1.3], rel=0.02)


def test_a_wrong_length_is_an_error_at_the_start_or_if_nothing_works():
    with pytest.raises(ValueError, match=r"must return shape \(12,\).*shape \(5,\)"):
        curve_fit(gives_up, T, Y, [1, 5])
    with pytest.raises(ValueError, match=r"must return shape \(12,\).*shape \(5,\)"):
        curve_fit(gives_up, T, Y, bounds=(5, 10))
    lengths = iter([3, 3, 4])
    with pytest.raises(ValueError, match="number of residuals changed"):
        least_squares(lambda p: p[0] + np.ones(next(lengths)), bounds=([0], [1]))


@pytest.mark.parametrize("given", [{}, {"vectorized": True}, {"dtype": np.float32}])
def test_a_stand_in_is_a_bound_like_any_other_once_it_is_reached(given):
    fun = Spy(lambda x: (1 + x) ** -0.05)
    result = least_squares(fun, [1, 1], bounds=(0, 1e20), method="local", **given)
    points = np.vstack(fun.points).astype(float)
    assert result.nfev == len(points) and not result.nfail and points.max() <= 1e20
    assert result.success and result.active_mask.tolist() == [1, 1]
    assert (result.jac.diagonal() < 0).all() and "huge bound" in result.cautions[-1]


def test_an_overflow_in_a_vectorized_call_is_raised_and_no_row_is_tried_again():
    fun = Spy(lambda xs: [[math.exp(x[0]) - 2, x[1]] for x in xs])
    with pytest.raises(OverflowError) as caught:
        least_squares(fun, bounds=([-2000, -1], [2000, 5]), vectorized=True, **QUICK)
    assert "Return NaN in the rows" in caught.value.__notes__[0]
    assert caught.value.bgo_result.nfev == sum(map(len, fun.points[:-1]))


def test_a_jac_that_never_works_has_its_error_named():
    result = least_squares(lambda x: x, None, lambda x: 1 / 0, ([0], [1]), max_nfev=20, rng=0)
    assert "jac failed: ZeroDivisionError" in result.message
    assert "ZeroDivisionError" in result.cautions[-1]


def test_the_cause_comes_back_from_workers_without_another_call():
    result = least_squares(lambda x: 1 / 0, bounds=([0], [1]), workers=1, max_nfev=5, rng=0)
    assert "ZeroDivisionError" in result.message and f"in {result.nfev} eval" in result.message
