"""How the search as a whole stands, whichever view made the progress."""

import math

from bgo.model.arrays import Vector
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.books.record import Record
from bgo.model.point import Point
from bgo.model.space import Space
from bgo.solvers.endings import FAILED_START
from bgo.solvers.protocol import Outcome


class Standing:
    def __init__(self, record: Record, nowhere: Vector) -> None:
        self._record = record
        self.champion = Outcome(Point(nowhere, nowhere, math.inf), FAILED_START)  # the lowest end
        # The default search's basin for that end: its place in the frame, value, and any entry.
        self.y: Vector | None = None
        self.f = math.inf
        self.listed: LocalMinimum | None = None
        self.curvature: Vector | None = None  # the diagonal of its model, in the frame
        self.space: Space | None = None  # in which the last appreciable gain was made
        self.improved_at = record.cost  # the cost at that gain
        self.resume_at = 0.0  # the cost at which the lowest descent goes on, if it was paused
        self.failures = 0  # descents since that gain

    def adopt_listed(self) -> None:
        """Begin from the best minimum found before this search, as by UGO with one variable."""
        for minimum in self._record.minima.entries[:1]:
            self.y, self.f, self.listed = minimum.y, minimum.f, minimum
        self.improved_at = self._record.cost

    @property
    def wait(self) -> int:
        """Evaluations since the last appreciable gain."""
        return self._record.cost - self.improved_at

    @property
    def is_confirmed(self) -> bool:
        """Whether the lowest end is a smooth minimum.

        Fine ripples pass for a valley, but no second descent ever ends in the same one.
        """
        best = self.listed
        return best is not None and best.proven and (best.shape is Shape.BOWL or best.hits > 1)

    def credit(self, space: Space) -> None:
        """Note an appreciable gain."""
        self.space = space
        self.improved_at, self.failures = self._record.cost, 0
