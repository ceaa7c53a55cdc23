"""`fit_many` finds each set's best fit, with the errors that independent fitters give."""

import numpy as np
import pytest
from many_models import (
    BOUNDS,
    P0,
    T,
    assert_like_scipy,
    by_scipy,
    decay,
    decays,
    drawn,
    fit,
    lines,
    wave,
)
from scipy import optimize, stats

import bgo
from bgo.model import counts

WAYS = {
    "bounds": {},
    "loose": {"bounds": ([0, 0, -1e7], [1e9, 1e4, 1e7])},
    "start": {"p0": P0},
    "unbounded": {"p0": P0, "bounds": None},
    "huge": {"p0": P0, "bounds": (-1e100, 1e100)},
    "local": {"p0": P0, "bounds": None, "method": "local"},
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("absolute", [False, True])
def test_fits_and_errors_are_scipys_with_weights_and_gaps(way, absolute):
    truth, y = decays()
    rng = np.random.default_rng(1)
    sigma = rng.uniform(0.03, 0.06, y.shape)
    y[rng.random(y.shape) < 0.1] = sigma[3, 5] = np.nan
    fits = fit(y, sigma=sigma, absolute_sigma=absolute, **WAYS[way])
    assert_like_scipy(fits, truth, y, sigma, absolute)
    freedom = np.isfinite(y * sigma).sum(axis=1) - 3
    np.testing.assert_allclose(fits.reduced_chi2, 2 * fits.cost / freedom)
    assert fits.success.all() and not fits.doubts.any()


@pytest.mark.parametrize("method", ["auto", "local"])
@pytest.mark.parametrize(("of_t", "of_y"), [(1e-9, 1e12), (1e7, 1e-15), (1e3, 1e6)])
def test_units_do_not_matter(of_t, of_y, method):
    _, y = decays()
    units = np.array([of_y, 1 / of_t, of_y])
    bounds = np.transpose(list(BOUNDS.values())) * units
    plain = fit(y)
    scaled = fit(y * of_y, P0 * units, x=T * of_t, bounds=bounds, method=method)
    np.testing.assert_allclose(scaled.cost, plain.cost * of_y**2, rtol=1e-6)
    np.testing.assert_allclose(scaled.errors["rate"] * of_t, plain.errors["rate"], rtol=1e-3)


def test_a_line_far_from_zero_on_a_high_floor():
    def model(x, height, at, width, floor):
        return lines(x, height, at, width) + floor

    x, shift = np.linspace(0, 100, 60), np.array([0, 1.7e9, 0, 1e7])
    truth, y = drawn(model, x, [2, 20, 4, 0], [5, 80, 8, 1], 10, 0.1)
    bounds = np.array([[0, 0, 1, -100], [50, 100, 30, 100]]) + shift
    fits = fit(y + shift[3], model=model, x=x + shift[1], bounds=bounds)
    fits.x -= shift
    assert_like_scipy(fits, truth, y, model=model, x=x)


@pytest.mark.parametrize(("points", "highest"), [(60, 40), (500, 350)])
def test_waves_of_unknown_frequency(points, highest):
    t = np.linspace(0, 4, points)
    truth, y = drawn(wave, t, [1, 3, -3], [2, highest, 3], 30, 0.3)
    fits = fit(y, model=wave, x=t, bounds=([0, 1, -4], [10, 1.1 * highest, 4]))
    best = [by_scipy(wave, t, *each)[2] for each in zip(y, truth, strict=True)]
    np.testing.assert_allclose(fits.cost, best, rtol=1e-5)


def test_three_lines_anywhere():
    x = np.linspace(0, 100, 120)
    truth, y = drawn(lines, x, [1, 5, 1.5] * 3, [4, 95, 3] * 3, 40, 0.05)
    fits = fit(y, model=lines, x=x, bounds=([0, 0, 0.5] * 3, [20, 100, 10] * 3))
    best = [by_scipy(lines, x, *each)[2] for each in zip(y, truth, strict=True)]
    assert (fits.cost <= 1.001 * np.array(best)).all()
    assert list(fits.params)[:2] == ["p[0]", "p[1]"]


def test_wrong_minima_that_look_right_are_found_out():
    """A tensor may be flat or long, and either fits a weak anisotropy nearly to the noise."""

    def tensor(x, along, across, tilt, turn):
        cosine = np.sin(tilt) * (np.cos(turn) * x[0] + np.sin(turn) * x[1]) + np.cos(tilt) * x[2]
        return np.exp(-across - (along - across) * cosine**2)

    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, 40))
    x /= np.linalg.norm(x, axis=0)
    y = rng.normal(np.exp(-rng.uniform(0.8, 1.2, (150, 3)) @ x**2), 0.02)
    given = {"model": tensor, "x": x, "bounds": ([0, 0, -4, -4], [3, 3, 4, 4])}
    starts = rng.uniform([0.7, 0.7, 0, 0], [1.3, 1.3, 3, 3], (20, 150, 4))
    descents = fit(np.broadcast_to(y, (20, *y.shape)), starts, method="local", **given)
    assert (fit(y, **given).cost <= 1.001 * descents.cost.min(axis=0)).all()


