"""Urgent jobs among those that run side by side, and lanes that open gradually."""

import numpy as np
import pytest
from helpers import Spy, well_jac

import bgo
from bgo.model.requests import Block
from bgo.solvers.side_by_side import side_by_side


@pytest.mark.parametrize(
    ("width", "asynchronous", "lanes"),
    [(1, False, None), (4, False, None), (4, True, None), (4, False, lambda: 2)],
)
def test_an_urgent_job_goes_before_points_that_wait(script, width, asynchronous, lanes):
    answered, rng = [], np.random.default_rng(0)

    def job(low, units, blocks):
        for _ in range(blocks):
            x = low + rng.random((12, 1))
            assert (yield Block(bgo.Objective, x / units, "search")).tolist() == x.ravel().tolist()

    def solver(plan, frame, record):
        waiting = [job(1, frame.units, 1)]

        def urgent():
            return waiting.pop() if waiting and answered else None

        jobs = (job(0, frame.units, 2) for _ in range(4))
        return side_by_side(jobs, width, asynchronous, urgent, lanes)

    script(solver)
    run = bgo.iterate(bgo.Problem(bounds=[(0, 2)]), batch_size=width, asynchronous=asynchronous)
    for request in run:
        answered.append(request.x[0])
        request.reply(request.x[0])
    (places,) = np.nonzero(np.array(answered) > 1)
    assert len(answered) == 9 * 12 and places[0] <= 12 + width and np.ptp(places) == 11


def wells(x):
    return np.sum((x**2 - 1) ** 2 + 0.3 * x, axis=-1)


GRADUAL = {"bounds": [(-2, 2)] * 4, "rng": 0, "batch_size": 16, "options": {"gradual": True}}


@pytest.mark.parametrize("method", ["auto", "multistart"])
def test_gradual_lanes_begin_as_a_serial_run_and_end_full(method):
    given, rows, serial = {"jac": well_jac, "max_evals": 4000, "method": method}, [], Spy(wells)

    def fun(x):
        rows.append(x.copy())
        return wells(x)

    bgo.minimize(fun, vectorized=True, **given, **GRADUAL)
    bgo.minimize(serial, bounds=GRADUAL["bounds"], rng=0, **given)
    assert np.array_equal(np.vstack(rows)[:200], serial.points[:200])
    assert np.mean([len(x) for x in rows[-30:]]) > 6


@pytest.mark.parametrize("jac", [None, well_jac])
@pytest.mark.parametrize("limit", [{"max_evals": 37}, {"max_evals": 300}, {"target": -1.2}])
def test_a_gradual_run_does_not_depend_on_who_evaluates(jac, limit):
    def fun(x):
        return np.where(x[..., 0] > 1.2, np.nan, wells(x))

    one, other = (
        bgo.minimize(fun, jac=jac, history=True, vectorized=way, **limit, **GRADUAL)
        for way in (False, True)
    )
    for name in ("fun", "nfev", "njev", "nfail", "message"):
        assert getattr(one, name) == getattr(other, name)
    assert np.array_equal([x for x, _ in one.history], [x for x, _ in other.history])
