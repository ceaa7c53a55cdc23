"""A run, as its owner sees it: an iterator of requests with a result."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Self

from bgo.driver.gate import Gate
from bgo.driver.reporting import Printer, ProgressBar, check_streams, layers_of
from bgo.driver.seeds import Seeds, seeds_from
from bgo.driver.summary import summarise
from bgo.model.plan import Plan
from bgo.model.requests import EvalRequest
from bgo.model.result import Result
from bgo.model.status import Ending, Status


class Run:
    """A minimisation whose caller owns the loop. `bgo.iterate` makes one.

    Iterate over it for single requests, or over `batches()` for lists of independent ones.
    Each must be answered before the loop goes on. After `break` or an exception, a new loop
    starts with whatever is still unanswered.
    """

    def __init__(
        self,
        plan: Plan,
        rng: Any,
        callback: Callable[[Result], object] | None,
        history: bool,
        progress: bool,
        checkpoint: object = None,
    ) -> None:
        check_streams(plan.options)
        self._gate = _gate_for(plan, seeds_from(rng), history, checkpoint)
        self._callback = callback
        self._displays: list[Printer | ProgressBar] = []
        try:
            if progress:
                self._displays.append(ProgressBar(self._gate))
            if any(layer.print_level > 0 for layer in layers_of(plan.options).values()):
                self._displays.append(Printer(self._gate))
        except BaseException:
            self.close()  # or the traceback would keep the journal locked
            raise
        self._next = 0  # the place in the batch of the request to hand out next

    @property
    def result(self) -> Result:
        """The result so far: a snapshot, available at any moment."""
        return summarise(self._gate)

    def __iter__(self) -> Self:
        self._next = 0
        return self

    def __next__(self) -> EvalRequest:
        gate = self._gate
        place, count = self._next, len(gate.requests)
        if 0 < place <= count and not gate.tickets[place - 1].answered:
            raise _unanswered(gate.requests[place - 1])
        while place < count and gate.tickets[place].answered:
            place += 1
        if place >= count:
            place = 0
            self._advance()
        elif gate.limits.external:
            self._may_start()
        if gate.ending is not None:
            raise StopIteration
        self._next = place + 1
        return gate.requests[place]

    def batches(self) -> Iterator[list[EvalRequest]]:
        """Yield lists of independent requests, to be answered in any order."""
        return _Batches(self)

    def close(self) -> None:
        """End the run now, and release what it holds. `result` stays available."""
        self._stop(Ending(Status.STOPPED_BY_USER, "the run was closed"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self.close()
        else:
            self._abort(error)

    def _open_requests(self) -> list[EvalRequest]:
        gate = self._gate
        return [r for r, t in zip(gate.requests, gate.tickets, strict=False) if not t.answered]

    def _advance(self) -> None:
        """Move on to the next batch that holds a request, or to the end."""
        gate, self._next = self._gate, 0
        try:
            while gate.ending is None:
                gate.advance()
                if self._callback is not None and gate.ledger.improved:
                    self._call_back(self._callback)
                for display in self._displays:
                    display.update()
                if (not gate.limits.external or self._may_start()) and gate.requests:
                    return
        except BaseException as error:
            self._abort(error)
            raise
        self._close_displays()

    def _call_back(self, callback: Callable[[Result], object]) -> None:
        self._gate.ledger.improved = False
        try:
            callback(self.result)
        except StopIteration:
            self._stop(Ending(Status.STOPPED_BY_USER, "the callback raised StopIteration"))

    def _may_start(self) -> bool:
        """Whether another evaluation may start. If not, the run has ended."""
        ending = self._gate.ending or self._gate.limits.interruption()
        if ending is not None:
            self._stop(ending)
        return ending is None

    def _abort(self, error: BaseException) -> None:
        """End the run because of `error`, and leave the result on it."""
        self._stop(Ending(Status.STOPPED_BY_USER, f"stopped by {type(error).__name__}"))
        with suppress(AttributeError):  # a frozen exception
            if not hasattr(error, "bgo_result"):
                error.add_note("The result so far is this exception's `bgo_result`.")
            error.bgo_result = self.result  # type: ignore[attr-defined]

    def _stop(self, ending: Ending) -> None:
        self._gate.stop(ending)
        self._close_displays()

    def _close_displays(self) -> None:
        while self._displays:
            self._displays.pop().close(self.result)


class _Batches:
    """Not a generator, so that an unanswered batch raises without ending the iteration."""

    def __init__(self, run: Run) -> None:
        self._run, self._started = run, False

    def __iter__(self) -> Self:
        self._started = False
        return self

    def __next__(self) -> list[EvalRequest]:
        run = self._run
        batch = run._open_requests()
        if not batch:
            run._advance()
        elif not run._may_start():  # past a time limit, nobody need finish the batch
            raise StopIteration
        elif self._started:
            raise _unanswered(batch[0])
        self._started = True
        batch = run._open_requests()
        if not batch:
            raise StopIteration
        return batch


def _unanswered(request: EvalRequest) -> RuntimeError:
    return RuntimeError(
        f"the {type(request).__name__} request is unanswered: call reply(value) or fail() on it"
    )


def _gate_for(plan: Plan, seeds: Seeds, history: bool, checkpoint: object) -> Gate:
    if checkpoint is None:
        return Gate(plan, seeds.reported, seeds.entropy, history)
    from bgo.journal.replay import JournalGate  # only now, as it loads sqlite3

    return JournalGate(plan, seeds, history, checkpoint)
