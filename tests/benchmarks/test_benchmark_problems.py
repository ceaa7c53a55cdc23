"""The benchmark's problems have the derivatives and the minima that they claim."""

from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from benchmarks.problems import GROUPS, SPLITS, load, quadratics

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=product([*GROUPS["gradient"], "easy"], SPLITS), ids="-".join)
def cases(request):
    if request.param[0] == "gkls" and find_spec("gkls") is None:
        pytest.skip("gkls is not installed")
    return load(*request.param)


def sample(case, count):
    return np.random.default_rng(0).uniform(case.lower, case.upper, (count, case.n))


def descend(case, x):
    bounds = Bounds(case.lower, case.upper)
    return minimize(case.fun, x, jac=case.jac, bounds=bounds, method="L-BFGS-B").fun


def test_names_are_unique_and_starts_are_feasible(cases):
    assert len({case.name for case in cases}) == len(cases)
    for case in cases:
        assert np.all((case.lower < case.x0) & (case.x0 < case.upper)), case.name
        assert np.isfinite(case.fun(case.x0)), case.name


def test_gradients_match_differences(cases):
    for case in cases:
        steps = np.diag(1e-7 * (case.upper - case.lower))
        for x in [case.x0, *sample(case, 2)]:
            f, g = case.fun(x), case.jac(x)
            if np.isnan(f):
                assert np.isnan(g).all(), case.name
                continue
            change = np.array([case.fun(x + step) - case.fun(x - step) for step in steps]) / 2
            slack = 1e-4 * np.abs(change).max() + 1e-14 * max(1, abs(f))
            assert np.abs(steps @ g - change).max() <= slack, case.name


def test_hessians_match_differences(cases):
    for case in cases:
        step = 1e-7 * (sample(case, 1)[0] - case.x0)
        change = (case.jac(case.x0 + step) - case.jac(case.x0 - step)) / 2
        error = np.abs(case.hess(case.x0) @ step - change).max()
        assert error <= 1e-3 * np.abs(change).max() + 1e-14, case.name


def test_known_minimisers_attain_f_star(cases):
    for case in cases:
        if case.x_star is not None:
            assert np.all((case.lower <= case.x_star) & (case.x_star <= case.upper)), case.name
            for value in (case.fun(case.x_star), descend(case, case.x_star)):
                assert abs(value - case.f_star) <= 0.01 * case.tolerance, case.name


def test_samples_and_corners_are_quiet_and_above_f_star(cases):
    for case in cases:
        for x in [case.lower, case.upper, *sample(case, 50)]:
            f = case.fun(x)
            assert not f < case.f_star - case.tolerance, case.name
            assert np.isfinite(case.jac(x)).all() == np.isfinite(f), case.name


def test_values_do_not_depend_on_earlier_calls(cases):
    first = [case.fun(case.x0) for case in cases]
    assert [case.fun(case.x0) for case in reversed(cases)] == first[::-1]


def test_instances_are_reproducible_and_splits_differ():
    tune = {case.name: case for case in load("hard", "tune")}
    for case, again in zip(load("hard"), load.__wrapped__("hard"), strict=True):
        assert case.fun(case.x0) == again.fun(again.x0)
        assert case.name not in tune or not np.array_equal(case.x0, tune[case.name].x0)


@pytest.mark.parametrize("name", ["lennard-jones-n21", "lennard-jones-n24", "morse-n18"])
def test_small_clusters_reach_their_published_energy(name):
    case = next(case for case in load("applied") if case.name == name)
    values = (descend(case, x) for x in sample(case, 500))
    best = next(value for value in values if value <= case.f_star + case.tolerance)
    assert best == pytest.approx(case.f_star, abs=1e-4)


def test_banded_minimum_is_the_best_vertex():
    qp = quadratics.banded_qp(np.random.default_rng(0), 9, 3)
    assert qp.f_star == pytest.approx(min(map(qp.fun, np.array(list(product([-1, 1], repeat=9))))))


@pytest.mark.parametrize("split", SPLITS)
def test_ode_fits_fail_in_part_of_the_box(split):
    for case in load("applied", split):
        if case.family.startswith("ode"):
            assert 0.02 < np.isnan([case.fun(x) for x in sample(case, 300)]).mean() < 0.9, case.name
