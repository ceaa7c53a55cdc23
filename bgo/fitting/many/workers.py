"""Hands blocks of sets to a pool, and gives back their outcomes as they arrive."""

import math
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from bgo.evaluation.parallel import TICK_SECONDS
from bgo.evaluation.pools import Pool
from bgo.evaluation.worker import Declined, Functions, Job, Raised
from bgo.fitting.many.block import Fitter, Outcome
from bgo.model.arrays import Matrix

Block = tuple[Matrix, Matrix, Matrix]
QUEUED = 2  # blocks for each worker of an executor, so that none waits while the next is read


def outcomes(
    fitter: Fitter, blocks: Iterator[Block], pool: Pool | None
) -> Generator[tuple[int, Outcome], None, None]:
    """The number and the outcome of each block. Only a few are read ahead."""
    numbered = enumerate(blocks)
    if pool is None:
        yield from ((number, fitter(*block)) for number, block in numbered)
        return
    token, functions = uuid.uuid4().hex, Functions({"fit": fitter}, ())
    running: dict[Future[Any], tuple[int, Block, bool]] = {}

    def submit(number: int, block: Block, again: bool) -> None:
        job = Job(token, functions, "fit", block, math.inf)
        job.whole = True  # the model is small beside a block
        running[pool.submit(job, False)] = number, block, again

    while True:
        while len(running) < pool.size * (1 if pool.isolated else QUEUED):
            if (following := next(numbered, None)) is None:
                break
            submit(*following, False)
        if not running:
            return
        if (future := pool.next_finished(TICK_SECONDS)) is None:
            continue
        number, block, again = running.pop(future)
        if pool.isolated and not again and isinstance(future.exception(), BrokenExecutor):
            submit(number, block, True)  # its process was killed, perhaps for want of memory
        elif isinstance(outcome := future.result(), Raised):
            raise outcome.error
        elif outcome is Declined.INTERRUPTED:
            submit(number, block, again)
        else:
            yield number, outcome
