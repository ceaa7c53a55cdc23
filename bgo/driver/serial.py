"""Answers one point at a time from the user's functions, at the least cost for each.

This asks, counts and stops exactly as `Batches` does with a `batch_size` of 1, but makes no
object for a row of a block and keeps no queue.
"""

import math
import operator
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any, TypeAlias

from bgo.driver.dispatcher import singly
from bgo.driver.gate import Gate
from bgo.driver.limits import EXHAUSTED
from bgo.model.arrays import Vector
from bgo.model.record import GivenUp
from bgo.model.requests import (
    KINDS,
    PENDING,
    Asked,
    Block,
    EvalRequest,
    OperatorProduct,
    Question,
)
from bgo.model.requests.questions import Part
from bgo.model.status import Ending

Function: TypeAlias = Callable[..., Any]
# The work is done in generators, which run with floating-point warnings off. They yield each call
# of user code as (function, argument), so that it is made outside, and are sent its value.
Calls: TypeAlias = Generator[tuple[Function, Any], Any, Any]

INF = math.inf
POINT_KINDS = frozenset(kind for kind in KINDS.values() if not kind._takes_vector)


class _Stop(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Serial:
    def __init__(
        self, gate: Gate, functions: Mapping[str, Function], on_improvement: Function | None
    ) -> None:
        """`functions` have their `args` bound. `on_improvement` may return an ending."""
        self._gate, self._functions, self._on_improvement = gate, functions, on_improvement
        self._watched = on_improvement is not None or gate.limits.external

    def run(self) -> Ending:
        quietly, value = self._gate.quietly, None
        send = self._calls(self._gate.resume).send
        try:
            while True:
                function, argument = quietly(send, value)
                try:
                    value = function(argument)
                except GivenUp as call:
                    self._gate.record.lost_calls.append(call.lost)
                    value = math.nan
        except _Stop as stop:
            return stop.ending

    def _calls(self, resume: Function) -> Calls:
        """Answer what `resume` asks, until that is None.

        Nearly every question is a single point or a block. They share this one loop, which
        spares each of them a generator of its own.
        """
        gate, functions, watched, reply = self._gate, self._functions, self._watched, None
        holds, admit, recall, keep = gate.holds, gate.admit, gate.memory.recall, gate.memory.keep
        frame, checks, ledger = gate.frame, gate.checks, gate.ledger
        record, limits, clock = gate.record, gate.limits, gate.limits.clock
        best, low, phase = record.best, limits.low, None
        in_one = not record.domain.is_linear  # or a failure in a block may bar its later points
        points: Iterable[tuple[Vector, Vector]]
        while (asked := resume(reply)) is not None:
            kind = type(asked)
            if kind in POINT_KINDS and holds(y := asked.x):
                points = ((y, frame.point_out(y)),)
            elif kind is Block and in_one and gate.holds_all(ys := asked.points):
                kind, points = asked.kind, zip(ys, frame.points_out(ys))  # noqa: B905 (slow)
            else:
                reply, phase = (yield from self._other(asked)), None
                continue
            if asked._phase is not phase:
                phase = asked._phase
                report = record.phases[phase]
                clock.switch([phase])
            function, check, enter = functions[kind._function], kind._check, kind._enter
            replies, is_evaluation = [], kind._is_evaluation
            for y, x in points:
                key = x.tobytes()
                if (reply := recall(kind, key)) is not PENDING:
                    yield from self._skip()
                    replies.append(reply)
                    continue
                if watched and (best.improved or limits.interruption()):
                    yield from self._attend()
                if not is_evaluation:
                    gate.idle = 0
                    serial = 0
                elif not (serial := admit()):
                    raise _Stop(limits.spent())
                reply = enter(ledger, report, check((yield function, x), checks), y, key, serial)
                keep(kind, key, reply)
                if not low < best.f < INF and (ending := limits.verdict()):
                    raise _Stop(ending)
                replies.append(reply)
            if type(asked) is Block:
                reply = asked.reply_from(replies)

    def _other(self, asked: Asked | Ending) -> Calls:
        """An ending, a product, a point outside the box, a list, or a block with such a point."""
        gate = self._gate
        if isinstance(asked, Ending):
            raise _Stop(asked)
        if isinstance(asked, EvalRequest):
            if not gate.holds(asked.x):
                return (yield from self._skip())
            gate.limits.clock.follow([asked])
            return (yield from self._product(asked._for_user(gate.frame, gate.plan.problem)))
        question = Question(asked)
        if question.left:
            yield from self._calls(_one_by_one(question).send)
        elif self._watched:
            yield from self._attend()
        return question.reply()

    def _product(self, request: EvalRequest) -> Calls:
        gate = self._gate
        gate.idle = 0
        if self._watched:
            yield from self._attend()
        value = yield self._apply, request
        checked, report = request._check(value, gate.checks), gate.record.phases[request._phase]
        return request._enter(gate.ledger, report, checked, request._y, b"", 0)

    def _apply(self, request: EvalRequest) -> Any:
        if isinstance(request, OperatorProduct):
            return request.apply()
        return self._functions[request._function](*request._arrays())

    def _skip(self) -> Calls:
        """Pass over a point that needs no call."""
        self._gate.idle += 1
        if self._gate.idle > self._gate.limits.max_idle:
            raise _Stop(EXHAUSTED)
        if ending := self._gate.limits.verdict():  # attempts are counted without any call
            raise _Stop(ending)
        if self._watched:
            yield from self._attend()

    def _attend(self) -> Calls:
        """Report an improvement, and stop if the user or the clock says so."""
        gate, ending = self._gate, None
        if self._on_improvement is not None and gate.record.best.improved:
            ending = yield operator.call, self._on_improvement
        gate.record.best.improved = False
        ending = ending or (gate.limits.interruption() if gate.limits.external else None)
        if ending is not None:
            raise _Stop(ending)


def _one_by_one(question: Question) -> Generator[EvalRequest | None, Any, None]:
    parts: list[Part] = []
    question.take(question.left, parts)
    for request in singly(parts):
        question.replies.append((yield request))
    yield None