def test_two_dips_in_a_level_that_scales_them():
    def dips(x, level, *p):
        return level * (1 - lines(x, *p))

    x = np.linspace(0, 100, 100)
    truth, y = drawn(dips, x, [1e5, *[0.02, 5, 1.5] * 2], [2e5, *[0.05, 95, 3] * 2], 80, 300)
    fits = fit(y, model=dips, x=x, bounds=([0, *[0, 0, 0.5] * 2], [1e7, *[1, 100, 30] * 2]))
    best = [by_scipy(dips, x, *each)[2] for each in zip(y, truth, strict=True)]
    assert (fits.cost <= 1.001 * np.array(best)).all()


def test_a_start_chooses_among_equal_minima():
    x = np.linspace(0, 100, 80)
    _, y = drawn(lines, x, [2, 28, 4, 2, 68, 4], [4, 32, 6, 4, 72, 6], 20, 0.05)
    bounds = [0, 0, 1] * 2, [20, 100, 10] * 2
    for first, second in [(30, 70), (70, 30)]:
        fits = fit(y, [3, first, 5, 3, second, 5], model=lines, x=x, bounds=bounds)
        assert (np.abs(fits.x[:, 1] - first) < 3).all()


def test_only_the_search_leaves_a_wrong_start():
    t = np.linspace(0, 4, 60)
    truth, y = drawn(wave, t, [1, 20, -1], [2, 30, 1], 8, 0.1)
    given = {"model": wave, "x": t, "bounds": ([0, 1, -4], [10, 40, 4]), "p0": [1, 5, 0]}
    np.testing.assert_allclose(fit(y, **given).x[:, 1], truth[:, 1], rtol=0.01)
    local = fit(y, **given, method="local")
    assert (local.x[:, 1] < 15).all() and local.doubts.all()


@pytest.mark.parametrize(
    "model",
    [lambda t, a, b: a + b * t, lambda t, a, b: np.exp(a - b * t), lambda t, a, b: a * t + t**b],
    ids=["all linear", "none linear", "with a fixed part"],
)
def test_any_mix_of_linear_parameters(model):
    truth, y = drawn(model, T + 1, [1, 0.5], [2, 1], 6, 0.01)
    fits = fit(y, model=model, x=T + 1, bounds={"a": (0.5, 30), "b": (-2, 1.2)})
    assert_like_scipy(fits, truth, y, model=model, x=T + 1)


@pytest.mark.parametrize("method", ["auto", "local"])
@pytest.mark.parametrize("brightness", [4, 1e3, 1e9])
def test_counts_have_the_greatest_likelihood_and_fishers_errors(brightness, method):
    scale = np.array([brightness, 1, brightness])
    truth, y = drawn(decay, T, scale * [4, 0.8, 0.3], scale * [8, 1.5, 0.6], 6, "poisson")
    bounds = scale * [0, 0, -5], 50 * scale
    fits = fit(y, scale * P0, sigma="poisson", bounds=bounds, method=method)
    for k, p in enumerate(fits.x):
        mean = decay(T, *p)
        fall = np.exp(-p[1] * T)
        slopes = np.array([fall, -p[0] * T * fall, np.ones(T.size)])
        covariance = np.linalg.inv(slopes / mean @ slopes.T)
        score = slopes @ (y[k] / mean - 1)
        assert score @ covariance @ score < 1e-4
        np.testing.assert_allclose(fits.covariance[k], covariance, rtol=1e-3)
        if brightness < 1e9:
            ratio = stats.poisson.logpmf(y[k], y[k]) - stats.poisson.logpmf(y[k], mean)
            np.testing.assert_allclose(fits.cost[k], ratio.sum(), rtol=1e-5)
    assert (np.abs(fits.x - truth) < 5 * np.transpose(list(fits.errors.values()))).all()


