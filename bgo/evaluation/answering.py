"""Chooses who answers a run's requests for `minimize`, and feeds them."""

import math
from contextlib import closing
from typing import TYPE_CHECKING, TypeAlias

from bgo.driver.run import Run
from bgo.driver.stacks import Stacks
from bgo.evaluation.callbacks import Callbacks
from bgo.evaluation.vectorized import Vectorized
from bgo.model.reading.controls import real_number

if TYPE_CHECKING:
    from bgo.evaluation.parallel import Parallel

# Neither holds anything that needs closing until it has been given requests.
Answerer: TypeAlias = "Vectorized | Parallel"


def answerer_for(
    callbacks: Callbacks, vectorized: bool, workers: object, eval_timeout: float | None
) -> "Answerer | None":
    """None if requests are to be answered one at a time."""
    if eval_timeout is not None:
        eval_timeout = real_number("eval_timeout", eval_timeout, above=0)
        if workers is None:
            raise ValueError(
                "eval_timeout needs workers, since a call in this process cannot be stopped; "
                "workers=1 makes one call at a time in another"
            )
    if workers is None:
        return Vectorized(callbacks) if vectorized else None
    if vectorized:
        raise ValueError("vectorized=True and workers cannot be combined; choose one")
    from bgo.evaluation.parallel import Parallel  # only now, as it loads concurrent.futures

    return Parallel(callbacks, workers, None if eval_timeout == math.inf else eval_timeout)


def answer_all(run: Run, callbacks: Callbacks, answerer: "Answerer | None") -> None:
    if answerer is None or isinstance(answerer, Vectorized):
        run._issuer.allow(math.inf)
    else:
        run._issuer.allow(answerer.eval_timeout)
        answerer.report_to(run._issuer.lose)
    if answerer is None:
        if not run._serve(callbacks.bound()):
            for request in run:
                request.reply(callbacks.evaluate(request))
        return
    gate, dispatcher = run._gate, run._dispatcher
    with closing(answerer):
        if isinstance(answerer, Vectorized) and isinstance(dispatcher, Stacks):
            _answer_stacks(run, dispatcher, answerer)
        elif gate.plan.asynchronous and not isinstance(answerer, Vectorized):
            while not run.finished:  # a time limit ends the stream, and an epilogue may follow
                answerer.stream(run, gate.limits)
        else:
            for batch in run.batches():
                answerer.answer(batch, gate.limits)


def _answer_stacks(run: Run, dispatcher: Stacks, answerer: Vectorized) -> None:
    gate, issuer = run._gate, run._issuer
    while gate.ending is None:
        run._advance()
        if gate.ending is not None:
            return
        answerer.answer_stacks(dispatcher.stacks, gate)
        if issuer.ready:
            answerer.answer(issuer.ready, gate.limits)
        if gate.limits.external and not dispatcher.is_answered:
            run._heed_interruption()
