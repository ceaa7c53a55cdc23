"""The one place through which a solver is resumed and its requests are admitted.

A run is a search and then an epilogue, and the gate runs each in turn. Whoever drives it asks
whether it `holds` each point, looks in its `memory`, has it `admit` each evaluation, and enters
each checked reply in the ledger. `serial` does so around the user's functions, and `batches`,
`stacks` and `stream` around requests that they hand out. To stop is to close the solver: the
`Record` has all that is known.
"""

from typing import Any

import numpy as np

from bgo.driver.limits import Limits
from bgo.driver.memory import memory_for
from bgo.driver.quiet import quiet_caller
from bgo.model.books.ledger import Ledger
from bgo.model.books.record import Record
from bgo.model.domain import Domain
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.requests import EvalRequest, ReplyChecks, Solver
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.epilogue import Epilogue, lacks_gradient
from bgo.solvers.search.methods import solver_for

Entropy = int | list[int]


def frame_for(plan: Plan) -> Frame:
    with np.errstate(all="ignore"):
        return _frame_for(plan)


def _frame_for(plan: Plan) -> Frame:
    dtype = np.float32 if plan.single else np.float64
    return Frame(plan.problem, plan.infinity, dtype, plan.method == "local", plan.full_bounds)


class Gate:
    _solver: Solver[Ending]

    def __init__(self, plan: Plan, seed: int | None, entropy: Entropy, history: bool) -> None:
        self.seed = seed
        self.quietly = quiet_caller()
        self.checks = ReplyChecks(plan.problem, plan.loss)
        self.epilogue: Epilogue | None = None  # once it has begun
        self.ending: Ending | None = None
        self.remarks: list[str] = []  # to follow the result's message
        self.journal_caution: str | None = None  # "" if there is a journal, and nothing to say
        self.quietly(self._prepare, plan, entropy, history)
        self.limits = Limits(plan, self.record, self.frame.box.n)
        self.answer = Answer(plan, self.frame, self.record, self.limits.affords)

    def begin_again(self, plan: Plan, entropy: Entropy) -> None:
        """Replace the search by a new one, with an empty record."""
        self._solver.close()
        self.quietly(self._prepare, plan, entropy, self.ledger.history is not None)
        self.limits.follow(self.record)
        self.answer = Answer(plan, self.frame, self.record, self.limits.affords)

    def resume(self, reply: Any) -> Any:
        """What the solver asks next, or the `Ending` if it has finished. Call this `quietly`."""
        try:
            return self._solver.send(reply)
        except StopIteration as finished:
            return finished.value
        except MemoryError as error:
            return Ending(Status.OUT_OF_MEMORY, f"ran out of memory: {error}", Rule.OUT_OF_MEMORY)

    def admit(self, count: int = 1) -> int:
        """Let so many evaluations start, and return the serial number of the last; 0 refuses.

        Call this `quietly`.
        """
        if self.limits.left < count and not self._finds_room(count):
            return 0
        self.limits.left -= count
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
        self.memory.settle(request)

    def begin_epilogue(self, ending: Ending) -> bool:
        """Replace the search, which has ended so, by the epilogue. False if that has no work."""
        epilogue, limits = Epilogue(self.answer, ending), self.limits
        if self.epilogue is not None or not self.quietly(epilogue.has_work):
            return False
        if limits.held_back and ending.rule == Rule.MAX_EVALS:
            share = f"{limits.held_back} of the {limits.max_evals}"
            self.remarks.append(f"{share} were held back to finish the run")
        self._solver.close()
        self.epilogue, self._solver, self.idle = epilogue, epilogue.run(), 0
        limits.turn_to_epilogue(more_time=self.plan.problem.residuals)
        return True

    def stop(self, ending: Ending) -> None:
        """A limit that only cuts the epilogue short leaves the search's ending in place."""
        if self.ending is not None:
            return
        if self.epilogue is not None:
            if ending.status == Status.TIME_LIMIT:
                self.remarks.append("the calls after the search ran out of time")
                ending = self.epilogue.ending
            elif ending.rule in (Rule.FINISHED, Rule.MAX_EVALS, Rule.EXHAUSTED):
                ending = self.epilogue.ending
        self.ending = ending
        self._solver.close()
        self.limits.close()

    def _finds_room(self, count: int) -> bool:
        """Give the search what is held back, if the epilogue has no use for it."""
        limits, plan = self.limits, self.plan
        needed = plan.problem.residuals or plan.intervals is not None
        if limits.held_back and not (needed or lacks_gradient(self.answer)):
            limits.release()
        return count <= limits.left

    def _prepare(self, plan: Plan, entropy: Entropy, history: bool) -> None:
        self.plan = plan
        self.frame = frame = _frame_for(plan)
        problem = plan.problem
        domain = Domain(problem.constraints, frame, plan.options.feasibility_tolerance)
        self.holds, self.holds_all = domain.gatekeepers()
        self.record = record = Record(domain, frame)
        self.ledger = Ledger(problem, frame, record, history, plan.batch_size)
        self.memory = memory_for(plan.batch_size, problem.integrality is not None)
        self.serial = 0  # the number of the latest evaluation
        self.idle = 0  # points or batches in a row that needed no call
        self._solver = solver_for(plan, frame, record, np.random.default_rng(entropy))
