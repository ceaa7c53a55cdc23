"""Answers batches on a pool of workers."""

import math
import uuid
from collections import deque
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from bgo.driver.limits import Limits
from bgo.evaluation.callbacks import Callbacks, call_of
from bgo.evaluation.pools import pool_for
from bgo.evaluation.worker import Declined, Functions, Job, Raised
from bgo.model.plan import MAX_BATCH
from bgo.model.requests import EvalRequest


class Source(Protocol):
    """An asynchronous run."""

    @property
    def finished(self) -> bool: ...
    def ask(self) -> EvalRequest | None: ...


@dataclass(slots=True)
class _Task:
    request: EvalRequest
    retried: bool = False  # after its worker died
    whole: bool = False  # a worker lacked the functions
    timed: bool = True  # False once a worker's clock has disagreed with ours


class Parallel:
    """Replies are given by the calling thread, each as soon as its worker has finished."""

    def __init__(
        self, callbacks: Callbacks, workers: object, eval_timeout: float | None = None
    ) -> None:
        self._eval_timeout = eval_timeout
        self._pool = pool_for(workers)
        self.batch_size = min(self._pool.size, MAX_BATCH)
        self._functions = Functions(callbacks.by_name(), callbacks.args)
        self._token = uuid.uuid4().hex
        self._waiting: deque[_Task] = deque()
        self._running: dict[Future[Any], _Task] = {}

    def answer(self, batch: list[EvalRequest], limits: Limits) -> None:
        """Answer the batch or, once a limit forbids further starts, what has been started."""
        self._waiting = deque(map(_Task, batch))
        while True:
            while self._has_room() and not (limits.external and limits.interruption()):
                self._submit(self._waiting.popleft(), limits)
            if not self._running:
                return
            self._settle(self._pool.next_finished())

    def stream(self, run: Source, limits: Limits) -> None:
        """Keep the pool full from `run.ask()`, and reply as each value arrives."""
        while True:
            while len(self._running) + len(self._waiting) < self._pool.capacity:
                if (request := run.ask()) is None:
                    break
                self._waiting.append(_Task(request))
            while self._has_room() and not (limits.external and limits.interruption()):
                self._submit(self._waiting.popleft(), limits)
            if not self._running:
                return
            self._settle(self._pool.next_finished())

    def close(self) -> None:
        """Keep every value that has arrived, give up the rest, and release the pool."""
        try:
            # If anything is running, an exception is on its way, which a second must not replace.
            with suppress(Exception):
                self._pool.collect()
            for future in list(self._running):
                if future.done():
                    with suppress(BaseException):
                        self._settle(future)
                else:
                    future.cancel()
        finally:
            self._pool.close()

    def _has_room(self) -> bool:
        if not self._waiting or len(self._running) >= self._pool.capacity:
            return False
        if self._pool.isolated or not self._running:
            return True
        # In a shared pool one death takes several jobs. Each is retried alone, to find the cause.
        return not (self._waiting[0].retried or next(iter(self._running.values())).retried)

    def _submit(self, task: _Task, limits: Limits) -> None:
        request = task.request
        # The worker looks at the clock too: a job may wait in a queue, or for a process to start.
        deadline = limits.deadline() if task.timed else math.inf
        name, arrays = call_of(request)
        job = Job(self._token, self._functions, name, arrays, deadline)
        job.whole = task.whole
        self._running[self._pool.submit(job)] = task

    def _settle(self, future: Future[Any]) -> None:
        task = self._running[future]
        if not _is_death(future.exception()):
            self._deliver(task, future.result())
        elif task.retried:
            task.request.fail()
        else:
            task.retried = True
            self._waiting.append(task)
        # Only now, so that `close` finds the value if Ctrl-C came first.
        del self._running[future]

    def _deliver(self, task: _Task, outcome: Any) -> None:
        if isinstance(outcome, Raised):
            raise outcome.error
        if isinstance(outcome, Declined):
            task.whole |= outcome is Declined.NO_FUNCTIONS
            task.timed &= outcome is not Declined.TOO_LATE
            self._waiting.appendleft(task)
        else:
            task.request.reply(outcome)


def _is_death(error: BaseException | None) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's
