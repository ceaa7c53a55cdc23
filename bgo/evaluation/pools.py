"""Turns `workers` into a pool: our own processes, or the user's executor."""

import math
import os
import queue
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from typing import Any

from bgo.evaluation import worker
from bgo.evaluation.processes import WAKE_SECONDS, OwnProcesses
from bgo.model.controls import whole_number
from bgo.model.plan import MAX_BATCH


class UsersExecutor:
    """An executor that we borrow, and so never shut down."""

    isolated = False

    def __init__(self, executor: Executor) -> None:
        self._executor, self._sent = executor, 0
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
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
            future = self._executor.submit(worker.evaluate, job, **self._keywords)
        except BrokenExecutor as error:
            error.add_note("bgo cannot restart your executor; an integer `workers` survives this.")
            raise
        future.add_done_callback(self._finished.put)
        return future

    def next_finished(self) -> Future[Any]:
        while True:
            with suppress(queue.Empty):  # Windows delivers no Ctrl-C during a wait
                return self._finished.get(timeout=WAKE_SECONDS)

    def collect(self) -> None:
        """The executor finishes its own futures."""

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
