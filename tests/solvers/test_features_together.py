"""Where constraints, integers, fits, intervals and checkpoints meet."""

import tracemalloc

import numpy as np
import pytest
from helpers import Spy
from scipy import optimize, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bgo

RISE = stats.chi2.ppf(0.95, 1) / 2


def bowl(seed, n=3):
    rng = np.random.default_rng(seed)
    root, centre = np.eye(n) + 0.3 * rng.normal(size=(n, n)), rng.uniform(1, 2.5, n)
    return lambda x: 0.5 * np.sum((root @ (x[:n] - centre)) ** 2), centre


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


@pytest.mark.parametrize("seed", range(4))
def test_an_interval_keeps_to_a_constraint_on_an_integer(seed):
    fun, _ = bowl(seed)
    given = {"bounds": [(0, 6), (1, 6), (0, 6)], "integrality": [0, 1, 0], "intervals": 0.95}
    pair = LinearConstraint([1, 1, 0], -np.inf, 3)
    result = bgo.minimize_local(fun, [1, 1, 1], constraints=pair, **given)

    def least(x0):
        def at(k):
            return optimize.minimize_scalar(lambda z: fun(np.array([x0, k, z])), bounds=(0, 6)).fun

        return min(at(k) for k in (1, 2, 3) if x0 + k <= 3)

    allowed = [x0 for x0 in np.linspace(0, 2, 101) if least(x0) <= result.fun + RISE]
    assert result.intervals[0] == pytest.approx([allowed[0], allowed[-1]], abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_an_idle_variable_spans_its_bounds_under_a_constraint(seed):
    fun, centre = bowl(seed)
    binding = LinearConstraint([1, 0, 1, 0], -np.inf, centre[0] + centre[2] - 1)
    given = {"bounds": [(-5, 6)] * 4, "constraints": binding, "intervals": 0.95}
    assert bgo.minimize_local(fun, [0, 1, 0, 1], **given).intervals[3].tolist() == [-5, 6]


@pytest.mark.filterwarnings("ignore:.*journal")
@pytest.mark.parametrize("whole", [[1, 1, 1], [0, 1, 0]])
def test_a_stored_fraction_is_never_the_answer(tmp_path, whole):
    fun, _ = bowl(0)
    given = {"bounds": [(-5, 5)] * 3, "rng": 0, "checkpoint": tmp_path / "run.db"}
    bgo.minimize(fun, max_evals=100, **given)
    result = bgo.minimize(fun, max_evals=500, integrality=whole, **given)
    assert result.success and not (result.x * whole % 1).any() and result.fun == fun(result.x)


@pytest.mark.parametrize("batch_size", [1, 3])
def test_a_run_with_integers_goes_on_after_an_outage(tmp_path, batch_size):
    def fun(x):
        return np.nan if len(spy.points) > works else (x[0] - 7) ** 2 + (x[1] - 3) ** 2

    given = {"bounds": [(0, 10)] * 2, "integrality": True, "checkpoint": tmp_path / "run.db"}
    spy, works = Spy(fun), 6
    assert bgo.minimize(spy, rng=0, batch_size=batch_size, **given).fun > 0
    works = np.inf
    assert bgo.minimize(spy, rng=0, batch_size=batch_size, **given).x.tolist() == [7, 3]


def test_integers_do_not_keep_every_vector_of_residuals():
    t = np.linspace(0, 10, 20_000)
    y = 2 * t**3 * np.exp(-0.8 * t) + 0.1 * np.sin(1e3 * t)
    tracemalloc.start()
    result = bgo.least_squares(
        lambda p: p[0] * t ** p[2] * np.exp(-p[1] * t) - y,
        bounds=([0, 0, 1], [10, 5, 6]),
        integrality=[0, 0, 1],
        max_evals=800,
        rng=0,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x[2] == 3 and peak < 0.4 * result.nfev * t.nbytes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "idle",
    [LinearConstraint([1, 0, 1], ub=900), NonlinearConstraint(lambda p: p[0] * p[1], -np.inf, 500)],
)
def test_a_constraint_that_never_binds_leaves_a_fit_as_it_was(seed, idle):
    t = np.linspace(0, 19, 60)
    y = decay(t, 200, 0.15, 20) + 3 * np.random.default_rng(seed).normal(size=t.size)
    given = {"bounds": (0, [1000, 5, 100]), "rng": seed, "full_output": True}
    plain, held = (
        bgo.curve_fit(decay, t, y, [100, 0.1, 10], **given, **more)
        for more in ({}, {"constraints": idle})
    )
    assert held[0] == pytest.approx(plain[0], 1e-5) and held[1] == pytest.approx(plain[1], 1e-3)
    assert held[2]["result"].stopped_by == "evidence" and held[2]["nfev"] <= 2 * plain[2]["nfev"]


@pytest.mark.parametrize("seed", range(3))
def test_a_frequency_is_scanned_beside_an_idle_constraint_and_an_integer(seed):
    rng = np.random.default_rng(seed)
    t, truth = np.sort(rng.uniform(0, 30, 150)), [1.5, rng.uniform(5, 25), 1.0, 2]

    def wave(t, height, frequency, phase, level):
        return height * np.sin(frequency * t + phase) + level

    y = wave(t, *truth) + 0.1 * rng.normal(size=t.size)
    given = {"constraints": LinearConstraint([1, 0, 0, 1], ub=20), "integrality": [0, 0, 0, 1]}
    box = [0, 0.1, -4, -5], [5, 30, 4, 5]
    popt, _, info, *_ = bgo.curve_fit(wave, t, y, bounds=box, rng=seed, full_output=True, **given)
    assert popt == pytest.approx(truth, abs=0.1) and info["result"].stopped_by == "evidence"


def test_a_plateau_gets_its_caution_under_an_idle_constraint():
    def fun(p):
        return (p[0] - 2) ** 2 + (0.1 + np.exp(-p[1])) ** 2

    given = {"bounds": [(0, 10), (0, 200)], "max_evals": 800, "rng": 0}
    result = bgo.minimize(fun, constraints=LinearConstraint([1, 0], ub=9), **given)
    assert "plateau" in result.cautions[0]


def test_a_rise_to_feasibility_is_not_called_constant():
    c, needs = np.array([2.0, 3.0]), LinearConstraint([[1, 2], [3, 1]], [4, 6])
    given = {"jac": lambda x: c, "bounds": [(0, 10)] * 2, "constraints": needs}
    result = bgo.minimize_local(lambda x: c @ x, [0, 0], **given)
    assert result.x == pytest.approx([1.6, 1.2]) and not result.cautions


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(3))
def test_noise_in_f_does_not_loosen_a_constraint(seed, dtype):
    sphere = NonlinearConstraint(lambda x: x.astype(float) @ x, 4, 4)
    given = {"bounds": [(-5, 6)] * 3, "constraints": sphere, "noise": 0.01, "dtype": dtype}
    result = bgo.minimize_local(bowl(seed)[0], [3, 2, 1], **given)
    assert result.success and result.maxcv < 1e-4


def test_multistart_ends_though_no_descent_ends_at_a_feasible_point():
    side = {"type": "ineq", "fun": lambda x: 1.0 if x.sum() > 1 else -1.0}
    given = {"bounds": [(-2, 2)] * 2, "constraints": side, "method": "multistart", "rng": 0}
    assert bgo.minimize(lambda x: x @ x, **given).nfev < 5000
