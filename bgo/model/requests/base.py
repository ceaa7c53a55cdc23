"""What every kind of request has, and what each must define."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

from bgo.model.arrays import Vector
from bgo.model.books.ledger import Ledger
from bgo.model.frame import Frame
from bgo.model.problem import Problem
from bgo.model.record import Report
from bgo.model.requests.checks import ReplyChecks

PENDING: Any = object()  # in place of a reply that has not come, since None is a failure
KINDS: dict[int, type["EvalRequest"]] = {}  # by the code under which a journal files them


class Desk(Protocol):
    """Where the answer to a request goes."""

    checks: ReplyChecks

    def receive(self, request: "EvalRequest", value: Any) -> None: ...


class EvalRequest:
    """A request for one evaluation at `x`. Answer it once, with `reply` or `fail`.

    Its arrays are yours to keep or overwrite. `code` is GALAHAD's
    reverse-communication status.
    """

    # A subclass is a kind of request, and its underscored members are all that the library knows
    # of that kind. Most are class methods, so that the rows of a block need no objects.
    # A reply has three forms: as the user gave it; checked, a float64 copy in the user's
    # variables or None for a failure; and scaled, as the solver is sent it.

    __slots__ = ("_desk", "_entry", "_key", "_phase", "_scaled", "_serial", "_value", "_y", "x")
    __match_args__: ClassVar[tuple[str, ...]] = ("x",)
    code: ClassVar[int]
    _function: ClassVar[str]  # the argument of `minimize` that answers it
    _gives: ClassVar[tuple[str, ...]]  # what a stored reply can answer later
    _allowance: ClassVar[str | None]  # the journal's bound on its arrays; None keeps them all
    _is_evaluation: ClassVar[bool] = False  # whether it gives f, and so draws on `max_evals`
    _takes_vector: ClassVar[bool] = False  # whether its function takes more than x

    # The driver sets these.
    _y: Vector  # the solver's point
    _key: bytes  # of the user's point
    _serial: int  # of an evaluation, counting from 1
    _desk: Desk
    _value: Any  # the checked reply
    _scaled: Any  # set when the reply is entered in the ledger
    _entry: Any  # the journal's blank row for the reply

    def __init__(self, x: Vector, phase: str = "") -> None:
        self.x = x
        self._phase = phase

    def __init_subclass__(cls) -> None:
        if "code" in vars(cls):
            KINDS.setdefault(cls.code, cls)

    def reply(self, value: Any) -> None:
        """Give the value. One of the wrong shape or type raises, and may be given again."""
        desk = self._desk
        if self._value is not PENDING:
            raise self._second_answer()
        desk.receive(self, self._check(value, desk.checks))

    def fail(self) -> None:
        """Say that there is no value at this point. NaN says the same."""
        self._desk.receive(self, None)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(x={self.x!r})"

    def _second_answer(self) -> RuntimeError:
        return RuntimeError(f"this {type(self).__name__} request was already answered")

    def _for_user(self, frame: Frame, problem: Problem) -> "EvalRequest":
        """The request in the user's variables: as a rule this very object, changed."""
        self._y, self.x = self.x, frame.point_out(self.x)
        return self

    def _arrays(self) -> tuple[Any, ...]:
        """What the user's function takes, before `args`."""
        return (self.x,)

    @staticmethod
    def _check(value: Any, checks: ReplyChecks) -> Any:
        """The checked reply. If this raises, nothing has changed."""
        raise NotImplementedError

    @classmethod
    def _enter(
        cls, ledger: Ledger, report: Report, value: Any, y: Any, key: bytes, serial: int
    ) -> Any:
        """Count a checked reply, in the ledger and in its phase's report, and return it scaled."""
        raise NotImplementedError

    @classmethod
    def _inherit(cls, ledger: Ledger, value: Any, y: Any, key: bytes, serial: int) -> None:
        """Count a journal's reply for which no solver has asked. y is None if it is not known."""
        cls._enter(ledger, Report(), value, y, key, serial)

    @staticmethod
    def _stack(replies: Sequence[Any], n: int) -> Any:
        """The reply to a block, from the scaled replies to its rows."""
        return list(replies)

    @staticmethod
    def _stored(value: Any) -> tuple[float | None, Any]:
        """A checked reply that is not None, as the f and the arrays of a journal's row."""
        return None, value

    @staticmethod
    def _restored(f: float | None, arrays: Any, checks: ReplyChecks) -> Any:
        """The inverse of `_stored`. A failure is stored as (None, None)."""
        return arrays
