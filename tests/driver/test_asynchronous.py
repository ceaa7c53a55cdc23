"""Runs whose replies come in any order, from any thread."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BEST, BOX, Spy, answer, well, well_hess, well_jac
from scipy.sparse.linalg import aslinearoperator

import bgo


def start(hessian=None, gradient=True, **keywords):
    problem = bgo.Problem([[2, 2], [1, -2], [-2, 1]], BOX, hessian, gradient=gradient)
    return bgo.iterate(problem, **{"asynchronous": True, "batch_size": 4, "rng": 0} | keywords)


def at_random(run, fun, jac=well_jac, seed=0):
    """Answer until the run has finished, and return the requests that are still out."""
    rng, out = np.random.default_rng(seed), []
    while not run.finished:
        out += iter(run.ask, None)
        assert 0 < len(out) <= 4
        answer(out.pop(rng.integers(len(out))), fun, jac, well_hess)
    assert run.ask() is None
    return out


@pytest.mark.parametrize("asynchronous", [True, False])
@pytest.mark.parametrize("gradient", [True, False])
def test_the_budget_counts_the_requests_that_are_out(method, gradient, asynchronous):
    for budget in (1, 2, 3, 5, 9, 14):
        fun = Spy(well)
        run = start(gradient=gradient, method=method, max_evals=budget, asynchronous=asynchronous)
        assert not at_random(run, fun, seed=budget)
        assert run.result.nfev == len(fun.values) == budget
        assert (run.result.fun, run.result.stopped_by) == (min(fun.values), "max_evals")


def test_the_search_ends_by_itself_at_the_minimum(global_method):
    run = start("dense", method=global_method)
    at_random(run, well)
    assert run.result.success and run.result.fun == pytest.approx(BEST, abs=1e-6)


def test_looking_at_the_result_changes_nothing():
    def values(look):
        run, out, fun = start(max_evals=120), [], Spy(well)
        while out := [*out, *iter(run.ask, None)]:
            for request in out[:-3:-1]:
                answer(request, fun, well_jac)
                assert not look or run.result.nfev == len(fun.values)
            del out[-2:]
        return fun.values

    assert values(look=True) == values(look=False)


def test_late_replies_count_and_nothing_more_is_asked():
    run = start(method="multistart", target=0)
    first, second, *_ = iter(run.ask, None)
    second.reply(-1.0)
    assert run.finished and run.ask() is None and run.result.stopped_by == "target"
    first.reply(-2.0)
    assert (run.result.nfev, run.result.fun, run.result.x.tolist()) == (2, -2, [2, 2])


def test_max_time_ends_a_run_that_waits(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    run = start(max_time=5)
    assert run.ask() is not None and not run.finished
    now[0] = 5
    assert run.ask() is None and run.finished and run.result.stopped_by == "max_time"


def test_a_callback_sees_each_improvement_and_may_look_at_the_run():
    fun, seen = Spy(well), []

    def callback(result):
        assert run.result.nfev == result.nfev and not run.finished
        seen.append(result.fun)
        if len(seen) == 4:
            raise StopIteration

    run = start(callback=callback)
    at_random(run, fun)
    assert seen == sorted(set(np.minimum.accumulate(fun.values)), reverse=True)
    assert run.result.stopped_by == "callback"


@pytest.mark.parametrize("asynchronous", [True, False])
def test_any_thread_may_ask_and_reply(asynchronous):
    run, calls = start(max_evals=300, asynchronous=asynchronous), []

    def work(_):
        while not run.finished:
            request = run.ask()
            time.sleep(0)
            if request is not None:
                request.reply((fun if request.code == 2 else well_jac)(request.x))

    def fun(x):
        calls.append(x)
        return well(x)

    with ThreadPoolExecutor(5) as pool:
        list(pool.map(work, range(5)))
    assert run.result.nfev == len(calls) == 300
    assert run.result.fun == min(map(well, calls))


def test_a_loop_raises_rather_than_wait_for_ever():
    run = start(method="multistart", max_evals=30)
    batch = next(run.batches())
    assert len(batch) == 4
    for loop in (run, run.batches()):
        with pytest.raises(RuntimeError, match=r"unanswered.*run\.ask\(\)"):
            next(iter(loop))
    for request in batch:
        answer(request, well, well_jac)
    for request in run:
        answer(request, well, well_jac)
    assert run.result.nfev == 30


def test_asking_in_a_synchronous_run_keeps_it_reproducible():
    run = start(asynchronous=False, max_evals=100, history=True)
    at_random(run, well)
    fun = Spy(well)
    starts = [[2, 2], [1, -2], [-2, 1]]
    bgo.minimize(fun, starts, bounds=BOX, jac=well_jac, batch_size=4, rng=0, max_evals=100)
    assert [f for _, f in run.result.history] == fun.values


@pytest.mark.parametrize("workers", [0, 3])
def test_minimize_streams_with_or_without_workers(workers):
    keywords = {"jac": well_jac, "hess": lambda x: aslinearoperator(well_hess(x)), "rng": 0}
    keywords |= {"bounds": BOX, "asynchronous": True, "batch_size": 3, "max_evals": 200}
    with ThreadPoolExecutor(3) as pool:
        result = bgo.minimize(well, workers=pool if workers else None, **keywords)
    assert result.nfev == 200 and result.fun == pytest.approx(BEST, abs=1e-6)
