"""Hands out requests as a stream, and lets each search go on as soon as it has been answered.

Every step is decided by the order in which replies arrived, and by nothing else: not by when the
caller takes a request, nor by how many replies were waiting. So a journal can replay the run.
"""

from collections import deque
from typing import Any

from bgo.driver.dispatcher import Dispatcher, singly
from bgo.driver.limits import EXHAUSTED
from bgo.model.requests import PENDING, Asked, EvalRequest, Post, Question
from bgo.model.requests.questions import Part
from bgo.model.status import Ending


class _Open:
    """A question, and the requests that have been issued for it."""

    __slots__ = ("missing", "question", "requests", "tag")

    def __init__(self, tag: Any, asked: Asked) -> None:
        self.tag = tag  # None unless it was posted
        self.question = Question(asked)
        self.missing = self.question.left  # points without a reply
        self.requests: list[EvalRequest] = []

    def reply(self) -> Any:
        self.question.replies = [request._scaled for request in self.requests]
        return self.question.reply() if self.tag is None else (self.tag, self.question.reply())


class Stream(Dispatcher):
    """A step enters one reply or resumes the solver once, then fills up to `batch_size` out."""

    def _start(self) -> None:
        self._started = False
        self._awaited: _Open | None = None  # what the solver waits for, unless that is any post
        self._backlog: deque[_Open] = deque()  # with points still to issue
        self._out: dict[EvalRequest, list[_Open]] = {}  # with the questions that wait for each
        self._answered: deque[_Open] = deque()  # posted questions
        self._cut_short = False

    def _leave_search(self, withdrawn: list[EvalRequest]) -> None:
        """The epilogue waits for the requests that are out, as any may change the answer."""
        out = self._out.keys() - withdrawn
        self._start()
        self._out = {request: [] for request in out}

    @property
    def can_advance(self) -> bool:
        """False while there is nothing to do but wait for a reply."""
        issuer = self.issuer
        waiting = self._out and not (issuer.desk.arrivals or issuer.has_stored_reply)
        return not waiting or self._can_resume

    @property
    def _can_resume(self) -> bool:
        if self.gate.idle > self.gate.limits.max_idle * self.gate.plan.batch_size:
            return False  # the searches repeat known points, and will until a reply comes
        if self._awaited is not None:
            return not self._awaited.missing
        return bool(self._answered) or not (self._started or self._out)

    @property
    def _has_answers(self) -> bool:
        # While the run lasts, a reply entered out of turn would change what the searches see.
        return self.gate.ending is not None

    def _enter_answers(self) -> None:
        arrivals = self.issuer.desk.arrivals
        while arrivals:
            self.gate.enter(arrivals.popleft())

    def _step(self) -> Ending | None:
        issuer, limits = self.issuer, self.gate.limits
        if self._can_resume:
            ending = limits.verdict() or self._resume()
        elif issuer.desk.arrivals:
            ending = self._take_reply()
        elif issuer.has_stored_reply:
            stuck = not issuer.play_stored_reply()
            ending = limits.spent() if stuck and self._cut_short else None
        else:
            ending = limits.spent() if self._cut_short else EXHAUSTED
        if ending is None:
            self._fill()
        return ending or issuer.review()

    def _take_reply(self) -> Ending | None:
        request = self.issuer.desk.arrivals.popleft()
        self.gate.enter(request)
        self.gate.idle = 0
        for waiter in self._out.pop(request):
            self._count_reply(waiter)
        return self.gate.limits.verdict()

    def _resume(self) -> Ending | None:
        reply = (self._awaited or self._answered.popleft()).reply() if self._started else None
        self._started = True
        asked = self.gate.resume(reply)
        if isinstance(asked, Ending):
            return asked
        if isinstance(asked, Post):
            self._awaited = None
            self._backlog.extend(_Open(*pair) for pair in asked.questions)
            self._backlog.extendleft(_Open(*pair) for pair in asked.urgent)
        else:
            self._awaited = _Open(None, asked)
            if self._awaited.missing:
                self._backlog.append(self._awaited)
        return None

    def _fill(self) -> None:
        issuer, width = self.issuer, self.gate.plan.batch_size
        while self._backlog and len(self._out) < width and not self._cut_short:
            waiter = self._backlog[0]
            parts: list[Part] = []
            waiter.question.take(1, parts)
            if not waiter.question.left:
                self._backlog.popleft()
            self.gate.limits.clock.follow(parts)
            self.gate.idle += 1
            request = issuer.issue(singly(parts)[0])
            if request is None:
                self._cut_short = True
                return
            waiter.requests.append(request)
            if request._scaled is PENDING:
                self._out.setdefault(request, []).append(waiter)
            else:
                self._count_reply(waiter)
            self.gate.memory.end_batch(width)

    def _count_reply(self, waiter: _Open) -> None:
        waiter.missing -= 1
        if not waiter.missing and waiter.tag is not None:
            self._answered.append(waiter)
