"""What the gate remembers of replies, so that a point which is asked again needs no call.

An entry is a scaled reply, or a request that is still to be answered. Each search has a memory of
its own, so one that begins again asks anew where calls have failed.
"""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from bgo.model.requests import PENDING, EvalRequest, Gradient, Jacobian

Kind = type[EvalRequest]
SLOPES = Gradient.code, Jacobian.code

# Bytes that a lasting memory may hold: of points, and of the arrays in replies.
FOR_POINTS, FOR_ARRAYS = 2**28, 2**23
PER_ENTRY = 200  # bytes, beside its point


class Memory:
    """The evaluations of the batch that is being issued, and of the last one to have any.

    In a continuum a search comes back to a point only by rounding, and then at once.
    """

    def __init__(self) -> None:
        self._fresh: dict[bytes, Any] = {}
        self._recent: dict[bytes, Any] = {}

    def recall(self, kind: Kind, key: bytes) -> Any:
        """`PENDING` if nothing is known."""
        if not kind._is_evaluation:
            return PENDING
        return self._fresh.get(key, self._recent.get(key, PENDING))

    def keep(self, kind: Kind, key: bytes, entry: Any) -> None:
        if kind._is_evaluation:
            self._fresh[key] = entry

    def settle(self, request: EvalRequest) -> None:
        """A request that was kept has got its reply."""

    def end_batch(self, least: int = 1) -> None:
        """Unless it has had fewer evaluations than that."""
        if len(self._fresh) >= least:
            self._recent, self._fresh = self._fresh, {}

    def repeats(self, kind: Kind, keys: list[bytes]) -> bool:
        """Whether a whole batch of one kind holds a point twice, or one that is known."""
        if not kind._is_evaluation:
            return False
        distinct = set(keys)
        return len(distinct) < len(keys) or not distinct.isdisjoint(self._recent)

    def keep_batch(self, kind: Kind, keys: list[bytes], replies: Sequence[Any]) -> None:
        if kind._is_evaluation:
            self._recent = dict(zip(keys, replies, strict=True))

    def begin_epilogue(self, withdrawn: Sequence[EvalRequest]) -> None:
        """Some of the search's requests are withdrawn, and may never be answered."""
        self._fresh, self._recent = {}, {}


class MemoryOfOne(Memory):
    """The same for batches of one point, whose long key then needs no hashing."""

    _key, _entry = b"", PENDING

    def recall(self, kind: Kind, key: bytes) -> Any:
        return self._entry if key == self._key and kind._is_evaluation else PENDING

    def keep(self, kind: Kind, key: bytes, entry: Any) -> None:
        if kind._is_evaluation:
            self._key, self._entry = key, entry

    def repeats(self, kind: Kind, keys: list[bytes]) -> bool:
        return self.recall(kind, keys[0]) is not PENDING

    def keep_batch(self, kind: Kind, keys: list[bytes], replies: Sequence[Any]) -> None:
        self.keep(kind, keys[0], replies[0])

    def begin_epilogue(self, withdrawn: Sequence[EvalRequest]) -> None:
        self._key, self._entry = b"", PENDING


class LastingMemory(Memory):
    """Among integers a search often comes back to a point, so replies stay while there is room.

    Those with arrays have far less of it, so that long residuals never crowd out plain values.
    """

    def __init__(self) -> None:
        self._open: dict[tuple[int, bytes], EvalRequest] = {}
        self._replies: dict[tuple[int, bytes], Any] = {}
        self._numbers, self._arrays = _Shelf(FOR_POINTS), _Shelf(FOR_ARRAYS)
        super().__init__()

    def recall(self, kind: Kind, key: bytes) -> Any:
        return self._open.get((kind.code, key)) or self._replies.get((kind.code, key), PENDING)

    def keep(self, kind: Kind, key: bytes, entry: Any) -> None:
        place = kind.code, key
        if isinstance(entry, EvalRequest):
            self._open[place] = entry
            if entry._scaled is not PENDING:
                self.settle(entry)
            return
        self._replies[place], size = entry, _bytes_in(entry)
        long = size > len(key) + PER_ENTRY  # unlike a gradient, or a few constraints
        shelf = self._arrays if long else self._numbers
        for oldest in shelf.add(place, size + len(key) + PER_ENTRY):
            self._replies.pop(oldest, None)

    def settle(self, request: EvalRequest) -> None:
        if not request._takes_vector and (request.code, request._key) in self._open:
            del self._open[request.code, request._key]
            self.keep(type(request), request._key, request._scaled)

    def repeats(self, kind: Kind, keys: list[bytes]) -> bool:
        return len(set(keys)) < len(keys) or any((kind.code, key) in self._replies for key in keys)

    def keep_batch(self, kind: Kind, keys: list[bytes], replies: Sequence[Any]) -> None:
        for key, reply in zip(keys, replies, strict=True):
            self.keep(kind, key, reply)

    def begin_epilogue(self, withdrawn: Sequence[EvalRequest]) -> None:
        """Slopes are asked anew: the ledger has kept only those at what was then the best point."""
        self._open = {place: each for place, each in self._open.items() if each not in withdrawn}
        for place in [place for place in self._replies if place[0] in SLOPES]:
            del self._replies[place]


class _Shelf:
    """First in, first out."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._sizes: OrderedDict[tuple[int, bytes], int] = OrderedDict()

    def add(self, place: tuple[int, bytes], size: int) -> list[tuple[int, bytes]]:
        """Return what must go to make room. The latest entry always stays."""
        self._room += self._sizes.pop(place, 0) - size
        self._sizes[place], dropped = size, []
        while self._room < 0 and len(self._sizes) > 1:
            oldest, freed = self._sizes.popitem(last=False)
            self._room += freed
            dropped.append(oldest)
        return dropped


def memory_for(batch_size: int, integers: bool) -> Memory:
    return LastingMemory() if integers else MemoryOfOne() if batch_size == 1 else Memory()


def _bytes_in(reply: Any) -> int:
    if isinstance(reply, tuple):
        return sum(map(_bytes_in, reply))
    sparse = 12 * getattr(reply, "nnz", 0)
    return int(getattr(reply, "nbytes", sparse))
