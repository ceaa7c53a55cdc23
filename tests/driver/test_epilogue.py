"""What follows a search is the same through every door, and keeps to the run's limits."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, Spy, well, well_jac

import bgo
from bgo.model.books.minima import LocalMinimum
from bgo.model.requests import Objective

T = np.linspace(-3, 3, 30)
NOISE = 0.01 * np.random.default_rng(0).normal(size=T.size)
SIDES = [0, -5], [5, 5]


def peak(p):
    """The width may have either sign."""
    with np.errstate(all="ignore"):
        return p[0] * np.exp(-0.5 * (T / p[1]) ** 2) - np.exp(-0.5 * T**2) - NOISE


def fit_by_loop(fun, x0, sides, **keywords):
    problem = bgo.Problem(x0, np.transpose(sides), residuals=True, gradient=False)
    run = bgo.iterate(problem, **keywords)
    for request in run:
        request.reply(fun(request.x))
    return run.result


def assert_same_fit(one, other):
    for name in ("x", "cost", "jac", "active_mask", "optimality", "nfev", "status", "cautions"):
        np.testing.assert_equal(one[name], other[name], name)


@pytest.mark.parametrize("given", [{}, {"max_evals": 500}, {"batch_size": 3}, {"target": 0.1}])
@pytest.mark.parametrize("seed", range(3))
def test_iterate_gives_the_fit_of_least_squares(seed, given):
    start = [2, 1.5 * (-1) ** seed]
    fit = bgo.least_squares(peak, start, bounds=SIDES, rng=seed, **given)
    assert_same_fit(fit_by_loop(peak, start, SIDES, rng=seed, **given), fit)
    assert fit.jac is not None and ("target" in given or fit.x[1] * start[1] > 0)


@pytest.mark.parametrize("sides", [([0, 0], [1e20, 1e20]), ([0, 1e20], [5, 1e23])])
def test_iterate_reads_the_huge_bounds_of_a_fit_in_the_same_way(sides):
    fun = lambda x: (1 + x) ** -0.05  # noqa: E731
    fit = bgo.least_squares(fun, [1, 1], bounds=sides, method="local")
    assert_same_fit(fit_by_loop(fun, [1, 1], sides, method="local"), fit)
    assert fit.active_mask.tolist() == [1, 1]


@pytest.mark.parametrize("given", [{}, {"max_nfev": 400}, {"target": 0.1}])
def test_an_asynchronous_fit_is_finished_too_and_replays(given, tmp_path):
    fun, given = Spy(peak), {"checkpoint": tmp_path / "fit.db", "rng": 0, **given}
    with ThreadPoolExecutor(3) as pool:
        first, again = (
            bgo.least_squares(
                fun, [2, -1.5], bounds=SIDES, workers=pool, asynchronous=True, **given
            )
            for _ in range(2)
        )
    assert first.nfev == len(fun.points) <= given.get("max_nfev", math.inf)
    assert first.jac is not None and ("target" in given or first.x[1] < 0)
    assert_same_fit(first, again)


@pytest.mark.parametrize("who", ["alone", "vectorized", "batches", "stream"])
@pytest.mark.parametrize("stop", ["max_time", "callback"])
def test_an_interrupted_curve_fit_still_gets_its_covariance(who, stop, monkeypatch):
    now, calls = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def line(t, a, b):
        calls.extend(np.ravel(a))
        now[0] = len(calls) / 100
        return a * t + b

    def callback(result):
        if result.minima and result.minima[0].fun == result.cost:
            raise StopIteration

    y, given = 2 * T + 1 + NOISE, {"bounds": (-9, 9), "full_output": True, "rng": 0}
    given |= {"max_time": 4} | ({"callback": callback} if stop == "callback" else {})
    with ThreadPoolExecutor(2) as pool:
        given |= {"workers": pool} if who in ("batches", "stream") else {}
        given |= {"vectorized": who == "vectorized", "asynchronous": who == "stream"}
        _, pcov, info, *_ = bgo.curve_fit(line, T, y, **given)
    assert pcov == pytest.approx(np.polyfit(T, y, 1, cov=True)[1], rel=1e-3, abs=1e-10)
    assert info["nfev"] == len(calls) and not info["result"].success


@pytest.mark.parametrize("budget", [None, 300])
def test_a_confirmed_minimum_has_its_gradient(solve, global_method, derivatives, budget):
    for seed in range(4):
        given = {"method": global_method, "max_evals": budget, "rng": seed, **derivatives}
        result = solve(well, bounds=[(-2, 2), (-0.9, 2)], **given)
        assert result.nfev == budget or budget is None
        if result.minima[0].fun == result.fun:
            assert result.jac == pytest.approx(well_jac(result.x), abs=1e-5)


@pytest.mark.parametrize("budget", [None, 400])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_so_has_one_of_several_that_tie_exactly(n, budget):
    for seed in range(4):
        given = {"bounds": [(-2, 2.5)] * n, "max_evals": budget, "rng": seed}
        result = bgo.minimize(lambda x: np.sum((x * x - 1) ** 2), **given)
        assert result.jac == pytest.approx(4 * result.x * (result.x**2 - 1), abs=1e-6)
        assert result.nfev == budget or budget is None


@pytest.fixture
def bare_minimum(script):
    """A search that lists a minimum without derivatives, and then samples for ever."""

    def solver(plan, frame, record):
        y = np.array([-1.0355787, -1.0355787]) / frame.units
        record.minima.add(LocalMinimum(y, (yield Objective(y, "search")), 0.0))
        for step in range(10**6):
            yield Objective(np.array([1.0, step / 1e4]) / frame.units, "search")

    script(solver)


def test_the_gate_holds_back_what_the_gradient_needs(bare_minimum, solve, tmp_path):
    fun, given = Spy(well), {"bounds": BOX, "checkpoint": tmp_path / "run.db", "rng": 0}
    for budget, calls in (100, 100), (100, 100), (150, 148):  # the journal has the last two
        result = solve(fun, max_evals=budget, **given)
        assert result.nfev == len(fun.points) == calls and result.fun == min(fun.values)
        assert result.jac == pytest.approx(well_jac(result.x), abs=1e-6)
    assert solve(well, bounds=BOX, max_evals=20).jac is None  # too dear for so small a budget


def test_the_gradient_is_not_sought_after_the_deadline(bare_minimum, solve, monkeypatch):
    fun, jac = Spy(well), Spy(well_jac)
    monkeypatch.setattr(time, "perf_counter", lambda: len(fun.points))
    assert solve(fun, bounds=BOX, jac=jac, max_time=10).jac is None and not jac.points


@pytest.mark.parametrize(
    "given",
    [
        {"bounds": BOX, "method": "local"},
        {"bounds": BOX, "options": {"patience": 20}},
        {"bounds": BOX, "method": "multistart", "options": {"attempts_max": 2}},
        {"bounds": [(1, 1), (1, 1)]},
        {"bounds": [(1, 1), (1, 1 + 1e-15)]},  # so few floats that the search runs out of points
    ],
)
def test_a_missed_target_is_no_success_whatever_ends_the_run(solve, given):
    result = solve(well, [1, 1], target=-5, max_evals=3000, rng=0, **given)
    assert not result.success and "without reaching the target" in result.message


@pytest.mark.parametrize("given", [{}, {"vectorized": True}, {"batch_size": 2}, {"target": 9}])
@pytest.mark.parametrize("door", ["least_squares", "curve_fit"])
def test_stop_iteration_from_a_model_keeps_its_type(door, given):
    supply = iter([0.0])
    with pytest.raises(StopIteration) as caught:
        if door == "curve_fit":
            bgo.curve_fit(lambda t, a, b: a * t + b + next(supply), T, T, [1, 0.1], rng=0, **given)
        else:
            bgo.least_squares(lambda p: p + next(supply), [1, 2], rng=0, **given)
    assert caught.value.bgo_result.nfev and caught.value.bgo_result.stopped_by == "exception"
