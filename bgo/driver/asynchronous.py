"""A run whose requests need not be answered in the order in which they were given."""

from collections.abc import Iterator
from typing import Self

from bgo.driver.run import Run
from bgo.driver.stream import Stream
from bgo.model.requests import EvalRequest
from bgo.model.result import Result


class AsynchronousRun(Run):
    """Every way of taking requests gives each just once, since it may be under way elsewhere.

    A loop cannot say "not yet" as `ask` does, and waiting could hang it for ever. So it raises
    if every search waits for a reply.
    """

    _dispatcher: Stream

    @property
    def result(self) -> Result:
        with self._lock:
            if self._issuer.desk.arrivals:
                self._catch_up()
            return self._snapshot()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> EvalRequest:
        with self._lock:
            request = self.ask()
            if request is not None:
                return request
            if self._gate.ending is not None:
                raise StopIteration
        raise RuntimeError(
            "every search waits for an unanswered request: reply to one first, or use run.ask(), "
            "which returns None until there is more to do"
        )

    def batches(self) -> Iterator[list[EvalRequest]]:
        """Yield lists of all the requests that are ready."""
        return map(self._with_the_rest, self)

    def _with_the_rest(self, first: EvalRequest) -> list[EvalRequest]:
        return [first, *iter(self.ask, None)]

    def _can_advance(self) -> bool:
        return self._dispatcher.can_advance

    def _rewind(self) -> None:
        del self._issuer.ready[: self._next]
        self._next = 0
