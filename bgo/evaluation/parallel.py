"""Answers requests on a pool of workers, in batches or as a stream."""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bgo.driver.limits import Limits
from bgo.evaluation.allowance import Allowance
from bgo.evaluation.callbacks import Callbacks, call_of
from bgo.evaluation.pools import pool_for
from bgo.evaluation.processes import DiedLoading
from bgo.evaluation.worker import Declined, Functions, Job, Raised
from bgo.model.plan import MAX_BATCH
from bgo.model.record import LostCall
from bgo.model.requests import EvalRequest

TICK_SECONDS = 0.05  # between looks at the clocks; also, Windows delivers no Ctrl-C during a wait
REQUEUE_SECONDS = 1.0  # between looks for jobs that are stuck in a queue; longer than any `lag`
# Abandoned calls may be merely slow. They get this long to free a worker, if no job can start.
STALL_TIMEOUTS, STALL_SECONDS = 10, 5.0
DIED = LostCall(timeout=None)

Lose = Callable[[EvalRequest, LostCall], None]


class Source(Protocol):
    """An asynchronous run."""

    @property
    def finished(self) -> bool: ...
    def ask(self) -> EvalRequest | None: ...


@dataclass(slots=True)
class _Task:
    request: EvalRequest
    sent: float = 0.0  # by `time.monotonic`
    deaths: int = 0  # of workers that had this job
    failed_load: bool = False  # a process that was started for it died before the call
    whole: bool = False  # a worker lacked the functions
    timed: bool = True  # False once a worker's clock has disagreed with ours

    @property
    def only_loads(self) -> bool:
        """An executor does not say when a worker died. So after two deaths, we load and no more."""
        return self.deaths == 2


