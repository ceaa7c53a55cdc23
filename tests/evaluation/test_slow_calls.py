"""Calls in this process that take too long: `eval_timeout`, and a fit's own allowance."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, well

import bgo
from bgo.evaluation import allowance, watchdog

T = np.linspace(0, 4, 12)
Y = np.exp(-T / 1.3) * (1 + 0.01 * np.sin(40 * T))
FIT = {"bounds": (0.1, 10), "max_evals": 200, "rng": 0}


@pytest.fixture(autouse=True)
def short_times(monkeypatch):
    monkeypatch.setattr(watchdog, "TICK_SECONDS", 0.005)
    monkeypatch.setattr(allowance, "LEAST_SECONDS", 0.1)


def spin(seconds=30):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass
    raise AssertionError("the call was not interrupted")


class Stuck:
    """Does not return from the calls with these numbers."""

    def __init__(self, function, *numbers, how=spin):
        self.function, self.numbers, self.how, self.calls = function, numbers, how, 0

    def __call__(self, x):
        self.calls += 1
        if self.calls in self.numbers:
            self.how()
        return self.function(x)


def misfit(p):
    return p[0] * np.exp(-T / p[1]) - Y


def catches_errors():
    try:
        spin()
    except Exception:
        spin()


def swallows_everything():
    for _ in range(2):
        try:
            spin()
        except BaseException:
            continue


def raises_another_error():
    try:
        spin()
    except BaseException as error:
        raise OSError from error


@pytest.mark.parametrize("how", [spin, catches_errors, swallows_everything, raises_another_error])
@pytest.mark.parametrize("given", [{}, {"batch_size": 3}])
def test_eval_timeout_needs_no_workers(how, given):
    fun = Stuck(well, 9, how=how)
    result = bgo.minimize(fun, bounds=BOX, max_evals=60, eval_timeout=0.05, rng=0, **given)
    assert (result.nfev, result.nfail) == (fun.calls, 1)
    assert "1 of the calls passed eval_timeout" in result.cautions[0]


@pytest.mark.parametrize("journal", [False, True])
def test_a_vectorized_call_loses_all_its_points(journal, tmp_path):
    sizes = []

    def fun(xs):
        sizes.append(len(xs))
        return spin() if len(sizes) == 2 else [well(x) for x in xs]

    given = {"checkpoint": tmp_path / "run.db"} if journal else {}
    result = bgo.minimize(
        fun, bounds=BOX, max_evals=99, vectorized=True, eval_timeout=0.05, **given
    )
    assert (result.nfev, result.nfail) == (sum(sizes), sizes[1])
    assert f"{sizes[1]} of the calls passed" in result.cautions[0]


def test_a_gradient_can_be_given_up_too():
    jac = Stuck(lambda x: 2 * x, 2)
    result = bgo.minimize(lambda x: x @ x, bounds=BOX, jac=jac, max_evals=60, eval_timeout=0.05)
    assert result.nfail == 1 and result.fun < 1e-12


def test_the_users_errors_and_signals_are_left_alone():
    def fun(x):
        seen.add((signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)))
        raise KeyError

    seen, threads = set(), threading.active_count()
    with pytest.raises(KeyError):
        bgo.minimize(fun, bounds=BOX, eval_timeout=60)
    assert seen == {(signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM))}
    assert threading.active_count() == threads


def test_no_interruption_escapes_from_calls_that_end_as_it_comes(monkeypatch):
    monkeypatch.setattr(watchdog, "TICK_SECONDS", 1e-4)
    monkeypatch.setattr(watchdog, "LOOKS", 1)

    def fun(x):
        time.sleep(pauses.uniform(0, 4e-4))
        return well(x)

    pauses = np.random.default_rng(0)
    given = {"max_evals": 600, "options": {"max_initial_failures": 600}}
    result = bgo.minimize(fun, bounds=BOX, eval_timeout=2e-4, **given)
    assert result.nfev == 600 and result.nfail


@pytest.mark.parametrize("in_a_thread", [False, True])
def test_a_fit_gives_up_a_far_call_and_says_so(in_a_thread):
    fit = lambda: bgo.least_squares(Stuck(misfit, 150), [1, 1], **FIT)  # noqa: E731
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(fit).result() if in_a_thread else fit()
    assert result.success and result.x == pytest.approx([1, 1.3], rel=0.02)
    assert "1 of the calls took vastly longer" in result.message and not result.cautions


def test_a_fit_gives_up_a_far_call_on_its_own_workers(monkeypatch):
    monkeypatch.setattr(allowance, "TIMES_USUAL", 0)
    monkeypatch.setattr(allowance, "TIMES_SLOWEST", 0)
    far = bgo.least_squares(misfit, [1, 1], history=True, **FIT).history[150].x

    def fun(p, t=T, y=Y):
        time.sleep(30 * bool((p == far).all()))
        return p[0] * np.exp(-t / p[1]) - y

    assert "given up" in bgo.least_squares(fun, [1, 1], workers=1, **FIT).message


@pytest.mark.parametrize(
    ("slow", "given"),
    [([150], {"eval_timeout": np.inf}), ([3], {}), ([1, 150], {}), ([3], {"method": "local"})],
)
def test_a_fit_waits_for_calls_that_are_merely_slow(slow, given):
    """When told to, in its first descent, and if the first call was as slow, as a compiler's is."""
    fun = Stuck(misfit, *slow, how=lambda: time.sleep(0.2))
    assert not bgo.least_squares(fun, [1, 1], **FIT, **given).nfail


def test_a_call_that_was_given_up_is_replayed(tmp_path):
    given = FIT | {"checkpoint": tmp_path / "fit.db"}
    first = bgo.least_squares(Stuck(misfit, 150), [1, 1], **given)
    again = bgo.least_squares(fun := Stuck(misfit), [1, 1], **given)
    assert not fun.calls and again.message.count("1 of the calls took vastly longer") == 1
    assert (again.nfail, again.x.tolist()) == (1, first.x.tolist())
    given |= {"max_evals": 400}
    assert "began again" not in bgo.least_squares(misfit, [1, 1], **given).message
    given |= {"max_evals": 600, "eval_timeout": np.inf}
    assert "began again" in bgo.least_squares(misfit, [1, 1], **given).message


def test_a_resumed_fit_gives_up_the_very_call_in_which_it_was_stopped(tmp_path):
    def stop():
        raise KeyboardInterrupt

    given = FIT | {"checkpoint": tmp_path / "fit.db"}
    with pytest.raises(KeyboardInterrupt):
        bgo.least_squares(Stuck(misfit, 150, how=stop), [1, 1], **given)
    assert "given up" in bgo.least_squares(Stuck(misfit, 1), [1, 1], **given).message
