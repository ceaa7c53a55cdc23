"""GALAHAD's two methods: local minimisation with probes, and random multistart."""

import math
from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.endings import WRONG_GRADIENT
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.sampling import distinct_points
from bgo.solvers.search.kinks import check_lesser_kinks, pass_best_kink
from bgo.solvers.search.lines import LineProbe, unit_direction
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.state import Search
from bgo.solvers.search.sweep import Sweep

ATTEMPTS = 10  # GALAHAD's attempts_max, which holds when the user sets no budget
PROBE_SAMPLES = 40  # per probe, unless ugo.maxit is set (empirical)
RADIUS = 0.1  # the first trust region of a descent, in units of the box (empirical)


class Classic:
    """Both methods end after `attempts_max` attempts in a row that find no better minimum."""

    def __init__(self, search: Search) -> None:
        self._search, self._view, self._window = search, search.view, search.view.window
        self._points = distinct_points(
            search.n, search.options, search.rng, search.record.lhs, search.record.notes
        )
        given = search.options.attempts_max
        self._most = (math.inf if search.plan.budgeted else ATTEMPTS) if given is None else given
        self._failures = 0

    def run(self) -> Solver[Ending]:
        sweep, record = Sweep(self._search), self._search.record
        yield from self._search.side_by_side(sweep.between(self._jobs()))
        if sweep.ending and record.best.y is not None:  # so that its best point is listed
            yield from self._descend_from_start(record.best.y)
        outcome = yield from pass_best_kink(self._search, self._view)
        if outcome is not None:
            yield from enlist(self._search.evaluator(), self._view, outcome)
        yield from check_lesser_kinks(self._search)
        return sweep.ending or self._search.attempts_used(self._most)

    def _jobs(self) -> Iterator[Solver[None]]:
        search = self._search
        yield from map(self._descend_from_start, search.starts)
        # Until there is an answer, attempts are not counted: the gate has a rule for that case.
        while self._failures < self._most or not self._has_an_answer():
            if search.plan.method == "probe" and search.standing.champion.point.rank < math.inf:
                yield self._probe_round(search.standing.champion.point)
            else:
                yield self._descend_from(self._window.place(next(self._points)))

    def _has_an_answer(self) -> bool:
        search = self._search
        return search.standing.champion.point.rank < math.inf or search.record.has_an_answer

    def _descend_from_start(self, y: Vector) -> Solver[None]:
        evaluator = self._search.evaluator()
        yield from self._descend(evaluator, (yield from evaluator.value_at(y)), "start")

    def _descend_from(self, x: Vector) -> Solver[None]:
        evaluator = self._search.evaluator()
        if not (yield from self._descend(evaluator, (yield from evaluator.value(x)), "multistart")):
            self._failures += 1

    def _descend(self, evaluator: Evaluator, start: Point, move: str) -> Solver[bool]:
        """Descend, and say whether it found a better minimum, which resets the attempts."""
        search, view = self._search, self._view
        if start.rank == math.inf:
            return False
        before = search.standing.champion.point.rank
        outcome = yield from search.descend(
            evaluator, view, start, RADIUS, thorough=move == "start"
        )
        minimum = yield from enlist(evaluator, view, outcome)
        search.note(move, outcome.point.rank)
        search.record.descents += 1
        gained = search.accuracy.beats(outcome.point.rank, before) and (
            minimum is None or minimum.hits == 1
        )
        # A wrong gradient ends each descent at a random height, so some would always be lower.
        gained &= outcome.ending is not WRONG_GRADIENT
        self._failures = 0 if gained else self._failures
        return gained

    def _probe_round(self, champion: Point) -> Solver[None]:
        """Probe m directions from the champion, and descend from the lowest point found."""
        search, best, evaluator = self._search, champion, self._search.evaluator()
        for _ in range(search.options.hypercube_discretization):
            if self._failures >= self._most:
                break
            self._failures += 1
            found = yield from self._probe(evaluator, champion)
            search.note("probe", found.rank)
            best = min(best, found, key=lambda point: point.rank)
        if search.accuracy.beats(best.f, champion.rank):
            yield from self._descend(evaluator, best, "descent")

    def _probe(self, evaluator: Evaluator, origin: Point) -> Solver[Point]:
        search, window, p = self._search, self._window, self._direction(origin.x)
        if p.any():
            p = unit_direction(evaluator, p)
            probe = LineProbe(evaluator, origin.x, p, window.chord(origin.x, p), second=True)
            maxit = search.options.ugo.maxit
            yield from probe.ugo.search(
                [(yield from probe.known(origin))], PROBE_SAMPLES if maxit is None else maxit
            )
            if len(probe.ugo.samples) > 1:
                return probe.best or origin
        # There is no line, or UGO's options let it ask nothing. An attempt must ask something.
        return (yield from evaluator.value(window.place(search.rng.random(search.n))))

    def _direction(self, x: Vector) -> Vector:
        box, window, unit = self._view.space.box, self._window, next(self._points)
        if self._search.options.sampling_strategy > 1:
            return window.place(unit) - x
        p = np.where(x <= box.lower, unit, np.where(x >= box.upper, -unit, 2 * unit - 1))
        return p * window.width
