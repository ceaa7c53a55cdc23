"""Functions that are noisy, rounded, integrated loosely or kinked."""

import zlib
from functools import lru_cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bgo

BOX, START = [(-2, 3)] * 2, [-1.0, -1.0]


def bowl(x):
    d = x - 0.7
    return d[0] ** 2 + 2 * d[1] ** 2 + 0.5 * d[0] * d[1]


def errors(kind):
    """A function of x with mean 0 and standard deviation 1."""
    rng = np.random.default_rng(0)
    return {
        "hash": lambda x: 3**0.5 * (zlib.crc32(x.tobytes()) / 2**31 - 1),
        "ripple": lambda x: 2**0.5 * np.sin(1e9 * x[0] + 1.7e9 * x[1]),
        "random": lambda x: rng.normal(),
    }[kind]


@pytest.mark.parametrize("method", ["local", "auto"])
@pytest.mark.parametrize("level", [1e-6, 1e-3])
@pytest.mark.parametrize("kind", ["hash", "ripple", "random"])
def test_noise_is_measured_and_the_minimum_listed_once(kind, level, method):
    error = errors(kind)
    result = bgo.minimize(
        lambda x: 2 + bowl(x) + level * error(x), START, bounds=BOX, method=method, rng=0
    )
    assert result.success and bowl(result.x) < 10 * level and len(result.minima) == 1
    assert level / 5 < result.noise < 5 * level
    assert any("noisy" in caution for caution in result.cautions)


@pytest.mark.parametrize("digits", [3, 5, 8])
def test_a_value_printed_to_few_digits_is_minimised_to_its_last(digits):
    result = bgo.minimize_local(lambda x: round(1 + bowl(x), digits), START, bounds=BOX)
    assert result.success and bowl(result.x) < 3 * 10.0**-digits


def test_a_stated_level_is_used_without_a_caution():
    error = errors("random")
    result = bgo.minimize_local(lambda x: bowl(x) + 1e-4 * error(x), START, noise=1e-4)
    assert result.noise == 1e-4 and bowl(result.x) < 1e-3 and not result.cautions


def test_a_broken_promise_of_exactness_is_pointed_out():
    error = errors("hash")
    result = bgo.minimize_local(lambda x: bowl(x) + 1e-4 * error(x), START, noise=0)
    assert result.noise == 0 and any("noise=0" in caution for caution in result.cautions)


def test_harmless_noise_gets_no_caution():
    error = errors("hash")
    result = bgo.minimize_local(lambda x: 0.3 + bowl(x) + 1e-9 * error(x), START)
    assert bowl(result.x) < 1e-8 and not result.cautions


def test_an_exact_function_pays_for_one_table_at_most():
    asked, told = (bgo.minimize_local(lambda x: 1 + bowl(x), START, noise=n) for n in (None, 0))
    assert asked.nfev <= told.nfev + 7 and asked.noise == 0 and not asked.cautions


def test_an_integrators_inexact_sensitivities_are_not_called_wrong():
    times = np.linspace(0, 8, 15)
    truth = 3 / (1 + 29 * np.exp(-1.2 * times))
    data = truth + 0.03 * np.random.default_rng(0).normal(size=times.size)

    def rates(_, state, rate, limit):
        y, by_rate, by_limit = state
        pull, growth = rate * (1 - 2 * y / limit), y * (1 - y / limit)
        return rate * growth, pull * by_rate + growth, pull * by_limit + rate * (y / limit) ** 2

    @lru_cache(1)
    def run(*p):
        return solve_ivp(rates, (0, 8), [0.1, 0, 0], args=p, t_eval=times, rtol=1e-3).y

    result = bgo.least_squares(
        lambda p: run(*p)[0] - data, [1.7, 1], lambda p: run(*p)[1:].T, (0.1, 5), method="local"
    )
    assert result.success and not result.cautions
    assert result.x == pytest.approx([1.2, 3], rel=0.02)


@pytest.mark.parametrize("start", [(1.4, 1.1), (1.6, 0.95)])
def test_an_integrators_jagged_cost_is_noise_and_no_wrong_gradient(start):
    times = np.linspace(0, 10, 20)

    def rates(_, state, birth, death):
        (prey, hunters), slopes = state[:2], state[2:].reshape(2, 2)
        coupling = np.array([[birth - hunters, -prey], [hunters, prey - death]])
        forced = coupling @ slopes + np.diag([prey, -hunters])
        return np.append(coupling.diagonal() * state[:2], forced)

    def run(p, rtol):
        return solve_ivp(rates, (0, 10), [3, 0.5, 0, 0, 0, 0], args=p, t_eval=times, rtol=rtol).y

    data = run((1.5, 1), 1e-9)[0] + 0.1 * np.random.default_rng(0).normal(size=times.size)

    def cost(p):
        y = run(tuple(p), 1e-3)
        return np.sum((y[0] - data) ** 2), 2 * y[2:4] @ (y[0] - data)

    result = bgo.minimize_local(cost, start, bounds=[(0.5, 3)] * 2, jac=True)
    assert result.success and result.x == pytest.approx([1.5, 1], rel=0.02)


def test_a_users_forward_differences_pass_in_many_variables():
    weights = np.linspace(1, 9, 80)
    result = bgo.minimize_local(
        lambda x: weights @ (x - 0.7) ** 2,
        -np.ones(80),
        jac=lambda x: weights * (2 * x - 1.4 + 1e-6),
    )
    assert result.success and result.fun < 1e-8


