"""Intervals through every way of running: loops, batches, limits and checkpoints."""

import time

import numpy as np
import pytest
from helpers import Spy, answer

import bgo

T = np.linspace(0, 5, 20)
Y = 3 * np.exp(-0.7 * T) + 0.3 * np.random.default_rng(0).normal(size=T.size)
BOX = [(0, 10)] * 2


def residuals(x):
    return (x[0] * np.exp(-x[1] * T) - Y) / 0.3


def cost(x):
    return 0.5 * np.sum(residuals(x) ** 2)


def search(fun=cost, **keywords):
    return bgo.minimize(fun, bounds=BOX, **({"intervals": 0.95, "rng": 0} | keywords))


def fit(fun=residuals, **keywords):
    keywords = {"intervals": 0.95, "rng": 0} | keywords
    return bgo.least_squares(fun, bounds=([0, 0], [10, 10]), **keywords)


DOORS = pytest.mark.parametrize(("door", "fun"), [(search, cost), (fit, residuals)])


@pytest.fixture(scope="module")
def ends():
    """By a grid, with the best amplitude for each rate and the reverse."""
    a, k = np.linspace(2, 4, 801)[:, None], np.linspace(0.4, 1.2, 801)
    curves = np.exp(-np.outer(k, T))
    f = (a * a * (curves**2).sum(axis=1) - 2 * a * (curves @ Y)) / 0.18
    i, j = np.nonzero(f < f.min() + 1.9207)
    return pytest.approx(np.array([a[[i.min(), i.max()], 0], k[[j.min(), j.max()]]]), abs=3e-3)


def test_a_loop_asks_what_minimize_does(ends):
    run = bgo.iterate(bgo.Problem(bounds=BOX, gradient=False), intervals=0.95, rng=0)
    for request in run:
        assert request.x.min() >= 0
        answer(request, cost)
    assert run.result.intervals == ends and run.result.nfev == search().nfev


def test_the_sides_share_batches(ends):
    problem = bgo.Problem([3, 1], BOX, gradient=False)

    def batches(level):
        run, sizes = bgo.iterate(problem, method="local", batch_size=4, intervals=level), []
        for batch in run.batches():
            sizes.append(len(batch))
            for request in batch:
                answer(request, cost)
        return run.result, sizes

    result, sizes = batches(0.95)
    assert result.intervals == ends and np.mean(sizes[len(batches(None)[1]) :]) > 2.5


def test_replies_may_come_in_any_order(ends):
    rng, out = np.random.default_rng(0), []
    problem = bgo.Problem(bounds=BOX, gradient=False)
    run = bgo.iterate(
        problem, batch_size=3, asynchronous=True, max_evals=600, intervals=0.95, rng=0
    )
    while not run.finished:
        out += iter(run.ask, None)
        answer(out.pop(rng.integers(len(out))), cost)
    assert run.result.intervals == ends and run.result.nfev <= 600


@DOORS
def test_every_budget_is_kept_and_a_missing_end_has_its_caution(door, fun):
    whole, partial = door(fun).intervals, 0
    for budget in [*range(10, 130, 7), 400]:
        spy = Spy(fun)
        result = door(spy, max_evals=budget)
        found = ~np.isnan(result.intervals)
        assert len(spy.points) == result.nfev <= budget
        assert result.intervals[found] == pytest.approx(whole[found], abs=3e-3)
        assert found.all() != any("NaN" in caution for caution in result.cautions)
        partial += found.any() and not found.all()
    assert partial and found.all() and result.success


def test_a_time_limit_leaves_time_for_them(ends, monkeypatch):
    spy = Spy(cost)
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(spy.points)))
    result = search(spy, max_time=600)
    assert result.intervals == ends and result.nfev <= 600


def test_a_target_is_followed_by_a_descent_to_the_minimum(ends):
    assert search(target=search().fun + 1).intervals == ends


def test_a_run_that_is_called_off_makes_no_calls_for_them():
    def stop(result):
        raise StopIteration

    result = search(callback=stop)
    assert result.nfev == search(callback=stop, intervals=None).nfev
    assert np.isnan(result.intervals).all() and "intervals are NaN" in result.cautions[-1]


@DOORS
@pytest.mark.parametrize("how", [{}, {"batch_size": 3}, {"batch_size": 3, "asynchronous": True}])
def test_they_can_be_added_to_a_finished_checkpoint_and_are_kept_there(door, fun, how, tmp_path):
    how = how | {"checkpoint": tmp_path / "run.db", "options": {"patience": 30}}
    plain, spy = door(fun, intervals=None, **how), Spy(fun)
    result = door(spy, **how)
    calls = len(spy.points)
    assert 0 < calls == result.nfev - plain.nfev < 80
    assert result.intervals == pytest.approx(door(fun).intervals, abs=3e-3)
    assert door(spy, **how).intervals.tolist() == result.intervals.tolist()
    assert len(spy.points) == calls


@DOORS
def test_a_run_that_broke_off_among_the_profiles_goes_on_there(door, fun, tmp_path):
    whole, spy = door(fun, max_evals=400), Spy(fun)

    def breaking(x):
        if len(spy.points) == whole.nfev - (35 if door is fit else 10):  # before a look for kinks
            raise KeyboardInterrupt
        return spy(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        door(breaking, max_evals=400, checkpoint=tmp_path / "run.db")
    broken = caught.value.bgo_result
    assert broken.x.tolist() == whole.x.tolist() and 0 < np.isnan(broken.intervals).sum() < 4
    result = door(spy, max_evals=400, checkpoint=tmp_path / "run.db")
    assert result.intervals.tolist() == whole.intervals.tolist() and len(spy.points) == whole.nfev
