"""A journal's files: copies, backups, locks, and folders that cannot hold them."""

import errno
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import bgo
from bgo.journal import database, live

BOUNDS = [(-2, 2)] * 2
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's locks")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def clock(monkeypatch):
    """The time by which the log is folded."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def fun(x):
    return float(((x * x - 1) ** 2 + 0.3 * x).sum())


def solve(path, max_evals, function=fun, rng=0):
    return bgo.minimize(function, bounds=BOUNDS, max_evals=max_evals, rng=rng, checkpoint=path)


def start(path):
    problem = bgo.Problem(None, BOUNDS, gradient=False)
    return bgo.iterate(problem, max_evals=200, rng=0, checkpoint=path)


def answer(run, count):
    for _ in range(count):
        request = next(run)
        request.reply(fun(request.x))


def copy_files(path, folder, suffixes=("", "-wal", "-shm", "-lock")):
    folder.mkdir(exist_ok=True)
    for suffix in suffixes:
        shutil.copy(f"{path}{suffix}", folder)
    return folder / path.name


def elsewhere(code, path):
    """What another process prints."""
    command = [sys.executable, "-S", "-c", f"import fcntl, sqlite3, sys\n{code}", path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    return done.stdout + done.stderr


def test_sqlite_gets_only_the_file_by_position(path, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda file, **keywords: connect(file, **keywords))
    assert solve(path, 5).nfev == bgo.read_journal(path).nfev == 5


def test_with_slow_evaluations_the_file_alone_holds_every_reply(path, clock):
    with start(path) as run:
        for batch in range(1, 4):
            clock.now += 60
            answer(run, 8)
            copy = copy_files(path, path.parent / str(batch), [""])
            assert bgo.read_journal(copy).nfev == 8 * batch


def test_with_fast_evaluations_the_file_alone_says_what_it_may_lack(path, clock):
    with start(path) as run:
        answer(run, 30)
        alone = copy_files(path, path.parent / "alone", [""])
        both = copy_files(path, path.parent / "both", ["", "-wal"])
        clock.now += 1
        answer(run, 1)
        later = copy_files(path, path.parent / "later", [""])
    assert bgo.read_journal(both).nfev == 30
    assert bgo.read_journal(later).nfev == 31
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="may lack.*run.db-wal") as caught:
            assert bgo.read_journal(alone).nfev == 1
        assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(RuntimeWarning, match="may lack"):
        assert solve(alone, 40).fun == solve(None, 40).fun
    assert bgo.read_journal(alone).nfev == 40


@linux
def test_a_plain_copy_from_the_run_s_process_drops_no_lock(path):
    rival = """
db = sqlite3.connect(sys.argv[1] + "-lock", timeout=0)
db.execute("BEGIN EXCLUSIVE")  # the writer's lock, as release 0.1.0 takes it
"""
    # A reader that can lock this byte takes itself for the first, and truncates the index.
    first_reader = """
fcntl.lockf(open(sys.argv[1] + "-shm", "r+"), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 128)
"""
    # The last connection to close would delete the log.
    browser = """