KINKED = {
    "sum": (lambda x: np.abs(x - 0.7).sum(), [0.7, 0.7]),
    "max": (lambda x: max(abs(x[0] + x[1] - 1), abs(x[0] - 2 * x[1] - 1)), [1, 0]),
    "lasso": (lambda x: np.sum((x - [0.1, 2]) ** 2) + np.abs(x).sum(), [0, 1.5]),
    "hinge": (lambda x: np.maximum(0, 1 - x).sum() + 0.1 * x @ x, [1, 1]),
}


@pytest.mark.parametrize("name", KINKED)
def test_a_convex_function_with_kinks_has_one_minimum_and_a_caution(name, method):
    fun, solution = KINKED[name]
    result = bgo.minimize(fun, [-1, 2], bounds=BOX, method=method, rng=0)
    assert result.success and result.x == pytest.approx(solution, abs=1e-4)
    assert len(result.minima) == 1
    assert any("not smooth" in caution for caution in result.cautions)


def test_a_staircase_is_descended():
    result = bgo.minimize(lambda x: np.sum(np.round(4 * x) ** 2), START, bounds=BOX, rng=0)
    assert result.fun == 0 and len(result.minima) == 1


@pytest.mark.parametrize(
    ("method", "unit"), [("local", 1e-4), ("local", 1e-9), ("probe", 1e-6), ("auto", 1e-6)]
)
def test_kinks_in_mixed_units_are_passed(method, unit):
    rng = np.random.default_rng(0)
    t = rng.normal(size=40)
    columns, data = np.c_[np.full(40, unit), t / unit], 1 + t + 0.3 * rng.laplace(size=40)
    result = bgo.minimize(
        lambda p: np.abs(columns @ p - data).sum(),
        [0, 0],
        bounds=[(-100 / unit, 100 / unit)] * 2,
        jac=lambda p: np.sign(columns @ p - data) @ columns,
        method=method,
        rng=0,
    )
    assert result.success and len(result.minima) == 1
    assert result.fun == pytest.approx(11.393325885)  # by linear programming


def test_the_edge_of_a_level_floor_is_not_noise():
    result = bgo.minimize(
        lambda x: np.sum(np.maximum(np.abs(x) - 1, 0) ** 2),
        [3, 3, 4],
        bounds=[(-5, 6)] * 3,
        max_evals=400,
        rng=0,
    )
    assert result.fun == 0 and result.noise == 0 and not result.cautions


def test_scatter_far_away_is_not_reported_of_an_exact_fit():
    def wave(t, height, rate, phase, level):
        return height * np.sin(rate * t + phase) + level

    t, truth, rng = np.linspace(0, 10, 100), np.array([2, 7, 1, 0.5]), np.random.default_rng(1)
    rng.normal(size=100)
    start = truth * (1 + 0.2 * rng.uniform(-1, 1, 4))
    # At the huge rates that the search tries, the cost looks like noise.
    result = bgo.least_squares(lambda p: wave(t, *p) - wave(t, *truth), start, rng=1)
    assert result.cost < 1e-20 and result.noise == 0
    assert not any("noisy" in caution for caution in result.cautions)


@pytest.mark.parametrize("seed", range(3))
def test_loud_noise_does_not_hide_the_way_off_a_saddle(seed):
    rng = np.random.default_rng(seed)
    result = bgo.minimize_local(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2 + 0.01 * rng.normal(),
        [0, 1],
        bounds=[(-2, 2)] * 2,
        jac=lambda x: [4 * x[0] * (x[0] ** 2 - 1), 2 * x[1]],
    )
    assert abs(result.x[0]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_the_edge_of_a_penalty_is_not_noise(seed):
    result = bgo.minimize_local(
        lambda x: np.sum((x - 1) ** 2) if x.sum() < 1.5 else 1e10,
        np.random.default_rng(seed).uniform(-2, 0, 3),
        bounds=[(-2, 2)] * 3,
    )
    assert result.noise < 1e-6 and "not smooth" in result.cautions[0]


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("with_jacobian", [False, True])
def test_a_noisy_fit_does_not_stop_at_a_saddle(with_jacobian, stated):
    """Along u[0] the cost falls from 0 to either 0.5, though Gauss-Newton's model curves up."""
    for seed in range(10):
        rng = np.random.default_rng(seed)
        turn, centre = np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.uniform(1, 2, 3)

        def exact(x, turn=turn, centre=centre):
            u = turn @ (x - centre)
            return np.array([1.5 - u[0] ** 2, np.sqrt(2.5) * u[0], u[1], 2 * u[2]])

        def jacobian(x, turn=turn, centre=centre):
            return (
                np.vstack([[-2 * turn[0] @ (x - centre), 0, 0], np.diag([2.5**0.5, 1, 2])]) @ turn
            )

        result = bgo.least_squares(
            lambda x, exact=exact, rng=rng: exact(x) + 1e-4 * rng.normal(size=4),
            centre + [1e-3, 0.5, -0.5] @ turn,
            jacobian if with_jacobian else "2-point",
            method="local",
            noise=1.5e-4 if stated else None,
        )
        assert 0.5 * np.sum(exact(result.x) ** 2) < 1.09375 + 2e-3, seed
