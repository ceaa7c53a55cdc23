"""The replies of a journal that a search inherits, rather than replays.

They count from the outset, and answer any request that repeats one of them.
"""

from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from bgo.driver.gate import Gate
from bgo.journal.definition import still_true
from bgo.journal.format import NOT_KEPT, Entry, digest_of, from_bytes, to_bytes, unpack
from bgo.journal.outage import has_failed
from bgo.journal.reader import JournalReader
from bgo.journal.writer import JournalWriter
from bgo.model.arrays import Vector
from bgo.model.books.ledger import Ledger
from bgo.model.books.record import Record
from bgo.model.record import Report
from bgo.model.requests import Constraints, EvalRequest


class Legacy:
    """The legs before the journal's last."""

    def __init__(self, journal: JournalWriter) -> None:
        self._journal, self._leg = journal, journal.leg.number
        self.is_empty = True
        # Where a reply is, by what it gives and the digest of its request.
        self._places: dict[tuple[str, bytes], tuple[int, int]] = {}
        self._recalled: set[tuple[type[EvalRequest], bytes]] = set()
        n = journal.header.lower.size
        with journal.reader() as reader:
            # The failures of the legs before this one are asked again.
            self.mended = max((leg.number for leg in reader.legs() if leg.after_outage), default=0)
            for entry in map(reader.completed, self._entries(reader)):
                self.is_empty = False
                if entry.derivative == NOT_KEPT:
                    continue
                for part in entry.kind._gives:
                    if not (entry.leg < self.mended and has_failed(entry, part, n)):
                        self._places[part, entry.digest] = entry.leg, entry.position

    def has_tried(self, x: Vector) -> bool:
        digest = digest_of([to_bytes(x)])
        return ("f", digest) in self._places or ("r", digest) in self._places

    def bequeath(self, gate: Gate) -> None:
        with self._journal.reader() as reader:
            inherit(gate, map(reader.completed, self._entries(reader)), self._journal.salt)
        gate.limits.inherited = gate.record.nfev

    def recall(self, gate: Gate, request: EvalRequest, digest: bytes) -> bool:
        """Answer the request without counting it again, if it is here. Say whether it was."""
        places = [self._places.get((part, digest)) for part in request._gives]
        if None in places:
            return False
        with self._journal.reader() as reader:
            entries = [reader.entry(*place) for place in places if place is not None]
            first, last = entries[0], entries[-1]
            assert first is not None and last is not None
            arrays = unpack(reader.completed(last).derivative, gate.frame.n)
        request._value = value = request._restored(first.f, arrays, gate.checks)
        scrap = Ledger(gate.plan.problem, gate.frame, Record(gate.record.domain, gate.frame))
        request._scaled = request._enter(scrap, Report(), value, request._y, request._key, 0)
        best = gate.record.best
        if request._is_evaluation and request._key == best.key and best.point is not None:
            best.point.y = request._y  # as if this search had found it
        return True

    def is_news(self, request: EvalRequest, digest: bytes) -> bool:
        """Whether this search has yet to `note` that recalled request."""
        return (type(request), digest) not in self._recalled

    def note(self, request: EvalRequest, digest: bytes) -> None:
        self._recalled.add((type(request), digest))

    def _entries(self, reader: JournalReader) -> Iterator[Entry]:
        return takewhile(lambda entry: entry.leg < self._leg, reader.entries())


def inherit(gate: Gate, entries: Iterable[Entry], salt: bytes) -> None:
    """Count replies for which this run's solver has not asked."""
    ledger, record, frame = gate.ledger, gate.record, gate.frame
    best_before = record.best.y
    unmatched: dict[bytes, tuple[Vector, bytes]] = {}  # points whose constraints are yet to come
    with np.errstate(all="ignore"):
        for entry in still_true(entries, salt):
            y, key = None, b"?"  # which matches no point
            if entry.x is not None:
                x = from_bytes(entry.x)
                y, key = frame.select(x) / frame.units, x.astype(frame.dtype).tobytes()
                if record.domain.nonlinear:
                    unmatched[entry.digest] = y, key
            elif entry.kind is Constraints and entry.digest in unmatched:
                y, key = unmatched.pop(entry.digest)
            elif not entry.kind._is_evaluation:
                if entry.derivative == NOT_KEPT:
                    continue
                best = np.frombuffer(record.best.key, frame.dtype)
                if entry.digest == digest_of([to_bytes(best)]):
                    y, key = record.best.y, record.best.key
            gate.serial = max(gate.serial, entry.serial)
            entry.kind._inherit(ledger, entry.value(gate.checks), y, key, entry.serial)
    if record.best.y is not best_before:
        record.best.preferred = None
