"""The one place through which every request passes.

The gate resumes the solver, checks what it asks against the box and the budget, and hands out
copies in the user's variables. When the batch is answered it has the ledger enter the replies,
and sends them in. To stop a run is to close the solver; all that the result needs is in the
`Record`.
"""

from typing import Any, cast

import numpy as np
from numpy import fmax, fmin

from bgo.driver.ledger import Ledger
from bgo.driver.limits import Limits
from bgo.driver.quiet import quiet_caller
from bgo.driver.replies import Reader
from bgo.driver.ticket import Ticket
from bgo.model.arrays import Vector
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.record import Record
from bgo.model.requests import (
    EvalRequest,
    HessianProduct,
    OperatorProduct,
    Preconditioner,
    SparseHessianProduct,
)
from bgo.model.status import Ending, Status
from bgo.solvers.search.methods import solver_for

MAX_IDLE = 1000  # batches in a row that ask only what is already known
HUGE = 1e300


def frame_for(plan: Plan) -> Frame:
    with np.errstate(all="ignore"):
        dtype = np.float32 if plan.single else np.float64
        return Frame(plan.problem, plan.infinity, dtype, plan.method == "local")


class Gate:
    def __init__(
        self, plan: Plan, seed: int | None, entropy: int | list[int], history: bool
    ) -> None:
        frame = frame_for(plan)
        record = Record(frame.box.n)
        with np.errstate(all="ignore"):
            self._solver = solver_for(plan, frame, record, np.random.default_rng(entropy))
        self.plan, self.frame, self.record, self.seed = plan, frame, record, seed
        self.ledger = Ledger(plan, frame, record, history)
        self.limits = Limits(plan, record)
        self.ending: Ending | None = None
        self.requests: list[EvalRequest] = []  # the current batch, as the user sees it
        self.tickets: list[Ticket] = []  # one for each of those
        self._read = Reader(plan.problem).read
        self._sparse = plan.problem.hessian == "sparse_product"
        self._lower = np.maximum(frame.box.lower, -HUGE)
        self._upper = np.minimum(frame.box.upper, HUGE)
        self._scratch = np.empty(frame.box.n)
        # One ticket for each thing the solver asked; a repeated point shares its ticket.
        self._asked: list[Ticket] = []
        self._was_list = self._cut_short = self._has_operators = False
        self._quietly = quiet_caller()
        self._recent: dict[bytes, Ticket] = {}  # the latest objective requests, by point
        self._issued = self._idle = 0
        self._allowed = self.limits.max_evals
        self._checked: Vector | None = None
        self._hessian_at: Vector | None = None

    def advance(self) -> None:
        """Pass the answered batch to the solver and take its next one, which may be empty."""
        ending = self._quietly(self._resume)
        if ending is not None:
            self.stop(ending)
        elif self._has_operators:
            self._open_operators()

    def collect(self) -> None:
        """Enter whatever has been answered, even of an unfinished batch."""
        with np.errstate(all="ignore"):
            self._enter_answers()

    def stop(self, ending: Ending) -> None:
        """End the run. Requests that are still out may yet be answered, and will count."""
        if self.ending is None:
            self.ending, self.requests = ending, []
            self._solver.close()
            self.limits.close()

    def _enter_answers(self) -> None:
        for ticket in self._asked:
            if ticket.answered and not ticket.entered:
                self.ledger.enter(ticket)

    def _resume(self) -> Ending | None:
        limits = self.limits
        self._enter_answers()
        ending = limits.verdict()
        if ending is not None or self._cut_short:
            return ending or limits.spent()
        replies: Any = None
        if self._was_list:
            replies = [ticket.scaled for ticket in self._asked]
        elif self._asked:
            replies = self._asked[0].scaled
        try:
            asked = self._solver.send(replies)
        except StopIteration as finished:
            return cast(Ending, finished.value)
        except MemoryError as error:
            return Ending(Status.OUT_OF_MEMORY, f"ran out of memory: {error}")
        if isinstance(asked, list):
            self._was_list = True
            self._admit(asked)
            if asked:
                limits.clock.switch([request._phase for request in asked])
        else:
            self._was_list = False
            self._admit([asked])
            if limits.clock.phases != [asked._phase]:
                limits.clock.switch([asked._phase])
        if self._idle > MAX_IDLE:
            return Ending(Status.SUCCESS, "the search has run out of new points to try")
        return None

    def _admit(self, batch: list[EvalRequest]) -> None:
        self.requests, self.tickets, self._asked = [], [], []
        fresh: dict[bytes, Ticket] = {}
        for asked in batch:
            ticket = self._ticket(asked, fresh)
            if ticket is None:
                self._cut_short = True
                break
            self._asked.append(ticket)
        if fresh:
            self._recent = fresh
        self._idle = 0 if self.tickets else self._idle + bool(batch)

    def _ticket(self, asked: EvalRequest, fresh: dict[bytes, Ticket]) -> Ticket | None:
        """The ticket that will answer `asked`, or None if the budget forbids it."""
        y, code = asked.x, asked.code
        if code == 5 and self._sparse:
            code = 7
        ticket = Ticket(asked, code, self._read[code])
        if y is not self._checked:
            inside = self._scratch
            fmin(fmax(y, self._lower, inside), self._upper, inside)  # unlike y if that holds NaN
            if inside.tobytes() != y.tobytes() and not np.array_equal(inside, y):  # -0 equals 0
                # Only overflow in a solver leads here. It is told that the point failed.
                ticket.answered = ticket.entered = True
                return ticket
            self._checked = y
        if type(asked) is OperatorProduct:
            self._idle, self._has_operators = 0, True
            return ticket
        x = self.frame.point_out(y)
        if code in (2, 23):
            key = ticket.key = x.tobytes()
            known = fresh.get(key) or self._recent.get(key)
            if known is not None:
                return known
            if self._issued >= self._allowed:
                return None
            ticket.serial = self._issued = self._issued + 1
            fresh[key] = ticket
        elif code == 3:
            ticket.key = x.tobytes()
        request = self._with_vector(asked, x) if 5 <= code <= 7 else type(asked)(x)
        request._desk = ticket
        self.requests.append(request)
        self.tickets.append(ticket)
        return ticket

    def _with_vector(self, asked: EvalRequest, x: Vector) -> EvalRequest:
        frame = self.frame
        if isinstance(asked, Preconditioner):
            return Preconditioner(x, frame.spread(asked.v / frame.units))
        assert isinstance(asked, HessianProduct)
        # In a wider batch there is no "previous" product.
        got_h = asked.x is self._hessian_at and self.plan.batch_size == 1
        self._hessian_at = asked.x
        v = frame.spread(asked.v * frame.units)
        if not self._sparse:
            return HessianProduct(x, v, got_h)
        index = v.nonzero()[0]
        return SparseHessianProduct(x, index, v[index], got_h)

    def _open_operators(self) -> None:
        self._has_operators = False
        for ticket in self._asked:
            asked = ticket.asked
            if isinstance(asked, OperatorProduct) and not ticket.answered:
                with np.errstate(all="ignore"):
                    v = self.frame.spread(asked.v * self.frame.units)
                ticket.reply(asked.hessian.operator.matvec(v))
