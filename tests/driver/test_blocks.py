"""Blocks of points, whoever answers them: one call at a time, a loop, or a vectorised function."""

import itertools
import time

import numpy as np
import pytest
from helpers import Spy, by_loop, well, well_jac

import bgo
from bgo.model.requests import Block
from bgo.solvers.side_by_side import side_by_side

BOUNDS = [(-2, 2), (0.5, 0.5), (-100, 100)]
POINTS = np.random.default_rng(0).uniform(-2, 2, (12, 2))
FULL = np.insert(POINTS, 1, 0.5, axis=1)
VALUES = [well(x) for x in FULL]


def in_batches(fun, **keywords):
    return bgo.minimize(fun, batch_size=5, **keywords)


def vectorized(fun, jac=None, **keywords):
    def stacked(function):
        def call(xs):
            assert 0 < len(xs) <= 5
            return np.array([function(x) for x in xs])

        return function and call

    return bgo.minimize(stacked(fun), jac=stacked(jac), vectorized=True, batch_size=5, **keywords)


SERIAL = [bgo.minimize, by_loop]
ALL = [*SERIAL, in_batches, vectorized]


@pytest.fixture
def ask(script):
    """Has the search ask these blocks, and gives the list of their replies and the units."""

    def use(*blocks):
        seen = []

        def solver(plan, frame, record):
            seen.append(frame.units)
            for kind, points in blocks:
                seen.append((yield Block(kind, points / frame.units, "search")))

        script(solver)
        return seen

    return use


def patchy(function):
    return lambda x: function(x) * (np.nan if x[0] > 1 else 1)


@pytest.mark.parametrize("solve", ALL)
def test_replies_are_scaled_arrays_that_mark_failures(ask, solve):
    seen = ask((bgo.Objective, POINTS), (bgo.Gradient, POINTS))
    result = solve(patchy(well), bounds=BOUNDS, jac=patchy(well_jac), history=True)
    (units, f, g), failed = seen, POINTS[:, 0] > 1
    assert np.array_equal(f, np.where(failed, np.inf, VALUES))
    expected = np.where(failed[:, None], np.nan, well_jac(POINTS) * units)
    assert np.array_equal(g, expected, equal_nan=True)
    assert (result.nfev, result.njev, result.nfail) == (12, 12, 2 * failed.sum()) and failed.any()
    assert np.array_equal([x for x, _ in result.history], FULL)
    assert result.fun == f.min() and np.array_equal(result.jac, well_jac(result.x))


def test_a_joint_block(ask):
    seen = ask((bgo.ObjectiveAndGradient, POINTS))
    bgo.minimize(lambda x: (well(x), patchy(well_jac)(x)), bounds=BOUNDS, jac=True)
    f, g = seen[1]
    assert f.tolist() == VALUES
    assert np.array_equal(np.isnan(g).all(axis=1), POINTS[:, 0] > 1)


@pytest.mark.parametrize("solve", ALL)
def test_the_budget_is_exact_inside_a_block(ask, solve):
    ask((bgo.Objective, POINTS))
    for budget in range(1, 12):
        fun = Spy(well)
        result = solve(fun, bounds=BOUNDS, max_evals=budget)
        assert fun.values == VALUES[:budget]
        assert (result.nfev, result.fun) == (budget, min(fun.values))
        assert result.stopped_by == "max_evals"


def stop_at_the_best(result):
    if result.fun == min(VALUES):
        raise StopIteration


@pytest.mark.parametrize("solve", SERIAL)
@pytest.mark.parametrize("rule", [{"target": min(VALUES)}, {"callback": stop_at_the_best}])
def test_nothing_is_evaluated_after_a_stop_inside_a_block(ask, solve, rule):
    ask((bgo.Objective, POINTS))
    fun = Spy(well)
    result = solve(fun, bounds=BOUNDS, **rule)
    assert len(fun.values) == result.nfev == np.argmin(VALUES) + 1 < 12
    assert [result.stopped_by] == list(rule)


@pytest.mark.parametrize("solve", SERIAL)
def test_initial_failures_are_counted_inside_a_block(ask, solve):
    ask((bgo.Objective, POINTS))
    result = solve(lambda x: np.nan, bounds=BOUNDS, options={"max_initial_failures": 7})
    assert (result.nfev, result.stopped_by) == (7, "max_initial_failures")


@pytest.mark.parametrize("solve", [bgo.minimize, in_batches])
def test_rows_answered_before_an_exception_count(ask, solve):
    ask((bgo.Objective, POINTS))
    values = iter(VALUES[:7])
    with pytest.raises(StopIteration) as caught:
        solve(lambda x: next(values), bounds=BOUNDS)
    result = caught.value.bgo_result
    assert (result.nfev, result.fun, result.stopped_by) == (7, min(VALUES[:7]), "exception")


@pytest.mark.parametrize("solve", ALL)
def test_repeated_points_and_those_outside_cost_nothing(ask, solve):
    rows = np.array([*POINTS[[0, 1, 2, 3, 4, 4, 5, 5]], [np.nan, 0], [3, 0], POINTS[6]])
    seen, fun = ask((bgo.Objective, rows), (bgo.Objective, POINTS[6:8])), Spy(well)
    result = solve(fun, bounds=BOUNDS)
    assert fun.values == VALUES[:8] and (result.nfev, result.nfail) == (8, 0)
    assert seen[1].tolist() == [*VALUES[:5], VALUES[4], *VALUES[5:6] * 2, np.inf, np.inf, VALUES[6]]
    assert seen[2].tolist() == VALUES[6:8]


@pytest.mark.parametrize("solve", ALL)
@pytest.mark.parametrize("idling", ["nothing", "one point", "a block"])
def test_a_solver_that_asks_nothing_new_still_sees_the_clock(script, solve, idling, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def solver(plan, frame, record):
        y = POINTS[0] / frame.units
        for now[0] in range(100):
            block = Block(bgo.Objective, np.array([y, y]), "search")
            yield {"nothing": [], "one point": bgo.Objective(y, "search"), "a block": block}[idling]

    script(solver)
    assert solve(well, bounds=BOUNDS, max_time=50).stopped_by == "max_time"
    assert now[0] == 50


@pytest.mark.parametrize("solve", ALL)
@pytest.mark.parametrize("batch", [{}, {"batch_size": 3, "asynchronous": True}])
def test_a_solver_that_goes_in_circles_is_ended(script, solve, batch):
    def solver(plan, frame, record):
        for _ in itertools.count():
            yield bgo.Objective(POINTS[0] / frame.units, "search")

    script(solver)
    result = solve(well, bounds=BOUNDS, **(batch if solve in SERIAL else {}))
    assert (result.nfev, result.stopped_by) == (1, "exhausted")


def test_several_lanes_share_one_vectorised_call(script):
    def job(k, frame):
        ys = POINTS[4 * k : 4 * k + 4] / frame.units
        assert (yield bgo.Objective(ys[0], "search")) == VALUES[4 * k]
        assert (yield Block(bgo.Objective, ys[1:], "local")).tolist() == VALUES[4 * k + 1 :][:3]

    script(lambda plan, frame, record: side_by_side((job(k, frame) for k in range(3)), 5))
    fun = Spy(lambda xs: np.array([well(x) for x in xs]))
    result = bgo.minimize(fun, bounds=BOUNDS, vectorized=True, batch_size=5)
    assert [len(xs) for xs in fun.points] == [3, 5, 4]
    assert (result.nfev, result.trb.f_eval, result.fun) == (12, 9, min(VALUES))
    assert np.array_equal(result.x, FULL[np.argmin(VALUES)])
