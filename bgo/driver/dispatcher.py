"""What the two ways of handing out request objects have in common."""

from abc import ABC, abstractmethod

import numpy as np

from bgo.driver.issuer import Issuer
from bgo.model.requests import Block, EvalRequest
from bgo.model.requests.questions import Part
from bgo.model.status import Ending


class Dispatcher(ABC):
    """Moves a run on step by step. The requests for the user appear in `issuer.ready`."""

    def __init__(self, issuer: Issuer) -> None:
        self.issuer, self.gate = issuer, issuer.gate
        self._start()

    def advance(self) -> None:
        """Take one step, which may leave nothing to hand out."""
        issuer = self.issuer
        ending = self.gate.quietly(self._step)
        if ending is None:
            while issuer.operators:  # user code, so not quietly
                product = issuer.operators.pop(0)
                product.reply(product.apply())
        elif self.gate.epilogue is None and issuer.begins_again(ending):
            self._start()
        else:
            self.move_on(ending)

    def move_on(self, ending: Ending) -> None:
        """The search or the epilogue has ended so. Go on to the epilogue, or stop."""
        self.collect()
        if self.gate.ending is None and self.gate.begin_epilogue(ending):
            withdrawn = self.issuer.leave_search()
            self.gate.memory.begin_epilogue(withdrawn)
            self._leave_search(withdrawn)
        else:
            self.stop(ending)

    def collect(self) -> None:
        """Enter what has been answered, so that a result can show it."""
        if self._has_answers:
            with np.errstate(all="ignore"):
                self._enter_answers()

    def stop(self, ending: Ending) -> None:
        """End the run. Requests that are still out may yet be answered, and will count."""
        if self.gate.ending is None:
            self.issuer.ready = []
            try:
                self.gate.stop(ending)
                self.collect()
            finally:
                self.issuer.close()

    @abstractmethod
    def _start(self) -> None:
        """Be ready for a solver that has not yet been started."""

    @abstractmethod
    def _leave_search(self, withdrawn: list[EvalRequest]) -> None:
        """Be ready for the epilogue. The search's other requests may yet be answered."""

    @abstractmethod
    def _step(self) -> Ending | None: ...

    @property
    @abstractmethod
    def _has_answers(self) -> bool:
        """False only if `_enter_answers` would do nothing."""

    @abstractmethod
    def _enter_answers(self) -> None: ...


def singly(parts: list[Part]) -> list[EvalRequest]:
    requests: list[EvalRequest] = []
    for part in parts:
        if isinstance(part, Block):
            requests += part.requests()
        else:
            requests.append(part)
    return requests
