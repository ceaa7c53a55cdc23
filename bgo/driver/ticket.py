"""One request on its way through the gate."""

from collections.abc import Callable
from typing import Any

from bgo.model.requests import EvalRequest


class Ticket:
    """Holds the answer to a solver's request until its batch is complete.

    Answering touches nothing but the ticket, so a batch can be answered from several threads.
    The user's request points to its ticket, never the reverse: a cycle would keep large arrays
    alive until the next garbage collection.
    """

    __slots__ = ("answered", "asked", "code", "entered", "key", "read", "scaled", "serial", "value")

    def __init__(self, asked: EvalRequest, code: int, read: Callable[[Any], Any]) -> None:
        self.asked = asked  # in the solver's variables
        self.code = code  # as the user sees it
        self.read = read
        self.serial = 0  # of an objective request, counting from 1
        self.key = b""  # the bytes of the user's x, for objectives and gradients
        self.answered = False
        self.value: Any = None  # checked, in the user's variables; None after `fail`
        self.entered = False  # in the ledger, which sets `scaled`
        self.scaled: Any = None  # what the solver is sent

    def reply(self, value: Any) -> None:
        if self.answered:
            self.refuse_second_answer()
        self.value = self.read(value)
        self.answered = True

    def fail(self) -> None:
        self.refuse_second_answer()
        self.answered = True

    def refuse_second_answer(self) -> None:
        if self.answered:
            raise RuntimeError(f"this {type(self.asked).__name__} request was already answered")
