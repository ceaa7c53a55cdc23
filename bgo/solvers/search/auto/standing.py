"""How the search as a whole stands, whichever view made the progress."""

import math

from bgo.model.arrays import Vector
from bgo.model.minima import LocalMinimum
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
        self.finder: object = None  # whatever made the last appreciable gain
        self.space: Space | None = None  # and the space in which it worked
        self.improved_at = record.cost  # when it last fell appreciably
        self.resume_at = 0.0  # the cost at which that descent goes on, if it was paused
        self.failures = 0  # descents since then

    def adopt_listed(self) -> None:
        """Begin from the best minimum found before this search, as by UGO with one variable."""
        for minimum in self._record.minima.entries[:1]:
            self.y, self.f, self.listed = minimum.y, minimum.f, minimum
        self.improved_at = self._record.cost

    @property
    def wait(self) -> int:
        """Evaluations since the last appreciable gain."""
        return self._record.cost - self.improved_at

    def credit(self, finder: object, space: Space) -> None:
        """Note an appreciable gain."""
        self.finder, self.space = finder, space
        self.improved_at, self.failures = self._record.cost, 0
