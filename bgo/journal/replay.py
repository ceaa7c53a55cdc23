"""A gate that answers from a journal what it can, and files every new reply there.

Resume is replay. The search of the journal's last leg starts again from its seed, and its n-th
request gets the n-th stored reply, provided that their digests agree. If they do not, a new leg
begins: a warm start. The legs before the current one are inherited: their evaluations count from
the outset, and answer any request that repeats them. A warm start and the resumption of one go
through the same `_start`, so they ask the same things.
"""

import threading
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from bgo.driver.gate import Gate, frame_for
from bgo.driver.seeds import Seeds
from bgo.driver.ticket import Ticket
from bgo.evaluation.callbacks import arrays_of
from bgo.journal.database import resolve
from bgo.journal.format import (
    OBJECTIVES,
    Entry,
    Header,
    Leg,
    digest_of,
    encode,
    to_bytes,
    unpack,
)
from bgo.journal.reader import evaluation
from bgo.journal.warm_start import best_points, warn_of_warm_start, with_starts
from bgo.journal.writer import JournalWriter
from bgo.model.hessian import HessianStructure
from bgo.model.plan import Plan
from bgo.model.requests import EvalRequest, Operator
from bgo.model.status import Ending


class JournalGate(Gate):
    def __init__(self, plan: Plan, seeds: Seeds, history: bool, path: Any) -> None:
        frame = frame_for(plan)
        self._given, self._keeps_history = plan, history
        self._layout = _layout(plan.problem.hessian)
        header = Header(plan.problem.name, frame.dtype.name, frame.lower, frame.upper)
        first = Leg(0, seeds.reported, seeds.entropy, plan.method, plan.batch_size, np.empty(0))
        self._journal = journal = JournalWriter(resolve(path, "checkpoint"), header, first)
        self._release = weakref.finalize(self, journal.close)
        # Only an integer says that the user wants this very stream. A generator may be unseeded.
        self._seeds = seeds if seeds.chosen else Seeds(journal.leg.seed, journal.leg.entropy, False)
        self._paid = journal.nfev  # objective evaluations, journalled or handed out
        try:
            self._start()
        except BaseException:
            self._release()
            raise

    def advance(self) -> None:
        if self._diverged:
            self._warm_start()
        super().advance()

    def stop(self, ending: Ending) -> None:
        """Whatever ends a replay early, the rest of the journal still counts."""
        if self.ending is not None:
            return
        try:
            super().stop(ending)
            if self._replaying:
                self.collect()
                with self._journal.reader() as reader:
                    self._inherit(reader.entries(self._journal.leg.number, self._position))
        finally:
            self._release()

    @property
    def _replaying(self) -> bool:
        return self._position <= self._journal.last_position

    def _start(self) -> None:
        """Set up the search of the journal's last leg, with all earlier legs inherited."""
        leg, self._position = self._journal.leg, 0
        self._earlier: dict[tuple[int, bytes], tuple[int, int]] = {}
        self._recalled: set[tuple[int, bytes]] = set()
        self._diverged = leg.entropy != self._seeds.entropy
        self._serial = 0
        for entry in self._earlier_entries():
            self._serial = max(self._serial, entry.serial)
            for code in (2, 3) if entry.code == 23 else (entry.code,):
                self._earlier[code, entry.digest] = entry.leg, entry.position
        plan = self._given
        if self._earlier:
            frame = frame_for(plan)
            points = (frame.point_out(y) for y in frame.starts)
            untried = [x for x in points if (2, digest_of([to_bytes(x)])) not in self._earlier]
            plan = with_starts(plan, [*leg.starts, *untried])
        # A new stream for each leg, or it would spend its time on the samples of the last.
        entropy = [leg.entropy, leg.number] if self._earlier else leg.entropy
        super().__init__(plan, self._seeds.reported, entropy, self._keeps_history)
        self._allowed = np.inf  # `_ticket` keeps the budget, since a stored reply costs nothing
        self._inherit(self._earlier_entries())
        if self._replaying:
            self.limits.hold_time()

    def _earlier_entries(self) -> Iterable[Entry]:
        with self._journal.reader() as reader:
            for entry in reader.entries():
                if entry.leg == self._journal.leg.number:
                    return
                yield entry

    def _inherit(self, entries: Iterable[Entry]) -> None:
        ledger, header = self.ledger, self._journal.header
        with np.errstate(all="ignore"):
            for entry in entries:
                if entry.code in OBJECTIVES:
                    ledger.inherit_objective(entry.serial, evaluation(entry, header))
                if entry.code in (3, 23):
                    best = digest_of([to_bytes(np.frombuffer(ledger.best_key, header.dtype))])
                    g = unpack(entry.derivative, self.frame.n)
                    ledger.inherit_gradient(
                        g, entry.digest == best, entry.code == 3 or entry.usable
                    )
                elif entry.code != 2:
                    ledger.inherit_second(entry.code, failed=entry.derivative is None)

    def _warm_start(self) -> None:
        journal, plan = self._journal, self._given
        if self._paid:
            # First, so that the journal is unchanged if warnings are errors.
            warn_of_warm_start(journal.path, journal.leg, plan, self._seeds.entropy, self._paid)
        with journal.reader() as reader:
            starts = best_points(reader, plan, frame_for(plan))
        seed, entropy, _ = self._seeds
        journal.begin(
            Leg(journal.leg.number + 1, seed, entropy, plan.method, plan.batch_size, starts)
        )
        solver, limits = self._solver, self.limits
        self._start()
        solver.close()
        limits.close()

    def _admit(self, batch: list[EvalRequest]) -> None:
        beyond = self._position + len(batch)
        super()._admit(batch)
        # Only the last batch of a leg can have objective requests that went unanswered.
        unanswered = sum(ticket.code in OBJECTIVES for ticket in self.tickets)
        self._diverged |= unanswered > 0 and self._journal.last_position >= beyond
        if self._diverged:
            self._paid -= unanswered
            self.requests, self.tickets = [], []
        elif self.tickets and not self._replaying:
            self.limits.release_time()

    def _ticket(self, asked: EvalRequest, fresh: dict[bytes, Ticket]) -> Ticket | None:
        count = len(self.tickets)
        ticket = super()._ticket(asked, fresh)
        if ticket is None or len(self.tickets) == count:
            return ticket
        # The user has not seen this request yet, so its arrays can be trusted.
        request, _ = self.requests.pop(), self.tickets.pop()
        digest = self._digest(request)
        if self._recall(ticket, digest) or self._replay(ticket, digest):
            if ticket.code in (5, 7):  # the user's code has not seen this product
                self._hessian_at = None
            return ticket
        if self._diverged or (ticket.code in OBJECTIVES and self._paid >= self.limits.max_evals):
            return None
        self._paid += ticket.code in OBJECTIVES
        x = to_bytes(request.x) if ticket.code in OBJECTIVES else None
        leg, position = self._journal.leg.number, self._take_place(ticket)
        blank = Entry(leg, position, ticket.code, ticket.serial, digest, None, None, x)
        request._desk = _Clerk(ticket, self._journal, blank)
        self.requests.append(request)
        self.tickets.append(ticket)
        return ticket

    def _digest(self, request: EvalRequest) -> bytes:
        parts = [to_bytes(array) for array in arrays_of(request)]
        return digest_of([*parts, self._layout] if request.code == 4 else parts)

    def _take_place(self, ticket: Ticket) -> int:
        """Give the ticket the next position in the leg."""
        if ticket.code in OBJECTIVES:
            ticket.serial = self._serial = self._serial + 1
        self._position += 1
        return self._position - 1

    def _recall(self, ticket: Ticket, digest: bytes) -> bool:
        """Answer from an earlier leg, if one holds the same request."""
        keys = [(code, digest) for code in ((2, 3) if ticket.code == 23 else (ticket.code,))]
        if not all(key in self._earlier for key in keys):
            return False
        with self._journal.reader() as reader:
            first, last = (reader.entry(*self._earlier[key]) for key in (keys[0], keys[-1]))
        assert first is not None and last is not None
        self._fill(ticket, first.f, last.derivative)
        self.ledger.recall(ticket)
        if keys[0] not in self._recalled:  # a search that only goes round in circles must end
            self._recalled.add(keys[0])
            self._idle = 0
        return True

    def _replay(self, ticket: Ticket, digest: bytes) -> bool:
        """Answer from the current leg, if it has a reply at this position."""
        if not self._replaying:
            return False
        with self._journal.reader() as reader:
            entry = reader.entry(self._journal.leg.number, self._position)
        if entry is None:
            return False
        if (entry.code, entry.digest) != (ticket.code, digest):
            self._diverged = True
            return False
        self._take_place(ticket)
        self._fill(ticket, entry.f, entry.derivative)
        self._idle = 0
        return True

    def _fill(self, ticket: Ticket, f: float | None, derivative: bytes | None) -> None:
        value = f if ticket.code == 2 else unpack(derivative, self.frame.n)
        if ticket.code == 23:
            value = None if f is None else (f, value)
        ticket.value, ticket.answered = value, True


class _Clerk:
    """Stands between a request and its ticket, and files the answer before the run can see it."""

    def __init__(self, ticket: Ticket, journal: JournalWriter, blank: Entry) -> None:
        self._ticket, self._journal, self._blank = ticket, journal, blank
        self._mutex = threading.Lock()

    def reply(self, value: Any) -> None:
        with self._mutex:
            self._ticket.refuse_second_answer()
            self._file(self._ticket.read(value))

    def fail(self) -> None:
        with self._mutex:
            self._ticket.refuse_second_answer()
            self._file(None)

    def _file(self, value: Any) -> None:
        try:
            if not isinstance(value, Operator):  # that is code, which cannot be stored
                f, derivative = encode(self._ticket.code, value)
                self._journal.add(self._blank._replace(f=f, derivative=derivative))
        finally:  # a value that could not be written still belongs in the result
            self._ticket.value, self._ticket.answered = value, True


def _layout(hessian: object) -> bytes:
    """What a stored Hessian's values mean, so that they are never read in another structure."""
    if not isinstance(hessian, HessianStructure):
        return b""
    return digest_of([to_bytes(hessian._row), to_bytes(hessian._col)])
