"""Vectorised calls, workers of every kind, and the examples that answer batches."""

import logging
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import bgo

ROOT = Path(__file__).parents[2]
BOUNDS = [(-2, 2)] * 3
STARTS = [[1.0, 0, 0], [0.5, 0, 0], [-0.5, 0, 0]]
FROM_STARTS = {"x0": STARTS, "method": "multistart", "batch_size": 3}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def functions():
    """Lambdas, which go to a worker by value. All take one point or a stack of them."""
    return (
        lambda x, c=0.3: np.sum((x * x - 1) ** 2 + c * x, axis=-1),
        lambda x, c=0.3: 4 * x * (x * x - 1) + c,
        lambda x, c=0.3: 12 * x * x - 4,
    )


def kinds():
    w, grad, curve = functions()
    diagonal = bgo.HessianStructure.diagonal(3)
    return w, {
        "differences": {},
        "gradient": {"jac": grad, "args": (0.2,)},
        "joint": {"fun": lambda x: (w(x), grad(x)), "jac": True},
        "dense": {"jac": grad, "hess": lambda x: curve(x)[..., None] * np.eye(3)},
        "values": {"jac": grad, "hess": curve, "hess_structure": diagonal},
        "product": {"jac": grad, "hessp": lambda x, v: curve(x) * v, "precond": lambda x, v: v / 8},
        "differences and product": {"hessp": lambda x, v: curve(x) * v},
        "failures": {"fun": lambda x: np.where(x[..., 0] > 0, np.nan, w(x)), "jac": grad},
        "float32": {"jac": grad, "dtype": np.float32},
        "probe": {"jac": grad, "method": "probe"},
        "sparse product": {"jac": grad, "sparse_hessp": lambda x, i, v: (i, curve(x)[i] * v)},
        "operator": {"jac": grad, "hess": lambda x: LinearOperator((3, 3), lambda v: curve(x) * v)},
    }


W, KINDS = kinds()


def solve(fun=W, **keywords):
    defaults = {"bounds": BOUNDS, "max_evals": 90, "rng": 0, "history": True}
    return bgo.minimize(fun, **defaults | keywords)


def facts(result):
    counts = [result[name] for name in ("fun", "nfev", "njev", "nhev", "nprec", "nfail", "message")]
    return counts, [(x.tolist(), repr(f)) for x, f in result.history]


def marker(folder):
    """A function that leaves a file for each call, named after the process that made it."""
    return lambda text="": (folder / f"{os.getpid()}_{uuid.uuid4().hex}").write_text(text)


def processes(folder):
    return [int(path.name.split("_")[0]) for path in folder.glob("*_*")]


def alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def counted_data(folder):
    """An argument that leaves a file each time that it is unpickled."""

    class Data:
        def __reduce__(self):
            return marker(folder), ()

    return Data()


@pytest.fixture
def loky():
    pytest.importorskip("cloudpickle")
    return pytest.importorskip("joblib.externals.loky")


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in ("sparse product", "operator")])
def test_vectorized_equals_serial(kind):
    expected = solve(**KINDS[kind], batch_size=5)
    assert facts(solve(**KINDS[kind], batch_size=5, vectorized=True)) == facts(expected)


def test_vectorized_calls_are_wide_and_keep_the_budget():
    shapes = []
    given = {"vectorized": True, "batch_size": 16, "max_evals": 101}
    result = solve(lambda x: shapes.append(x.shape) or W(x), **given)
    assert shapes[0] == max(shapes) == (16, 3)
    assert sum(k for k, _ in shapes) == result.nfev == 101


def test_vectorized_hessians_may_come_as_a_list():
    _, grad, curve = functions()
    listed = solve(jac=grad, hess=lambda x: [sparse.diags(d) for d in curve(x)], vectorized=True)
    assert facts(listed) == facts(solve(**KINDS["dense"], vectorized=True))


def test_a_local_search_fills_batches_with_differences():
    widths = []
    result = bgo.minimize_local(
        lambda x: widths.append(len(x)) or W(x), np.full(16, -1.5), vectorized=True
    )
    assert result.success and widths[:2] == [1, 16]


