"""The views of the box that the default search may take, each with its terrain."""

from bgo.solvers.search.auto.evidence import NO_SIGN, Evidence
from bgo.solvers.search.auto.standing import Standing
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.auto.zoom import Zoom
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import logarithmic_space, view_of


class Views:
    """Only the declared view is made before there is a use for it."""

    def __init__(self, search: Search) -> None:
        self.search, self.standing = search, Standing(search)
        self.evidence = Evidence(search, self.standing)
        self.declared = Terrain(search, search.view, self.standing)
        self.zoom = Zoom(self.declared, loose=self.evidence.prior > NO_SIGN)
        self._warped: list[Terrain] | None = None

    def warped(self) -> Terrain | None:
        """The logarithmic view; None if it would be no different."""
        if self._warped is None:
            search, self._warped = self.search, []
            space = logarithmic_space(search.box, search.starts, search.scale)
            if space is not None:
                view = view_of(search.plan, search.record, space, search.starts)
                self._warped.append(Terrain(search, view, self.standing))
        return self._warped[0] if self._warped else None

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