@pytest.mark.parametrize("lowest", [0, -5])
def test_sparse_counts_have_the_cost_of_a_single_fit(lowest):
    _, y = drawn(decay, T, [5, 2, 0], [10, 3, 0.05], 5, "poisson")
    bounds = BOUNDS | {"floor": (lowest, 5)}
    fits = fit(y, sigma="poisson", bounds=bounds)
    with pytest.warns(optimize.OptimizeWarning):
        single = [
            bgo.curve_fit(decay, T, each, bounds=bounds, sigma="poisson", rng=0, full_output=True)
            for each in y
        ]
    costs = np.array([each[2]["result"].cost for each in single])
    assert ((fits.cost < costs + 1e-3) & (fits.cost > costs - 0.01)).all()


def test_the_quick_deviance_is_that_of_a_single_fit():
    means = [-2, -1e-4, 0, 1e-200, 1e-12, 1e-5, 0.5, 1, 1 + 1e-5, 7, 1e8]
    mean, y = np.meshgrid(means, [0.0, 1, 7, 1e8])
    with np.errstate(all="ignore"):
        expected = counts.deviance_residuals(mean, y) ** 2 / 2 - counts.LIFT * (y == 0)
        np.testing.assert_allclose(counts.half_deviances(mean, y), expected, 1e-9, 1e-20)


@pytest.mark.parametrize("method", ["auto", "local"])
def test_the_model_is_never_called_outside_the_box_and_a_bound_is_met_exactly(method):
    lower, upper = np.array([[0.1, 0.3, 0.7], [3.3, 1.1, 0.7]])

    def watched(t, *p):
        assert all(each.shape == (len(p[0]), 1) for each in p)
        assert ((lower <= np.hstack(p)) & (np.hstack(p) <= upper)).all()
        return decay(t, *p)

    _, y = decays(20)
    fits = fit(y, [9, 0, 0], model=watched, bounds=(lower, upper), method=method)
    for k in range(len(y)):
        best = optimize.least_squares(
            lambda p, k=k: decay(T, *p, 0.7) - y[k], [1, 1], bounds=(lower[:2], upper[:2])
        )
        assert fits.cost[k] <= best.cost * (1 + 1e-6)
        on_bound = (fits.x[k, :2] == lower[:2]) | (fits.x[k, :2] == upper[:2])
        assert (on_bound == (best.active_mask != 0)).all()
        assert bool(fits.doubts[k] & bgo.Doubt.AT_BOUND) == on_bound.any()


def test_equal_bounds_fix_a_parameter():
    truth, y = drawn(decay, T, [2, 1, 0.5], [5, 2, 0.5], 5, 0.03)
    fits = fit(y, bounds=BOUNDS | {"floor": (0.5, 0.5)})
    assert (fits.params["floor"] == 0.5).all() and not fits.doubts.any()
    assert not fits.covariance[:, 2].any() and not fits.covariance[:, :, 2].any()
    _, covariance, cost = by_scipy(lambda t, a, b: decay(t, a, b, 0.5), T, y[0], truth[0, :2])
    np.testing.assert_allclose(fits.covariance[0, :2, :2], covariance, rtol=2e-3)
    np.testing.assert_allclose(fits.reduced_chi2[0], 2 * cost / 22)
    held = fit(y, bounds=(P0, P0))
    np.testing.assert_allclose(held.cost, ((decay(T, *P0) - y) ** 2).sum(axis=1) / 2)
    assert (held.x == P0).all() and held.success.all()


@pytest.mark.parametrize("sigma", [None, "poisson"])
@pytest.mark.parametrize("way", ["bounds", "local"])
def test_exact_data_give_exact_and_clean_fits(way, sigma):
    truth, y = decays(30, noise=0)
    fits = fit(100 * y, sigma=sigma, **WAYS[way] | {"bounds": (0, [1e3, 20, 1e3])})
    np.testing.assert_allclose(fits.x, truth * [100, 1, 100], rtol=1e-9)
    assert not fits.doubts.any()


def test_a_model_in_single_precision():
    def single(t, *p):
        return decay(t.astype(np.float32), *(each.astype(np.float32) for each in p))

    _, y = decays()
    fits, double = fit(y, model=single), fit(y)
    np.testing.assert_allclose(fits.cost, double.cost, rtol=1e-3)
    np.testing.assert_allclose(fits.errors["rate"], double.errors["rate"], rtol=0.02)
    assert not fits.doubts.any()