def test_a_local_search_runs_its_differences_on_all_workers():
    together = threading.Barrier(4, timeout=60)

    def fun(x):
        if (x != -1.5).any():
            together.wait()
        return W(x)

    with ThreadPoolExecutor(4) as pool:
        assert bgo.minimize_local(fun, np.full(4, -1.5), workers=pool, max_evals=5).nfev == 5


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"vectorized": True, "workers": 2}, ValueError, "vectorized=True and workers"),
        ({"vectorized": True, **KINDS["sparse product"]}, ValueError, "sparse_hessp"),
        ({"vectorized": True, "fun": np.sum}, ValueError, r"fun .*\(\d+, 3\), the result \(\)"),
        ({"vectorized": True, "jac": np.transpose}, ValueError, "jac must return one result"),
        ({"vectorized": True, "jac": True}, TypeError, r"jac=True, fun must return \(f, g\)"),
        ({"vectorized": "yes"}, TypeError, "vectorized"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": -2}, ValueError, "workers"),
        ({"workers": True}, TypeError, "workers"),
        ({"workers": 2.0}, TypeError, "workers"),
        ({"workers": map}, TypeError, "Executor"),
    ],
)
def test_misuse_is_refused_by_name(keywords, error, message):
    with pytest.raises(error, match=message):
        solve(**keywords)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib.externals.loky", None)
    with pytest.raises(ImportError, match="workers=2 needs joblib, from bgo's 'parallel' extra"):
        solve(workers=2)


@pytest.mark.parametrize("kind", KINDS)
def test_threads_equal_serial_and_stay_open(kind):
    with ThreadPoolExecutor(3) as pool:
        assert facts(solve(**KINDS[kind], workers=pool)) == facts(
            solve(**KINDS[kind], batch_size=3)
        )
        assert pool.submit(int).result() == 0


@pytest.mark.parametrize("kind", ["product", "operator"])
def test_processes_equal_serial(kind, loky):
    expected = solve(**KINDS[kind], batch_size=5)
    assert facts(solve(**KINDS[kind], batch_size=5, workers=2)) == facts(expected)


@posix
def test_all_cores_get_the_data_once_and_are_stopped(loky, tmp_path, monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 3)
    (sent := tmp_path / "sent").mkdir()
    mark, w = marker(tmp_path), W
    result = solve(lambda x, data: mark() + w(x), args=(counted_data(sent),), workers=-1)
    assert facts(result) == facts(solve(batch_size=3))
    assert len(processes(tmp_path)) == 90
    assert sorted(processes(sent)) == sorted(set(processes(tmp_path)))
    assert len(processes(sent)) == 3 and not any(map(alive, processes(sent)))


@pytest.mark.skipif(not hasattr(os, "waitid"), reason="needs os.waitid")
def test_a_process_that_dies_between_jobs_is_replaced_free(loky, tmp_path):
    mark, w, big = marker(tmp_path), W, np.zeros(500_000)  # more than a pipe holds

    def kill_the_worker(result):
        if result.nfev == 1:
            (pid,) = processes(tmp_path)
            os.kill(pid, signal.SIGKILL)
            os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)

    result = solve(lambda x: mark() + w(x) + big[0], workers=1, callback=kill_the_worker)
    assert facts(result) == facts(solve())
    assert sorted(Counter(processes(tmp_path)).values()) == [1, 89]


def test_what_cannot_be_pickled_is_explained(loky):
    with pytest.raises(TypeError, match="workers needs functions and args that can be pickled"):
        solve(args=(threading.Lock(),), workers=2)


