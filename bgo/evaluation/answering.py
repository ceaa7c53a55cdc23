"""Chooses who answers a run's requests for `minimize`, and feeds them."""

import math
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bgo.driver.run import Run
from bgo.driver.stacks import Stacks
from bgo.evaluation.allowance import Allowance, FitAllowance
from bgo.evaluation.callbacks import Callbacks
from bgo.evaluation.vectorized import Vectorized
from bgo.evaluation.watchdog import Watchdog
from bgo.model.reading.controls import real_number
from bgo.model.record import GivenUp
from bgo.model.requests import EvalRequest

if TYPE_CHECKING:
    from bgo.evaluation.parallel import Parallel


class Answerer:
    """It holds nothing that needs closing until it has been given a run."""

    def __init__(
        self, callbacks: Callbacks, vectorized: bool, workers: object, eval_timeout: float | None
    ) -> None:
        if eval_timeout is not None:
            eval_timeout = real_number("eval_timeout", eval_timeout, above=0)
        self._callbacks, self._eval_timeout, self._vectorized = callbacks, eval_timeout, vectorized
        self._parallel: Parallel | None = None
        self.batch_size = Vectorized(callbacks).batch_size if vectorized else None
        if workers is not None:
            if vectorized:
                raise ValueError("vectorized=True and workers cannot be combined; choose one")
            from bgo.evaluation import parallel  # only now, as it loads concurrent.futures

            self._parallel = parallel.Parallel(callbacks, workers)
            self.batch_size = self._parallel.batch_size

    def answer_all(self, run: Run) -> None:
        run._issuer.allow(self._eval_timeout)
        allowance = self._allowance(run)
        if self._parallel is not None:
            with closing(self._parallel):
                self._parallel.report_to(run._issuer.lose, allowance)
                return _answer_on_workers(run, self._parallel)
        answer = _answer_vectorized if self._vectorized else _answer_singly
        if not allowance.is_limited:
            return answer(run, self._callbacks)
        try:
            watchdog = Watchdog(allowance)
        except RuntimeError:  # no thread can start, as in a browser
            if self._eval_timeout is not None:
                raise
            return answer(run, self._callbacks)
        with closing(watchdog):
            given = self._callbacks.by_name().items()
            watched: Any = {name: partial(watchdog.call, name, each) for name, each in given}
            return answer(run, replace(self._callbacks, **watched))

    def _allowance(self, run: Run) -> Allowance:
        """A local fit makes no far calls. On an executor, a call that is given up goes on."""
        plan, parallel = run._gate.plan, self._parallel
        searches = plan.problem.residuals and plan.method != "local"
        if self._eval_timeout is None and searches and (parallel is None or parallel.can_end_calls):
            return FitAllowance(run._issuer)
        return Allowance(self._eval_timeout or math.inf)


def _answer_singly(run: Run, callbacks: Callbacks) -> None:
    if not run._serve(callbacks.bound()):
        for request in run:
            try:
                request.reply(callbacks.evaluate(request))
            except GivenUp as call:
                run._issuer.lose(request, call.lost)


def _answer_on_workers(run: Run, parallel: "Parallel") -> None:
    gate = run._gate
    if gate.plan.asynchronous:
        while not run.finished:  # a time limit ends the stream, and an epilogue may follow
            parallel.stream(run, gate.limits)
    else:
        for batch in run.batches():
            parallel.answer(batch, gate.limits)


def _answer_vectorized(run: Run, callbacks: Callbacks) -> None:
    gate, issuer, dispatcher = run._gate, run._issuer, run._dispatcher
    vectorized = Vectorized(callbacks)
    if not isinstance(dispatcher, Stacks):
        for batch in run.batches():
            _answer_batch(run, batch, vectorized)
        return
    watched = gate.limits.external or run._displays or run._callback is not None
    while gate.ending is None:
        run._advance()
        if gate.ending is not None:
            return
        for stack in dispatcher.stacks:
            try:
                vectorized.answer_stacks([stack], gate)
            except GivenUp as call:
                gate.record.lost_calls += [call.lost] * len(stack.xs)
                gate.quietly(stack.enter, gate, [math.nan] * len(stack.xs))
        if issuer.ready:
            _answer_batch(run, issuer.ready, vectorized)
        elif dispatcher.stacks and not watched:
            _answer_lone_questions(dispatcher, vectorized)
        if gate.limits.external and not dispatcher.is_answered:
            run._heed_interruption()


def _answer_lone_questions(dispatcher: Stacks, vectorized: Vectorized) -> None:
    gate, send, value = dispatcher.gate, dispatcher.lone_questions().send, None
    while (asked := gate.quietly(send, value)) is not None:
        try:
            value = vectorized.call(*asked)
        except GivenUp as call:
            gate.record.lost_calls += [call.lost] * len(asked[1])
            value = [math.nan] * len(asked[1])


def _answer_batch(run: Run, batch: list[EvalRequest], vectorized: Vectorized) -> None:
    """A call that is given up loses all of its points."""
    try:
        vectorized.answer(batch, run._gate.limits)
    except GivenUp as call:
        for request in run._open_requests():
            if request._function == call.function:
                run._issuer.lose(request, call.lost)
        _answer_batch(run, run._open_requests(), vectorized)
