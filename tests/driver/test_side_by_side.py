"""Jobs that run side by side each get their own replies, in step or as these arrive."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bgo
from bgo.model.requests import Block
from bgo.solvers.side_by_side import side_by_side

questions = st.tuples(st.sampled_from(["single", "list", "block"]), st.integers(0, 7))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    plans=st.lists(st.lists(questions, max_size=4), max_size=8),
    width=st.integers(1, 5),
    asynchronous=st.booleans(),
    nested=st.booleans(),
)
def test_each_reply_returns_to_its_asker(script, plans, width, asynchronous, nested):
    finished, running, rng = [], set(), np.random.default_rng(0)

    def job(name, frame):
        running.add(name)
        assert len(running) <= width * (1 + nested)  # jobs are drawn only when a lane is free
        for form, size in plans[name]:
            ys = rng.random((size if form == "list" else size + 1, 1)) / frame.units
            expected = (ys * frame.units).ravel().tolist()
            if form == "single":
                assert (yield bgo.Objective(ys[0], "search")) == expected[0]
            elif form == "list":
                assert (yield [bgo.Objective(y, "search") for y in ys]) == expected
            else:
                assert (yield Block(bgo.Objective, ys, "search")).tolist() == expected
        running.remove(name)
        finished.append(name)

    def solver(plan, frame, record):
        jobs = (job(name, frame) for name in range(len(plans)))
        return side_by_side(
            (side_by_side(jobs, width, asynchronous) for _ in range(2)) if nested else jobs,
            width,
            asynchronous,
        )

    script(solver)
    run = bgo.iterate(bgo.Problem(bounds=[(0, 1)]), batch_size=width, asynchronous=asynchronous)
    out = []
    while not run.finished:
        out += iter(run.ask, None)
        assert 0 < len(out) <= width
        request = out.pop(rng.integers(len(out)))
        request.reply(request.x[0])
    assert run.result.stopped_by == "script"
    assert sorted(finished) == list(range(len(plans)))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_slow_reply_holds_up_the_others_only_in_step(script, asynchronous):
    def job(start):
        for k in range(5):
            yield bgo.Objective(np.array([start + k / 100]), "search")

    script(lambda *_: side_by_side(map(job, (0.1, 0.5)), 2, asynchronous))
    run = bgo.iterate(bgo.Problem(bounds=[(0, 1)]), batch_size=2, asynchronous=asynchronous)
    slow = run.ask()
    for request in iter(run.ask, None):
        request.reply(1.0)
    assert run.result.nfev == (5 if asynchronous else 1)
    assert not run.finished
    slow.reply(1.0)
    assert run.ask() is not None
