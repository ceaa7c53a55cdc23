"""Keeps the replies to the calls that a fit makes after its search, and gives them back.

A round is the calls that follow one end of the search. A run whose search ends as it last did
replays that round. Any other opens a new one, in which earlier values are free and earlier failures
are asked again. So does a run that finds an outage in the last round.
"""

from collections import defaultdict, deque
from itertools import chain

from bgo.driver.losses import LostCall
from bgo.journal.format import NOT_KEPT, Entry, digest_of, to_bytes
from bgo.journal.outage import final_outage, has_failed
from bgo.journal.reader import JournalReader, evaluation
from bgo.journal.writer import JournalWriter
from bgo.model.requests import EvalRequest
from bgo.model.result import Evaluation


class Appendix:
    """Each stored reply answers one request, so a replay counts and decides as the run did."""

    def __init__(self, journal: JournalWriter, eval_timeout: float, may_retry: bool) -> None:
        self._journal, self._n = journal, journal.header.lower.size
        with journal.reader() as reader:
            entries = [self._without_arrays(entry) for entry in reader.appendix()]
            self._round = entries[-1].leg if entries else 0
            latest = [entry for entry in entries if entry.leg == self._round]
            moved_on = bool(latest) and latest[0].serial != journal.nfev
            if moved_on or (may_retry and self._is_worth_retrying(reader, latest, eval_timeout)):
                self._round += 1
        self._size = len(entries)
        # Each stored call: the evaluation, or None for a Jacobian, and whether it failed.
        self.calls: list[tuple[Evaluation | None, bool]] = [
            (evaluation(e, journal.header) if e.kind._is_evaluation else None, self._failed(e))
            for e in entries
        ]
        self.unplayed = 0  # evaluations of this round
        self._positions: dict[tuple[int, bytes], deque[int]] = defaultdict(deque)
        for entry in entries:
            current = entry.leg == self._round
            if entry.derivative != NOT_KEPT and (current or not self._failed(entry)):
                self._positions[entry.code, entry.digest].append(entry.position)
                self.unplayed += current and entry.kind._is_evaluation

    def recall(self, request: EvalRequest) -> LostCall | None:
        """Answer the request if its reply is here. Return why that call was lost, if it was."""
        positions = self._positions.get((request.code, digest_of([to_bytes(request._y)])))
        if not positions:
            return None
        with self._journal.reader() as reader:
            entry = reader.appended(positions.popleft())
        self.unplayed -= entry.leg == self._round and entry.kind._is_evaluation
        request._value = entry.value(request._desk.checks)
        return entry.lost

    def file(self, request: EvalRequest, lost: LostCall | None) -> None:
        """Store the reply to a call that has just been made."""
        point = to_bytes(request._y)
        place = self._round, self._size, request.code, self._journal.nfev, digest_of([point])
        entry = Entry(*place, None, None, point if request._is_evaluation else None)
        entry = entry.holding(request._value) if lost is None else entry.lost_as(lost)
        self._size += self._journal.append(entry)

    @staticmethod
    def _without_arrays(entry: Entry) -> Entry:
        """With an empty vector in their place, so that all entries fit in memory."""
        kept = entry.derivative not in (None, NOT_KEPT) and entry.lost is None
        return entry._replace(derivative=b"v") if kept else entry

    def _failed(self, entry: Entry) -> bool:
        return has_failed(entry, entry.kind._gives[0], self._n)

    def _is_worth_retrying(
        self, reader: JournalReader, latest: list[Entry], eval_timeout: float
    ) -> bool:
        """Whether calls had less time, failed where the search had a value, or met an outage."""
        timeouts = [e.lost.timeout for e in latest if e.lost and e.lost.timeout is not None]
        if any(timeout < eval_timeout for timeout in timeouts):
            return True
        failed = {(entry.code, entry.digest) for entry in latest if self._failed(entry)}
        if not failed:
            return False
        if any((e.code, e.digest) in failed and not self._failed(e) for e in reader.entries()):
            return True
        return final_outage(chain(reader.entries(self._journal.leg.number), latest), self._n) > 0
