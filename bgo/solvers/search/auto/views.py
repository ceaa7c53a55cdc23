"""The views of the box that the default search may take, each with its terrain."""

import math

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.space import Decades
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.zoom import Zoom
from bgo.solvers.search.resizing import resized_view
from bgo.solvers.search.state import Search

MOST_RESIZINGS = 4  # empirical


class Views:
    """Only the declared view is made before there is a use for it."""

    def __init__(self, search: Search) -> None:
        self.search, self.standing = search, search.standing
        self.decades = search.expected_decades()
        self.declared = Terrain(search, search.view, self.standing)
        self.zoom = Zoom(self.declared, loose=self.decades > Decades.UNLIKELY)
        self._warped: list[Terrain] | None = None
        self._judged = math.inf  # the best value when sizes were last looked at

    def warped(self) -> Terrain | None:
        """The latest logarithmic view; None if it would be no different."""
        if self._warped is None:
            view = self.search.logarithmic_view()
            self._warped = [] if view is None else [Terrain(self.search, view, self.standing)]
        return self._warped[-1] if self._warped else None

    def are_in_doubt(self) -> bool:
        """Whether the best minimum is new, and smaller than the logarithmic view expects."""
        standing = self.standing
        if standing.f == self._judged or standing.y is None or not self._warped:
            return False
        self._judged = standing.f
        if len(self._warped) > MOST_RESIZINGS:
            return False
        return bool(self._warped[-1].view.space.may_shrink(standing.y).any())

    def resize(self) -> Solver[tuple[Vector, Terrain] | None]:
        """Where to descend next: in a new logarithmic view, if f bears that out.

        If f is no higher with the doubted variables at zero, they are only what rounding left.
        """
        search, y = self.search, self.standing.y
        assert self._warped and y is not None
        view = self._warped[-1].view
        evaluator = search.evaluator(view)
        point = yield from evaluator.value_at(y)
        doubted = view.space.may_shrink(y)
        zeroed = yield from evaluator.value_at(search.box.project(np.where(doubted, 0.0, y)))
        if zeroed.rank <= point.rank < math.inf:
            return zeroed.y, self.lead()
        # The depth of f was gauged with the very sizes that are in doubt, so go by its value.
        new = yield from resized_view(search, view, evaluator, point, doubted, abs(point.f))
        if new is None:
            return None
        self._warped.append(Terrain(search, new, self.standing))
        return y, self._warped[-1]

    def made(self) -> list[Terrain]:
        zoomed = [] if self.zoom.explorer is None else [self.zoom.explorer.terrain]
        return [self.declared, *(self._warped or ()), *zoomed]

    def first(self) -> Terrain:
        """The view for the descents from the user's starts.

        A loose box around zero is more often a bowl, which a logarithm would make steeper.
        """
        search, box = self.search, self.search.box
        one_sign = ((box.lower >= 0) | (box.upper <= 0))[search.unscaled]
        likely = self.decades is Decades.LIKELY and 2 * np.count_nonzero(one_sign) > one_sign.size
        return ((likely or self.decades is Decades.CERTAIN) and self.warped()) or self.declared

    def lead(self) -> Terrain:
        """The logarithmic view if the last gain was made there, and else the declared one."""
        last = self._warped[-1] if self._warped else self.declared
        return last if self.standing.space is last.view.space else self.declared

    def paused(self) -> Terrain | None:
        """The terrain in which the lowest descent of all is waiting to go on."""
        for terrain in self.made() if self.standing.listed is None else ():
            best = terrain.best
            if best is not None and not best.finished and best.f <= self.standing.f:
                return terrain
        return None
