"""An issuer that answers from a journal what it can, and files every new reply there.

Resume is replay. The search of the journal's last leg starts again from its seed, and its n-th
request gets the reply stored at position n, provided that their digests agree. In an asynchronous
run the replies are also played in the order in which they first arrived.

If a digest disagrees, a new leg begins: a warm start, which inherits the legs before it. A warm
start and the resumption of one go through the same steps, so they ask the same things.

The epilogue's replies go to the `Appendix`.
"""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from bgo.driver.gate import Entropy, Gate, frame_for
from bgo.driver.issuer import Desk, Issuer
from bgo.driver.seeds import Seeds
from bgo.journal.appendix import Appendix
from bgo.journal.database import resolve
from bgo.journal.definition import SALTED, definition
from bgo.journal.digest import Digests, digests
from bgo.journal.fingerprint import change_of_problem, fingerprint
from bgo.journal.format import NOT_KEPT, Entry, Header, Leg, digest_of, to_bytes
from bgo.journal.legacy import Legacy, inherit
from bgo.journal.outage import Failures, final_failures
from bgo.journal.tape import Tape
from bgo.journal.warm_start import (
    best_points,
    mismatch,
    starved,
    timed_out_points,
    warn_of_warm_start,
    with_starts,
)
from bgo.journal.writer import APPENDED, JournalWriter
from bgo.model.alerts import warn
from bgo.model.hessian import HessianStructure
from bgo.model.plan import Plan
from bgo.model.reading.constraints import ConstraintFunctions
from bgo.model.record import LostCall
from bgo.model.requests import EvalRequest, Hessian
from bgo.model.status import Ending, Rule, Status

DIVERGED = Ending(Status.RUNNING, "the requests differ from the journal's", Rule.RUNNING)
FINAL = (Rule.TARGET, Rule.UNBOUNDED, Rule.OUT_OF_MEMORY)  # endings that no outage can have caused
NOT_TRIED_AGAIN = (
    "the stored search ended in a failure, which was taken to belong to the function "
    "(if you have mended its cause, use a new path)"
)


class _FilingDesk(Desk):
    """Files each reply before the run can see it."""

    def __init__(self, gate: Gate, journal: JournalWriter) -> None:
        super().__init__(gate.checks, gate.plan.asynchronous)
        self._journal = journal

    def _file(self, request: EvalRequest, value: Any) -> None:
        if getattr(request, "_entry", None) is not None:
            self._journal.add(request._entry.holding(value))


