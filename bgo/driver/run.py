"""A run, as its owner sees it: a source of requests, with a result."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Self

from bgo.driver.dispatcher import Dispatcher
from bgo.driver.issuer import Issuer
from bgo.driver.report.printing import Display, displays_for
from bgo.driver.report.summary import summarise
from bgo.driver.serial import Serial
from bgo.model.requests import PENDING, EvalRequest
from bgo.model.result import Result
from bgo.model.status import Ending, Rule, Status

CLOSED = Ending(Status.STOPPED_BY_USER, "the run was closed", Rule.CLOSED)
CALLED_OFF = Ending(Status.STOPPED_BY_USER, "the callback raised StopIteration", Rule.CALLBACK)


class Run:
    """A minimisation whose caller owns the loop. `bgo.iterate` makes one.

    Iterate over it for single requests, or over `batches()` for lists of independent ones.
    Each must be answered before the loop goes on. After `break` or an exception, a new loop
    starts with whatever is still unanswered. `ask()` gives requests without waiting for replies.
    """

    def __init__(
        self, dispatcher: Dispatcher, callback: Callable[[Result], object] | None, progress: bool
    ) -> None:
        self._dispatcher, self._gate, self._issuer = dispatcher, dispatcher.gate, dispatcher.issuer
        self._callback, self._reported = callback, math.inf
        self._lock = threading.RLock()
        self._next = 0  # the place among the ready requests of the one to hand out next
        self._advancing = False  # so that a callback which looks at the run does not move it
        self._displays: list[Display] = []
        try:
            self._displays = displays_for(self._gate, progress)
        except BaseException:
            self.close()  # the traceback refers to this run, which would keep its journal locked
            raise

    @property
    def result(self) -> Result:
        """The result so far: a snapshot, available at any moment."""
        return self._snapshot()

    @property
    def finished(self) -> bool:
        """Whether nothing more will be asked, given the replies so far and the time.

        Requests that are still out may yet be answered, and will count.
        """
        with self._lock:
            self._catch_up()
            return self._gate.ending is not None

    def ask(self) -> EvalRequest | None:
        """The next request, or None while every search waits for a reply or once `finished`.

        Each request is given once. Any thread may call this, and any thread may reply.
        """
        with self._lock:
            self._catch_up()
            ready = self._issuer.ready
            while self._next < len(ready):
                self._next += 1
                if ready[self._next - 1]._value is PENDING:
                    return ready[self._next - 1]
            return None

    def __iter__(self) -> Self:
        self._next = 0
        return self

    def __next__(self) -> EvalRequest:
        ready, place = self._issuer.ready, self._next
        if 0 < place <= len(ready) and ready[place - 1]._value is PENDING:
            raise unanswered(ready[place - 1])
        if place == len(ready) == 1 and not self._advancing:  # the usual case, by a shorter way
            with self._lock:
                self._advance()
                if len(ready := self._issuer.ready) == 1:
                    self._next = 1
                    return ready[0]
        request = self.ask()
        if request is not None:
            return request
        if self._gate.ending is None:
            raise unanswered(self._open_requests()[0])
        raise StopIteration

    def batches(self) -> Iterator[list[EvalRequest]]:
        """Yield lists of independent requests, to be answered in any order."""
        return _Batches(self)

    def close(self) -> None:
        """End the run now, and release what it holds. `result` stays available."""
        self._stop(CLOSED)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self.close()
        else:
            self._abort(error)

    def _serve(self, functions: Mapping[str, Callable[..., Any]]) -> bool:
        """Run to the end by `Serial`, unless something needs request objects. Say whether so."""
        plan = self._gate.plan
        plain = plan.batch_size == 1 and not plan.asynchronous and type(self._issuer) is Issuer
        if not plain or self._displays:
            return False
        while self._gate.ending is None:
            on_improvement = None if self._callback is None else self._call_back
            self._move_on(Serial(self._gate, functions, on_improvement).run())
            self._call_back()
        return True

    def _snapshot(self) -> Result:
        with self._lock:
            self._dispatcher.collect()
            return summarise(self._gate)

    def _open_requests(self) -> list[EvalRequest]:
        return [request for request in self._issuer.ready if request._value is PENDING]

    def _can_advance(self) -> bool:
        # From the end, where the unanswered requests mostly are.
        for request in reversed(self._issuer.ready):  # noqa: SIM110 (twice as quick as all())
            if request._value is PENDING:
                return False
        return True

    def _catch_up(self) -> None:
        """Go on until the run ends or needs a reply. Past a time limit it needs none."""
        if self._advancing:
            return
        gate = self._gate
        while gate.ending is None:
            if self._can_advance():
                self._advance()
            elif not (gate.limits.external and self._heed_interruption()):
                return

    def _advance(self) -> None:
        """Take one step, and tell whoever watches."""
        gate, self._advancing = self._gate, True
        try:
            self._rewind()
            self._dispatcher.advance()
            if self._callback is not None and (called_off := self._call_back()):
                self._move_on(called_off)
            for display in self._displays:
                display.update(self._issuer.ready)
            if gate.ending is not None:
                self._close_displays()
            elif gate.limits.external:
                self._heed_interruption()
        except BaseException as error:
            self._abort(error)
            raise
        finally:
            self._advancing = False

    def _rewind(self) -> None:
        """Be ready for the requests of the next step."""
        self._next = 0

    def _call_back(self) -> Ending | None:
        """Report an improvement. Return an ending if the callback stops a search by it."""
        gate = self._gate
        if self._callback is not None and gate.record.best.improved:
            gate.record.best.improved = False
            if not gate.record.best.f < self._reported:  # a warm start meets its best point again
                return None
            result = summarise(gate)  # without a journal's next reply, which is already there
            self._reported = gate.record.best.f
            try:
                self._callback(result)
            except StopIteration:
                return CALLED_OFF if gate.epilogue is None else None
        return None

    def _heed_interruption(self) -> bool:
        """End the search or the epilogue if no further call may start. Say whether so."""
        ending = self._gate.limits.interruption()
        if ending is not None:
            self._move_on(ending)
        return ending is not None

    def _move_on(self, ending: Ending) -> None:
        with self._lock:
            self._rewind()
            self._dispatcher.move_on(ending)
            if self._gate.ending is not None:
                self._close_displays()

    def _abort(self, error: BaseException) -> None:
        """End the run because of `error`, and leave the result on it."""
        self._stop(
            Ending(Status.STOPPED_BY_USER, f"stopped by {type(error).__name__}", Rule.EXCEPTION)
        )
        attach(self._snapshot(), error)

    def _stop(self, ending: Ending) -> None:
        with self._lock:
            self._dispatcher.stop(ending)
            self._close_displays()

    def _close_displays(self) -> None:
        while self._displays:
            self._displays.pop().close(self._snapshot())


class _Batches:
    """Not a generator, so that an unanswered batch raises without ending the iteration."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._given: list[EvalRequest] = []

    def __iter__(self) -> Self:
        self._given = []
        return self

    def __next__(self) -> list[EvalRequest]:
        if self._run.finished:  # past a time limit, nobody need finish the batch
            raise StopIteration
        waiting = self._run._open_requests()
        for request in self._given:
            if request._value is PENDING and request in waiting:
                raise unanswered(request)
        self._given = waiting
        return self._given.copy()


def attach(result: Result, error: BaseException) -> None:
    with suppress(AttributeError):  # a frozen exception
        if not hasattr(error, "bgo_result"):
            error.add_note("The result so far is this exception's `bgo_result`.")
        error.bgo_result = result  # type: ignore[attr-defined]


def unanswered(request: EvalRequest) -> RuntimeError:
    return RuntimeError(
        f"the {type(request).__name__} request is unanswered: call reply(value) or fail() on it"
    )