def test_a_death_costs_a_retry_then_a_failure_and_spares_the_others(loky, tmp_path):
    mark, w, once = marker(tmp_path), W, tmp_path / "once"

    def fun(x):
        mark(repr(x.tolist()))
        if x[0] == 1 or (x[0] == 0.5 and not once.exists() and once.write_text("!")):
            os._exit(1)
        return w(x)

    result = solve(fun, **FROM_STARTS, max_evals=20, workers=2)
    expected = solve(lambda x: np.nan if x[0] == 1 else w(x), **FROM_STARTS, max_evals=20)
    assert facts(result) == facts(expected) and result.nfail == 1
    calls = Counter(path.read_text() for path in tmp_path.glob("*_*"))
    assert [calls[repr([float(v) for v in x])] for x in STARTS] == [2, 2, 1]
    assert calls.total() == 22
    assert any("worker died twice in 1 of the calls" in text for text in result.cautions)


@posix
@pytest.mark.parametrize("interrupt", [False, True])
def test_an_exception_or_ctrl_c_keeps_finished_values_and_leaves_no_process(
    interrupt, loky, tmp_path
):
    class Diverged(ArithmeticError):
        def __init__(self, step, lock):
            super().__init__(f"diverged in step {step}")
            self.step, self.lock = step, lock

    mark, w = marker(tmp_path), W

    def fun(x):
        mark()
        if x[0] == 0.5:
            return w(x)
        if x[0] == -0.5:  # which starts only once the value at 0.5 has come back
            if not interrupt:
                raise Diverged(7, threading.Lock())
            os.kill(os.getppid(), signal.SIGINT)
        time.sleep(1000)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt if interrupt else Diverged) as caught:
            solve(fun, **FROM_STARTS, workers=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    result = caught.value.bgo_result
    assert (result.nfev, result.x.tolist()) == (1, STARTS[1])
    assert not any(map(alive, processes(tmp_path)))
    if not interrupt:
        assert (caught.value.step, str(caught.value)) == (7, "diverged in step 7")
        assert "in fun" in str(caught.value.__cause__)


class Inline(Executor):
    """Has every job of a batch finished before the run looks at any."""

    def submit(self, function, *args):
        future = Future()
        future.set_result(function(*args))
        return future


@pytest.mark.parametrize("error", [KeyError, StopIteration, BrokenExecutor, KeyboardInterrupt])
def test_values_that_arrive_with_an_exception_are_kept(error, tmp_path):
    def fun(x):
        if x[0] == 1:
            raise error
        return W(x)

    with pytest.raises(error) as caught:
        solve(fun, **FROM_STARTS, workers=Inline(), checkpoint=tmp_path / "run.db")
    assert caught.value.bgo_result.nfev == bgo.read_journal(tmp_path / "run.db").nfev == 2


@pytest.mark.parametrize("how", ["threads", "queue of unknown width", "vectorized"])
def test_nothing_starts_after_max_time(how, monkeypatch):
    now, starts = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "time", lambda: now[0])

    def timed(function):
        def call(x):
            starts.append(now[0])
            now[0] += 1
            return function(x)

        return call

    class Queue(Executor):
        def submit(self, *call):
            return pool.submit(*call)

    with ThreadPoolExecutor(1) as pool:
        way = {"threads": {"workers": pool}, "vectorized": {"vectorized": True}}
        keywords = way.get(how, {"workers": Queue()}) | {"max_evals": None, "batch_size": 8}
        result = solve(timed(W), jac=timed(functions()[1]), max_time=10.5, **keywords)
    assert starts == list(range(11))
    assert result.status == bgo.Status.TIME_LIMIT
    assert how == "vectorized" or result.nfev + result.njev == 11


def test_a_worker_whose_clock_runs_ahead_still_works(monkeypatch):
    class Ahead(Inline):
        def submit(self, *call):
            with monkeypatch.context() as patch:
                patch.setattr(time, "time", lambda: 1e18)
                return super().submit(*call)

    assert solve(workers=Ahead(), max_time=1000).nfev == 90


