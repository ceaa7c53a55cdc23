"""Hands out a batch as one array for each kind of request in it, for vectorised functions."""

import math
from collections.abc import Generator, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from bgo.driver.batches import Batches
from bgo.driver.gate import Gate
from bgo.driver.serial import POINT_KINDS
from bgo.model.arrays import Matrix, Vector
from bgo.model.requests import PENDING, Block, EvalRequest, Objective
from bgo.model.requests.questions import Part
from bgo.model.status import Ending


class Stack:
    """The points of one kind in a batch. `xs` holds them as rows, in the user's variables."""

    __slots__ = ("_parts", "_rows", "keys", "kind", "replies", "serial", "xs")
    xs: Matrix
    keys: list[bytes]

    def __init__(self, kind: type[EvalRequest], parts: list[Any]) -> None:
        self.kind, self._parts = kind, parts
        self._rows = [part.points if type(part) is Block else part.x[None] for part in parts]
        self.replies: Sequence[Any] = ()
        self.serial = 0  # of the first row, if the rows are evaluations

    def build(self, gate: Gate) -> bool:
        """Set `xs` and `keys`, unless a point lies outside the box."""
        ys = self._rows[0] if len(self._rows) == 1 else np.concatenate(self._rows)
        if not gate.holds_all(ys):
            return False
        self.xs = xs = gate.frame.points_out(ys)
        self.keys = xs.view(_opaque(xs.itemsize * xs.shape[1])).ravel().tolist()
        return True

    def enter(self, gate: Gate, values: Any) -> None:
        """Check and enter the user's value for each row. Call this `quietly`."""
        kind, ledger, reports = self.kind, gate.ledger, gate.record.phases
        plain = type(values) is np.ndarray and values.ndim == 1 and values.dtype.char in "df"
        if kind is Objective and plain:
            for part, rows in zip(self._parts, self._rows):  # noqa: B905 (strict is slow)
                reports[part._phase].f_eval += len(rows)
            self.replies = ledger.values(values.tolist(), self._point, self.keys, self.serial)
        else:
            self.replies = replies = []
            for i, (phase, y) in enumerate(self._points()):
                value, key = kind._check(values[i], gate.checks), self.keys[i]
                replies.append(kind._enter(ledger, reports[phase], value, y, key, self.serial + i))
        gate.memory.keep_batch(kind, self.keys, self.replies)  # now, as the search may end here

    def _points(self) -> Iterator[tuple[str, Vector]]:
        for part in self._parts:
            for y in part.points if type(part) is Block else (part.x,):
                yield part._phase, y

    def _point(self, row: int) -> Vector:
        for part, rows in zip(self._parts, self._rows, strict=True):
            if row < len(rows):
                y: Vector = rows[row] if type(part) is Block else part.x
                return y
            row -= len(rows)
        raise IndexError(row)


@cache
def _opaque(size: int) -> np.dtype[Any]:
    """The type whose items are so many bytes."""
    return np.dtype((np.void, size))


class Stacks(Batches):
    """A batch is in `stacks`, or else in `issuer.ready` as usual.

    The latter is for the rare batch with a point that is repeated, outside the box or beyond the
    budget, and for products.
    """

    def _start(self) -> None:
        super()._start()
        self.stacks: list[Stack] = []
        self._parts: list[Part] = []
        self._held: Any = None  # what `lone_questions` was asked last, and left to the next step

    def lone_questions(self) -> Generator[tuple[type[EvalRequest], Matrix] | None, Any, None]:
        """Once the stacks are answered, go on while the solver asks for a point or a small block.

        This yields the kind and the rows, is sent the user's values, and yields None when a step is
        due. Steps would do just the same, but take longer than a cheap function. Send `quietly`.
        """
        gate, question = self.gate, self._question
        limits, memory, reports = gate.limits, gate.memory, gate.record.phases
        if (question and question.left) or limits.verdict():
            yield None
        if question is None:
            reply = self._replies()[0]
        else:
            question.replies += self._replies()
            reply, self._question = question.reply(), None
        best, phase = gate.record.best, None
        while True:
            self._held = asked = gate.resume(reply)
            if (kind := type(asked)) in POINT_KINDS:
                if not gate.holds(y := asked.x):
                    break
                x = gate.frame.point_out(y)
                if memory.recall(kind, key := x.tobytes()) is not PENDING:
                    break
                serial = gate.admit() if kind._is_evaluation else 0
                if kind._is_evaluation and not serial:
                    break
            elif (
                kind is not Block
                or not 0 < len(asked.points) <= gate.plan.batch_size
                or not self._admits([stack := Stack(asked.kind, [asked])])
            ):
                break
            if asked._phase is not phase:
                limits.clock.switch([phase := asked._phase])
            if kind is Block:
                stack.enter(gate, (yield stack.kind, stack.xs))
                reply = asked.reply_from(stack.replies)
            else:
                value = kind._check((yield kind, x[None])[0], gate.checks)
                reply = kind._enter(gate.ledger, reports[asked._phase], value, y, key, serial)
                memory.keep_batch(kind, [key], (reply,))
            if not limits.low < best.f < math.inf and limits.verdict():
                self._held = None  # the step will find that too
                break
        yield None

    def _verdict(self) -> Ending | None:
        """The limits are judged before a question is fetched, and so have been for a held one."""
        return super()._verdict() if self._held is None else None

    def _ask(self, reply: object) -> Any:
        held, self._held = self._held, None
        return self.gate.resume(reply) if held is None else held

    @property
    def is_answered(self) -> bool:
        whole = all(stack.replies for stack in self.stacks)
        return whole and all(request._value is not PENDING for request in self.issuer.ready)

    def _replies(self) -> Sequence[object]:
        if not self.stacks:
            return super()._replies()
        stacks, self.stacks = self.stacks, []
        if len(stacks) == 1:
            return stacks[0].replies
        rest = {stack.kind: iter(stack.replies) for stack in stacks}
        replies: list[object] = []
        for part in self._parts:
            if isinstance(part, Block):
                replies += islice(rest[part.kind], len(part.points))
            else:
                replies.append(next(rest[type(part)]))
        return replies

    def _issue(self, parts: list[Part]) -> None:
        by_kind: dict[Any, list[Part]] = {}
        for part in parts:
            by_kind.setdefault(part.kind if type(part) is Block else type(part), []).append(part)
        stacks: list[Stack] = []
        for kind, its_parts in by_kind.items():
            # f comes first, so that derivatives are matched with the best point.
            stacks.insert(0 if kind._is_evaluation else len(stacks), Stack(kind, its_parts))
        if not self._admits(stacks):
            return super()._issue(parts)
        self.stacks, self._parts, self.gate.idle = stacks, parts, 0

    def _admits(self, stacks: list[Stack]) -> bool:
        """Whether all their points are new, in the box and within the budget."""
        gate, first = self.gate, stacks[0]
        for stack in stacks:
            kind = stack.kind
            if kind._takes_vector or not stack.build(gate) or gate.memory.repeats(kind, stack.keys):
                return False
        if not first.kind._is_evaluation:
            return True
        first.serial = gate.serial + 1
        return bool(gate.admit(len(first.keys)))
