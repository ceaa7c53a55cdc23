"""Seeded families of problems in which neither the bounds nor the start give a variable's size."""

import numpy as np
import pytest
from scipy.optimize import linprog, rosen, rosen_der

import bgo


def seeds(count):
    return pytest.mark.parametrize("seed", range(count))


@pytest.fixture(autouse=True)
def _quiet_overflow():
    with np.errstate(all="ignore"):
        yield


@seeds(8)
def test_a_tiny_start_may_be_a_placeholder(seed):
    rng = np.random.default_rng(seed)
    size, start = 10 ** rng.uniform(-1, 2, 2), np.full(2, 10 ** rng.uniform(-40, -8))
    if seed % 4 > 1:
        start[1] = 0.5 * size[1]
    jac = (lambda x: rosen_der(x / size) / size) if seed % 2 else None
    level = rosen(start / size) if seed % 8 > 3 else 0.0  # f may be zero at the start
    result = bgo.minimize_local(lambda x: rosen(x / size) - level, start, jac=jac)
    assert result.x / size == pytest.approx([1, 1], abs=1e-4)
    assert result.success and not result.cautions


@seeds(8)
def test_a_tiny_start_may_be_meant(seed):
    """A decay whose amplitude may start at zero, so that its time has no effect at first."""
    rng = np.random.default_rng(seed)
    tau = 10 ** rng.uniform(-22, -8)
    t = np.linspace(0, 5 * tau, 20)

    def misfit(p):
        return np.sum((p[0] * np.exp(-t / p[1]) - 2 * np.exp(-t / tau)) ** 2)

    start = [seed % 2, tau * 10 ** rng.uniform(-0.7, 0.7)]
    result = bgo.minimize_local(misfit, start, bounds=[(0, None)] * 2)
    assert result.success and result.x / [2, tau] == pytest.approx([1, 1], rel=1e-4)


@seeds(6)
def test_a_rounded_zero_in_the_start_is_no_size(seed):
    """A string under a load, from a half wave whose last point is sin(pi)."""
    n, low = 9 + 5 * (seed // 2), (0, -np.inf)[seed % 2]
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    load = np.full(n, 8.1 / n**2)
    result = bgo.minimize_local(
        lambda x: 0.5 * x @ stiffness @ x - load @ x,
        np.sin(np.pi * np.arange(1, n + 1) / n),
        bounds=[(low, np.inf)] * n,
        jac=lambda x: stiffness @ x - load,
        hess=lambda x: stiffness,
        gtol=1e-8,
    )
    assert result.x == pytest.approx(np.linalg.solve(stiffness, load), abs=1e-6)
    assert result.success and result.nfev <= 10


@seeds(3)
def test_a_variable_far_below_its_start_is_followed_down(seed):
    rng = np.random.default_rng(seed)
    t, power = np.logspace(6, 9, 30), rng.uniform(1.5, 3)
    y = 300 * (t / 1e9) ** power + rng.normal(size=30)

    def fun(p):
        return np.sum((p[0] * t ** p[1] - y) ** 2)

    powers = np.linspace(power - 0.2, power + 0.2, 2001)
    least = min(fun([t**b @ y / (t**b @ t**b), b]) for b in powers)
    result = bgo.minimize(fun, [1, 1], bounds=[(0, None), (0, 5)], max_evals=6000, rng=seed)
    assert result.fun <= least


@seeds(12)
def test_a_well_that_is_decades_smaller_than_its_interval_is_found(seed):
    rng = np.random.default_rng(seed)
    tau, high = 10 ** rng.uniform(-14, -3), (1, 10, None, 1e4)[seed // 2 % 4]
    t = np.linspace(0, 5 * tau, 40)[1:]

    def fun(x):
        decay = np.exp(-t / x[0])
        misfit = decay - np.exp(-t / tau)
        slope = np.nansum(2 * misfit * decay * t / x[0] ** 2)
        return (misfit @ misfit, [slope]) if seed % 2 else misfit @ misfit

    result = bgo.minimize(fun, bounds=[(0, high)], jac=bool(seed % 2) or None, rng=seed)
    assert result.x / tau == pytest.approx([1], rel=1e-6)
    assert result.success and len(result.minima) == 1 and not result.cautions


@seeds(8)
def test_wells_decades_apart_in_one_variable(seed):
    rng = np.random.default_rng(seed)
    centre, sign = 10 ** rng.uniform(-9, -2), (1, -1)[seed % 2]

    def fun(x):
        u = np.log(sign * x[0] / centre) / 2 if x[0] else -np.inf
        return (u * u - 1) ** 2 + 0.3 * u if x[0] else np.inf

    result = bgo.minimize(fun, bounds=[sorted([0, sign])], rng=seed)
    assert result.fun == pytest.approx(-0.305428, abs=1e-6)


@seeds(8)
def test_a_tiny_well_in_one_variable_is_not_taken_for_noise(seed):
    """The likelihood of a variance."""
    rng = np.random.default_rng(seed)
    variance, high = 10 ** rng.uniform(-12, -3), 10 ** rng.uniform(0, 6)
    result = bgo.minimize(
        lambda x: 50 * (np.log(x[0]) + variance / x[0]), bounds=[(0, high)], rng=seed
    )
    assert result.x / variance == pytest.approx([1], rel=1e-6) and not result.cautions


@seeds(8)
def test_a_narrow_well_beside_zero_is_no_kink(seed):
    rng = np.random.default_rng(seed)
    width, method = 10 ** rng.uniform(-12, -4), ("auto", "probe")[seed % 2]
    centre = width * rng.uniform(-5, 5)
    result = bgo.minimize(
        lambda x: np.hypot(1, (x[0] - centre) / width), bounds=[(-1, 2)], method=method, rng=seed
    )
    assert result.fun == pytest.approx(1, abs=1e-9)
    assert result.success and len(result.minima) == 1 and not result.cautions


@seeds(6)
def test_kinks_in_mixed_units_are_passed(seed):
    """A line by least absolute deviations, against linear programming."""
    rng = np.random.default_rng(seed)
    method, unit = ("local", "probe", "auto")[seed % 3], 10 ** rng.uniform(-8, -3)
    t = rng.normal(size=40)
    data, plain = 1 + t + 0.3 * rng.laplace(size=40), np.c_[np.ones(40), t]
    columns = plain * [unit, 1 / unit]
    result = bgo.minimize(
        lambda p: np.abs(columns @ p - data).sum(),
        [0, 0],
        bounds=[(-100 / unit, 100 / unit)] * 2,
        jac=lambda p: np.sign(columns @ p - data) @ columns,
        method=method,
        rng=seed,
    )
    dual = linprog(-data, A_eq=plain.T, b_eq=[0, 0], bounds=(-1, 1))
    assert result.fun == pytest.approx(-dual.fun)
    assert result.success and len(result.minima) == 1


@seeds(12)
def test_ripples_are_found_in_a_box_a_thousand_times_too_wide(seed):
    rng = np.random.default_rng(seed)
    centre = (0.0, 3e3, rng.uniform(-3e3, 3e3, 3))[seed // 3 % 3]

    def ripples(x):
        d = x - centre
        return d @ d + 3 * np.sum(1 - np.cos(5 * d)), 2 * d + 15 * np.sin(5 * d)

    result = bgo.minimize(
        ripples, bounds=[(-4e3, 7e3)] * 3, jac=True, target=1e-6, max_evals=1500, rng=seed
    )
    assert result.stopped_by == "target"
