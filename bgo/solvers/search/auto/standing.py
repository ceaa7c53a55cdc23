"""How the search as a whole stands, whichever view made the progress."""

import math

from bgo.model.arrays import Vector
from bgo.model.books.minima import LocalMinimum
from bgo.model.space import Space
from bgo.solvers.search.state import Search


class Standing:
    def __init__(self, search: Search) -> None:
        self._record = record = search.record
        # The lowest end of a descent: its place in the frame, its value, and its entry if any.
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

    def credit(self, space: Space) -> None:
        """Note an appreciable gain."""
        self.space = space
        self.improved_at, self.failures = self._record.cost, 0
