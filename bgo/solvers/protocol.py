"""All that a search knows of a descent.

- **Start here:** `Descender.descend`, from an evaluated point.
- **Show your progress:** before each step, the descent asks the search's `Watch`.
- **Pause:** the watch answers `PAUSED`, or `ABANDONED` to give the descent up.
- **Resume:** descend again from the outcome's point, `like` its model.
- **End:** with an `Outcome`. `endings.py` lists the reasons.
"""

from typing import Any, NamedTuple, Protocol

from bgo.model.arrays import Matrix, Vector, norm
from bgo.model.books.minima import Shape
from bgo.model.domain import Balance
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.subproblem.matrices import Symmetric


class Step:
    """The trial point x + s. It is `interior` if the radius did not hold it back.

    `room` is a lower bound on its distance from the faces of the box.
    """

    __slots__ = ("decrease", "interior", "length", "room", "s", "x")

    def __init__(
        self, x: Vector, s: Vector, decrease: float, interior: bool, room: float = 0.0
    ) -> None:
        self.x = x
        self.s = s
        self.length = norm(s)
        self.decrease = decrease
        self.interior = interior
        self.room = room


class Curvature(Protocol):
    """What a descent has learnt of the Hessian."""

    def diagonal(self) -> Vector | None:
        """At the descent's last point, if that is known without further work."""

    def dense(self) -> Matrix | None:
        """All of it, if it is held as an array."""

    def copy(self, evaluator: Evaluator) -> Any:
        """A model for another descent of the same kind to start from, or None."""


class Outcome(NamedTuple):
    """Where a descent ended and why, the shape of f there, and the step that it did not take.

    If it reached no feasible point, the rank of its point is inf.
    """

    point: Point
    ending: Ending
    shape: Shape = Shape.BOWL
    step: Step | None = None
    model: Curvature | None = None
    balance: Balance | None = None


class Watch(Protocol):
    """The search's say in a descent."""

    def judge(self, point: Point, step: Step, h: Symmetric) -> Ending | None:
        """A reason not to take this step, which the matrix h proposes."""

    def is_done_with(self, point: Point) -> bool:
        """Whether a descent that has stalled here is not worth a closer look."""


class Descender(Protocol):
    """A local method, in one space."""

    def descend(
        self,
        evaluator: Evaluator,
        start: Point,
        radius: float,
        watch: Watch | None = None,
        like: Curvature | None = None,
        thorough: bool = False,
    ) -> Solver[Outcome]:
        """`radius` bounds the first step. A `thorough` descent spends more on checking its end."""
