"""Workers that hang, die or never start, and runs that are interrupted or killed."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import bgo
from bgo.evaluation import parallel

ROOT = Path(__file__).parents[2]
BOUNDS = [(-2, 2)] * 2
STARTS = {"x0": [[1.0, 0], [0.5, 0], [-0.5, 0]], "method": "multistart", "batch_size": 3}
PRELUDE = """
import ctypes, os, signal, subprocess, time
from concurrent.futures import ThreadPoolExecutor
import bgo
signal.signal(signal.SIGINT, signal.default_int_handler)
def mark(*pids):
    with open("draft", "w") as file:
        print(*pids, file=file)
    os.rename("draft", "pids")
def solve(fun, **keywords):
    return bgo.minimize(fun, bounds=[(-2, 2)] * 2, max_evals=3, rng=0, **keywords)
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def solve(fun, **keywords):
    return bgo.minimize(fun, **{"bounds": BOUNDS, "rng": 0, "history": True} | keywords)


def failed(result):
    return [x.tolist() for x, f in result.history if math.isnan(f)]


def until(condition):
    end = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


@contextmanager
def script(code, folder):
    """Runs in a process group of its own. Gives the process, and the ids that it marks."""
    process = subprocess.Popen(
        [sys.executable, "-c", PRELUDE + code],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        until((folder / "pids").exists)
        yield process, [int(word) for word in (folder / "pids").read_text().split()]
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class OnLoad:
    """An argument that makes this call when it is unpickled."""

    def __init__(self, function, *args):
        self.call = function, args

    def __reduce__(self):
        return self.call


SIMULATE = """
def fun(x):
    child = subprocess.Popen(["sleep", "100"])
    mark(os.getpid(), child.pid)
    return 1e10 if child.wait() else 0.0
"""


@linux
@pytest.mark.parametrize(
    ("workers", "to_all"), [("None", False), ("1", False), ("1", True)], ids=str
)
def test_a_simulator_killed_by_ctrl_c_leaves_nothing_in_the_journal(workers, to_all, tmp_path):
    code = f"{SIMULATE}solve(fun, workers={workers}, checkpoint='run.db')"
    with script(code, tmp_path) as (process, pids):
        process.send_signal(signal.SIGSTOP)  # so that the run is the last to notice
        os.killpg(process.pid, signal.SIGINT)
        if to_all:  # as a batch system does
            for pid in pids:
                os.kill(pid, signal.SIGINT)
            until(lambda: gone(pids[1]))
        time.sleep(0.2)
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == -signal.SIGINT
    assert bgo.read_journal(tmp_path / "run.db").nfev == 0
    until(lambda: all(map(gone, pids)))


@pytest.mark.parametrize("failure", [math.nan, math.inf, (math.nan, [0, 0]), (1, [math.nan, 0])])
def test_a_failure_that_arrives_with_ctrl_c_is_not_kept(failure, tmp_path):
    joint = isinstance(failure, tuple)

    class Interrupted(Executor):
        def submit(self, function, job):
            if job.arrays[0][0] == -0.5:
                raise KeyboardInterrupt
            future = Future()
            future.set_result(function(job))
            return future

    def fun(x):
        return failure if x[0] == 1 else (7.0, x) if joint else 7.0

    with pytest.raises(KeyboardInterrupt):
        solve(fun, **STARTS, jac=joint, workers=Interrupted(), checkpoint=tmp_path / "run.db")
    assert [f for _, f in bgo.read_journal(tmp_path / "run.db").history] == [7.0]


@linux
@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_nothing_outlives_a_killed_run(kill, tmp_path):
    code = """
def fun(x):
    plain = subprocess.Popen(["sleep", "100"])
    apart = subprocess.Popen(["sleep", "100"], start_new_session=True)
    orphan = subprocess.check_output("sleep 100 >/dev/null & echo $!", shell=True)
    mark(os.getpid(), plain.pid, apart.pid, int(orphan))
    ctypes.PyDLL(None).sleep(100)  # keeps the GIL
solve(fun, workers=1)
"""
    with script(code, tmp_path) as (process, pids):
        assert len(pids) == 4 and not any(map(gone, pids))
        kill(process.pid, signal.SIGKILL)
        until(lambda: all(map(gone, pids)))


@linux
def test_a_killed_asynchronous_run_resumes_and_repeats_no_answered_call(tmp_path):
    code = """
def fun(x):
    if x[0] == 1:
        while bgo.read_journal("run.db").nfev < 20:
            time.sleep(0.01)
        mark(os.getpid())
        time.sleep(100)
    time.sleep(0.01 * abs(x[0]))
    return float(x @ x)
bgo.minimize(fun, [[1.0, 0], [0.5, 0], [-0.5, 0]], bounds=[(-2, 2)] * 2, method="multistart", rng=0,
             batch_size=3, max_evals=10**6, workers=2, asynchronous=True, checkpoint="run.db")
"""
    with script(code, tmp_path) as (process, pids):
        process.kill()
    until(lambda: gone(pids[0]))
    path, calls = tmp_path / "run.db", []
    answered = [x.tolist() for x, _ in bgo.read_journal(path).history]
    with ThreadPoolExecutor(2) as pool:
        keywords = {"workers": pool, "asynchronous": True, "max_evals": len(answered) + 10}
        result = solve(
            lambda x: calls.append(x.tolist()) or x @ x, **STARTS, **keywords, checkpoint=path
        )
    assert len(calls) == 10 and result.nfev == len(answered) + 10 >= 30
    assert [1, 0] in calls and [0.5, 0] in answered and [0.5, 0] not in calls


def test_processes_that_die_while_loading_are_named_and_no_point_is_blamed(tmp_path):
    path = tmp_path / "run.db"
    with pytest.raises(BrokenExecutor, match=r"died while loading.*exit code 3") as caught:
        solve(lambda x, _: 0.0, args=(OnLoad(os._exit, 3),), workers=1, checkpoint=path)
    assert caught.value.bgo_result.nfev == bgo.read_journal(path).nfev == 0


def test_an_executor_whose_workers_die_while_loading_is_named():
    class Dying(Executor):
        def submit(self, function, job):
            future = Future()
            future.set_exception(BrokenExecutor("it exited"))
            return future

    with pytest.raises(BrokenExecutor, match=r"died while loading.*it exited") as caught:
        solve(np.sum, workers=Dying(), batch_size=2)
    assert caught.value.bgo_result.nfev == 0


def test_processes_start_inside_a_daemon(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert solve(np.sum, workers=1, max_evals=3).nfev == 3
    assert multiprocessing.current_process().daemon


@pytest.mark.parametrize("asynchronous", [False, True])
def test_max_time_cancels_jobs_queued_behind_other_work(asynchronous):
    release, calls = threading.Event(), []
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(release.wait, 60)
        result = solve(calls.append, workers=pool, max_time=0.1, asynchronous=asynchronous)
        assert not other.done()
        release.set()
    assert (result.status, result.nfev, calls) == (bgo.Status.TIME_LIMIT, 0, [])


def test_max_time_ends_a_process_that_never_finishes_loading():
    result = solve(lambda x, _: 0.0, args=(OnLoad(time.sleep, 1000),), workers=1, max_time=0.2)
    assert (result.status, result.nfev) == (bgo.Status.TIME_LIMIT, 0)


def wait_for_file(path):
    until(path.exists)


def hang_at_one(x, release):
    if x[0] == 1:
        wait_for_file(release)
    return float(x @ x)


def test_a_process_pool_s_queue_counts_against_max_time_but_not_eval_timeout(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    first, second = tmp_path / "first", tmp_path / "second"
    monkeypatch.syspath_prepend(Path(__file__).parent)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        other = pool.submit(wait_for_file, first)
        result = solve(np.sum, workers=pool, max_time=0.4, eval_timeout=0.05)
        assert (result.status, result.nfev, other.done()) == (bgo.Status.TIME_LIMIT, 0, False)
        first.touch()
        other.result()
        keywords = {"workers": pool, "eval_timeout": 0.2, "max_evals": 1}
        result = solve(hang_at_one, x0=[1, 0], args=(second,), **keywords)
        second.touch()
    assert failed(result) == [[1, 0]]
    assert not list(temporary.glob("bgo-*"))


@linux
def test_eval_timeout_kills_the_call_and_its_program_and_spares_the_loading(tmp_path):
    def fun(x, _):
        if x[0] == 1:
            child = subprocess.Popen(["sleep", "100"])
            with open(tmp_path / "pids", "a") as file:
                print(os.getpid(), child.pid, file=file)
            child.wait()
        return float(x @ x)

    slow_load = (OnLoad(time.sleep, 0.6),)
    result = solve(fun, **STARTS, args=slow_load, workers=2, eval_timeout=0.5, max_evals=9)
    assert (failed(result), result.nfev) == ([[1, 0]], 9)
    pids = (tmp_path / "pids").read_text().split()
    assert len(pids) == 2  # so it was not tried again
    until(lambda: all(map(gone, pids)))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_eval_timeout_abandons_a_thread_and_the_others_go_on(asynchronous, tmp_path):
    release = tmp_path / "release"
    with ThreadPoolExecutor(2) as pool:
        keywords = {"workers": pool, "eval_timeout": 0.3, "max_evals": 20}
        keywords["asynchronous"] = asynchronous
        result = solve(hang_at_one, **STARTS, args=(release,), **keywords)
        release.touch()
    assert (failed(result), result.nfev) == ([[1, 0]], 20)
    assert any(text.startswith("1 of the calls passed eval_timeout") for text in result.cautions)


def test_an_executor_full_of_abandoned_calls_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "STALL_SECONDS", 0)
    release = tmp_path / "release"
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(TimeoutError, match=r"1 of its workers.*eval_timeout=0.02") as caught:
            solve(hang_at_one, **STARTS, args=(release,), workers=pool, eval_timeout=0.02)
        release.touch()
    assert caught.value.bgo_result.nfev == caught.value.bgo_result.nfail == 1


@contextmanager
def dask_cluster(workers, folder, processes=False):
    distributed = pytest.importorskip("distributed")
    import dask

    settings = {
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.scheduler.work-stealing": False,  # which a hung worker may not answer
        "temporary-directory": str(folder),
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_max_time_ends_a_run_on_a_cluster_without_workers(tmp_path):
    with dask_cluster(0, tmp_path) as client:
        result = solve(np.sum, workers=client.get_executor(), max_time=0.1, eval_timeout=0.01)
        assert (result.status, result.nfev) == (bgo.Status.TIME_LIMIT, 0)
        until(lambda: not client.cluster.scheduler.tasks)


def test_dask_finishes_calls_under_way_at_max_time_and_abandons_hung_ones(tmp_path):
    release = tmp_path / "release"
    with dask_cluster(2, tmp_path) as client:
        executor = client.get_executor()
        result = solve(lambda x: time.sleep(1) or 1.0, **STARTS, workers=executor, max_time=0.5)
        assert (result.nfev, result.nfail) == (2, 0)
        keywords = {"workers": executor, "eval_timeout": 0.4, "max_evals": 12}
        result = solve(hang_at_one, **STARTS, args=(release,), **keywords)
        release.touch()
    assert (failed(result), result.nfev) == ([[1, 0]], 12)


def test_dask_cancels_queued_jobs_when_a_stream_reaches_its_target(tmp_path, monkeypatch):
    withdraw, release = parallel.Parallel._withdraw_queued, tmp_path / "release"

    def withdraw_then_release(self):
        withdraw(self)
        release.touch()

    def fun(x):
        if (tmp_path / "called").exists():
            wait_for_file(release)
        (tmp_path / "called").touch()
        return 0.0

    monkeypatch.setattr(parallel.Parallel, "_withdraw_queued", withdraw_then_release)
    with dask_cluster(1, tmp_path) as client:
        executor = client.get_executor()
        result = solve(fun, workers=executor, batch_size=8, asynchronous=True, target=1)
    assert result.stopped_by == "target" and result.nfev <= 2


def test_a_call_that_dask_retries_has_its_whole_timeout_again(tmp_path):
    def dies_once(x):
        time.sleep(0.2)
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return x @ x

    with dask_cluster(1, tmp_path, processes=True) as client:
        result = solve(dies_once, workers=client.get_executor(), eval_timeout=0.9, max_evals=2)
    assert (tmp_path / "died").exists() and (result.nfev, result.nfail) == (2, 0)


@linux
def test_a_death_is_a_failed_point_where_sigchld_is_ignored():
    previous = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        result = solve(
            lambda x: os._exit(3) if x[0] == 1 else x @ x, **STARTS, workers=1, max_evals=3
        )
    finally:
        signal.signal(signal.SIGCHLD, previous)
    assert failed(result) == [[1.0, 0.0]]


@pytest.mark.parametrize("wrap", [np.asarray, memoryview, np.ma.asarray])
@pytest.mark.parametrize("joint", [False, True])
def test_threads_may_reuse_their_output_arrays(wrap, joint):
    own = threading.local()

    def fun(x, reuse):
        out = vars(own).setdefault("out", np.empty(2)) if reuse else np.empty(2)
        out[:] = x**3 - 1
        return (np.sum(x**4 / 4 - x), wrap(out)) if joint else wrap(out)

    door = bgo.minimize if joint else bgo.least_squares
    given = {"bounds": BOUNDS, "jac": True} if joint else {"bounds": ([-2, -2], [2, 2])}
    given |= {"rng": 0, "max_evals": 200, "history": True, "batch_size": 8}
    with ThreadPoolExecutor(2) as pool:
        result = door(fun, args=(True,), workers=pool, **given)
    expected = door(fun, args=(False,), **given)
    assert [f for _, f in result.history] == [f for _, f in expected.history]
