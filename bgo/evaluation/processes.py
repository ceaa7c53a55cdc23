"""The pool behind `workers=int`: loky processes, each on a pipe of its own.

Loky's executor is not used, for two reasons. One death breaks all of it, whereas here it takes
only the guilty job. And its queues and threads cost several times as much per job as a pipe.
"""

import os
import pickle
import threading
from collections import deque
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from bgo.driver.extras import import_extra
from bgo.evaluation.worker import Job, serve

WAKE_SECONDS = 0.5
EXIT_SECONDS = 5.0  # that an idle process gets to flush its files and leave


class _Worker:
    def __init__(self, context: Any) -> None:
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs, os.getpid()))
        with theirs:
            self.process.start()
        self.courier: threading.Thread | None = None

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


class OwnProcesses:
    """Processes start when they are first needed. Futures finish in the calling thread."""

    isolated = True

    def __init__(self, count: int) -> None:
        feature = f"workers={count}"
        loky = import_extra("joblib.externals.loky", "parallel", feature)
        self._context = loky.backend.get_context("loky")
        self._kill_tree = loky.backend.utils.kill_process_tree
        self._dumps = import_extra("cloudpickle", "parallel", feature).dumps
        self.size: int = loky.cpu_count() if count == -1 else count
        self.capacity: float = self.size
        self._started: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._busy: dict[_Worker, Future[Any]] = {}
        self._finished: deque[Future[Any]] = deque()

    def submit(self, job: Job) -> Future[Any]:
        while self._idle and not self._idle[-1].process.is_alive():
            self._discard(self._idle.pop())  # it died between jobs, which is no job's fault
        job.whole |= not self._idle
        message = self._pack(job)
        if self._idle:
            worker = self._idle.pop()
            worker.send(message)
        else:
            self._started.append(worker := _Worker(self._context))
            worker.send_first(message)
        future = self._busy[worker] = Future()
        return future

    def next_finished(self) -> Future[Any]:
        while not self._finished:
            self.collect(WAKE_SECONDS)
        return self._finished.popleft()

    def collect(self, timeout: float = 0.0) -> None:
        """Finish the futures of the processes that have answered or died."""
        pipes = {worker.pipe: worker for worker in self._busy}
        ready = [pipes[pipe] for pipe in wait(list(pipes), timeout)] if pipes else []
        # A dead process's pipe stays open if a child of it lives on.
        for worker in ready or [w for w in self._busy if not w.process.is_alive()]:
            self._finish(worker)

    def close(self) -> None:
        """Idle processes may exit by themselves. The others are killed, with their children."""
        try:
            for worker in self._idle:
                worker.send(b"")
            for worker in [w for w in self._started if w not in self._idle]:
                self._discard(worker)
            for worker in self._idle:
                worker.process.join(EXIT_SECONDS)
        finally:
            for worker in list(self._started):
                self._discard(worker)

    def _pack(self, job: Job) -> bytes:
        try:
            message: bytes = self._dumps(job)
        except Exception as error:
            raise TypeError(
                f"workers needs functions and args that can be pickled ({error}); "
                "a concurrent.futures.ThreadPoolExecutor does not"
            ) from error
        return message

    def _finish(self, worker: _Worker) -> None:
        # First, so that a message half read at Ctrl-C is never read further.
        future = self._busy.pop(worker)
        message = worker.receive()
        if message is None:
            self._discard(worker)
            future.set_exception(BrokenExecutor("the worker died"))
        else:
            self._idle.append(worker)
            future.set_result(pickle.loads(message))
        self._finished.append(future)

    def _discard(self, worker: _Worker) -> None:
        if worker.process.is_alive():
            self._kill_tree(worker.process)
        worker.process.join()
        if worker.courier is not None:
            worker.courier.join(EXIT_SECONDS)
        worker.pipe.close()
        self._started.remove(worker)
