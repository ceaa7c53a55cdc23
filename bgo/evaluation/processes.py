"""The pool behind `workers=int`: loky processes, each on a pipe of its own.

Loky's executor is not used, for two reasons. One death breaks all of it, whereas here it takes
only the guilty job. And its queues and threads cost several times as much per job as a pipe.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from bgo.driver.extras import import_extra
from bgo.evaluation.orphans import Guard, kill_families
from bgo.evaluation.worker import LOADED, Job, serve

EXIT_SECONDS = 5.0  # that idle processes get to flush their files and leave
SWEEP_SECONDS = 0.5  # between looks for deaths that no pipe has shown

_starting = threading.Lock()


class DiedLoading(BrokenExecutor):
    """A process died before it could call anything, so the job is not to blame."""


class _Worker:
    def __init__(self, context: Any) -> None:
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs,), daemon=False)
        self.courier: threading.Thread | None = None
        self.call_start: float | None = None  # of its latest call; None while it loads
        # A daemon may have no children lest they be orphaned, which the guard prevents.
        with theirs, _starting:
            current = multiprocessing.current_process()
            daemon, current.daemon = current.daemon, False
            try:
                self.process.start()
            finally:
                current.daemon = daemon

    def send(self, message: bytes) -> None:
        with suppress(OSError):  # it has died, which the next read will show
            self.pipe.send_bytes(message)

    def send_first(self, message: bytes) -> None:
        """A long message blocks until the process has started, and others should start too."""
        self.courier = threading.Thread(target=self.send, args=(message,), daemon=True)
        self.courier.start()

    def receive(self) -> bytes | None:
        """None if the process has died."""
        try:
            return self.pipe.recv_bytes() if self.pipe.poll() else None
        except (EOFError, OSError):
            return None

    def death(self) -> BrokenExecutor:
        code = self.process.exitcode
        cause = "no exit code" if code is None else f"exit code {code}"
        if code is not None and code < 0:
            cause = f"signal {-code}, {signal.strsignal(-code)}"
        return DiedLoading(cause) if self.call_start is None else BrokenExecutor(cause)


class OwnProcesses:
    """Processes start when they are first needed. Futures finish in the calling thread."""

    isolated = has_one_queue = True
    lag = 0.0
    abandoned = ()  # a call that is given up is killed

    def __init__(self, count: int) -> None:
        feature = f"workers={count}"
        loky = import_extra("joblib.externals.loky", "parallel", feature)
        self._context = loky.backend.get_context("loky")
        self._kill_tree = loky.backend.utils.kill_process_tree
        self._dumps = import_extra("cloudpickle", "parallel", feature).dumps
        self.size: int = loky.cpu_count() if count == -1 else count
        self.capacity: float = self.size
        self._guard: Guard | None = None
        self._started: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._busy: dict[Future[Any], _Worker] = {}
        self._finished: deque[Future[Any]] = deque()
        self._next_sweep = 0.0

    def submit(self, job: Job, watched: bool) -> Future[Any]:
        while self._idle and not _is_alive(self._idle[-1].process):
            self._discard([self._idle.pop()])  # it died between jobs, which is no job's fault
        job.whole |= not self._idle
        message = self._pack(job)
        if self._idle:
            worker = self._idle.pop()
            worker.send(message)
            worker.call_start = time.monotonic()
        else:
            self._started.append(worker := _Worker(self._context))
            self._brief_guard()
            worker.send_first(message)
        future: Future[Any] = Future()
        self._busy[future] = worker
        return future

    def next_finished(self, timeout: float) -> Future[Any] | None:
        if not self._finished:
            self.collect(timeout)
        return self._finished.popleft() if self._finished else None

    def collect(self, timeout: float = 0.0) -> None:
        """Hear the processes that have loaded, answered or died."""
        pipes = {worker.pipe: future for future, worker in self._busy.items()}
        for pipe in wait(list(pipes), timeout) if pipes else []:
            self._hear(pipes[pipe])
        if time.monotonic() >= self._next_sweep:
            self._sweep()

    def start_time(self, future: Future[Any]) -> float | None:
        """When the call started, by `time.monotonic`."""
        return self._busy[future].call_start

    def withdraw(self, future: Future[Any]) -> bool:
        """Take the job back if its process is still loading."""
        worker = self._busy[future]
        loading = worker.call_start is None and not worker.pipe.poll()
        if loading:
            self.give_up(future)
        return loading

    def give_up(self, future: Future[Any]) -> bool:
        self._discard([self._busy.pop(future)])
        return True

    def close(self) -> None:
        """Idle processes may exit by themselves. The others are killed, and so is what remains."""
        try:
            for worker in self._idle:
                worker.send(b"")
            self._discard([worker for worker in self._started if worker not in self._idle])
            end = time.monotonic() + EXIT_SECONDS
            for worker in self._idle:
                worker.process.join(max(end - time.monotonic(), 0))
        finally:
            self._discard(list(self._started))
            guard, self._guard = self._guard, None
            if guard is not None:
                guard.close()

    def _pack(self, job: Job) -> bytes:
        try:
            message: bytes = self._dumps(job)
        except Exception as error:
            raise TypeError(
                f"workers needs functions and args that can be pickled ({error}); "
                "a concurrent.futures.ThreadPoolExecutor does not"
            ) from error
        return message

    def _hear(self, future: Future[Any]) -> None:
        # First, so that a message half read at Ctrl-C is never read further.
        worker = self._busy.pop(future)
        message = worker.receive()
        if message == LOADED:
            worker.call_start = time.monotonic()
            self._busy[future] = worker
            return
        if message is None:
            self._discard([worker])
            future.set_exception(worker.death())
        else:
            self._idle.append(worker)
            future.set_result(pickle.loads(message))
        self._finished.append(future)

    def _sweep(self) -> None:
        """A dead process's pipe stays open if a child of it lives on."""
        self._next_sweep = time.monotonic() + SWEEP_SECONDS
        for future in [f for f, worker in self._busy.items() if not _is_alive(worker.process)]:
            self._hear(future)
        for worker in [worker for worker in self._idle if not _is_alive(worker.process)]:
            self._idle.remove(worker)
            self._discard([worker])

    def _discard(self, workers: list[_Worker]) -> None:
        if not workers:
            return
        if sys.platform == "win32":
            for worker in workers:
                if _is_alive(worker.process):
                    self._kill_tree(worker.process)
        else:
            kill_families(w.process.pid for w in workers if not _id_was_reused(w.process))
        for worker in workers:
            worker.process.join()
            if worker.courier is not None:
                worker.courier.join(EXIT_SECONDS)
            worker.pipe.close()
            self._started.remove(worker)
        self._brief_guard()

    def _brief_guard(self) -> None:
        if sys.platform != "win32":
            self._guard = self._guard or Guard()
            self._guard.watch(worker.process.pid for worker in self._started)


def _is_alive(process: Any) -> bool:
    """A program that ignores SIGCHLD is never told of an exit, and `is_alive` stays true."""
    if sys.platform == "win32" or not process.is_alive():
        return bool(process.is_alive())
    try:
        return os.waitpid(process.pid, os.WNOHANG)[0] == 0
    except ChildProcessError:
        return False


def _id_was_reused(process: Any) -> bool:
    """Whether the process has ended, and another now has its id."""
    if _is_alive(process):
        return False
    try:
        os.getsid(process.pid)
    except OSError:
        return False
    return True
