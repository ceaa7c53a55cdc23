"""Each caution is given when it is due, and a clean run has none."""

import numpy as np
import pytest
from helpers import BOX, well, well_jac
from scipy.optimize import rosen, rosen_der

import bgo


def says(result, words):
    return any(words in caution for caution in result.cautions) and "caution: " in str(result)


SLIPS = {
    "sign": lambda g: g * [1, -1],
    "factor": lambda g: g * [0.5, 1],
    "scale": lambda g: 10 * g,
    "term": lambda g: g - [0.3, 0],
    "entry": lambda g: g * [1, 0],
    "order": lambda g: g[::-1],
    "zero": lambda g: 0 * g,
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_wrong_gradient_is_no_success(method, slip):
    result = bgo.minimize(
        rosen,
        [-1.2, 0.8],
        bounds=BOX,
        jac=lambda x: SLIPS[slip](rosen_der(x)),
        method=method,
        max_evals=600,
        rng=0,
    )
    assert not result.success and says(result, "gradient seems wrong")


def test_a_wrong_gradient_does_not_keep_the_search_going():
    result = bgo.minimize(
        rosen, bounds=BOX, jac=lambda x: -rosen_der(x), rng=0, max_evals=5000, patience=300
    )
    assert result.stopped_by == "patience" and not result.success


@pytest.mark.parametrize("slip", ["sign", "scale", "entry", "order"])
def test_a_wrong_jacobian_is_no_success(slip):
    t = np.linspace(0, 4, 20)

    def jacobian(p):
        right = np.exp(-p[1] * t)[:, None] * np.c_[np.ones(20), -p[0] * t]
        return np.array([SLIPS[slip](row) for row in right])

    result = bgo.least_squares(
        lambda p: p[0] * np.exp(-p[1] * t) - 2 / (1 + t), [1, 1], jacobian, (0, 9), method="local"
    )
    assert not result.success and says(result, "gradient seems wrong")


def test_a_missing_entry_is_noticed_where_the_rest_converge():
    result = bgo.minimize_local(
        lambda x: (x[0] - 1) ** 2 + np.sin(40 * x[1]), [0, 0.01], jac=lambda x: [2 * x[0] - 2, 0]
    )
    assert not result.success and says(result, "gradient seems wrong")


def test_a_variable_without_effect_is_no_missing_entry():
    result = bgo.minimize_local(
        lambda x: (x[0] - 1) ** 2, [0, 1], bounds=BOX, jac=lambda x: [2 * x[0] - 2, 0]
    )
    assert result.success and not result.cautions


@pytest.mark.parametrize("seed", range(4))
def test_ripples_too_fine_for_differences_are_not_blamed_on_the_gradient(seed):
    result = bgo.minimize(
        lambda x: x @ x + 20 * np.sin(1e4 * x).sum(),
        np.random.default_rng(seed).uniform(5e3, 1e4, 2),
        bounds=[(-1e4, 2e4)] * 2,
        jac=lambda x: 2 * x + 2e5 * np.cos(1e4 * x),
        max_evals=300,
        rng=seed,
    )
    assert not says(result, "gradient seems wrong")


def test_a_constant_function(method):
    assert says(bgo.minimize(lambda x: 1e10, bounds=BOX, method=method, rng=0), "only a penalty")


def test_a_plateau(method):
    result = bgo.minimize(
        lambda x: 1 + np.exp(-x[0]) + (x[1] - 1) ** 2,
        [0.2, 0.3],
        bounds=[(0, 1000)] * 2,
        method=method,
        rng=0,
    )
    assert says(result, "plateau")


def test_a_budget_that_ends_on_a_slope():
    result = bgo.minimize(rosen, [-1.2, 1], bounds=BOX, jac=rosen_der, max_evals=10, rng=0)
    assert says(result, "not a confirmed minimum") and result.stopped_by == "max_evals"


def test_a_descent_that_failures_block():
    result = bgo.minimize_local(lambda x: x @ x if x.sum() > 1 else np.nan, [2, 0.3])
    assert says(result, "not a confirmed minimum") and not result.success


def test_a_best_minimum_that_only_the_start_led_to():
    def pitted(x):
        return x @ x - 9 * np.exp(-1e6 * np.sum((x - 1.5) ** 2))

    result = bgo.minimize(pitted, [1.5001, 1.5], bounds=BOX, method="multistart", rng=0)
    assert result.fun < -4 and says(result, "Only one descent")


def test_a_start_outside_the_box():
    assert says(bgo.minimize_local(well, [0.5, 7], bounds=BOX), "x0[1] = 7")


CLEAN = {
    "quartic": (lambda x: np.sum(x**4), lambda x: 4 * x**3),
    "cancelling": (lambda x: np.sum(1 - np.cos(x)), np.sin),
    "corner": (np.sum, np.ones_like),
    "weak bound": (lambda x: np.sum((x + 2) ** 2), lambda x: 2 * (x + 2)),
}


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("name", CLEAN)
def test_an_awkward_but_sound_minimum_gets_none(method, name, given):
    fun, jac = CLEAN[name]
    result = bgo.minimize(
        fun, [0.7, 0.4], bounds=BOX, jac=jac if given else None, method=method, rng=0
    )
    assert result.success and not result.cautions and len(result.minima) == 1


@pytest.mark.parametrize("weight", [3, 30])
def test_a_jump_in_curvature_is_no_kink(weight):
    centre = np.array([0.3, 0.7, -0.4])

    def fun(x):
        return 1 + np.sum((x - centre) ** 2 + weight * np.maximum(x - centre, 0) ** 2)

    def jac(x):
        return 2 * (x - centre) + 2 * weight * np.maximum(x - centre, 0)

    for seed in range(12):
        assert not bgo.minimize(
            fun, bounds=[(-2, 2)] * 3, jac=jac, max_evals=300, rng=seed
        ).cautions


def test_a_spent_budget_is_no_cause(global_method):
    result = bgo.minimize(
        well, bounds=BOX, jac=well_jac, method=global_method, max_evals=700, rng=0
    )
    assert result.success and not result.cautions
