"""`sigma="poisson"` maximises the likelihood of counts."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.optimize import OptimizeWarning

from bgo import curve_fit

X = np.arange(40.0)
QUICK = {"sigma": "poisson", "rng": 0, "max_evals": 600}


def peak(x, height, centre, width, level=0.0):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


def peak_jac(x, height, centre, width, level):
    u, bell = (x - centre) / width, peak(x, 1, centre, width)
    return np.transpose([bell, height * bell * u / width, height * bell * u * u / width, 1 + 0 * x])


@pytest.mark.parametrize("jac", [None, peak_jac])
@pytest.mark.parametrize("size", [1, 1e6])
def test_the_fit_has_the_greatest_likelihood_and_fishers_covariance(size, jac):
    y = np.random.default_rng(0).poisson(size * peak(X, 9, 17, 3, 0.5))
    start = [5 * size, 15, 2, size]
    popt, pcov, info, *_ = curve_fit(peak, X, y, start, jac=jac, full_output=True, **QUICK)
    mean, slopes = peak(X, *popt), peak_jac(X, *popt)
    expected = np.linalg.inv(slopes.T @ (slopes / mean[:, None]))
    errors, score = np.sqrt(expected.diagonal()), slopes.T @ (y / mean - 1)
    assert (np.abs(expected @ score) < 1e-4 * errors).all() and (size > 1 or (y == 0).sum() > 5)
    assert np.abs((pcov - expected) / np.outer(errors, errors)).max() < 1e-4
    assert info["result"].cost == pytest.approx(special.kl_div(y, mean).sum(), rel=1e-5)


def test_a_constant_is_the_mean_count():
    y = np.array([0, 3, 1, 0, 0, 2, 1])
    popt, pcov = curve_fit(lambda x, rate: rate, X[:7], y, [-4], **QUICK)
    assert popt == pytest.approx([1]) and pcov.item() == pytest.approx(1 / 7, rel=1e-4)


def test_tails_may_underflow_and_a_stray_count_has_its_whole_weight():
    x = np.arange(400.0)
    y = np.random.default_rng(1).poisson(peak(x, 30, 100, 3)) + (x == 130)
    popt, _ = curve_fit(peak, x, y, [20, 98, 2], **QUICK)
    sample = np.repeat(x, y)
    assert popt[1:] == pytest.approx(stats.norm.fit(sample), rel=1e-5)


@pytest.mark.parametrize("jac", [None, peak_jac])
def test_a_background_of_zero_ends_on_its_bound(jac):
    y = np.random.default_rng(2).poisson(peak(X, 30, 17, 1.5))
    with pytest.warns(OptimizeWarning, match="level is on its lower bound") as caught:
        popt, _ = curve_fit(peak, X, y, [20, 16, 2, 1], bounds=(0, 100), jac=jac, **QUICK)
    assert popt[1:] == pytest.approx([*stats.norm.fit(np.repeat(X, y)), 0], rel=1e-4)
    assert len(caught) == 1


def test_a_line_is_kept_from_going_negative():
    x, y = np.arange(10.0), np.array([9, 8, 5, 3, 1, 1, 0, 0, 0, 0])
    with pytest.warns(OptimizeWarning, match=r"not positive for ydata\[9\]"):
        popt, _ = curve_fit(lambda x, a, b: a + b * x, x, y, **QUICK)
    best = optimize.minimize_scalar(lambda s: special.kl_div(y, s * (9 - x)).sum(), (0.1, 1)).x
    assert popt == pytest.approx([9 * best, -best], rel=1e-4)


def test_a_vectorized_model_and_missing_bins():
    y = np.where(X == 3, np.nan, np.random.default_rng(0).poisson(peak(X, 9, 17, 3, 0.5)))
    given = {"p0": [5, 15, 2, 1], "nan_policy": "omit", "sigma": "poisson", "method": "local"}
    alone, stacked = curve_fit(peak, X, y, **given), curve_fit(peak, X, y, vectorized=True, **given)
    assert stacked[0] == pytest.approx(alone[0], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ydata": X - 1}, r"ydata\[0\] is -1.*counts"),
        ({"sigma": "poison"}, "'poisson'"),
        ({"loss": "huber"}, "no other loss"),
    ],
)
def test_misuse_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        curve_fit(**{"f": peak, "xdata": X, "ydata": X, **QUICK} | change)
