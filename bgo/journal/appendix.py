"""The stored replies of epilogues, which answer the same requests in a later one.

They are kept apart from the search's, so that a larger budget can continue that search. A round
is the calls that follow one end of the search. A run whose search ends as it last did replays
that round. Any other opens a new one, in which earlier values are free and earlier failures are
asked again. So does a run that finds an outage in the last round. A search that is continued may
ask what an epilogue has asked, and gets those values too.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import chain

from bgo.journal.format import NOT_KEPT, Entry
from bgo.journal.outage import final_failures, has_failed
from bgo.journal.reader import JournalReader
from bgo.journal.writer import JournalWriter


class Appendix:
    """Each stored reply answers one request, so a replay counts as the run did."""

    def __init__(self, journal: JournalWriter) -> None:
        self._journal, self._n = journal, journal.header.lower.size
        with journal.reader() as reader:
            entries = [self._without_arrays(entry) for entry in reader.appendix()]
        self.round = max((entry.leg for entry in entries), default=0)
        self._latest = [entry for entry in entries if entry.leg == self.round]
        self._unplayed = {entry.position: entry for entry in entries}
        self._list(failures=False)

    def open_round(self, eval_timeout: float | None, may_retry: bool) -> None:
        """The search has ended."""
        latest = self._latest
        moved_on = bool(latest) and latest[0].serial != self._journal.nfev
        with self._journal.reader() as reader:
            if moved_on or (may_retry and self._is_worth_retrying(reader, latest, eval_timeout)):
                self.round += 1
        self._list(failures=True)

    def _list(self, failures: bool) -> None:
        """The replies that can be recalled: values, and perhaps the `failures` of this round."""
        self._positions: dict[tuple[int, bytes], deque[int]] = defaultdict(deque)
        self.evaluations = 0  # among them
        for entry in self._unplayed.values():
            stands = (failures and entry.leg == self.round) or not self._failed(entry)
            if entry.derivative != NOT_KEPT and stands:
                self._positions[entry.code, entry.digest].append(entry.position)
                self.evaluations += entry.kind._is_evaluation

    def recall(self, code: int, digest: bytes) -> Entry | None:
        """The reply to such a request, if one is left."""
        positions = self._positions.get((code, digest))
        if not positions:
            return None
        del self._unplayed[positions[0]]
        with self._journal.reader() as reader:
            return reader.appended(positions.popleft())

    def unplayed(self, reader: JournalReader) -> Iterator[Entry]:
        return map(reader.appended, self._unplayed)

    @staticmethod
    def _without_arrays(entry: Entry) -> Entry:
        """With an empty vector in their place, so that all entries fit in memory."""
        kept = entry.derivative not in (None, NOT_KEPT) and entry.lost is None
        return entry._replace(derivative=b"v") if kept and entry.kind._is_evaluation else entry

    def _failed(self, entry: Entry) -> bool:
        return has_failed(entry, entry.kind._gives[0], self._n)

    def _is_worth_retrying(
        self, reader: JournalReader, latest: list[Entry], eval_timeout: float | None
    ) -> bool:
        """Whether calls had less time, failed where the search had a value, or met an outage."""
        if any(entry.lost and entry.lost.was_hurried(eval_timeout) for entry in latest):
            return True
        failed = {(entry.code, entry.digest) for entry in latest if self._failed(entry)}
        if not failed:
            return False
        if any((e.code, e.digest) in failed and not self._failed(e) for e in reader.entries()):
            return True
        entries = chain(reader.entries(self._journal.leg.number), latest)
        return final_failures(entries, self._n).are_an_outage
