"""Turns a solver's requests into the user's, unless the answer is known or the budget is spent."""

import threading
from collections import deque
from typing import Any

from bgo.driver.gate import Gate
from bgo.model.record import LostCall
from bgo.model.requests import (
    PENDING,
    EvalRequest,
    HessianProduct,
    OperatorProduct,
    ReplyChecks,
    SparseHessianProduct,
)
from bgo.model.status import Ending

PRODUCTS = (HessianProduct, SparseHessianProduct)


class Desk:
    """Takes replies from any thread, and keeps their order if the run is asynchronous.

    Requests point to it, so it must not point to the run: one that is dropped has to be freed at
    once, for the sake of its journal and its large arrays.
    """

    def __init__(self, checks: ReplyChecks, asynchronous: bool) -> None:
        self.checks = checks
        self.arrivals: deque[EvalRequest] = deque(maxlen=None if asynchronous else 0)
        self._lock = threading.Lock()

    def receive(self, request: EvalRequest, value: Any) -> None:
        with self._lock:
            if request._value is not PENDING:
                raise request._second_answer()
            try:
                self._file(request, value)
            finally:  # a value that could not be filed still belongs in the result
                request._value = value
                self.arrivals.append(request)

    def _file(self, request: EvalRequest, value: Any) -> None:
        """Only a run with a journal files its replies."""


class Issuer:
    """`JournalIssuer` extends this to answer from a journal."""

    pace = 0.0  # the seconds that a fit allows a far call, once it has timed some

    def __init__(self, gate: Gate, desk: Desk | None = None) -> None:
        self.gate = gate
        self.desk = desk or Desk(gate.checks, gate.plan.asynchronous)
        self._forget()

    def _forget(self) -> None:
        self.ready: list[EvalRequest] = []  # for the user
        self.operators: list[OperatorProduct] = []  # for the driver
        self._product_at: Any = None

    def issue(self, asked: EvalRequest) -> EvalRequest | None:
        """The request whose reply will answer `asked`, or None if the run cannot go on."""
        gate = self.gate
        if not gate.holds(asked.x):
            asked._value = asked._scaled = None  # the solver is told that the point failed
            return asked
        request = asked._for_user(gate.frame, gate.plan.problem)
        request._desk, request._serial = self.desk, 0
        request._value = request._scaled = PENDING
        request._key = key = b"" if request._takes_vector else request.x.tobytes()
        if type(request) is OperatorProduct:
            gate.idle = 0
            self.operators.append(request)
            return request
        known = PENDING if request._takes_vector else gate.memory.recall(type(request), key)
        if isinstance(known, EvalRequest):
            return known
        if known is not PENDING:
            request._value, request._scaled = None, known
            return request
        if not self._admit(request):
            return None
        if not request._takes_vector:
            gate.memory.keep(type(request), key, request)
        elif isinstance(request, PRODUCTS) and gate.plan.batch_size == 1:
            # `got_h` says that the user's last product was at this point. That needs a batch of
            # one, and a product that the user answered, not the journal.
            request.got_h = request._y is self._product_at
            self._product_at = request._y if self.ready[-1:] == [request] else None
        return request

    def lose(self, request: EvalRequest, lost: LostCall) -> None:
        """Fail a request whose call gave no reply, and say so on the result."""
        self.gate.record.lost_calls.append(lost)
        request.fail()

    def allow(self, eval_timeout: float | None) -> None:
        """Before the first step: bgo will make the calls, and the user allows each so long."""

    def _admit(self, request: EvalRequest) -> bool:
        """Make the request ready, if the budget allows."""
        if request._is_evaluation:
            request._serial = self.gate.admit()
            if not request._serial:
                return False
        self.gate.idle = 0
        self._offer(request)
        return True

    def _offer(self, request: EvalRequest) -> None:
        self.ready.append(request)

    def review(self) -> Ending | None:
        """After each step: an ending if its requests contradict a journal, and so begin again."""
        return None

    def begins_again(self, ending: Ending) -> bool:
        """The search has ended so. Start another in its place if there is cause, and say so."""
        return False

    def leave_search(self) -> list[EvalRequest]:
        """The epilogue begins. Return the search's requests that will never be handed out."""
        withdrawn = [*self.ready, *self.operators]
        self._forget()
        return withdrawn

    @property
    def has_stored_reply(self) -> bool:
        """Whether `play_stored_reply` can be called, in an asynchronous run."""
        return False

    def play_stored_reply(self) -> bool:
        """Let a journal's next reply arrive. False if its request was never issued."""
        return False

    def close(self) -> None:
        """The run has ended, and every reply so far is in the ledger."""
