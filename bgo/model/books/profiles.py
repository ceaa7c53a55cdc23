"""What is known of the profiles of f, in the frame's variables, while intervals are sought.

A variable's profile is the least f that the other variables can reach while it is held. Its
interval is where that stays within a threshold of the minimum.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from bgo.model.point import Point


class Threshold(NamedTuple):
    """f may `rise` so far above its `least` value. A value below `floor` is a better answer."""

    least: float
    rise: float
    floor: float

    def height(self, f: float) -> float:
        """0 at the minimum and 1 at the threshold. It is linear in y where f is quadratic."""
        return math.sqrt(max(f - self.least, 0.0) / self.rise)


class Limit(Enum):
    """What ends one side of an interval."""

    THRESHOLD = auto()
    BOUND = auto()
    CONSTRAINT = auto()
    FAILURE = auto()  # of f


@dataclass(eq=False)
class Side:
    """The lower (`sign` = -1) or the upper half of a profile. Its `end` is NaN until found."""

    variable: int
    sign: int
    points: list[Point] = field(default_factory=list)
    end: float = math.nan
    limit: Limit = Limit.THRESHOLD
    doubtful: bool = False  # the descent just beyond the end did not converge


class Profiles(NamedTuple):
    threshold: Threshold
    sides: list[Side]  # the lower and the upper of each variable in turn
    uncombed: list[int]  # variables with kinks or steps, while valleys among them may be unseen
