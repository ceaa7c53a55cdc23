"""Calls that timed out or killed their worker, as a resumed run sees them."""

from concurrent.futures import BrokenExecutor, Executor, Future

import numpy as np
import pytest
from helpers import BOX, A, B, Spy, well, well_jac

import bgo
from bgo.evaluation import parallel
from bgo.journal import writer


class Losing(Executor):
    """Calls of the function `name` where x[0] < 0 never return, or kill their worker."""

    def __init__(self, name="fun", dies=False):
        self.name, self.dies = name, dies

    def submit(self, function, job):
        future = Future()
        future.set_running_or_notify_cancel()
        if job.name != self.name or job.arrays[0][0] >= 0 or job.deadline < 0:
            future.set_result(function(job))
        elif self.dies:
            future.set_exception(BrokenExecutor())
        return future


@pytest.fixture
def keywords(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "TICK_SECONDS", 0.001)
    keywords = {"x0": [[-1, -1], [1, -1], [-0.9, 1]], "method": "local", "rng": 0, "batch_size": 2}
    return keywords | {"checkpoint": tmp_path / "run.db", "eval_timeout": 0.001}


def solve(fun, keywords, **changes):
    return bgo.minimize(fun, bounds=BOX, jac=well_jac, **{"workers": Losing()} | keywords | changes)


def about(result, words):
    return [caution for caution in result.cautions if words in caution]


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("name", ["fun", "jac"])
@pytest.mark.parametrize(("dies", "words"), [(False, "eval_timeout"), (True, "died twice")])
def test_the_caution_survives_a_resume(keywords, dies, words, name, asynchronous):
    keywords |= {"workers": Losing(name, dies), "asynchronous": asynchronous}
    first, fun = solve(well, keywords), Spy(well)
    second = solve(fun, keywords)
    assert about(first, words) and second.cautions == first.cautions
    assert (second.nfail, fun.values) == (first.nfail, [])


def test_a_warm_start_and_a_loop_keep_the_caution(keywords):
    caution = about(solve(well, keywords), "eval_timeout")
    with bgo.iterate(bgo.Problem(None, BOX), checkpoint=keywords["checkpoint"]) as run:
        assert about(run.result, "eval_timeout") == caution != []
    with pytest.warns(RuntimeWarning, match="warm start"):
        assert about(solve(well, keywords, batch_size=1), "eval_timeout") == caution


def test_a_lost_call_needs_no_allowance(keywords, monkeypatch):
    monkeypatch.setattr(writer, "ALLOWANCE", 0)
    keywords |= {"bounds": (-2, 2), "workers": Losing(), "max_nfev": 2}
    first, second = (bgo.least_squares(lambda x: x - np.ones(2), **keywords) for _ in range(2))
    assert about(second, "eval_timeout") == about(first, "eval_timeout") != []


@pytest.mark.parametrize(
    "longer",
    [{"eval_timeout": 60, "workers": Losing(None)}, {"eval_timeout": None, "workers": None}],
)
def test_the_advice_to_raise_eval_timeout_works(keywords, longer):
    first = solve(well, keywords)
    assert first.x[0] == pytest.approx(B, abs=1e-5)
    spent = solve(well, keywords, **longer, max_evals=first.nfev)
    assert about(spent, "Raise max_evals too") and len(spent.minima) == len(first.minima)
    mended = solve(well, keywords, **longer)
    assert mended.x == pytest.approx([A, A], abs=1e-5) and "began again" in mended.message
    again = solve(well, keywords, **longer)
    assert again.nfev == mended.nfev and again.cautions == mended.cautions == []


def test_a_global_search_with_more_time_goes_back_to_points_that_timed_out(keywords):
    keywords |= {"x0": None, "method": "multistart", "history": True}
    first, fun = solve(well, keywords, max_evals=30), Spy(well)
    solve(fun, keywords, max_evals=40, eval_timeout=None, workers=None)
    lost = {x.tobytes() for x, f in first.history if np.isnan(f)}
    assert lost & {x.tobytes() for x in fun.points}
