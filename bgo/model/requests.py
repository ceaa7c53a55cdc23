"""The questions a solver can ask.

The protocol, inside the library: a solver yields one request and is sent its reply, or yields a
list of independent requests and is sent the list of replies. None is the one "failed" reply. An
empty list asks nothing, and lets the driver look at the clock during long arithmetic.

Solvers' requests are in scaled variables. The gate hands the user a twin of each in the user's
own variables, and only the twin can be answered.
"""

from collections.abc import Generator
from typing import Any, ClassVar, Protocol, TypeAlias, TypeVar

from bgo.model.arrays import Index, Vector


class Desk(Protocol):
    """Where the answer to a request goes."""

    def reply(self, value: Any) -> None: ...
    def fail(self) -> None: ...


class EvalRequest:
    """A request for one evaluation at `x`. Answer it once, with `reply` or `fail`.

    Its arrays are yours to keep or overwrite. `code` is the specification's
    reverse-communication status.
    """

    __slots__ = ("_desk", "_phase", "x")
    __match_args__: ClassVar[tuple[str, ...]] = ("x",)
    code: ClassVar[int]
    _desk: Desk

    def __init__(self, x: Vector, phase: str = "") -> None:
        self.x = x
        self._phase = phase

    def reply(self, value: Any) -> None:
        """Give the value. One of the wrong shape or type raises, and may be given again."""
        self._desk.reply(value)

    def fail(self) -> None:
        """Say that there is no value at this point. NaN says the same."""
        self._desk.fail()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(x={self.x!r})"


class Objective(EvalRequest):
    """Reply with f(x)."""

    __slots__ = ()
    code = 2


class Gradient(EvalRequest):
    """Reply with the gradient at x."""

    __slots__ = ()
    code = 3


class ObjectiveAndGradient(EvalRequest):
    """Reply with the pair (f, g). Asked only of a problem declared with `joint=True`."""

    __slots__ = ()
    code = 23


class Hessian(EvalRequest):
    """Reply with an array, a sparse matrix, a `LinearOperator`, or the structure's values."""

    __slots__ = ()
    code = 4


class HessianProduct(EvalRequest):
    """Reply with H(x) v. `got_h` says that the previous product was at this same x."""

    __slots__ = ("got_h", "v")
    __match_args__ = ("x", "v", "got_h")
    code = 5

    def __init__(self, x: Vector, v: Vector, got_h: bool = False, phase: str = "") -> None:
        super().__init__(x, phase)
        self.v = v
        self.got_h = got_h


class Preconditioner(EvalRequest):
    """Reply with P(x) v, where P is positive definite and resembles the Hessian's inverse."""

    __slots__ = ("v",)
    __match_args__ = ("x", "v")
    code = 6

    def __init__(self, x: Vector, v: Vector, phase: str = "") -> None:
        super().__init__(x, phase)
        self.v = v


class SparseHessianProduct(EvalRequest):
    """Reply with (index, values) of H(x) v, where v[index] = values and v is zero elsewhere."""

    __slots__ = ("got_h", "index", "values")
    __match_args__ = ("x", "index", "values", "got_h")
    code = 7

    def __init__(self, x: Vector, index: Index, values: Vector, got_h: bool = False) -> None:
        super().__init__(x)
        self.index = index
        self.values = values
        self.got_h = got_h


class Operator:
    """A Hessian that came as a `LinearOperator`. That is user code, so only the gate opens it."""

    __slots__ = ("operator",)

    def __init__(self, operator: Any) -> None:
        self.operator = operator


class OperatorProduct(EvalRequest):
    """A product with an `Operator`. The gate answers it; users never see it."""

    __slots__ = ("hessian", "v")
    code = 5

    def __init__(self, x: Vector, hessian: Operator, v: Vector, phase: str) -> None:
        super().__init__(x, phase)
        self.hessian = hessian
        self.v = v


T = TypeVar("T")
Solver: TypeAlias = Generator[EvalRequest | list[EvalRequest], Any, T]


def at_once(value: T) -> Solver[T]:
    """A solver that needs no evaluation to return `value`."""
    return value
    yield