class Parallel:
    """Replies are given by the calling thread, each as soon as its worker has finished."""

    _lose: Lose
    _allowance: Allowance

    def __init__(self, callbacks: Callbacks, workers: object) -> None:
        self._pool = pool_for(workers)
        self.batch_size = min(self._pool.size, MAX_BATCH)
        self.can_end_calls = self._pool.isolated
        self._functions = Functions(callbacks.by_name(), callbacks.args)
        self._token = uuid.uuid4().hex
        self._waiting: deque[_Task] = deque()
        self._running: dict[Future[Any], _Task] = {}
        self._streaming = False  # and so any reply may end the run while jobs are queued
        self._last_active = self._last_sent = self._next_look = 0.0  # by `time.monotonic`

    def report_to(self, lose: Lose, allowance: Allowance) -> None:
        """Before any request: `lose` is to fail those whose calls die, or pass the allowance."""
        self._lose, self._allowance = lose, allowance

    def answer(self, batch: list[EvalRequest], limits: Limits) -> None:
        """Answer the batch or, once a limit forbids further starts, what has been started."""
        self._waiting = deque(map(_Task, batch))
        self._work(lambda: None, lambda: _interrupted(limits), limits)

    def stream(self, run: Source, limits: Limits) -> None:
        """Keep the pool full from `run.ask()` until the run ends, then await what has started."""
        self._streaming = True
        self._work(run.ask, lambda: run.finished or _interrupted(limits), limits)

    def close(self) -> None:
        """Keep every value that has arrived, give up the rest, and release the pool."""
        try:
            # If anything is running, an exception is on its way, which a second must not replace.
            with suppress(Exception):
                self._pool.collect()
            for future, task in self._running.items():
                # No failure is kept: what stops the run may also have killed the simulator.
                with suppress(BaseException):
                    if future.done() and _is_value(future.result()):
                        task.request.reply(future.result())
            self._running.clear()
        finally:
            self._pool.close()

    def _work(
        self, ask: Callable[[], EvalRequest | None], stopped: Callable[[], bool], limits: Limits
    ) -> None:
        self._last_active = time.monotonic()
        while True:
            while self._has_room():
                if not self._waiting and (request := ask()) is not None:
                    self._waiting.append(_Task(request))
                    self._last_active = time.monotonic()
                if not self._waiting or stopped():
                    break
                self._submit(self._waiting.popleft(), limits)
            if not self._running:
                return
            if stopped():
                return self._drain()
            self._wait()

    def _drain(self) -> None:
        """Take back the jobs that are still queued, and wait for the others."""
        next_try = time.monotonic() + self._pool.lag
        while self._running:
            if time.monotonic() >= next_try:
                self._withdraw_queued()
                next_try = time.monotonic() + REQUEUE_SECONDS
            else:
                self._wait()

    def _withdraw_queued(self) -> None:
        for future in list(self._running):
            if not future.done() and self._pool.withdraw(future):
                self._waiting.append(self._running.pop(future))

    def _has_room(self) -> bool:
        if len(self._running) >= self._pool.capacity:
            return False
        if self._pool.isolated or not self._running:
            return True
        # In a shared pool one death takes several jobs. Each is retried alone, to find the cause.
        if self._waiting and self._waiting[0].deaths:
            return False
        return not next(iter(self._running.values())).deaths

    def _submit(self, task: _Task, limits: Limits) -> None:
        # The worker looks at the clock too: a job may wait in a queue, or for a process to start.
        deadline = limits.deadline() if task.timed else math.inf
        name, arrays = call_of(task.request)
        job = Job(
            self._token, self._functions, name, arrays, -math.inf if task.only_loads else deadline
        )
        job.whole = task.whole or task.only_loads
        watched = self._streaming or limits.external or self._allowance.is_limited
        self._running[self._pool.submit(job, watched)] = task
        self._last_sent = task.sent = time.monotonic()

    def _wait(self) -> None:
        """Deal with the next job to finish, if one does so within a tick."""
        future = self._pool.next_finished(TICK_SECONDS)
        if future is not None:
            self._settle(future)
            self._last_active = time.monotonic()
        if self._allowance.is_limited and time.monotonic() >= self._next_look:
            self._expire()

    def _expire(self) -> None:
        """Fail the calls that have had their allowance."""
        now = time.monotonic()
        self._next_look = now + TICK_SECONDS
        self._pool.collect()
        for future in list(self._running):
            start = now if future.done() else self._pool.start_time(future)
            if start is None:
                continue
            self._last_active = now
            allowed = self._allowance.seconds(self._running[future].request._function)
            if now - start >= allowed and self._pool.give_up(future):
                self._lose(self._running.pop(future).request, self._allowance.give_up(allowed))
        if self._pool.abandoned:
            self._relieve_stall(now)

    def _relieve_stall(self, now: float) -> None:
        """If none of our jobs is under way, they may be queued behind abandoned calls."""
        stuck = now - max(self._last_active, self._last_sent) >= REQUEUE_SECONDS
        if stuck and not self._pool.has_one_queue:
            self._withdraw_queued()  # to be sent again, to a worker that is free
        eval_timeout = self._allowance.seconds("fun")
        patience = max(STALL_TIMEOUTS * eval_timeout, STALL_SECONDS)
        if now - self._last_active >= patience:
            raise TimeoutError(
                f"no job has started on your executor for {patience:g} s, and "
                f"{len(self._pool.abandoned)} of its workers are still in calls that passed "
                f"eval_timeout={eval_timeout:g}. bgo cannot end those calls; with an "
                "integer `workers` it kills them"
            )

    def _settle(self, future: Future[Any]) -> None:
        task, error = self._running[future], future.exception()
        if error is not None and _is_death(error):
            self._after_death(task, error)
        else:
            self._deliver(task, future.result())
        # Only now, so that `close` finds the value if Ctrl-C came first.
        del self._running[future]

    def _after_death(self, task: _Task, error: BaseException) -> None:
        if task.only_loads or (task.failed_load and isinstance(error, DiedLoading)):
            raise BrokenExecutor(
                f"worker processes died while loading your functions and args ({error}), before "
                "calling them; check that a new process can import and unpickle them"
            )
        if isinstance(error, DiedLoading):
            task.failed_load = True
        elif task.deaths and self._pool.isolated:
            return self._lose(task.request, DIED)
        else:
            task.deaths += 1
        self._waiting.append(task)

    def _deliver(self, task: _Task, outcome: Any) -> None:
        if isinstance(outcome, Raised):
            raise outcome.error
        if task.only_loads:  # and it has, so it was the call that killed
            self._lose(task.request, DIED)
        elif isinstance(outcome, Declined):
            task.whole |= outcome is Declined.NO_FUNCTIONS
            task.timed &= outcome is not Declined.TOO_LATE
            self._waiting.appendleft(task)
        else:
            self._allowance.note(task.request._function, time.monotonic() - task.sent)
            task.request.reply(outcome)


def _interrupted(limits: Limits) -> bool:
    return limits.external and limits.interruption() is not None


def _is_death(error: BaseException) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"  # Dask's


def _is_value(outcome: Any) -> bool:
    """Whether a job's outcome is neither a failure nor a message from the worker."""
    if outcome is None or isinstance(outcome, Raised | Declined):
        return False
    if isinstance(outcome, tuple | list):
        return all(map(_is_value, outcome))
    try:
        return bool(np.isfinite(np.asarray(outcome)).all())
    except TypeError:  # a sparse matrix or an operator
        return True