db = sqlite3.connect(sys.argv[1])
print(*db.execute("SELECT count(*) FROM replies").fetchone())
db.close()
"""
    with start(path) as run:
        answer(run, 10)
        copy = copy_files(path, path.parent / "copy")
        assert "database is locked" in elsewhere(rival, path)
        assert "BlockingIOError" in elsewhere(first_reader, path)
        assert elsewhere(browser, path) == "10\n"
        assert Path(f"{path}-wal").exists()
        with pytest.raises(RuntimeError, match="another run is writing"):
            start(path)
        answer(run, 10)
    assert (bgo.read_journal(copy).nfev, bgo.read_journal(path).nfev) == (10, 20)
    assert list(path.parent.glob("run.db*")) == [path]


@linux
def test_a_writer_of_release_0_1_0_is_respected(path):
    hold = "import sqlite3, sys; (db := sqlite3.connect(sys.argv[1])).execute('BEGIN EXCLUSIVE')"
    command = [sys.executable, "-S", "-c", f"{hold}; print(flush=True); input()", f"{path}-lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as old:
        old.stdout.readline()
        with pytest.raises(RuntimeError, match="another run is writing"):
            start(path)
        old.communicate(b"\n")


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_neither_holds_nor_drops_the_lock(path):
    wait, wake = os.pipe()
    with start(path):
        if not (child := os.fork()):
            os.write(wake, b"!")
            time.sleep(60)
            os._exit(0)
        try:
            os.read(wait, 1)
            with pytest.raises(RuntimeError, match="another run is writing"):
                start(path)
            os.link(f"{path}-lock", path.with_name("twin.db-lock"))
        except BaseException:
            os.kill(child, 9)
            raise
    try:
        assert solve(path.with_name("twin.db"), 3).nfev == 3
    finally:
        os.kill(child, 9)
        os.waitpid(child, 0)
        os.close(wait)
        os.close(wake)


def test_a_backup_of_a_live_journal_is_one_whole_file_that_resumes(path):
    (folder := path.parent / "backups").mkdir()
    backup, calls = folder / "it's 50% #1.db", []
    with start(path) as run:
        for count in (20, 40):
            answer(run, 20)
            bgo.backup_journal(path, backup)
            assert bgo.read_journal(backup).nfev == count
            assert list(folder.iterdir()) == [backup]
        with pytest.raises(RuntimeError, match="another run is writing"):
            bgo.backup_journal(backup, path)
    resumed = solve(backup, 60, lambda x: calls.append(x) or fun(x))
    assert (resumed.fun, len(calls)) == (solve(None, 60).fun, 20)


def test_a_backup_overwrites_nothing_that_would_be_lost(path):
    notes, other, longer = (path.with_name(name) for name in ("notes", "other", "longer"))
    notes.write_text("a year of notes")
    solve(path, 10), solve(other, 5, rng=1), solve(longer, 11)
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    for destination in (notes, other, longer):
        with pytest.raises(FileExistsError, match="not an earlier backup"):
            bgo.backup_journal(path, destination)
    for destination in (path, f"{path}-wal", path.parent):
        with pytest.raises(ValueError, match="destination"):
            bgo.backup_journal(path, destination)
    with pytest.raises(FileNotFoundError, match="destination's folder"):
        bgo.backup_journal(path, path.parent / "missing" / "backup.db")
    with pytest.raises(ValueError, match="not a bgo journal"):
        bgo.backup_journal(notes, path)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    with closing(sqlite3.connect(longer)) as db:
        db.executescript("UPDATE replies SET f = -9.0 WHERE position = 10")
    with pytest.raises(ValueError, match="damaged"):
        bgo.backup_journal(longer, path)
    assert path.read_bytes() == before[path]


@posix
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_named_and_can_be_read(code, path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    solve(path, 5)
    monkeypatch.setattr("fcntl.lockf", refuse)
    with pytest.raises(OSError, match="file system does not support locks") as caught:
        solve(path, 10)
    assert caught.value.errno == errno.ENOLCK
    assert list(path.parent.iterdir()) == [path]
    # To SQLite such a file looks busy, as this one is.
    monkeypatch.setattr(database, "GLANCE_SECONDS", 0)
    with closing(sqlite3.connect(path)) as db:
        db.execute("BEGIN EXCLUSIVE")
        assert bgo.read_journal(path).nfev == 5


@contextmanager
def read_only(folder):
    folder.chmod(0o555)
    for file in folder.iterdir():
        file.chmod(0o444)
    user = os.geteuid()
    os.seteuid(user or 65534)  # no mode stops root
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)


@posix
@pytest.mark.parametrize("suffixes", [None, [""], ["", "-wal"], ["", "-wal", "-shm", "-lock"]])
def test_a_read_only_folder_can_be_read_and_is_named_when_written(suffixes, path, clock):
    with tempfile.TemporaryDirectory() as name:  # other users cannot reach `tmp_path`
        with start(path) as run:
            clock.now += 60
            answer(run, 7)
            copy_files(path, Path(name), suffixes or [])
        copy = copy_files(path, Path(name), [] if suffixes else [""])
        with read_only(copy.parent):
            assert bgo.read_journal(copy).nfev == 7
            for journal in (copy, copy.with_name("new.db")):
                with pytest.raises(PermissionError, match="folder is read-only"):
                    solve(journal, 10)


def test_a_restored_backup_beside_a_stale_log_is_explained(path, clock):
    with start(path) as run:
        answer(run, 5)
        bgo.backup_journal(path, backup := path.with_name("backup.db"))
        answer(run, 150)
    with start(path) as run:
        answer(run, 5)
        restored = copy_files(path, path.parent / "killed", ["", "-wal"])
    shutil.copy(backup, restored)
    with pytest.raises(ValueError, match=r"damaged.*stale.*delete run.db-wal and run.db-shm"):
        bgo.read_journal(restored)
    for suffix in ("-wal", "-shm"):
        Path(f"{restored}{suffix}").unlink(missing_ok=True)
    shutil.copy(backup, restored)
    assert bgo.read_journal(restored).nfev == 5
    assert "stale" not in str(database.damaged(restored, "a cause"))


@posix
def test_ctrl_c_ends_the_wait_for_a_program_that_reads_the_journal(path, monkeypatch):
    bgo.minimize(sum, bounds=BOUNDS, max_evals=5, checkpoint=path)
    with (
        closing(sqlite3.connect(path, isolation_level=None)) as reader,
        monkeypatch.context() as patch,
    ):
        reader.executescript("BEGIN; SELECT count(*) FROM replies")
        # Ctrl-C is heard only if the wait is in Python, so it is pressed there.
        patch.setattr(database.time, "sleep", lambda _: signal.default_int_handler(2, None))
        with pytest.raises(KeyboardInterrupt):
            bgo.minimize(sum, bounds=BOUNDS, max_evals=10, checkpoint=path)
    assert bgo.minimize(sum, bounds=BOUNDS, max_evals=10, checkpoint=path).nfev == 10
