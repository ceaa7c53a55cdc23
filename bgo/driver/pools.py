"""The two places where jobs can run: our own processes, or the user's executor."""

import math
import os
import pickle
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from bgo.driver import worker
from bgo.driver.extras import import_extra
from bgo.model.controls import whole_number
from bgo.model.plan import MAX_BATCH

HANDOVER_SECONDS = 2.0


class OwnProcesses:
    """One loky executor for each process, started when it is first needed.

    A death breaks a whole executor. With one process in each, it takes only the guilty job.
    """

    isolated = True

    def __init__(self, count: int) -> None:
        feature = f"workers={count}"
        self._loky = import_extra("joblib.externals.loky", "parallel", feature)
        self._dumps = import_extra("cloudpickle", "parallel", feature).dumps
        self.size: int = self._loky.cpu_count() if count == -1 else count
        self.capacity: float = self.size
        self._started: list[Any] = []
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], Any] = {}

    def submit(self, job: worker.Job) -> Future[Any]:
        while self._idle:
            executor = self._idle.pop()
            try:
                return self._send(executor, job)
            except BrokenExecutor:  # it died between jobs, which is no job's fault
                self._discard(executor)
        executor = self._loky.ProcessPoolExecutor(
            1, initializer=worker.prepare_process, initargs=(os.getpid(),)
        )
        self._started.append(executor)
        job.whole = True
        return self._send(executor, job)

    def outcome(self, future: Future[Any]) -> Any:
        return pickle.loads(future.result())

    def died(self, future: Future[Any]) -> bool:
        return isinstance(future.exception(), BrokenExecutor)

    def release(self, future: Future[Any]) -> None:
        executor = self._busy.pop(future)
        if self.died(future):
            self._discard(executor)
        else:
            self._idle.append(executor)

    def close(self) -> None:
        """Idle processes exit in their own way, which flushes their files; others are killed."""
        # loky's manager thread crashes if it is told to kill before it has taken up its job.
        give_up = time.monotonic() + HANDOVER_SECONDS
        while time.monotonic() < give_up and not all(f.running() or f.done() for f in self._busy):
            time.sleep(0.001)
        closers = [
            threading.Thread(target=executor.shutdown, args=(True, executor not in self._idle))
            for executor in self._started
        ]
        for closer in closers:
            closer.start()
        for closer in closers:
            closer.join()

    def _send(self, executor: Any, job: worker.Job) -> Future[Any]:
        try:
            packed = self._dumps(job)
        except Exception as error:
            raise TypeError(
                f"workers needs functions and args that can be pickled ({error}); "
                "a concurrent.futures.ThreadPoolExecutor does not"
            ) from error
        future: Future[Any] = executor.submit(worker.evaluate_packed, packed)
        self._busy[future] = executor
        return future

    def _discard(self, executor: Any) -> None:
        executor.shutdown(kill_workers=True)
        self._started.remove(executor)


class UsersExecutor:
    """An executor that we borrow, and so never shut down."""

    isolated = False

    def __init__(self, executor: Executor) -> None:
        self._executor, self._sent = executor, 0
        # `Executor` has no public size, so these attributes serve as hints where they exist.
        known = getattr(executor, "_max_workers", None)
        self.capacity: float = known if isinstance(known, int) else math.inf
        self._keywords: dict[str, Any] = {}
        if type(executor).__module__.partition(".")[0] == "distributed":
            self._keywords = {"pure": False}  # or Dask would hash every job to look for a twin
            client = getattr(executor, "_client", None)
            known = client and sum(client.nthreads().values())
        self.size: int = known if isinstance(known, int) and known else os.cpu_count() or 1

    def submit(self, job: worker.Job) -> Future[Any]:
        job.whole |= self._sent < self.size
        self._sent += 1
        try:
            return self._executor.submit(worker.evaluate, job, **self._keywords)
        except BrokenExecutor as error:
            error.add_note("bgo cannot restart your executor; an integer `workers` survives this.")
            raise

    def outcome(self, future: Future[Any]) -> Any:
        return future.result()

    def died(self, future: Future[Any]) -> bool:
        error = future.exception()
        return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask

    def release(self, future: Future[Any]) -> None:
        """The executor finds its own free workers."""

    def close(self) -> None:
        """It is the user's to close."""


Pool = OwnProcesses | UsersExecutor


def pool_for(workers: object) -> Pool:
    if isinstance(workers, Executor):
        return UsersExecutor(workers)
    if isinstance(workers, bool) or not hasattr(workers, "__index__"):
        advice = "; for Dask, pass client.get_executor()" * hasattr(workers, "get_executor")
        raise TypeError(
            "workers must be a number of processes or a concurrent.futures.Executor, "
            f"got {workers!r:.60}{advice}"
        )
    count = workers.__index__()
    if count < 1 and count != -1:
        raise ValueError(f"workers must be at least 1, or -1 for all cores, got {count}")
    return OwnProcesses(count if count == -1 else whole_number("workers", count, 1, MAX_BATCH))
