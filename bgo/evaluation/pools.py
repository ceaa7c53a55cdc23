"""Turns `workers` into a pool: our own processes, or the user's executor."""

import math
import os
import queue
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from bgo.evaluation import worker
from bgo.evaluation.processes import OwnProcesses
from bgo.evaluation.starts import DaskStarts, FileStarts, Starts
from bgo.model.plan import MAX_BATCH
from bgo.model.reading.controls import whole_number


class UsersExecutor:
    """An executor that we borrow, and so never shut down."""

    isolated = False

    def __init__(self, executor: Executor) -> None:
        self._executor, self._sent = executor, 0
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._jobs: dict[Future[Any], worker.Job] = {}
        self.abandoned: dict[Future[Any], worker.Job] = {}  # given up, but still on a worker
        # `Executor` has no public size, so these attributes serve as hints where they exist.
        known = getattr(executor, "_max_workers", None)
        self._width: float = known if isinstance(known, int) else math.inf
        self._keywords: dict[str, Any] = {}
        self._starts = Starts()
        packages = type(executor).__module__.split(".")
        if packages[0] == "distributed":
            self._keywords = {"pure": False}  # or Dask would hash every job to look for a twin
            if client := getattr(executor, "_client", None):
                known, self._starts = sum(client.nthreads().values()), DaskStarts(client)
        elif isinstance(executor, ProcessPoolExecutor) or "loky" in packages:
            self._starts = FileStarts()
        self.size: int = known if isinstance(known, int) and known else os.cpu_count() or 1
        self.lag = self._starts.lag
        self.has_one_queue = not isinstance(self._starts, DaskStarts)

    @property
    def capacity(self) -> float:
        return max(self._width - len(self.abandoned), 1)

    def submit(self, job: worker.Job, watched: bool) -> Future[Any]:
        """If `watched`, it will matter whether and when the job has started."""
        job.whole |= self._sent < self.size
        self._sent += 1
        if watched:
            self._starts.prepare(job)
        keywords = self._keywords
        # The user's own choice of Dask workers stands.
        if self.abandoned and "workers" not in getattr(self._executor, "_kwargs", ()):
            keywords = keywords | self._starts.avoiding(self.abandoned.values())
        try:
            future = self._executor.submit(worker.evaluate, job, **keywords)
        except BrokenExecutor as error:
            error.add_note("bgo cannot restart your executor; an integer `workers` survives this.")
            raise
        self._jobs[future] = job
        future.add_done_callback(self._finished.put)
        return future

    def next_finished(self, timeout: float) -> Future[Any] | None:
        with suppress(queue.Empty):
            future = self._finished.get(timeout=timeout)
            if future in self.abandoned:
                self._starts.forget(self.abandoned.pop(future))
            elif future in self._jobs:
                self._forget(future)
                return future
        return None

    def collect(self) -> None:
        """The executor finishes its own futures."""

    def start_time(self, future: Future[Any]) -> float | None:
        """When the call was first seen to be under way, by `time.monotonic`."""
        return self._starts.start_time(self._jobs[future], future)

    def withdraw(self, future: Future[Any]) -> bool:
        """Take the job back, unless its call has started."""
        withdrawn = self._starts.withdraw(self._jobs[future], future)
        if withdrawn:
            self._forget(future)
        return withdrawn

    def give_up(self, future: Future[Any]) -> bool:
        """Leave the call to end unheard, as nothing can stop it. False if it waits for a retry."""
        if self._starts.awaits_retry(self._jobs[future]):
            return False
        self.abandoned[future] = self._jobs.pop(future)
        return True

    def close(self) -> None:
        """Cancel our jobs. The executor is the user's to close."""
        try:
            for future in [*self._jobs, *self.abandoned]:
                future.cancel()
        finally:
            self._starts.close()

    def _forget(self, future: Future[Any]) -> None:
        self._starts.forget(self._jobs.pop(future))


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
