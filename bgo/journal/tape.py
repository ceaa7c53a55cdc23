"""The stored replies of a journal's last leg, played back to the requests that match them."""

from collections import OrderedDict

from bgo.driver.issuer import Desk
from bgo.journal.format import NOT_KEPT, Entry
from bgo.journal.writer import JournalWriter
from bgo.model.requests import PENDING, EvalRequest


class Tape:
    """In an asynchronous leg a reply waits for its turn, and new requests for the last of those."""

    def __init__(self, journal: JournalWriter) -> None:
        self._journal, self._leg = journal, journal.leg
        self.position = 0  # of the next request
        with journal.reader() as reader:  # the positions, in the order of the replies' arrival
            self.unplayed = OrderedDict.fromkeys(reader.positions(self._leg.number))
        self._cued: dict[int, tuple[EvalRequest, Entry]] = {}
        self._withheld: list[EvalRequest] = []
        self._asked_again: EvalRequest | None = None  # because its arrays were not kept

    def upcoming(self) -> Entry | None:
        """The entry at the next position, if there is one."""
        if self.position not in self.unplayed:
            return None
        with self._journal.reader() as reader:
            entry = reader.entry(self._leg.number, self.position)
            return entry and reader.completed(entry)

    def advance(self) -> int:
        """Take the next position."""
        self.position += 1
        return self.position - 1

    def cue(self, request: EvalRequest, entry: Entry, desk: Desk) -> None:
        """Answer the request from its entry, now or when its turn comes."""
        if self._leg.asynchronous:
            self._cued[entry.position] = request, entry
        else:
            request._value = entry.value(desk.checks)
            del self.unplayed[entry.position]

    @property
    def all_requested(self) -> bool:
        """Whether the only replies left are to requests that are out, as when a stream ends."""
        return all(position in self._cued for position in self.unplayed)

    @property
    def can_play(self) -> bool:
        waiting = self._asked_again is not None and self._asked_again._scaled is PENDING
        return bool(self.unplayed) and not waiting

    def play(self, desk: Desk, ready: list[EvalRequest]) -> bool:
        """Take the next turn. False if the request whose turn it is has not been cued."""
        position = next(iter(self.unplayed))
        if self._asked_again is not None:  # and now it has been answered
            self._asked_again = None
        elif position not in self._cued:
            return False
        else:
            request, entry = self._cued.pop(position)
            if entry.derivative == NOT_KEPT:
                self._asked_again = request
                ready.append(request)
                return True
            desk.receive(request, entry.value(desk.checks))
        del self.unplayed[position]
        return True

    def withhold(self, request: EvalRequest) -> None:
        self._withheld.append(request)

    def unanswered(self) -> list[EvalRequest]:
        """Give up the requests that wait for their turn or for the end of the replay."""
        return [*(request for request, _ in self._cued.values()), *self.release()]

    def release(self) -> list[EvalRequest]:
        requests, self._withheld = self._withheld, []
        return requests
