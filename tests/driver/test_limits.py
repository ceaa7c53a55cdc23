"""Budgets, time, targets and stopping rules, and the best point at any stop."""

import itertools
import time

import numpy as np
import pytest
from helpers import BEST, BOX, Spy, answer, well, well_jac

import bgo


@pytest.mark.parametrize("batch_size", [1, 3])
def test_the_budget_is_exact(solve, method, derivatives, batch_size):
    for budget in range(1, 41):
        fun = Spy(well)
        result = solve(
            fun,
            [1, 1],
            bounds=BOX,
            method=method,
            max_evals=budget,
            batch_size=batch_size,
            rng=budget,
            **derivatives,
        )
        assert result.nfev == len(fun.values) <= budget
        assert result.fun == min(fun.values)


def test_a_large_budget_is_used(global_method):
    result = bgo.minimize(
        well, bounds=BOX, jac=well_jac, method=global_method, max_evals=30_000, rng=0
    )
    assert result.nfev == 30_000
    assert result.success and "max_evals" in result.message


def test_a_budget_is_used_with_one_variable(global_method):
    result = bgo.minimize(well, bounds=BOX[:1], method=global_method, max_evals=700, rng=0)
    assert result.nfev == 700


@pytest.mark.parametrize(
    ("method", "rule", "values"),
    [
        ("auto", "patience", (20, 2000)),
        ("auto", "attempts_max", (1, 30)),
        ("probe", "attempts_max", (1, 30)),
        ("multistart", "attempts_max", (1, 30)),
    ],
)
def test_the_rule_that_ends_a_run_is_named_and_can_be_set(method, rule, values):
    brief, long = (
        bgo.minimize(well, bounds=BOX, jac=well_jac, method=method, rng=0, options={rule: value})
        for value in values
    )
    assert f"{rule}={values[0]}" in brief.message
    assert 2 * brief.nfev < long.nfev


def test_a_target_ends_the_run_at_once(solve, global_method, derivatives):
    fun = Spy(well)
    result = solve(fun, [1, 1], bounds=BOX, method=global_method, target=-0.6, rng=0, **derivatives)
    assert result.success and "target" in result.message
    assert fun.values[-1] <= -0.6 < min(fun.values[:-1])


def test_a_target_out_of_reach_meets_a_named_cap():
    result = bgo.minimize(well, bounds=BOX, jac=well_jac, target=-1, rng=0)
    assert (result.status, result.nfev) == (-18, 20_000)
    assert "max_evals=20000" in result.message


@pytest.mark.parametrize("batch_size", [1, 4])
def test_nothing_starts_after_the_deadline(solve, method, batch_size, monkeypatch):
    now, starts = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def slow(x):
        starts.append(now[0])
        now[0] += 0.05
        return well(x)

    fun = Spy(slow)
    result = solve(fun, [2, 2], bounds=BOX, method=method, max_time=0.5, batch_size=batch_size)
    assert 0.4 < max(starts) < 0.5
    assert result.status == -19
    assert result.fun == min(fun.values)


ENDLESS = {
    "parabola": (lambda x: (x[0] - 0.3) ** 2, lambda x: 2 * (x - 0.3), 1),
    "constant": (lambda x: 1.0, np.zeros_like, 2),
    "flat": (lambda x: x[0] ** 4 + 1e-16 * x[1] ** 2, lambda x: [4 * x[0] ** 3, 2e-16 * x[1]], 2),
}


@pytest.mark.parametrize("with_gradient", [False, True])
@pytest.mark.parametrize("name", ENDLESS)
def test_a_run_with_no_options_ends_soon(method, name, with_gradient):
    fun, jac, n = ENDLESS[name]
    for seed in range(3):
        result = bgo.minimize(
            fun,
            [1.5] * n,
            bounds=BOX[:n],
            jac=jac if with_gradient else None,
            method=method,
            rng=seed,
        )
        assert result.success and result.minima
        assert result.nfev < 10_000
        assert result.fun <= (name == "constant") + 1e-12


def assert_holds_the_best(result, fun):
    best = int(np.argmin(fun.values))
    assert result.fun == fun.values[best]
    assert np.array_equal(result.x, fun.points[best])
    assert result.jac is None or np.allclose(result.jac, well_jac(result.x), atol=1e-5)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError, StopIteration])
@pytest.mark.parametrize("after", [1, 4, 6])
def test_an_exception_keeps_its_type_and_carries_the_best(method, derivatives, kind, after):
    def fragile(x):
        if len(fun.values) == after:
            raise kind
        return well(x)

    fun = Spy(fragile)
    with pytest.raises(kind) as caught:
        bgo.minimize(fun, [2, 2], bounds=BOX, method=method, rng=0, **derivatives)
    assert_holds_the_best(caught.value.bgo_result, fun)
    assert not caught.value.bgo_result.success


def test_a_callback_sees_each_improvement_and_can_stop(solve, method, derivatives):
    fun, seen = Spy(well), []

    def callback(result):
        assert_holds_the_best(result, fun)
        seen.append(result.fun)
        if len(seen) == 4:
            raise StopIteration

    result = solve(fun, [2, 2], bounds=BOX, method=method, callback=callback, rng=0, **derivatives)
    assert seen == sorted(set(np.minimum.accumulate(fun.values)), reverse=True)
    assert result.status == -82 and "callback" in result.message
    assert_holds_the_best(result, fun)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_loop_can_be_left_at_any_point_and_taken_up_again(method, batch_size):
    keywords = {"method": method, "max_evals": 60, "batch_size": batch_size, "rng": 0}
    run, fun = bgo.iterate(bgo.Problem([2, 2], BOX), **keywords), Spy(well)
    while run.result.status == bgo.Status.RUNNING:
        for request in itertools.islice(run, 3):
            answer(request, fun, well_jac)
        next(iter(run), None)  # seen, but left unanswered
        assert_holds_the_best(run.result, fun)
    unbroken = Spy(well)
    bgo.minimize(unbroken, [2, 2], bounds=BOX, jac=well_jac, **keywords)
    assert fun.values == unbroken.values


def test_a_larger_budget_repeats_the_requests_of_a_smaller_one(global_method):
    short, long = Spy(well), Spy(well)
    for fun, budget in ((short, 300), (long, 1500)):
        result = bgo.minimize(
            fun, bounds=BOX, jac=well_jac, method=global_method, max_evals=budget, rng=3
        )
    assert long.values[:300] == short.values
    assert result.fun == pytest.approx(BEST, abs=1e-6)


def test_running_out_of_memory_returns_the_best(monkeypatch):
    def exhausted(*_):
        raise MemoryError("no room")

    monkeypatch.setattr("bgo.solvers.trb.step.Stepper.shortcut", exhausted)
    result = bgo.minimize_local(well, [2, 2], bounds=BOX, jac=well_jac)
    assert (result.status, result.fun) == (-1, well(np.array([2.0, 2.0])))
