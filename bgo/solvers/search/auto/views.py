"""The views of the box that the default search may take, each with its terrain."""

import math

import numpy as np

from bgo.model.arrays import Matrix
from bgo.model.space import WarpedSpace
from bgo.solvers.search.auto.evidence import NO_SIGN, Evidence
from bgo.solvers.search.auto.standing import Standing
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.zoom import Zoom
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import logarithmic_space, view_of

# All empirical. A variable below the knee of the logarithm is small in earnest, and not just on
# its way to zero, if by its curvature a move to zero would add this multiple of |f|.
WEIGHTY = 20.0
DEEPER, MOST_DEEPENINGS = 1e-3, 4  # the factor on the size to expect of it then, and how often


class Views:
    """Only the declared view is made before there is a use for it."""

    def __init__(self, search: Search) -> None:
        self.search, self.standing = search, Standing(search)
        self.evidence = Evidence(search, self.standing)
        self.declared = Terrain(search, search.view, self.standing)
        self.zoom = Zoom(self.declared, loose=self.evidence.prior > NO_SIGN)
        self._warped: list[Terrain] | None = None  # the latest first
        self._hints = search.starts[0] if len(search.starts) else np.zeros(search.n)  # of sizes
        self._judged = math.inf  # the best value when its depth was last looked at

    def warped(self) -> Terrain | None:
        """The logarithmic view; None if it would be no different."""
        if self._warped is None:
            self._warped = self._warp(self.search.starts)
        return self._warped[0] if self._warped else None

    def deepened(self) -> Terrain | None:
        """A new logarithmic view, if the best minimum has just proved too small for the old one."""
        search, standing = self.search, self.standing
        if standing.f == self._judged:
            return None
        self._judged, y, curvature = standing.f, standing.y, standing.curvature
        if not self._warped or y is None or curvature is None:
            return None
        space = self._warped[0].view.space
        assert isinstance(space, WarpedSpace)
        deep = (np.abs(y) < space.knees) & (curvature * y**2 > WEIGHTY * abs(standing.f))
        deep &= space.warped
        if not deep.any() or len(self._warped) > MOST_DEEPENINGS:
            return None
        self._hints = np.where(deep, DEEPER * y, self._hints)
        self._warped[:0] = self._warp(np.vstack([self._hints, y, search.starts]))
        return self._warped[0]

    def _warp(self, starts: Matrix) -> list[Terrain]:
        search = self.search
        space = logarithmic_space(search.box, starts, search.scale)
        if space is None:
            return []
        return [Terrain(search, view_of(search.plan, search.record, space, starts), self.standing)]

    def made(self) -> list[Terrain]:
        zoomed = [] if self.zoom.explorer is None else [self.zoom.explorer.terrain]
        return [self.declared, *(self._warped or ()), *zoomed]

    def first(self) -> Terrain:
        """The view for the descents from the user's starts."""
        return (self.evidence.favours_logarithms and self.warped()) or self.declared

    def lead(self) -> Terrain:
        """The logarithmic view if the last gain was made there, and else the declared one."""
        if self._warped and self.standing.space is self._warped[0].view.space:
            return self._warped[0]
        return self.declared

    def paused(self) -> Terrain | None:
        """The terrain in which the lowest descent of all is waiting to go on."""
        for terrain in self.made() if self.standing.listed is None else ():
            best = terrain.best
            if best is not None and not best.finished and best.f <= self.standing.f:
                return terrain
        return None