def test_a_standard_process_pool_works_and_its_breaking_is_no_failed_evaluation():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert facts(solve(np.linalg.norm, workers=pool)) == facts(
            solve(np.linalg.norm, batch_size=2)
        )
        with pytest.raises(BrokenExecutor):
            pool.submit(os._exit, 1).result()
        with pytest.raises(BrokenExecutor) as caught:
            solve(np.linalg.norm, workers=pool)
    assert caught.value.bgo_result.nfail == 0
    assert "cannot restart your executor" in caught.value.__notes__[0]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    import dask

    settings = {
        "distributed.scheduler.allowed-failures": 0,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_dask_equals_serial_without_sending_the_data_each_time(client, tmp_path):
    (sent := tmp_path / "sent").mkdir()
    mark, w, executor = marker(tmp_path), W, client.get_executor()
    result = solve(lambda x, data: mark() + w(x), args=(counted_data(sent),), workers=executor)
    assert facts(result) == facts(solve(batch_size=2))
    assert len(processes(tmp_path)) == 90 and len(set(processes(tmp_path))) == 2
    assert len([pid for pid in processes(sent) if pid != os.getpid()]) < 20
    assert executor.submit(int).result() == 0


def test_dask_passes_exceptions_on(client):
    with pytest.raises(ZeroDivisionError) as caught:
        solve(lambda x: 1 / 0, workers=client.get_executor(), batch_size=1)
    assert caught.value.bgo_result.nfev == 0
    with pytest.raises(TypeError, match=r"client.get_executor\(\)"):
        solve(workers=client)


def test_dask_charges_a_death_only_to_its_cause(client):
    w, keywords = W, FROM_STARTS | {"batch_size": 6, "max_evals": 12}
    result = solve(
        lambda x: os._exit(1) if x[0] == 1 else w(x), **keywords, workers=client.get_executor()
    )
    assert facts(result) == facts(solve(lambda x: np.nan if x[0] == 1 else w(x), **keywords))


def overtaking(folder):
    """The call at the first start returns only after 30 others, which no batch would allow."""
    mark, w = marker(folder), W

    def fun(x):
        for _ in range(6000):
            if x.tolist() != [1, 0, 0] or len(list(folder.glob("*_*"))) >= 30:
                return mark() + w(x)
            time.sleep(0.01)
        raise TimeoutError

    return fun


@pytest.mark.parametrize("who", ["threads", "processes", "dask"])
def test_asynchronous_searches_pass_a_slow_call_and_keep_the_budget(who, request, tmp_path):
    with ThreadPoolExecutor(2) as threads:
        workers = {"threads": threads, "processes": 2}.get(who)
        workers = workers or request.getfixturevalue("client").get_executor()
        result = solve(overtaking(tmp_path), **FROM_STARTS, workers=workers, asynchronous=True)
    assert result.nfev == len(processes(tmp_path)) == 90
    assert result.fun == min(f for _, f in result.history) == W(result.x)


def test_an_asynchronous_run_that_meets_its_target_counts_the_calls_under_way():
    calls, together = [], threading.Barrier(3, timeout=60)

    def fun(x):
        calls.append(x)
        together.wait()
        time.sleep(0.1 * (x[0] != 1))
        return float(x[0] != 1)

    with ThreadPoolExecutor(3) as pool:
        result = solve(fun, **FROM_STARTS, workers=pool, asynchronous=True, target=0)
        assert (result.nfev, len(calls), result.stopped_by) == (3, 3, "target")


def example(name, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")["result"]


def test_the_asyncio_example():
    np.testing.assert_allclose(example("asyncio_batches.py").x, -1.0355787, atol=1e-4)


def test_the_simulator_example_survives_its_simulator_and_resumes(tmp_path, capsys):
    result = example("external_simulator.py", tmp_path / "run.db")
    output = capsys.readouterr().out
    assert "crashed at" in output and "timed out at" in output
    np.testing.assert_allclose(result.x, -1.0355787, atol=1e-3)
    assert example("external_simulator.py", tmp_path / "run.db").fun == result.fun
    assert "crashed at" not in capsys.readouterr().out


def test_the_jax_example():
    if not find_spec("jax"):
        pytest.skip("needs jax")
    # In a process of its own, because it changes JAX's settings and starts JAX's threads.
    command = [sys.executable, str(ROOT / "examples/vectorized_jax.py")]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert float(done.stdout.split("fun:")[1].split()[0]) < 1e-8
