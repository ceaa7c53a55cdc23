"""What a few tens of values for each variable achieve, with no derivatives."""

import numpy as np
import pytest

import bgo

T = np.linspace(0, 4, 25)


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2]


def test_a_noisy_fit_spends_its_first_values_on_descending():
    solved = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        truth = rng.uniform(0.7, 2, 3)
        x0, clean = truth * rng.choice([0.6, 1.6], 3), []

        def residuals(p, rng=rng, truth=truth, clean=clean):
            r = decay(p) - decay(truth)
            clean.append(r @ r)
            return r * (1 + 1e-3 * rng.standard_normal(r.size))

        bgo.least_squares(residuals, x0, max_evals=100, rng=seed)
        solved += min(clean[:30]) < 1e-3 * clean[0]
    assert solved >= 17


def test_a_steep_start_is_not_taken_for_noise():
    result = bgo.minimize_local(lambda x: np.cosh(60 * (x - 1)).sum(), [2.0, 1.9])
    assert result.success and not result.cautions
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("solve", [bgo.minimize, bgo.minimize_local])
def test_a_start_tells_the_units_of_its_variables(solve):
    solved = 0
    for seed in range(15):
        rng = np.random.default_rng(seed)
        units, mixing = 10 ** rng.uniform(-3, 3, 6), np.eye(6) + 0.2 * rng.normal(size=(6, 6))

        def fun(x, units=units, mixing=mixing):
            return np.sum((mixing @ (x / units - 1)) ** 2)

        x0 = units * rng.choice([0.5, 2], 6)
        solved += solve(fun, x0, bounds=None, max_evals=70, rng=seed).fun < 1e-3 * fun(x0)
    assert solved >= 10  # a model that is round in the user's units solves one


@pytest.mark.parametrize(("ratios", "logarithmic"), [((100, 100, 5), True), ((100, 5, 5), False)])
def test_samples_are_logarithmic_if_most_bounds_are_far_apart(ratios, logarithmic):
    seen = []

    def level(x):
        seen.append(x[0])
        return 1.0

    bgo.minimize(level, bounds=[(1, ratio) for ratio in ratios], max_evals=2000, rng=0)
    assert (np.mean(np.array(seen) < 10) > 0.25) == logarithmic
