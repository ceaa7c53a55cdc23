"""Fits whose best basin is too small to hit by chance."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Spy
from scipy import optimize

from bgo import least_squares

PI = np.pi
RNG = np.random.default_rng(7)
T = np.sort(RNG.uniform(0, 100, 120))
NOISE = RNG.normal(size=T.size)
BOX = [0, 0.1, -PI], [9, 8, PI]


def wave(p):
    return p[0] * np.sin(p[1] * T + p[2])


def misfit_to(model, truth, noise):
    data = model(truth) + noise
    return lambda p: model(p) - data


def best_fit(fun, truth, bounds=(-np.inf, np.inf), x0=None, **given):
    """Our result, which must be as good as SciPy's from the truth."""
    loss = {name: given[name] for name in given.keys() & {"loss", "f_scale"}}
    best = optimize.least_squares(fun, truth, bounds=bounds, x_scale="jac", **loss).cost
    result = least_squares(fun, x0, bounds=bounds, **{"rng": 0} | given)
    assert result.success and result.cost <= 1.0001 * best
    return result


@pytest.mark.parametrize("seed", range(3))
def test_a_period_of_many_cycles(seed):
    rng = np.random.default_rng(seed)
    truth = [2, rng.uniform(0.8, 4), rng.uniform(-PI, PI), 5]
    fun = misfit_to(lambda p: wave([p[0], 2 * PI / p[1], p[2]]) + p[3], truth, 0.3 * NOISE)
    assert best_fit(fun, truth, ([0, 0.7, -PI, 0], [9, 60, PI, 9]), rng=seed).nfev < 6000


@pytest.mark.parametrize("phase", [-3.1, 3.1])
def test_a_phase_that_starts_against_the_wrong_bound(phase):
    truth = [2, 0.5, phase]
    best_fit(misfit_to(wave, truth, 0.3 * NOISE), truth, BOX, [2, 0.5, -phase])


@pytest.mark.parametrize("seed", range(2))
def test_a_weak_line_beside_a_strong_one(seed):
    def lines(p):
        return p[0] / (1 + (x - p[1]) ** 2) + p[2] / (1 + (x - p[3]) ** 2) + p[4]

    x, rng = np.arange(300.0), np.random.default_rng(seed)
    truth = [300, 71.3, 20, rng.uniform(100, 290), 10]
    fun = misfit_to(lines, truth, rng.normal(size=x.size))
    best_fit(fun, truth, (0, [1e3, 299, 1e3, 299, 99]), [280, 71, 15, 20, 10], rng=seed)


@pytest.mark.parametrize("end", [30, 100, 170, 200, 330])
def test_a_rate_of_the_other_sign_than_its_start(end):
    t, truth = np.linspace(0, end, 8), [90, -1 / end, -30]
    fun = misfit_to(lambda p: p[0] * np.exp(-p[1] * t) + p[2], truth, 2 * NOISE[:8])
    best_fit(fun, truth, x0=[1, 1, 1], max_nfev=2000)


def test_a_frequency_far_beyond_its_start_without_bounds():
    truth = [2, 70, 1]
    best_fit(
        misfit_to(lambda p: wave(p * np.array([1, 0.02, 1])), truth, NOISE / 3), truth, x0=[1] * 3
    )


@pytest.mark.parametrize("trouble", ["outliers", "failures", "logarithms", "batches", "stream"])
def test_a_scan_copes_with(trouble):
    truth = [2, 6.3, 1]
    spikes = 80.0 * (np.arange(T.size) % 9 == 0) * (trouble == "outliers")
    misfit = misfit_to(wave, truth, 0.3 * NOISE + spikes)
    fun = Spy(lambda p: misfit(p) * (np.nan if trouble == "failures" and 2 < p[1] < 5 else 1))
    with ThreadPoolExecutor(2) as pool:
        given = {
            "outliers": {"loss": "cauchy", "f_scale": 0.5},
            "logarithms": {"scale": ["linear", "log", "linear"]},
            "batches": {"batch_size": 8},
            "stream": {"workers": pool, "asynchronous": True},
        }
        result = best_fit(fun, truth, BOX, **given.get(trouble, {}))
    assert result.nfev < 8000
    assert (np.array(fun.points) >= BOX[0]).all() and (np.array(fun.points) <= BOX[1]).all()


def test_a_scan_goes_on_from_a_checkpoint(tmp_path):
    fun, given = Spy(misfit_to(wave, [2, 6.3, 1], 0.3 * NOISE)), {"bounds": BOX, "rng": 0}
    least_squares(fun, max_nfev=700, checkpoint=tmp_path / "fit.db", **given)
    resumed = least_squares(fun, max_nfev=9000, checkpoint=tmp_path / "fit.db", **given)
    assert len(fun.points) == resumed.nfev
    assert np.array_equal(resumed.x, least_squares(fun, **given).x)


def test_noise_in_the_model_is_not_scanned_as_if_it_were_detail():
    def fun(p):
        rough = 1 + 1e-4 * np.sin(1e9 * (p[0] + 1.3 * p[1]) * (1 + T))
        return p[0] * np.exp(-p[1] * T) * rough - 1 / (1 + 0.1 * T)

    assert least_squares(fun, [1, 0.05], bounds=(0, 2), rng=0).nfev < 2500


def test_a_scan_holds_few_long_residuals_at_once():
    t = np.linspace(0, 1, 20_000)
    tracemalloc.start()
    fun = lambda p: p[0] * np.maximum(0, 1 - 300 * abs(t - p[1])) - (t == t[9000])  # noqa: E731
    least_squares(fun, bounds=([0, 0], [1, 1]), max_evals=1200, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * t.nbytes
