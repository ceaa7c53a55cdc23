"""Calls that failed without the function's own word, and the cautions that tell of them."""

from collections import Counter
from typing import NamedTuple

TIMED_OUT = (
    "{} of the calls passed eval_timeout and counted as failures, so the search avoided those "
    "points. If they were only slow, raise eval_timeout."
)
DIED = (
    "The worker died twice in {} of the calls, which counted as failures. Look for a crash or a "
    "lack of memory in your function."
)
WITH_A_CHECKPOINT = {
    TIMED_OUT: " Raise max_evals too if it is spent: it includes the checkpoint's evaluations.",
    DIED: " Then use a new checkpoint path, as this one keeps those failures.",
}


class LostCall(NamedTuple):
    timeout: float | None  # the `eval_timeout` that it passed; None if its worker died


class Losses:
    """Keeps one sentence for each cause up to date in a record's `cautions`."""

    def __init__(self, cautions: list[str], checkpoint: bool) -> None:
        self._cautions, self._checkpoint = cautions, checkpoint
        self._counts: Counter[str] = Counter()

    def add(self, lost: LostCall) -> None:
        text = DIED if lost.timeout is None else TIMED_OUT
        if self._checkpoint:
            text += WITH_A_CHECKPOINT[text]
        if count := self._counts[text]:
            self._cautions[self._cautions.index(text.format(count))] = text.format(count + 1)
        else:
            self._cautions.append(text.format(1))
        self._counts[text] += 1
