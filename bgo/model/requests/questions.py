"""Many requests in one question, and how a question is cut to the size of a batch."""

from collections.abc import Generator
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from bgo.model.arrays import Matrix
from bgo.model.requests.base import EvalRequest


class Block:
    """One kind of request at k >= 1 independent points, the rows of `points`. The reply is

    - for `Objective`, f of shape (k,), with +inf where it failed;
    - for `Gradient`, G of shape (k, n), with a row of NaN where it failed;
    - for `ObjectiveAndGradient`, the pair of those;
    - for `Residuals`, the costs like f, and a list of the residuals with None where they failed.
    """

    __slots__ = ("_phase", "kind", "points")

    def __init__(self, kind: type[EvalRequest], points: Matrix, phase: str) -> None:
        self.kind, self.points, self._phase = kind, points, phase

    def requests(self) -> list[EvalRequest]:
        return [self.kind(y, self._phase) for y in self.points]

    def reply_from(self, replies: list[Any]) -> Any:
        """The block's reply, from one reply for each row."""
        return self.kind._stack(replies, self.points.shape[1])


Part: TypeAlias = EvalRequest | Block


class Batch(list[Part]):
    """Parts of several questions. The reply is a flat list, with an item for each point."""

    __slots__ = ()


class Post:
    """Adds (tag, question) pairs to those that are open, in an asynchronous run.

    The reply is (tag, reply) for whichever open question is the next to be answered. Those
    that are `urgent` are handed out before any that are waiting.
    """

    __slots__ = ("questions", "urgent")

    def __init__(self, questions: list[tuple[Any, "Asked"]]) -> None:
        self.questions = questions
        self.urgent: list[tuple[Any, Asked]] = []


Asked: TypeAlias = EvalRequest | Block | list[Any]
T = TypeVar("T")
Solver: TypeAlias = Generator[Asked | Post, Any, T]


def at_once(value: T) -> Solver[T]:
    """A solver that needs no evaluation to return `value`."""
    return value
    yield


class Question:
    """What a solver yielded, while it is handed out in parts and its replies are gathered.

    A point is a single request or a row of a block. `replies` gets one item for each, in order.
    """

    __slots__ = ("_asked", "_part", "_parts", "_row", "left", "replies")

    def __init__(self, asked: Asked) -> None:
        self._asked = asked
        self._part = self._row = 0  # where the next `take` starts
        self.replies: list[Any] = []
        self._parts: list[Part]
        self.left: int  # points not yet taken
        if isinstance(asked, list):
            sizes = [len(part.points) if type(part) is Block else 1 for part in asked]
            self._parts, self.left = asked, sum(sizes)
        else:
            self._parts, self.left = [asked], len(asked.points) if type(asked) is Block else 1

    def take(self, most: int, into: list[Part]) -> int:
        """Add the next parts, of at most `most` points in all, and return that count."""
        left = self.left
        if left <= most and not self._row:
            into += self._parts[self._part :]
            self.left = 0
            return left
        count = room = left if left < most else most
        self.left = left - count
        while room:
            part = self._parts[self._part]
            if type(part) is Block:
                rows = part.points[self._row : self._row + room]
                room -= len(rows)
                self._row = (self._row + len(rows)) % len(part.points)
                part = Block(part.kind, rows, part._phase)
            else:
                room -= 1
            if not self._row:
                self._part += 1
            into.append(part)
        return count

    def reply(self) -> Any:
        """What the solver is sent, once every point has its reply."""
        asked, replies = self._asked, self.replies
        if type(asked) is Batch:
            return replies
        if type(asked) is Block:
            return asked.reply_from(replies)
        if not isinstance(asked, list):
            return replies[0]
        rest = iter(replies)
        return [
            part.reply_from(list(islice(rest, len(part.points))))
            if type(part) is Block
            else next(rest)
            for part in asked
        ]
