"""The one place through which a solver is resumed, and what guards it there.

Whoever drives the gate checks each point against the `fence` and the `limits`, has each reply
pass the `checks`, and enters it in the `ledger`. Three do: `serial` calls the user's functions
itself, and `batches` and `stream` hand out request objects. To stop a run is to close the solver;
all that the result needs is in the `Record`.
"""

from typing import Any

import numpy as np

from bgo.driver.box_check import BoxCheck
from bgo.driver.limits import Limits
from bgo.driver.quiet import quiet_caller
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.requests import EvalRequest, ReplyChecks
from bgo.model.requests.ledger import Ledger
from bgo.model.status import Ending, Status
from bgo.solvers.search.methods import solver_for

Entropy = int | list[int]


def frame_for(plan: Plan) -> Frame:
    with np.errstate(all="ignore"):
        return _frame_for(plan)


def _frame_for(plan: Plan) -> Frame:
    dtype = np.float32 if plan.single else np.float64
    return Frame(plan.problem, plan.infinity, dtype, plan.method == "local", plan.wall)


class Gate:
    def __init__(self, plan: Plan, seed: int | None, entropy: Entropy, history: bool) -> None:
        self.seed = seed
        self.quietly = quiet_caller()
        self.checks = ReplyChecks(plan.problem, plan.loss)
        self.ending: Ending | None = None
        self.remarks: list[str] = []  # to follow the result's message
        self.quietly(self._prepare, plan, entropy, history)
        self.limits = Limits(plan, self.record)

    def begin_again(self, plan: Plan, entropy: Entropy) -> None:
        """Replace the search by a new one, with an empty record."""
        self._solver.close()
        self.quietly(self._prepare, plan, entropy, self.ledger.history is not None)
        self.limits.follow(self.record)

    def resume(self, reply: Any) -> Any:
        """What the solver asks next, or the `Ending` if it has finished. Call this `quietly`."""
        try:
            return self._solver.send(reply)
        except StopIteration as finished:
            return finished.value
        except MemoryError as error:
            return Ending(Status.OUT_OF_MEMORY, f"ran out of memory: {error}", "out_of_memory")

    def admit(self, count: int = 1) -> int:
        """Let so many evaluations start, and return the serial number of the last; 0 refuses."""
        limits = self.limits
        if limits.paid + count > limits.allowed:
            return 0
        limits.paid += count
        self.serial += count
        self.idle = 0
        return self.serial

    def readmit(self) -> int:
        """The serial number for an evaluation from a journal, which an earlier run paid for."""
        self.serial += 1
        return self.serial

    def enter(self, request: EvalRequest) -> None:
        """Enter an answered request in the ledger. Call this `quietly`."""
        report = self.record.phases[request._phase]
        request._scaled = None  # so that Ctrl-C in the next line cannot have it entered twice
        request._scaled = request._enter(
            self.ledger, report, request._value, request._y, request._key, request._serial
        )

    def stop(self, ending: Ending) -> None:
        if self.ending is None:
            self.ending = ending
            self._solver.close()
            self.limits.close()

    def _prepare(self, plan: Plan, entropy: Entropy, history: bool) -> None:
        self.plan = plan
        self.frame = frame = _frame_for(plan)
        self.record = record = Record(frame.box.n)
        self.ledger = Ledger(plan, frame, record, history)
        box = BoxCheck(frame.allowed)
        self.holds, self.holds_all = box.holds, box.holds_all
        self.serial = 0  # the number of the latest evaluation
        self.idle = 0  # points in a row that needed no call
        self._solver = solver_for(plan, frame, record, np.random.default_rng(entropy))
