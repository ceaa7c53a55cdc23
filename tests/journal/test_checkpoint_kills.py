"""Checkpoints against real processes: SIGKILL, a full disk, and a rival writer."""

import json
import os
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import bgo

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL")
ROOT = Path(__file__).parents[2]
PRELUDE = """
import os, signal, sys, time
import numpy as np
import bgo
path, bounds = sys.argv[1], [(-2, 2)] * 2
def w(x):
    return float(np.sum((x * x - 1) ** 2 + 0.3 * x))
"""
BOUNDS = [(-2, 2)] * 2


def w(x):
    return float(np.sum((x * x - 1) ** 2 + 0.3 * x))


def python(*arguments):
    # One BLAS thread, because a process with threads must not fork.
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)


def scenario(name, folder):
    done = python(ROOT / "tests/fixtures/journal_kills.py", name, folder)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    return report["kills"], report["whole"], report["broken"]


@pytest.mark.parametrize("name", ["serial", "unseeded_batches", "warm_start", "asynchronous"])
def test_a_kill_after_every_reply_changes_nothing_and_repeats_nothing(name, tmp_path):
    kills, whole, broken = scenario(name, tmp_path)
    assert kills >= 20
    assert broken == whole


def test_a_kill_at_any_moment_changes_nothing_and_repeats_nothing(tmp_path):
    kills, whole, broken = scenario("any_moment", tmp_path)
    assert kills > 0
    assert broken["result"] == whole["result"]
    assert Counter(broken["replies"]) <= Counter(whole["replies"])


def test_deleting_a_killed_run_s_journal_starts_afresh(tmp_path):
    path = tmp_path / "run.db"
    script = """
calls = iter(range(20))
def fun(x):
    if next(calls, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    return w(x)
bgo.minimize(fun, bounds=bounds, max_evals=50, checkpoint=path)
"""
    assert python("-c", PRELUDE + script, path).returncode == -signal.SIGKILL
    assert bgo.read_journal(path).nfev == 20
    path.unlink()
    bgo.minimize(w, bounds=[(-1, 1)] * 3, max_evals=5, checkpoint=path)
    assert bgo.read_journal(path).nfev == 5
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_raises_and_the_journal_can_be_resumed(tmp_path):
    path = tmp_path / "run.db"
    script = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
try:
    bgo.minimize(w, bounds=bounds, max_evals=300, rng=0, checkpoint=path)
except OSError as error:
    print(error.bgo_result.nfev, error)
"""
    done = python("-c", PRELUDE + script, path)
    count, message = done.stdout.split(maxsplit=1)
    assert "cannot write the journal" in message and "full" in message
    assert bgo.read_journal(path).nfev == int(count) - 1 > 0
    resumed = bgo.minimize(w, bounds=BOUNDS, max_evals=300, rng=0, checkpoint=path)
    assert resumed.fun == bgo.minimize(w, bounds=BOUNDS, max_evals=300, rng=0).fun


def test_another_process_can_read_a_live_journal_but_not_write_it(tmp_path):
    path = tmp_path / "run.db"
    script = """
print(bgo.read_journal(path).nfev)
bgo.minimize(w, bounds=bounds, checkpoint=path)
"""
    with bgo.iterate(bgo.Problem(None, BOUNDS, gradient=False), checkpoint=path) as run:
        for _, request in zip(range(7), run, strict=False):
            request.reply(w(request.x))
        with pytest.raises(RuntimeError, match="another run"):  # which must not undo the lock
            bgo.minimize(w, bounds=BOUNDS, checkpoint=path)
        done = python("-c", PRELUDE + script, path)
        next(run).reply(0.0)
    assert done.stdout == "7\n"
    assert "another run is writing the journal" in done.stderr
    assert bgo.read_journal(path).nfev == 8


def test_a_killed_parallel_run_keeps_what_finished_and_leaves_no_worker(tmp_path):
    pytest.importorskip("joblib")
    path = tmp_path / "run.db"
    script = """
def fun(x):
    if x[0] == 1:
        while bgo.read_journal(path).nfev < 2:
            time.sleep(0.01)
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(1000)
    return w(x)
starts = [[1, 1], [0, 1], [-1, 1]]
bgo.minimize(fun, starts, bounds=bounds, method="multistart", workers=2, batch_size=3,
             checkpoint=path)
"""
    # The workers hold the output pipes, so this returns only once they have all gone.
    assert python("-c", PRELUDE + script, path).returncode == -signal.SIGKILL
    assert [x.tolist() for x, _ in bgo.read_journal(path).history] == [[0, 1], [-1, 1]]


def test_plain_runs_load_neither_sqlite_nor_joblib():
    script = """
bgo.minimize(w, bounds=bounds, max_evals=20)
print([name for name in ("sqlite3", "joblib", "bgo.evaluation.parallel") if name in sys.modules])
"""
    assert python("-c", PRELUDE + script, "").stdout == "[]\n"
