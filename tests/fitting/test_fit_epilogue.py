"""The calls that follow the search keep to its workers and its limits."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bgo import least_squares
from bgo.driver import limits
from bgo.model.status import Status


def shifted(x):
    return x - np.array([1.0, 2.0])


def inexact(x):
    return np.append(shifted(x), 1.0)


def stop():
    raise KeyboardInterrupt


def test_they_are_made_in_worker_processes():
    result = least_squares(lambda x: x, 1, lambda x: [float(os.getpid())], workers=1, target=9)
    assert result.jac.item() != os.getpid()


def test_eval_timeout_applies():
    free = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        given = {"workers": pool, "eval_timeout": 0.2, "target": 10}
        result = least_squares(shifted, [0, 0], lambda x: free.wait(5) + np.eye(2), **given)
        free.set()
    assert result.jac is None and result.njev == result.nfail == 1
    assert "eval_timeout" in result.cautions[-1]


def test_they_do_not_wait_for_a_busy_pool_beyond_the_time_limit(monkeypatch):
    monkeypatch.setattr(limits, "LEAST_GRACE", 0.0)
    free = threading.Event()
    with ThreadPoolExecutor(1) as pool:

        def fun(x):
            pool.submit(free.wait, 5)
            return shifted(x)

        result = least_squares(fun, [0, 0], workers=pool, target=10, max_time=0.3)
        free.set()
    assert result.jac is None and result.nfev == 1 and "ran out of time" in result.message


def test_a_replayed_search_owns_up_to_them(tmp_path):
    given = {"target": 10, "checkpoint": tmp_path / "fit.db", "rng": 0}
    with pytest.raises(KeyboardInterrupt):  # just after the search
        least_squares(lambda x: shifted(x) if (x == 3).all() else stop(), [3, 3], **given)
    message = least_squares(shifted, [3, 3], **given).message
    assert "every evaluation" not in message
    assert "every evaluation" in least_squares(shifted, [3, 3], **given).message


def test_a_time_limit_is_no_success_even_at_a_minimum():
    result = least_squares(inexact, [0, 0], max_time=0.2, rng=0)
    assert result.status == Status.TIME_LIMIT and not result.success
    assert result.minima[0].x == pytest.approx([1, 2])


def test_an_exception_after_the_search_looks_like_one_during_it():
    results = []
    for target in (10, 0):
        with pytest.raises(KeyboardInterrupt) as caught:
            least_squares(lambda x: shifted(x) if (x == 3).all() else stop(), [3, 3], target=target)
        assert len(caught.value.__notes__) == 1
        results.append(caught.value.bgo_result)
    after, during = results
    assert after.keys() == during.keys() and not after.success
    assert all(after[name] == during[name] for name in ("status", "message", "stopped_by"))


@pytest.mark.parametrize("name", ["max_nfev", "maxfev"])
def test_the_message_names_the_limit_as_it_was_given(name):
    message = least_squares(inexact, bounds=([0, 0], [3, 3]), rng=0, **{name: 100}).message
    assert f"{name}=100" in message and "max_evals" not in message
