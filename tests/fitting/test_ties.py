"""Of minima that fit equally well, a fit returns the nearest to its start."""

from functools import partial

import numpy as np
import pytest
from helpers import Spy

from bgo import curve_fit, least_squares

T = np.linspace(0, 10, 30)
NOISE = 0.1 * np.random.default_rng(0).normal(size=T.size)
START = [1.8, 3.03, 0.9]


def wave(t, height, frequency, phase):
    return height * np.sin(frequency * t + phase)


def wave_jac(p):
    angle = p[1] * T + p[2]
    return np.column_stack([np.sin(angle), p[0] * T * np.cos(angle), p[0] * np.cos(angle)])


@pytest.mark.parametrize(("jac", "noise"), [(None, NOISE), (wave_jac, NOISE), (None, 1e-9 * NOISE)])
def test_the_mirror_image_nearest_to_the_start_is_returned(jac, noise):
    def misfit(p):
        return wave(T, *p) - wave(T, 2, 3, 1) - noise

    for seed in range(3):
        fun, slopes = Spy(misfit), jac and Spy(jac)
        result = least_squares(fun, START, slopes, max_nfev=500, history=True, rng=seed)
        assert result.x == pytest.approx([2, 3, 1], abs=0.1)
        assert result.nfev == len(fun.points) == len(result.history) <= 500
        assert jac is None or result.njev == len(slopes.points)
        assert np.array_equal(result.fun, misfit(result.x))
        assert result.cost == pytest.approx(0.5 * result.fun @ result.fun, abs=0)
        assert result.jac == pytest.approx(wave_jac(result.x), abs=1e-4)
        assert result.grad == pytest.approx(result.jac.T @ result.fun)
        first, *others = result.minima
        assert np.array_equal(first.x, result.x) and first.fun == result.cost
        assert [m.fun for m in others] == sorted(m.fun for m in others)


def test_the_minimum_beside_the_start_counts_even_if_the_search_did_not_list_it():
    fun = Spy(lambda x: np.array([np.sin(x[0]), 1.0]))
    result = least_squares(fun, 500 * np.pi + 1.2, bounds=(0, 5000), rng=0, ugo={"maxit": 30})
    assert result.x == pytest.approx([500 * np.pi]) and result.nfev == len(fun.points)


def test_a_minimum_that_is_better_by_a_hair_still_wins():
    result = least_squares(lambda x: [x[0] ** 2 - 1, 1 + 1e-7 * x[0]], 1.1, bounds=(-2, 2), rng=0)
    assert result.x == pytest.approx([-1], abs=1e-5)


def test_a_mirror_image_is_warned_of_only_if_the_start_does_not_choose():
    fit = partial(curve_fit, lambda t, a: a * a * t, T, T + NOISE, bounds=(-3, 2), rng=0)
    assert fit([0.8])[0] == pytest.approx([1], abs=0.01)  # and a warning would be an error
    assert fit([-0.01])[0] == pytest.approx([-1], abs=0.01)
    for undecided in ([0], None):
        with pytest.warns(Warning, match=r"equally well.*\(a="):
            fit(undecided, max_evals=400)


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_a_large_constant_residual_makes_no_tie(loss):
    def fun(p):
        return [1e5 if loss == "linear" else 5e9, 3 * (p[0] ** 2 - 1), p[0] - 1]

    result = least_squares(fun, -1, bounds=(-3, 3), loss=loss, rng=0)
    assert result.x == pytest.approx([1], abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_ties_do_not_depend_on_the_unit_of_the_data(seed):
    rng = np.random.default_rng(seed)
    unit, noise = 10.0 ** rng.integers(-9, 9), [0, 1e-8, 1e-2, 1][seed % 4] * NOISE
    y, start = wave(T, 2 * unit, 3, 1) + unit * noise, np.multiply(START, [unit, 1, 1])
    result = least_squares(lambda p: wave(T, *p) - y, start, max_nfev=1500, rng=seed)
    assert result.x / [unit, 1, 1] == pytest.approx([2, 3, 1], abs=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_tiny_data_in_loose_bounds_make_no_tie_of_a_worse_minimum_at_the_start(seed):
    unit = 10.0 ** np.random.default_rng(seed).integers(-12, -3)
    y, box = wave(T, unit, 3, 0) + unit * NOISE * (seed % 2), ([0, 2], [10, 4])
    result = least_squares(
        lambda p: wave(T, *p, 0) - y, [unit, 2.2], None, box, max_nfev=700, rng=0
    )
    assert result.x[1] == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_noise_in_the_model_does_not_decide_a_tie(seed):
    rng, sign, y = np.random.default_rng(seed), (-1) ** seed, np.exp(-0.3 * (T - 5) ** 2) + NOISE

    def misfit(p):
        jitter = [1e-9, 1e-7, 1e-4][seed % 3] * rng.normal(size=T.size)
        return p[0] * np.exp(-0.5 * ((T - 5) / p[1]) ** 2) + jitter - y

    result = least_squares(misfit, [2, 2 * sign], None, ([0, -5], [5, 5]), max_nfev=600, rng=seed)
    assert result.x[1] == pytest.approx(1.3 * sign, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_distant_image_does_not_win_by_its_rounding_errors(seed):
    """Without bounds the search finds frequencies in the thousands that alias the true one."""
    y = wave(T, 2, 3, 1) + 0.01 * NOISE
    result = least_squares(lambda p: wave(T, *p) - y, START, wave_jac, max_nfev=2000, rng=seed)
    assert result.x == pytest.approx([2, 3, 1], abs=0.01) and result.cost < 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_like_components_keep_the_order_of_the_start_although_their_exchange_is_tried(seed):
    """For counts all parameters are coupled, so a descent must show that the two are alike."""

    def peaks(x, a, p, v, b, q, w, level):
        return a * np.exp(-(((x - p) / v) ** 2)) + b * np.exp(-(((x - q) / w) ** 2)) + level

    x, truth = np.linspace(0, 10, 80), np.array([300, 4, 1, 200, 6.5, 1.3, 20])
    counts = np.random.default_rng(seed).poisson(peaks(x, *truth))
    popt, _ = curve_fit(peaks, x, counts, 1.04 * truth, sigma="poisson", rng=seed)
    assert popt == pytest.approx(truth, rel=0.15)
