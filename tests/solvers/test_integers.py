"""Integer variables, against brute force."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import Spy, well, well_hess, well_jac
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bgo
from benchmarks.constrained import whole


def quadratic(seed, n):
    rng = np.random.default_rng(seed)
    factor, centre = rng.normal(size=(n, n)), rng.uniform(-4, 4, n)
    return factor, centre, lambda x: np.sum((factor @ (x - centre)) ** 2)


def is_whole_and_new(spy, mask=slice(None)):
    points = np.array(spy.points)
    return (points[:, mask] % 1 == 0).all() and len(np.unique(points, axis=0)) == len(points)


@pytest.mark.parametrize("seed", range(6))
def test_an_integer_quadratic_agrees_with_brute_force(seed):
    factor, centre, fun = quadratic(seed, 4)
    lattice = np.array(list(product(range(-6, 7), repeat=4)))
    spy = Spy(fun)
    result = bgo.minimize(spy, bounds=[(-6.5, 6.5)] * 4, integrality=True, rng=seed)
    assert result.fun == pytest.approx((((lattice - centre) @ factor.T) ** 2).sum(axis=1).min())
    assert result.success and is_whole_and_new(spy) and np.argmin(spy.values) < 2500
    assert result.nfev == len(spy.points) < len(lattice) / 5


@pytest.mark.parametrize("method", ["auto", "multistart"])
@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_quadratic_agrees_with_brute_force(seed, method):
    factor, centre, fun = quadratic(seed, 4)
    rest = np.eye(4) - factor[:, 2:] @ np.linalg.pinv(factor[:, 2:])
    pairs = np.array(list(product(range(-9, 10), repeat=2))) - centre[:2]
    spy, bounds = Spy(fun), [(-9, 9)] * 2 + [(-99, 99)] * 2
    given = {"integrality": [1, 1, 0, 0], "method": method, "max_evals": 1000, "rng": seed}
    result = bgo.minimize(spy, bounds=bounds, **given)
    assert result.fun == pytest.approx(
        ((pairs @ (rest @ factor[:, :2]).T) ** 2).sum(1).min(), abs=1e-9
    )
    assert result.success and is_whole_and_new(spy, slice(2))


@pytest.mark.parametrize("given", [{}, {"jac": well_jac}, {"jac": well_jac, "hess": well_hess}])
def test_derivatives_are_asked_at_whole_numbers_only(given):
    spies = {name: Spy(function) for name, function in ({"fun": well} | given).items()}
    result = bgo.minimize(**spies, bounds=[(-2, 2)] * 3, integrality=[1, 0, 0], rng=0)
    assert result.x == pytest.approx([-1, -1.0355787, -1.0355787], abs=1e-6)
    assert all(is_whole_and_new(spy, slice(1)) for spy in spies.values())
    assert result.norm_pg < 1e-5


@pytest.mark.parametrize(
    "task", [t for t in whole.TUNE + whole.REPORT if t.constraints()], ids=lambda t: t.name
)
def test_designs_with_constraints_reach_their_optima(task):
    target, spy = task.f_star + 1e-5 * abs(task.f_star), Spy(task.fun)
    given = {"constraints": task.constraints(), "integrality": task.whole, "target": target}
    result = bgo.minimize(spy, bounds=task.bounds, rng=0, **given)
    assert result.success and result.fun == pytest.approx(task.f_star, rel=1e-5)
    assert is_whole_and_new(spy, np.array(task.whole, dtype=bool))


@pytest.mark.parametrize("batch_size", [1, 5])
@pytest.mark.parametrize("method", ["auto", "multistart"])
def test_a_box_that_has_been_seen_whole_ends_the_run(method, batch_size):
    spy = Spy(lambda x: -1.0 * (x.tolist() == [3, 0, 5]))
    given = {"method": method, "batch_size": batch_size, "max_evals": 10**6}
    result = bgo.minimize(spy, bounds=[(0, 7), (0, 1), (-3, 9)], integrality=True, rng=0, **given)
    assert (result.success, result.fun, result.nfev) == (True, -1, 8 * 2 * 13)
    assert "every point" in result.message and is_whole_and_new(spy)


@pytest.mark.parametrize("bounds", [(None, None), (0, 10**9), (1, None)])
def test_one_integer_is_found_far_from_its_start(bounds):
    result = bgo.minimize(
        lambda x: abs(x[0] - 73_421.2), [1], bounds=[bounds], integrality=1, rng=0
    )
    assert result.success and result.x[0] == 73_421


def test_a_difference_of_one_counts_in_a_large_count():
    result = bgo.minimize_local(lambda x: 1e7 + np.abs(x - 5).sum(), [0.4, 9], integrality=True)
    assert result.success and result.x.tolist() == [5, 5]


def test_equalities_among_integers():
    given = {"bounds": [(0, 30)] * 3, "integrality": True, "rng": 0}
    coins = LinearConstraint([0.1, 0.7, 1.3], 9.5, 9.5)
    best = min(sum(x) for x in product(range(31), repeat=3) if np.dot(x, [1, 7, 13]) == 95)
    assert bgo.minimize(np.sum, constraints=coins, **given).fun == best
    result = bgo.minimize(
        np.sum, constraints=NonlinearConstraint(np.prod, 0.5, 0.5), attempts_max=9, **given
    )
    assert result.status == bgo.Status.INFEASIBLE and result.maxcv == 0.5


def test_workers_and_checkpoints_repeat_no_point(tmp_path):
    spy = Spy(quadratic(0, 4)[2])
    given = {"bounds": [(-9, 9)] * 4, "integrality": [1, 1, 1, 0], "rng": 0, "asynchronous": True}
    with ThreadPoolExecutor(3) as pool:
        for budget in (200, 700):
            result = bgo.minimize(
                spy, workers=pool, checkpoint=tmp_path / "a", max_evals=budget, **given
            )
    assert is_whole_and_new(spy, slice(3)) and result.nfev == len(spy.points) == 700


def test_scipy_fits_a_discrete_distribution():
    data = stats.binom.rvs(12, 0.6, size=300, random_state=0)
    bounds = {"n": (1, 40), "p": (0, 1)}
    found = stats.fit(stats.binom, data, bounds, optimizer=bgo.minimize)
    trials = np.arange(data.max(), 41)
    best = max(stats.binom.logpmf(data, n, data.mean() / n).sum() for n in trials)
    assert found.success and -found.nllf() == pytest.approx(best)


def test_a_whole_parameter_of_a_fit_has_no_variance():
    t = np.linspace(0.1, 2, 30)
    y = 1.5 * t**3 + 0.01 * np.random.default_rng(0).normal(size=t.size)
    power = lambda t, a, k: a * t**k  # noqa: E731
    popt, pcov = bgo.curve_fit(power, t, y, bounds=(0, 9), integrality=[0, 1], rng=0)
    assert popt == pytest.approx([t**3 @ y / np.sum(t**6), 3]) and not pcov[1].any()
    assert pcov[0, 0] == pytest.approx(np.sum((power(t, *popt) - y) ** 2) / 29 / np.sum(t**6), 1e-4)


@pytest.mark.parametrize(
    ("bounds", "flags", "words"),
    [
        ([(0, 1), (0.2, 0.8)], [0, 1], r"bounds\[1\] .* no whole number"),
        ([(0, 1)] * 2, [1, 0, 1], r"shape \(2,\)"),
        ([(0, 1)] * 2, [2, 0], "true or false"),
        ([(0, 1)] * 2000, True, "limit"),
    ],
)
def test_bad_integrality_is_refused(bounds, flags, words):
    with pytest.raises(ValueError, match=words):
        bgo.minimize(well, bounds=bounds, integrality=flags)


def test_the_example_finds_the_published_pressure_vessel():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pressure_vessel.py"))
    result = example["result"]
    assert result.fun == pytest.approx(6059.714335) and result.x[:2].tolist() == [13, 7]


def test_values_near_overflow_do_no_harm():
    def steep(x):
        return np.exp(np.minimum(30 * np.abs(x - [3, 0.5]).max() ** 2, 700))

    given = {"bounds": [(-9, 9)] * 2, "integrality": [1, 0], "max_evals": 1000, "rng": 0}
    assert bgo.minimize(steep, [7, 4], **given).x == pytest.approx([3, 0.5], abs=1e-3)
