"""The specification's two methods: local minimisation with probes, and random multistart."""

import math
from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.oracle import Point
from bgo.solvers.sampling import unit_points
from bgo.solvers.search.lines import LineProbe, unit_direction
from bgo.solvers.search.state import Search
from bgo.solvers.side_by_side import side_by_side

ATTEMPTS = 10  # the specification's attempts_max, which holds when the user sets no budget
PROBE_SAMPLES = 40  # per probe, unless ugo.maxit is set (empirical)
RADIUS = 0.1  # the first trust region of a descent, in units of the box (empirical)


class Classic:
    """Both methods end after `attempts_max` attempts in a row that find no better minimum."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._points = unit_points(search.n, search.options, search.rng, search.record)
        given = search.options.attempts_max
        self._most = (math.inf if search.plan.budgeted else ATTEMPTS) if given is None else given
        self._failures = 0

    def run(self) -> Solver[Ending]:
        yield from side_by_side(self._jobs(), self._search.plan.batch_size, self._search.record)
        return self._search.attempts_used(self._most)

    def _jobs(self) -> Iterator[Solver[None]]:
        search = self._search
        yield from (self._descend_from(x, "start", counts=False) for x in search.starts)
        # Until there is a champion, attempts are not counted: the gate has a rule for that case.
        while self._failures < self._most or search.champion is None:
            if search.plan.method == "probe" and search.champion is not None:
                yield self._probe_round(search.champion)
            else:
                yield self._descend_from(search.window.place(next(self._points)), "multistart")

    def _descend_from(self, x: Vector, move: str, counts: bool = True) -> Solver[None]:
        start = yield from self._search.oracle.value(x)
        gained = start.f < math.inf and (yield from self._descend(start, move))
        self._failures = 0 if gained else self._failures + counts

    def _descend(self, start: Point, move: str) -> Solver[bool]:
        """Run TRB, and say whether it found a better minimum."""
        search = self._search
        before = math.inf if search.champion is None else search.champion.f
        outcome = yield from search.descend(start, RADIUS)
        earlier = search.register(outcome).hits > 1
        search.note(move, outcome.point.f)
        return search.beats(outcome.point.f, before) and not earlier

    def _probe_round(self, champion: Point) -> Solver[None]:
        """Probe m directions from the champion, and descend from the lowest point found."""
        search, best = self._search, champion
        for _ in range(search.options.hypercube_discretization):
            if self._failures >= self._most:
                break
            self._failures += 1
            found = yield from self._probe(champion)
            search.note("probe", found.f)
            best = min(best, found, key=lambda point: point.f)
        if search.beats(best.f, champion.f) and (yield from self._descend(best, "descent")):
            self._failures = 0

    def _probe(self, origin: Point) -> Solver[Point]:
        search, oracle = self._search, self._search.line_oracle
        p = self._direction(origin.x)
        if not p.any():  # the champion is the very centre of the cell
            return (yield from oracle.value(search.random_point()))
        p = unit_direction(oracle, p)
        probe = LineProbe(oracle, origin.x, p, search.window.chord(origin.x, p), second=True)
        maxit = search.options.ugo.maxit
        yield from probe.ugo.search(
            [(yield from probe.known(origin))], PROBE_SAMPLES if maxit is None else maxit
        )
        return probe.best or origin

    def _direction(self, x: Vector) -> Vector:
        box, window, unit = self._search.box, self._search.window, next(self._points)
        if self._search.options.sampling_strategy > 1:
            return window.place(unit) - x
        p = np.where(x <= box.lower, unit, np.where(x >= box.upper, -unit, 2 * unit - 1))
        return p * window.width
