"""Hands out a batch as one array for each kind of request in it, for vectorised functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgo.driver.batches import Batches
from bgo.driver.gate import Gate
from bgo.model.arrays import Matrix, Vector
from bgo.model.requests import PENDING, Block, EvalRequest, Objective
from bgo.model.requests.questions import Part


class Stack:
    """The points of one kind in a batch. `xs` holds them as rows, in the user's variables."""

    __slots__ = ("_parts", "_spans", "keys", "kind", "replies", "serial", "size", "xs")
    xs: Matrix
    keys: list[bytes]
    serial: int  # of the first row

    def __init__(self, kind: type[EvalRequest]) -> None:
        self.kind, self.size = kind, 0
        self._parts: list[Part] = []
        self._spans: list[range] = []  # the rows of each part
        self.replies: Sequence[Any] = ()

    def add(self, part: Part) -> range:
        start = self.size
        self.size += len(part.points) if isinstance(part, Block) else 1
        self._parts.append(part)
        self._spans.append(span := range(start, self.size))
        return span

    def build(self, gate: Gate) -> bool:
        """Set `xs` and `keys`, unless a point lies outside the box."""
        rows = [part.points if isinstance(part, Block) else part.x[None] for part in self._parts]
        ys = rows[0] if len(rows) == 1 else np.concatenate(rows)
        if not gate.fence.holds_all(ys):
            return False
        self.xs = xs = gate.frame.points_out(ys)
        self.keys = xs.view(f"V{xs.itemsize * xs.shape[1]}").ravel().tolist()
        return True

    def enter(self, gate: Gate, values: Any) -> None:
        """Check and enter the user's value for each row. Call this `quietly`."""
        kind, ledger, reports = self.kind, gate.ledger, gate.record.phases
        plain = type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind == "f"
        if kind is Objective and plain:
            for part, span in zip(self._parts, self._spans, strict=True):
                reports[part._phase].f_eval += len(span)
            fs = values.astype(np.float64, copy=False).tolist()
            self.replies = ledger.values(fs, self._point, self.keys, self.serial)
            return
        self.replies = replies = []
        for part, span in zip(self._parts, self._spans, strict=True):
            report = reports[part._phase]
            ys: Any = part.points if isinstance(part, Block) else [part.x]
            for i, y in zip(span, ys, strict=True):
                value = kind._check(values[i], gate.checks)
                replies.append(kind._enter(ledger, report, value, y, self.keys[i], self.serial + i))

    def _point(self, row: int) -> Vector:
        part, span = next(p for p in zip(self._parts, self._spans, strict=True) if row in p[1])
        y: Vector = part.points[row - span.start] if isinstance(part, Block) else part.x
        return y


class Stacks(Batches):
    """A batch is in `stacks`, or else in `issuer.ready` as usual.

    The latter is for the rare batch with a point that is repeated, outside the box or beyond the
    budget, and for products.
    """

    def _start(self) -> None:
        super()._start()
        self.stacks: list[Stack] = []
        self._order: list[tuple[Stack, range]] = []  # where each part of the batch went

    @property
    def is_answered(self) -> bool:
        whole = all(stack.replies for stack in self.stacks)
        return whole and all(request._value is not PENDING for request in self.issuer.ready)

    def _replies(self) -> list[object]:
        if not self.stacks:
            return super()._replies()
        stacks, self.stacks = self.stacks, []
        for stack in stacks:
            if stack.kind._is_evaluation:
                self.issuer.recent = dict(zip(stack.keys, stack.replies, strict=True))
        if len(stacks) == 1:
            return list(stacks[0].replies)
        return [stack.replies[i] for stack, span in self._order for i in span]

    def _issue(self, parts: list[Part]) -> None:
        by_kind: dict[type[EvalRequest], Stack] = {}
        self._order = []
        for part in parts:
            kind = part.kind if isinstance(part, Block) else type(part)
            stack = by_kind.get(kind) or by_kind.setdefault(kind, Stack(kind))
            self._order.append((stack, stack.add(part)))
        stacks = list(by_kind.values())
        if not all(map(self._prepare, stacks)):
            super()._issue(parts)
            return
        issuer = self.issuer
        for stack in stacks:
            stack.serial = issuer.serial + 1
            issuer.serial += stack.size * stack.kind._is_evaluation
        if len(stacks) > 1:  # f first, so that its derivatives are matched with the best point
            stacks.sort(key=lambda stack: not stack.kind._is_evaluation)
        self.stacks, issuer.idle = stacks, 0

    def _prepare(self, stack: Stack) -> bool:
        """Build the stack, and say whether it can go out as it is."""
        if stack.kind._takes_vector or not stack.build(self.gate):
            return False
        if not stack.kind._is_evaluation:
            return True
        issuer, distinct = self.issuer, set(stack.keys)
        affordable = issuer.serial + stack.size <= self.gate.limits.max_evals
        return affordable and len(distinct) == stack.size and distinct.isdisjoint(issuer.recent)
