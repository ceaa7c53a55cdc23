"""Hands out requests in batches, each of which is answered in full before the solver goes on."""

from collections.abc import Sequence
from typing import Any

from bgo.driver.dispatcher import Dispatcher, singly
from bgo.driver.limits import EXHAUSTED
from bgo.model.requests import PENDING, EvalRequest, Question
from bgo.model.requests.questions import Part
from bgo.model.status import Ending


class Batches(Dispatcher):
    """A step passes on the answered batch and issues the next, of at most `batch_size` points."""

    def _start(self) -> None:
        self._question: Question | None = None  # None for a single request, which needs no cutting
        self._batch: list[EvalRequest] = []  # one for each point; a repeated point shares one
        self._cut_short = False
        self._late: list[EvalRequest] = []  # of a search that ended without waiting for them

    def _leave_search(self, withdrawn: list[EvalRequest]) -> None:
        self._start()
        self._late = withdrawn  # a loop over `ready` may have handed some out

    @property
    def _has_answers(self) -> bool:
        return bool(self._batch or self._late)

    def _enter_answers(self) -> None:
        for request in self._batch + self._late if self._late else self._batch:
            if request._scaled is PENDING and request._value is not PENDING:
                self.gate.enter(request)

    def _step(self) -> Ending | None:
        gate, issuer, question = self.gate, self.issuer, self._question
        self._enter_answers()
        ending = self._verdict()
        if ending is not None or self._cut_short:
            return ending or gate.limits.spent()
        replies = self._replies()
        self._batch, issuer.ready = [], []
        parts: list[Part] = []
        if question is not None:
            question.replies += replies
        if question is None or not question.left:
            asked = self._ask(question.reply() if question else replies[0] if replies else None)
            if isinstance(asked, EvalRequest):
                question, parts = None, [asked]
            elif isinstance(asked, Ending):
                return asked
            else:
                question = Question(asked)
            self._question = question
        if question is None or question.take(gate.plan.batch_size, parts):
            gate.limits.clock.follow(parts)
            gate.idle += 1
            self._issue(parts)
        return issuer.review() or (EXHAUSTED if gate.idle > gate.limits.max_idle else None)

    def _verdict(self) -> Ending | None:
        return self.gate.limits.verdict()

    def _ask(self, reply: object) -> Any:
        return self.gate.resume(reply)

    def _replies(self) -> Sequence[object]:
        return [request._scaled for request in self._batch]

    def _issue(self, parts: list[Part]) -> None:
        issuer = self.issuer
        for asked in singly(parts):
            request = issuer.issue(asked)
            if request is None:
                self._cut_short = True
                break
            self._batch.append(request)
        self.gate.memory.end_batch()