class JournalIssuer(Issuer):
    _divergence: str  # why a warm start is due, if it is

    def __init__(
        self,
        plan: Plan,
        seeds: Seeds,
        history: bool,
        path: Any,
        data: object,
        constraints: Sequence[ConstraintFunctions],
    ) -> None:
        """`data` defines the function, for its fingerprint."""
        digested = Digests() if data is None else digests(data)
        frame, mark = frame_for(plan), fingerprint(plan, digested)
        header = Header(plan.problem.name, frame.dtype.name, frame.lower, frame.upper)
        first = _leg(0, seeds, plan, np.empty(0))
        path, given = resolve(path, "checkpoint"), definition(plan.problem, constraints, digested)
        self._journal = journal = JournalWriter(path, header, first, mark, given)
        self._release = weakref.finalize(self, journal.close)
        self._has_left_search = False
        self._eval_timeout: float | None = None
        self.pace = journal.pace
        self._kept: object = None  # the best feasible point, as the journal has it
        # Only an integer says that the user wants this very stream. A generator may be unseeded.
        self._seeds = seeds if seeds.chosen else Seeds(journal.leg.seed, journal.leg.entropy, False)
        self._given, self._layout = plan, _layout(plan.problem.hessian)
        self._asked_anew = False  # whether the user has been asked for an evaluation
        self._first_offered: EvalRequest | None = None  # of the requests beyond the replay
        try:
            caution = change_of_problem(
                journal.path, journal.fingerprints, journal.definitions, mark.name, digested
            )
            if caution is not None:
                warn(caution, RuntimeWarning)
            self._legacy = Legacy(journal)
            plan, entropy = self._search()
            gate = Gate(plan, self._seeds.reported, entropy, history)
            gate.journal_caution = caution or ""
            super().__init__(gate, _FilingDesk(gate, journal))
            self._open_leg()
        except BaseException:
            self._release()
            raise

    def lose(self, request: EvalRequest, lost: LostCall) -> None:
        if getattr(request, "_entry", None) is not None:
            request._entry = request._entry.lost_as(lost)
        super().lose(request, lost)

    def allow(self, eval_timeout: float | None) -> None:
        """If stored calls failed by a shorter timeout, begin a new search that tries them again."""
        self._eval_timeout = eval_timeout
        hurried = sum(lost.was_hurried(eval_timeout) for lost in self._standing_lost_calls())
        if hurried and not self._is_spent() and self._journal.best_f > self.gate.limits.low:
            self.gate.remarks.append(
                f"the search began again, as {hurried} of the calls in its journal had passed a "
                "shorter eval_timeout"
            )
            self._begin_leg(after_outage=True, more_time=True)

    def review(self) -> Ending | None:
        tape = self._tape
        if self._given.asynchronous:
            if not (tape.unplayed or self.desk.arrivals):
                self.ready += tape.release()
        elif tape.unplayed and self._evaluation_is_ready() and not self._refused:
            # Only a leg's last batch can lack replies, so a new evaluation here is a divergence.
            self._divergence = self._divergence or self._mismatch()
        if self._divergence:
            return DIVERGED
        self._keep_best_feasible()
        if self.ready and not tape.unplayed:
            self.gate.limits.restart_time()
            self._first_offered = self._first_offered or self.ready[0]
        self._asked_anew = self._asked_anew or self._evaluation_is_ready()
        return None

    def begins_again(self, ending: Ending) -> bool:
        journal = self._journal
        if self._given.asynchronous and self._first_offered in self.ready:
            # The replay has ended where the run did, so nobody took the requests still out then.
            self._asked_anew, self._first_offered = False, None
        if self._divergence:
            if journal.nfev:  # first, so that the journal is unchanged if warnings are errors
                warn_of_warm_start(journal.path, self._divergence, journal.nfev)
            self._begin_leg(after_outage=False)
            return True
        calls, were_an_outage = self._final_failures(ending)
        if were_an_outage:
            self.gate.remarks.append(
                f"the search began again after the {calls} failures that ended its journal"
            )
            self._begin_leg(after_outage=True)
        elif calls:
            self.gate.remarks.append(NOT_TRIED_AGAIN)
        return were_an_outage

    @property
    def has_stored_reply(self) -> bool:
        return self._tape.can_play

    def play_stored_reply(self) -> bool:
        if self._tape.play(self.desk, self.ready):
            return True
        if not self._refused:
            self._divergence = self._mismatch()
        return False

    def leave_search(self) -> list[EvalRequest]:
        unheard = self._tape.unanswered()
        self._end_search()
        self.gate.limits.stored = self._appendix.evaluations
        self.gate.limits.restart_time()
        return [*super().leave_search(), *unheard]

    def close(self) -> None:
        """Whatever ends a replay early, the rest of the journal still counts."""
        journal = self._journal
        try:
            self._end_search()
            with journal.reader() as reader:
                rest = map(self._renumbered, self._appendix.unplayed(reader))
                inherit(self.gate, rest, journal.salt)
            self._keep_best_feasible()
            if self._is_starved():
                self.gate.remarks.append(starved(self.gate.limits.inherited))
            if journal.nfev and not self._asked_anew:
                self.gate.remarks.append("every evaluation came from the journal")
        finally:
            self._release()

    def _keep_best_feasible(self) -> None:
        record = self.gate.record
        y = record.best.y
        is_new = y is not self._kept and not self._tape.unplayed
        if record.domain.constraints and y is not None and is_new:
            self._journal.keep_best_feasible(self.gate.frame.point_out(y), record.best.f)
            self._kept = y

    def _end_search(self) -> None:
        """Count the stored replies that it has not asked for, and turn to the appendix."""
        if self._has_left_search:
            return
        journal, gate, unplayed = self._journal, self.gate, self._tape.unplayed
        if unplayed:
            with journal.reader() as reader:
                rest = reader.entries(journal.leg.number, min(unplayed))
                rest = (reader.completed(e) for e in rest if e.position in unplayed)
                # Unless the run is asynchronous, replies from the appendix may have their numbers.
                rest = rest if self._given.asynchronous else map(self._renumbered, rest)
                inherit(gate, rest, journal.salt)
            unplayed.clear()
        may_retry = journal.paid < gate.limits.max_evals
        self._appendix.open_round(self._eval_timeout, may_retry)
        self._has_left_search = True

    def _renumbered(self, entry: Entry) -> Entry:
        return entry._replace(serial=self.gate.readmit()) if entry.kind._is_evaluation else entry

    def _search(self) -> tuple[Plan, Entropy]:
        """The plan and the random stream of the journal's last leg."""
        leg, plan = self._journal.leg, self._given
        if self._legacy.is_empty:
            return plan, leg.entropy
        frame = frame_for(plan)
        untried = [x for x in map(frame.point_out, frame.starts) if not self._legacy.has_tried(x)]
        # A new stream for each leg, or it would spend its time on the samples of the last.
        return with_starts(plan, [*leg.starts, *untried]), [leg.entropy, leg.number]

    def _begin_leg(self, after_outage: bool, more_time: bool = False) -> None:
        journal, frame = self._journal, frame_for(self._given)
        with journal.reader() as reader:
            starts = best_points(reader, self._given, frame)
            if more_time and self._given.method != "local":
                slow = timed_out_points(reader, self._legacy.mended, frame)
                starts = np.concatenate([starts[:1], slow, starts[1:]])
        leg = _leg(journal.leg.number + 1, self._seeds, self._given, starts)
        # If no budget is left, the new leg is not written, so the old one can still be replayed.
        journal.begin(leg._replace(after_outage=after_outage), tentative=self._is_spent())
        self._legacy = Legacy(journal)
        self.gate.begin_again(*self._search())
        self.desk.arrivals.clear()
        self._forget()
        self._open_leg()

    def _open_leg(self) -> None:
        gate, journal = self.gate, self._journal
        self._tape, gate.record.budget.through = Tape(journal), journal.budget
        self._appendix = Appendix(journal)
        gate.limits.left = gate.limits.left_after(journal.paid)
        self._refused = False  # whether the budget has cut the search short
        leg = journal.leg
        same = (leg.entropy, leg.asynchronous) == (self._seeds.entropy, self._given.asynchronous)
        self._divergence = "" if same else self._mismatch()
        gate.record.lost_calls += self._standing_lost_calls()
        self._legacy.bequeath(gate)
        if self._tape.unplayed:
            gate.limits.suspend_time()

    def _admit(self, request: EvalRequest) -> bool:
        if self._divergence:
            return False
        digest = self._digest(request)[1]
        if self._has_left_search:
            return self._recall(request, digest) or super()._admit(request)
        if self._legacy.recall(self.gate, request, digest):
            if self._legacy.is_news(request, digest):  # repeats count as idling
                self._legacy.note(request, digest)
                self.gate.idle = 0
            return True
        entry = self._tape.upcoming()
        is_next = entry is not None and (entry.code, entry.digest) == (request.code, digest)
        # The order of an asynchronous run's replies is on the tape alone. A search that has no
        # more budget than it had must end where it did.
        goes_on = not self._given.asynchronous and (entry is not None or self.gate.limits.left > 0)
        if goes_on and not is_next and self._recall(request, digest):
            return True
        if entry is not None:
            self._divergence = self._replay(request, entry) if is_next else self._mismatch()
            return not self._divergence
        admitted = super()._admit(request)
        self._refused |= not admitted
        return admitted

    def _offer(self, request: EvalRequest) -> None:
        parts, digest = self._digest(request)
        journal, x = self._journal, parts[0] if request._is_evaluation else None
        journal.pace = self.pace
        if not self._has_left_search:
            place = journal.leg.number, self._tape.advance(), request.code, request._serial
        else:
            place = self._appendix.round, APPENDED, request.code, journal.nfev
        request._entry = Entry(*place, digest, None, None, x)
        if self._given.asynchronous and self._tape.unplayed:
            self._tape.withhold(request)
        else:
            self.ready.append(request)

    def _replay(self, request: EvalRequest, entry: Entry) -> str:
        """Answer the request from its entry, or else say why a warm start is due."""
        if entry.derivative == NOT_KEPT and request._is_evaluation:
            return "has outgrown its allowance for residuals, so it cannot be replayed"
        self.gate.idle = 0
        if request._is_evaluation:
            request._serial = self.gate.readmit()
        self._tape.advance()
        self._tape.cue(request, entry, self.desk)
        return ""

    def _recall(self, request: EvalRequest, digest: bytes) -> bool:
        """Answer a request, if an earlier epilogue made the same."""
        entry = self._appendix.recall(request.code, digest)
        if entry is None:
            return False
        if request._is_evaluation:
            request._serial = self.gate.readmit()
            self.gate.limits.stored -= self._has_left_search
        if entry.lost is not None:
            self.gate.record.lost_calls.append(entry.lost)
        self.gate.idle = 0
        self.desk.receive(request, entry.value(self.gate.checks))
        return True

    def _digest(self, request: EvalRequest) -> tuple[list[bytes], bytes]:
        """The request's arrays and their digest. Call this before the user can overwrite them."""
        parts = [to_bytes(array) for array in request._arrays()]
        digest = digest_of([*parts, self._layout] if isinstance(request, Hessian) else parts)
        return parts, digest + self._journal.salt if isinstance(request, SALTED) else digest

    def _evaluation_is_ready(self) -> bool:
        return any(request._is_evaluation for request in self.ready)

    def _standing_lost_calls(self) -> list[LostCall]:
        """The journal's lost calls that this search still takes for failures."""
        return [lost for leg, lost in self._journal.lost if leg >= self._legacy.mended]

    def _is_starved(self) -> bool:
        """Whether a warm start ran out of budget before it had confirmed any minimum."""
        gate = self.gate
        spent = gate.ending is not None and gate.ending.rule == Rule.MAX_EVALS
        return spent and gate.limits.inherited > 0 and not gate.record.minima.entries

    def _is_spent(self) -> bool:
        return self.gate.limits.left_after(self._journal.paid) <= 0

    def _mismatch(self) -> str:
        return mismatch(self._journal.leg, self._given, self._seeds.entropy, self._journal.changes)

    def _final_failures(self, ending: Ending) -> Failures:
        """Those that ended the stored search, if there is budget to go on."""
        # An asynchronous run cannot begin again while any request is out, even a derivative's.
        went_on = self._asked_anew or (self._given.asynchronous and self._first_offered)
        if went_on or ending.rule in FINAL or self._is_spent():
            return Failures()
        with self._journal.reader() as reader:
            failures = final_failures(reader.entries(self._journal.leg.number), self.gate.frame.n)
        has_met_them = self._tape.all_requested or len(self._tape.unplayed) < failures.calls
        return failures if has_met_them else Failures()


def _leg(number: int, seeds: Seeds, plan: Plan, starts: Any) -> Leg:
    seed, entropy, _ = seeds
    return Leg(number, seed, entropy, plan.method, plan.batch_size, starts, plan.asynchronous)


def _layout(hessian: object) -> bytes:
    """What a stored Hessian's values mean, so that they are never read in another structure."""
    if not isinstance(hessian, HessianStructure):
        return b""
    return digest_of([to_bytes(hessian._row), to_bytes(hessian._col)])
