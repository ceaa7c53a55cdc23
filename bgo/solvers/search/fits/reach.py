"""How far from its start and its best minimum a fit searches, on the sides that have no bound.

Far from a sensible fit, a model may fail or take for ever, and most often where a parameter has
changed its sign. So the search goes outwards in stages, and keeps the signs through the first.
Each new edge is tried before it is taken. Where that fails, as a call that is given up does, later
stages go only a little of the way.
"""

import math
from typing import TypeVar

import numpy as np

from bgo.model.arrays import Matrix
from bgo.model.box import Box
from bgo.model.requests import Residuals, Solver
from bgo.solvers.search.auto.views import Views

T = TypeVar("T")

# All empirical. The edges of each stage, as multiples of a parameter's magnitude.
AWAY_FROM_ZERO = 4, 16, 64, 256, 1024, 4096, math.inf
TOWARDS_ZERO = 1 / 4, 1 / 16, -1 / 16, -1, -16, -256, -math.inf
DWINDLED = 1 / 16  # share of a parameter's start
STINT = 60  # evaluations per variable in the first stage. Each later one is twice as long
CAUTION = 0.1  # share of the way to an edge that has failed
LEADING = 1.001  # times the best cost
OUTWARDS = np.array([[-1.0], [1.0]])


class Reach:
    """`edges` has the lower and the upper limits of the frame's variables as its rows."""

    _fence: Box

    def __init__(self, views: Views) -> None:
        self._views, self._search, box = views, views.search, views.search.box
        self.edges: Matrix = np.array([box.lower, box.upper])
        self._open = np.isinf(self.edges) & box.continuous & bool(len(self._search.starts))
        self._failed = self.edges.copy()  # the nearest value on each side that has
        self._stage, self._is_open = 0, bool(self._open.any())
        self._applied: tuple[object, object] = None, None  # the edges and the best point then
        if self._is_open:
            self.edges = np.where(self._open, self._aims(), self.edges)

    @property
    def may_grow(self) -> bool:
        return self._is_open and self._stage < len(AWAY_FROM_ZERO) - 1

    def grow(self, at_once: bool) -> Solver[None]:
        """Enter the stages that are due, or all that are left."""
        due = int(math.log2(1 + self._search.record.cost / (STINT * self._search.n)))
        while self.may_grow and (at_once or self._stage < due):
            self._stage += 1
            yield from self._widen()

    def confine_views(self) -> None:
        y = self._search.standing.y
        if not self._is_open or (self.edges is self._applied[0] and y is self._applied[1]):
            return
        if y is not None:
            beyond = OUTWARDS * (y - self.edges) >= 0  # the lowest descent goes where it will
            self.edges = np.where(self._open & beyond, y + OUTWARDS * np.abs(y) / 2, self.edges)
            self._failed = np.where(beyond, OUTWARDS * math.inf, self._failed)
        lower, upper = np.where(OUTWARDS * self.edges < 0, 0.0, self.edges)
        self._fence, self._applied = Box(lower, upper), (self.edges, y)
        for terrain in filter(None, (self._views.declared, self._views.warped())):
            terrain.view.window.confine(*terrain.view.space.from_frame(self.edges))

    def fenced(self, job: Solver[T]) -> Solver[T]:
        return self._fenced(job) if self._is_open else job

    def _fenced(self, job: Solver[T]) -> Solver[T]:
        """The job, to which a trial fails beyond the edges or a sign, unless that job is lowest.

        Or a descent that cannot win would follow a rate to infinity, with ever slower calls.
        """
        best, lowest, reply = self._search.record.best, math.inf, None
        try:
            while True:
                asked = job.send(reply)
                if type(asked) is not Residuals:
                    reply = yield asked
                elif lowest > LEADING * best.f and self._fence.clearance(asked.x) < 0:
                    reply = None
                elif (reply := (yield asked)) is not None:
                    lowest = min(lowest, reply[0])
        except StopIteration as finished:
            value: T = finished.value
            return value

    def _widen(self) -> Solver[None]:
        y, evaluator = self._search.standing.y, self._search.evaluator()
        wary = self.edges + CAUTION * (self._failed - self.edges)
        aims = OUTWARDS * np.fmin(OUTWARDS * self._aims(), OUTWARDS * wary)
        wider = self._open & (OUTWARDS * (aims - self.edges) > 0)
        sides, index = np.nonzero(wider & np.isfinite(aims))
        if y is not None and index.size:
            points = np.tile(y, (index.size, 1))
            points[np.arange(index.size), index] = aims[sides, index]
            samples = yield from evaluator.samples(evaluator.space.from_frame(points))
            failed = sides[samples.f == math.inf], index[samples.f == math.inf]
            self._failed[failed], wider[failed] = aims[failed], False
        self.edges = np.where(wider, aims, self.edges)

    def _aims(self) -> Matrix:
        """A parameter that has been zero, or has had both signs, has no sign to keep."""
        search, y, stage = self._search, self._search.standing.y, self._stage
        known = search.starts if y is None else np.vstack([search.starts, y])
        least, most = np.abs(known).min(axis=0), np.abs(known).max(axis=0)
        away = AWAY_FROM_ZERO[stage] * np.where(
            least > 0, most, np.fmax(most, 1 / search.box.units)
        )
        # One that a descent has taken most of the way to zero may well belong beyond it.
        has_dwindled = np.abs(known[-1]) < DWINDLED * most
        factors = np.fmin(TOWARDS_ZERO[stage], np.where(has_dwindled, -DWINDLED, math.inf))
        towards = factors * np.where(factors > 0, least, most)
        lower = np.where((known > 0).all(axis=0), towards, -away)
        return np.array([lower, np.where((known < 0).all(axis=0), -towards, away)])
