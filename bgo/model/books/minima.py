"""The distinct local minima that a run has confirmed, in the frame's variables."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from bgo.model.accuracy import SAME_PLACE
from bgo.model.arrays import Vector
from bgo.model.domain import Balance

MOST_MINIMA = 1000
MOST_VALUES = 4_000_000  # coordinates kept over all minima


class Shape(Enum):
    """What f looks like around the end of a descent."""

    BOWL = auto()  # it rises in every direction
    VALLEY = auto()  # it is level in some direction
    PLATEAU = auto()  # it is level all the way to a bound, as on the tail of an exponential
    KINK = auto()  # it is not smooth, so the gradient cannot show that this is a minimum


@dataclass(slots=True, eq=False)
class LocalMinimum:
    """Values within `slack` of f cannot be told from it. `others` are further points of it."""

    y: Vector
    f: float
    slack: float
    shape: Shape = Shape.BOWL
    hits: int = 1
    others: list[Vector] = field(default_factory=list)
    bridged: float = 0.0  # the highest hill between two of its points that proved to be a bend
    gaps: dict["LocalMinimum", float] = field(default_factory=dict)  # to valleys that it is not in
    balance: Balance | None = None  # under constraints
    pinned: bool = False  # of a kink: sampling closed in on it, or two descents ended right here

    @property
    def proven(self) -> bool:
        return self.shape in (Shape.BOWL, Shape.VALLEY)

    def gap_to(self, other: "LocalMinimum") -> float:
        """The shortest chord over which the two were found to be apart."""
        return min(self.gaps.get(other, np.inf), other.gaps.get(self, np.inf))

    def is_at(self, y: Vector) -> bool:
        return self.y is y or bool((np.abs(self.y - y) <= SAME_PLACE * np.abs(y)).all())

    def distance(self, y: Vector) -> float:
        return min(float(np.abs(place - y).max()) for place in (self.y, *self.others))


def capacity_for(n: int) -> int:
    """How many points of n variables a list of minima may hold."""
    return max(4, min(MOST_MINIMA, MOST_VALUES // max(n, 1)))


class Minima:
    """Sorted by value. When the list is full, the worst is forgotten."""

    def __init__(self, n: int) -> None:
        self._capacity = capacity_for(n)
        self.entries: list[LocalMinimum] = []
        self._values: list[float] = []

    def tied_with(self, f: float, slack: float) -> list[LocalMinimum]:
        """The minima whose values cannot be told from f."""
        entries = self.entries
        low, high = bisect_left(self._values, f - slack), bisect_right(self._values, f + slack)
        while low > 0 and f - entries[low - 1].f <= slack + entries[low - 1].slack:
            low -= 1
        while high < len(entries) and entries[high].f - f <= slack + entries[high].slack:
            high += 1
        return entries[low:high]

    def at_best(self, y: Vector, f: float, slack: float) -> LocalMinimum | None:
        """The minimum whose value cannot be told from the best, f, or that lies at its place."""
        tied = self.tied_with(f, slack)
        for entry in tied + self.entries[:1]:
            if entry.is_at(y):
                return entry
        return min(tied, key=lambda entry: entry.distance(y), default=None)

    def add(self, new: LocalMinimum) -> None:
        at = bisect_right(self._values, new.f)
        self.entries.insert(at, new)
        self._values.insert(at, new.f)
        del self.entries[self._capacity :], self._values[self._capacity :]

    def remove(self, entry: LocalMinimum) -> None:
        if entry in self.entries:
            at = self.entries.index(entry)
            del self.entries[at], self._values[at]
