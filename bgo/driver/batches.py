"""Hands out requests in batches, each of which is answered in full before the solver goes on."""

from bgo.driver.dispatcher import Dispatcher, singly
from bgo.driver.limits import EXHAUSTED, MAX_IDLE
from bgo.model.requests import PENDING, EvalRequest, Question
from bgo.model.requests.questions import Part
from bgo.model.status import Ending


class Batches(Dispatcher):
    """A step passes on the answered batch and issues the next, of at most `batch_size` points."""

    def _start(self) -> None:
        self._question: Question | None = None
        self._batch: list[EvalRequest] = []  # one for each point; a repeated point shares one
        self._cut_short = False

    def _enter_answers(self) -> None:
        for request in self._batch:
            if request._scaled is PENDING and request._value is not PENDING:
                self.gate.enter(request)

    def _step(self) -> Ending | None:
        gate, question = self.gate, self._question
        self._enter_answers()
        ending = gate.limits.verdict()
        if ending is not None or self._cut_short:
            return ending or gate.limits.spent()
        if question is not None:
            question.replies += self._replies()
        self._batch, self.issuer.ready = [], []
        if question is None or not question.left:
            asked = gate.resume(None if question is None else question.reply())
            if isinstance(asked, Ending):
                return asked
            question = self._question = Question(asked)
        parts: list[Part] = []
        if question.take(gate.plan.batch_size, parts):
            gate.limits.clock.follow(parts)
            self.issuer.idle += 1
            self._issue(parts)
        return self.issuer.review() or (EXHAUSTED if self.issuer.idle > MAX_IDLE else None)

    def _replies(self) -> list[object]:
        return [request._scaled for request in self._batch]

    def _issue(self, parts: list[Part]) -> None:
        for asked in singly(parts):
            request = self.issuer.issue(asked)
            if request is None:
                self._cut_short = True
                break
            self._batch.append(request)
        self.issuer.end_batch()
