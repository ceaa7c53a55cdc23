"""The list of minima: complete, distinct, and free of saddles."""

import numpy as np
import pytest
from helpers import BOX, well, well_jac

import bgo

VALUES = [-0.610857, -0.011282, -0.011282, 0.588293]


def test_multistart_counts_the_four_minima(solve, derivatives):
    starts = np.random.default_rng(0).uniform(-2, 2, (64, 2))
    options = {"attempts_max": 0}
    result = solve(well, starts, bounds=BOX, method="multistart", options=options, **derivatives)
    assert [m.fun for m in result.minima] == pytest.approx(VALUES, abs=1e-6)
    assert sum(m.hits for m in result.minima) == 64
    assert all(m.fun == well(m.x) for m in result.minima)


@pytest.mark.parametrize("budget", [None, 3000])
def test_the_default_search_lists_them_too(derivatives, budget):
    result = bgo.minimize(well, bounds=BOX, max_evals=budget, rng=0, **derivatives)
    assert [m.fun for m in result.minima] == pytest.approx(VALUES, abs=1e-6)
    assert np.array_equal(result.minima[0].x, result.x)


@pytest.mark.parametrize("seed", range(5))
def test_a_minimum_that_descents_keep_reaching_is_listed_early(seed):
    options = {"patience": 1e6}  # so that the search never goes quiet
    result = bgo.minimize(well, bounds=BOX, jac=well_jac, max_evals=600, rng=seed, options=options)
    assert [m.fun for m in result.minima[:3]] == pytest.approx(VALUES[:3], abs=1e-6)


def test_equal_minima_are_kept_apart(global_method):
    result = bgo.minimize(
        lambda x: np.sum((x * x - 1) ** 2),
        np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * 1.2,
        bounds=BOX,
        jac=lambda x: well_jac(x) - 0.3,
        method=global_method,
        max_evals=1500,
        rng=0,
    )
    corners = sorted(m.x.round(4).tolist() for m in result.minima)
    assert corners == [[-1, -1], [-1, 1], [1, -1], [1, 1]]


SADDLE = {
    "jac": lambda x: np.append(4 * x[0] * (x[0] ** 2 - 1), 2 * x[1:]),
    "hess": lambda x: np.diag(np.append(12 * x[0] ** 2 - 4, np.full(x.size - 1, 2.0))),
}


@pytest.mark.parametrize("bounds", [(-2, 2), (0, 2)])
@pytest.mark.parametrize("start", [[0, 0], [0, 0.5], [0] + [0.5] * 7])
def test_a_saddle_is_left_and_never_listed(method, derivatives, start, bounds):
    result = bgo.minimize(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1:] @ x[1:],
        start,
        bounds=[bounds] * len(start),
        method=method,
        max_evals=900,
        rng=0,
        **{name: SADDLE[name] for name in derivatives},
    )
    assert result.minima
    for minimum in result.minima:
        assert np.abs(minimum.x) == pytest.approx(np.eye(len(start))[0], abs=1e-4)


@pytest.mark.parametrize("n", [2, 400])
def test_a_saddle_is_left_with_products_alone(n):
    result = bgo.minimize_local(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1:] @ x[1:],
        np.zeros(n),
        jac=SADDLE["jac"],
        hessp=lambda x, v: np.append((12 * x[0] ** 2 - 4) * v[0], 2 * v[1:]),
        gtol=1e-8,
    )
    assert abs(result.x[0]) == pytest.approx(1)


@pytest.mark.parametrize("start", [0.0, 0.7])
def test_an_inflection_is_passed(derivatives, start):
    cubic = {"jac": lambda x: 3 * x**2, "hess": lambda x: 6 * x}
    given = {name: cubic[name] for name in derivatives}
    result = bgo.minimize_local(lambda x: x[0] ** 3, [start], bounds=[(-1, 1)], **given)
    assert result.x[0] == -1


def test_a_plateau_is_one_minimum(global_method):
    result = bgo.minimize(lambda x: 2.0, bounds=BOX, jac=np.zeros_like, method=global_method, rng=0)
    assert len(result.minima) == 1
