"""Chooses who answers whole batches for `minimize`, and feeds them."""

from contextlib import closing
from typing import Protocol

from bgo.driver.limits import Limits
from bgo.driver.run import Run
from bgo.evaluation.callbacks import Callbacks
from bgo.evaluation.vectorized import Vectorized
from bgo.model.requests import EvalRequest


class Answerer(Protocol):
    """It holds nothing that needs closing until it has been given a batch."""

    batch_size: int  # to use if the user names none

    def answer(self, batch: list[EvalRequest], limits: Limits) -> None: ...
    def close(self) -> None: ...


def answerer_for(callbacks: Callbacks, vectorized: bool, workers: object) -> Answerer | None:
    """None if requests are to be answered one at a time."""
    if workers is None:
        return Vectorized(callbacks) if vectorized else None
    if vectorized:
        raise ValueError("vectorized=True and workers cannot be combined; choose one")
    from bgo.evaluation.parallel import Parallel  # only now, as it loads concurrent.futures

    return Parallel(callbacks, workers)


def answer_all(run: Run, answerer: Answerer) -> None:
    with closing(answerer):
        for batch in run.batches():
            answerer.answer(batch, run._gate.limits)
