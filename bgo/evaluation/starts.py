"""Finds out whether a job on the user's executor has started, and takes it back if it has not.

`Future.running` and `Future.cancel` should do both. But a process pool calls a job running once it
is in the workers' queue, and Dask never does, so there the job itself reports its start.
"""

import os
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Collection
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from bgo.evaluation.worker import Job, claim_file, tell_dask


class Starts:
    """Takes the future's word."""

    lag = 0.0  # seconds that the news of a start may take

    def __init__(self) -> None:
        self._times: dict[Job, float] = {}

    def prepare(self, job: Job) -> None:
        """Have the job report its start."""

    def start_time(self, job: Job, future: Future[Any]) -> float | None:
        if job not in self._times and self.has_started(job, future):
            self._times[job] = time.monotonic()
        return self._times.get(job)

    def awaits_retry(self, job: Job) -> bool:
        """Whether the job's worker has died since its start, and the executor will try again."""
        return False

    def has_started(self, job: Job, future: Future[Any]) -> bool:
        return future.running()

    def withdraw(self, job: Job, future: Future[Any]) -> bool:
        """Cancel the job, unless it has started."""
        return future.cancel()

    def avoiding(self, abandoned: Collection[Job]) -> dict[str, Any]:
        """Keywords of `submit` that keep a job from being queued behind these."""
        return {}

    def forget(self, job: Job) -> None:
        """The job is over."""
        self._times.pop(job, None)

    def close(self) -> None:
        """Release what the reports needed."""


class FileStarts(Starts):
    """For processes on this machine. A job has an empty file, and belongs to whoever removes it."""

    def __init__(self) -> None:
        super().__init__()
        self._folder: str | None = None
        self._files: dict[Job, str] = {}

    def prepare(self, job: Job) -> None:
        self._folder = self._folder or tempfile.mkdtemp(prefix="bgo-")
        descriptor, self._files[job] = tempfile.mkstemp(dir=self._folder)
        os.close(descriptor)
        job.claim = partial(claim_file, self._files[job])

    def has_started(self, job: Job, future: Future[Any]) -> bool:
        return not os.path.exists(self._files[job]) if job in self._files else future.running()

    def withdraw(self, job: Job, future: Future[Any]) -> bool:
        return future.cancel() or (job in self._files and claim_file(self._files[job]))

    def forget(self, job: Job) -> None:
        super().forget(job)
        if job in self._files:
            claim_file(self._files.pop(job))

    def close(self) -> None:
        for job in list(self._files):
            self.forget(job)
        if self._folder is not None:
            with suppress(OSError):
                os.rmdir(self._folder)


class _Start(NamedTuple):
    address: str  # of the worker
    time: float


class DaskStarts(Starts):
    """A job logs an event, which the scheduler passes on to the client. So does each retry."""

    lag = 0.25  # many times a message's journey, even from a busy scheduler

    def __init__(self, client: Any) -> None:
        self._client = client
        self._topic: str | None = None
        self._names: dict[Job, str] = {}
        self._started: dict[str, _Start] = {}  # the latest, by the job's name

    def prepare(self, job: Job) -> None:
        if self._topic is None:
            self._topic = f"bgo-{job.token}"
            self._client.subscribe_topic(self._topic, self._hear)
        self._names[job] = uuid.uuid4().hex
        job.claim = partial(tell_dask, self._topic, self._names[job])

    def _hear(self, event: Any) -> None:
        name, address = event[1]
        self._started[name] = _Start(address, time.monotonic())

    def has_started(self, job: Job, future: Future[Any]) -> bool:
        return self._names.get(job) in self._started

    def start_time(self, job: Job, future: Future[Any]) -> float | None:
        return self._started[self._names[job]].time if self.has_started(job, future) else None

    def awaits_retry(self, job: Job) -> bool:
        name = self._names[job]
        start = self._started[name]
        if start.address not in self._client.nthreads() and self._started[name] is start:
            del self._started[name]
        return self._started.get(name) is not start

    def withdraw(self, job: Job, future: Future[Any]) -> bool:
        # Dask would cancel a running job too, and its value would be lost.
        queued = job in self._names and not self.has_started(job, future)
        return (queued or not self._client.nthreads()) and future.cancel()

    def avoiding(self, abandoned: Collection[Job]) -> dict[str, Any]:
        """Dask gives each worker a queue, and can take nothing back from one that holds the GIL."""
        held = Counter(self._started[self._names[job]].address for job in abandoned)
        free = [
            where for where, threads in self._client.nthreads().items() if held[where] < threads
        ]
        return {"workers": free, "allow_other_workers": True} if free else {}

    def forget(self, job: Job) -> None:
        self._started.pop(self._names.pop(job, ""), None)

    def close(self) -> None:
        if self._topic is not None and self._client.status == "running":
            self._client.unsubscribe_topic(self._topic)
