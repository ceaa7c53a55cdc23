"""A fit does not stop on a wrong minimum that looks right, and a fair one shortens its search."""

import warnings

import numpy as np
import pytest
from scipy import optimize

from benchmarks.fits.table import tasks
from benchmarks.fits.versus import families, run
from bgo import curve_fit, least_squares

RIVALS = families("tune", "rivals")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", RIVALS)
def test_exchanged_components_and_neighbouring_fringes(name):
    runs = [run(task, seed, "rivals") for seed, task in enumerate(tasks(name, RIVALS[name], 4))]
    assert any(each.scipy_wrong for each in runs) and not any(each.wrong for each in runs)


@pytest.mark.parametrize("given", [{"batch_size": 4}, {"loss": "soft_l1"}, {"max_nfev": 5000}])
@pytest.mark.parametrize("name", ["arcs", "seasons"])
def test_rivals_are_tried_under_other_settings(name, given):
    (task,) = tasks(name, RIVALS[name], 1)
    loss = {"bounds": task.bounds, "loss": given.get("loss", "linear")}
    best = optimize.least_squares(task.residuals, task.truth, x_scale="jac", **loss).cost
    assert least_squares(task.residuals, task.start, rng=0, **loss | given).cost < 1.001 * best


def decay(t, height, rate):
    return height * np.exp(-rate * t)


@pytest.mark.parametrize(("sigma", "warns"), [(0.1, False), (0.09, False), (0.04, True)])
@pytest.mark.parametrize("seed", range(3))
def test_a_chi_squared_that_is_far_too_high_is_no_evidence(sigma, warns, seed):
    t = np.linspace(0, 5, 60)
    y = decay(t, 3, 0.7) + 0.1 * np.random.default_rng(seed).normal(size=t.size)
    with warnings.catch_warnings(record=True, action="always") as caught:
        info = curve_fit(decay, t, y, [3, 1], sigma, True, full_output=True, rng=0)[2]
    assert ["far too high" in str(each.message) for each in caught] == [True] * warns
    assert not (warns and info["result"].stopped_by == "evidence")
    curve_fit(decay, t, y, [3, 1], sigma, rng=0)  # relative errors claim nothing


def logistic(t, top, middle, scale):
    return top / (1 + np.exp((middle - t) / scale))


def test_few_points_or_a_slight_misfit_shorten_the_wait_by_less():
    def calls(size, ripple):
        t, counts = np.linspace(0, 20, size), []
        for seed in range(5):
            noise = np.random.default_rng(seed).normal(size=size)
            y = logistic(t, 100, 10, 2.5) + noise + ripple * np.sin(t)
            fit = least_squares(lambda p, y=y: logistic(t, *p) - y, [90, 9, 2], rng=seed)
            assert not fit.cautions
            counts.append(fit.nfev / 3)
        return np.median(counts)

    assert calls(60, 0) < 50 < calls(7, 0) < 200
    assert 50 < calls(60, 3) < 400
