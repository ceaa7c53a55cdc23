"""Answers one point at a time from the user's functions, at the least cost for each.

This asks, counts and stops exactly as `Batches` does with a `batch_size` of 1, but makes no
object for a row of a block and keeps no queue.
"""

import math
import operator
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any, TypeAlias

from bgo.driver.gate import Gate
from bgo.driver.limits import EXHAUSTED, MAX_IDLE
from bgo.model.arrays import Vector
from bgo.model.requests import Block, EvalRequest, OperatorProduct
from bgo.model.status import Ending

Function: TypeAlias = Callable[..., Any]
# The work is done in generators, which run with floating-point warnings off. They yield each call
# of user code as (function, argument), so that it is made outside, and are sent its value.
Calls: TypeAlias = Generator[tuple[Function, Any], Any, Any]


class _Stop(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Serial:
    def __init__(
        self, gate: Gate, functions: Mapping[str, Function], on_improvement: Function | None
    ) -> None:
        """`functions` have their `args` bound. `on_improvement` may stop the gate."""
        self._gate, self._functions, self._on_improvement = gate, functions, on_improvement
        self._watched = on_improvement is not None or gate.limits.external
        self._last: tuple[bytes | None, Any] = None, None  # the latest evaluation, and its reply
        self._idle = 0

    def run(self) -> Ending:
        quietly, send, value = self._gate.quietly, self._calls().send, None
        try:
            while True:
                function, argument = quietly(send, value)
                value = function(argument)
        except _Stop as stop:
            return stop.ending

    def _calls(self) -> Calls:
        gate, reply, phase = self._gate, None, ""
        resume, holds, frame, clock = gate.resume, gate.fence.holds, gate.frame, gate.limits.clock
        while True:
            asked = resume(reply)
            if isinstance(asked, EvalRequest) and not asked._takes_vector and holds(y := asked.x):
                if asked._phase != phase:
                    clock.switch([phase := asked._phase])
                points = ((y, frame.point_out(y)),)
                (reply,) = yield from self._at_points(type(asked), phase, points)
            elif isinstance(asked, Ending):
                raise _Stop(asked)
            else:
                reply, phase = (yield from self._any(asked)), ""

    def _any(self, asked: Any) -> Calls:
        gate = self._gate
        if isinstance(asked, list):
            replies = []
            for part in asked:
                replies.append((yield from self._any(part)))
            if self._watched and not asked:
                yield from self._attend()
            return replies
        gate.limits.clock.follow([asked])
        if isinstance(asked, Block):
            ys = asked.points
            if gate.fence.holds_all(ys):
                points = zip(ys, gate.frame.points_out(ys), strict=True)
                replies = yield from self._at_points(asked.kind, asked._phase, points)
            else:
                replies = yield from self._any(asked.requests())
            return asked.reply_from(replies)
        if not gate.fence.holds(asked.x):
            yield from self._skip()
            return None
        request = asked._for_user(gate.frame, gate.plan.problem)
        if request._takes_vector:
            return (yield from self._product(request))
        points = zip([request._y], [request.x], strict=True)
        return (yield from self._at_points(type(request), request._phase, points))[0]

    def _at_points(
        self, kind: type[EvalRequest], phase: str, points: Iterable[tuple[Vector, Vector]]
    ) -> Calls:
        """The replies at these points, each given in the solver's variables and the user's."""
        gate, function, replies = self._gate, self._functions[kind._function], []
        record, ledger, limits = gate.record, gate.ledger, gate.limits
        report, is_evaluation = record.phases[phase], kind._is_evaluation
        for y, x in points:
            key = x.tobytes()
            if is_evaluation and key == self._last[0]:
                yield from self._skip()
                replies.append(self._last[1])
                continue
            if self._watched:
                yield from self._attend()
            serial = record.nfev + 1
            if is_evaluation and serial > limits.max_evals:
                raise _Stop(limits.spent())
            value = kind._check((yield function, x), gate.checks)
            replies.append(reply := kind._enter(ledger, report, value, y, key, serial))
            if is_evaluation:
                self._last = key, reply
                if not limits.low < record.best_f < math.inf and (ending := limits.verdict()):
                    raise _Stop(ending)
            self._idle = 0
        return replies

    def _product(self, request: EvalRequest) -> Calls:
        gate, self._idle = self._gate, 0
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
        self._idle += 1
        if self._idle > MAX_IDLE:
            raise _Stop(EXHAUSTED)
        if self._watched:
            yield from self._attend()

    def _attend(self) -> Calls:
        """Report an improvement, and stop if the user or the clock says so."""
        gate = self._gate
        if self._on_improvement is not None and gate.ledger.improved:
            yield operator.call, self._on_improvement
        ending = gate.ending or (gate.limits.interruption() if gate.limits.external else None)
        if ending is not None:
            raise _Stop(ending)
