"""With one free variable, UGO searches the whole interval, and descents confirm its wells."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bgo.model.accuracy import Noise
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import Decades
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.measure.noise import survey_roughness
from bgo.solvers.search.lines import LineProbe
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.resizing import resized_view
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View
from bgo.solvers.side_by_side import side_by_side
from bgo.solvers.ugo import CROWDED, NEGLIGIBLE, Sample

# All empirical.
MAXIT = 1000  # samples, unless ugo.maxit is set
RADIUS = 1e-3  # of the descent from the best sample, as a share of the interval, if no slope says
START = 0.1  # the same, from the start of a fit
MOST_RIVALS = 20  # other wells that are descended, so that they can be listed
NEAR = 0.1  # a best sample within this share of the interval from zero may have a smaller neighbour
BESIDE_ZERO = 1e-30  # share of the interval at which that is looked for, as f often fails at zero

SUFFICIENT = Ending(Status.SUCCESS, "f fell below ugo.obj_sufficient", Rule.OBJ_SUFFICIENT)
GAVE_UP = Ending(
    Status.SUCCESS,
    f"UGO stopped after {MAXIT} samples, with intervals left to search",
    Rule.PATIENCE,
)
COVERED = Ending(
    Status.SUCCESS, "UGO found no interval left that could hold a lower value", Rule.CONVERGED
)


class Well(NamedTuple):
    """A sample to descend from, in the view that found it. It is `lowest` in its piece or not."""

    point: Point
    radius: float
    view: View
    lowest: bool


def search_one_variable(search: Search) -> Solver[Ending]:
    survey, view = Survey(search), search.view
    for y in (
        search.starts if search.plan.problem.residuals else ()
    ):  # a fit's start is a good guess
        start = yield from search.evaluator().value_at(y)
        yield from _descend(search, view, Well(start, START * view.window.extent, view, True))
    if search.plan.method == "auto" and search.expected_decades() >= Decades.LIKELY:
        view = search.logarithmic_view() or view
        if view is not search.view:
            yield from survey.cover(view)
    yield from survey.cover(search.view)
    finer = yield from _view_beside_zero(search, view, survey.best)
    if finer is not None:
        # A well that is far narrower than the steps with which it was measured passes for noise.
        noise = search.accuracy.noise
        view, search.accuracy.noise = finer, Noise(noise.given, noise.squares)
        if search.scale[0] != "linear":
            yield from survey.cover(view)
    while survey.best is not None:
        if survey.is_sufficient():
            return SUFFICIENT
        width = view.window.extent
        yield from _descend(search, view, survey.best)
        if view.window.extent == width:
            break
        yield from survey.cover(view)  # the minimum has pushed an open edge of the window out
    if search.accuracy.beats(search.record.best.f, search.standing.champion.point.f):
        assert search.record.best.y is not None
        start = yield from search.evaluator(view).value_at(search.record.best.y)
        yield from _descend(search, view, Well(start, RADIUS * view.window.extent, view, True))
    for well in survey.rivals():
        yield from _descend(search, view, well)
    return survey.ending()


class Survey:
    """The wells that UGO has found, in one view or several."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._wells: list[Well] = []  # lowest first
        self._cut_short = False

    @property
    def best(self) -> Well | None:
        return self._wells[0] if self._wells else None

    def is_sufficient(self) -> bool:
        enough = self._search.options.ugo.obj_sufficient
        return enough is not None and self.best is not None and self.best.point.f < enough

    def cover(self, view: View) -> Solver[None]:
        """Run UGO over the window, in `batch_size` pieces side by side."""
        if self.is_sufficient():
            return
        plan, window = self._search.plan, view.window
        starts = yield from _starts(self._search, view)
        edges = np.linspace(window.lower[0], window.upper[0], plan.batch_size + 1).tolist()
        pieces = (self._cover_piece(view, starts, *ends) for ends in pairwise(edges))
        yield from side_by_side(pieces, plan.batch_size, plan.asynchronous)
        self._wells.sort(key=lambda well: well.point.f)

    def _cover_piece(
        self, view: View, starts: list[Point], low: float, high: float
    ) -> Solver[None]:
        search, unit = self._search, view.space.box.units.item()
        along, span = np.array([1 / unit]), (low * unit, high * unit)
        probe = LineProbe(search.evaluator(view), np.zeros(1), along, span, second=True)
        known: list[Sample] = []
        for start in starts:
            if low <= start.x.item() <= high:
                known.append((yield from probe.known(start, start.x.item() * unit)))
        maxit = search.options.ugo.maxit
        status = yield from _run_ugo(probe, known, MAXIT if maxit is None else maxit)
        self._cut_short |= status == Status.ITERATION_LIMIT
        if probe.best is not None:
            step = probe.ugo.newton_step()
            radius = abs(step) / unit if step else RADIUS * (high - low)
            self._wells.append(Well(probe.best, radius, view, True))
            for point, gap in probe.rival_wells():
                self._wells.append(Well(point, 0.5 * gap / unit, view, False))

    def rivals(self) -> list[Well]:
        """The other wells that are about as deep as the best."""
        if self.best is None:
            return []
        f = self.best.point.f
        ceiling = f + NEGLIGIBLE * (self._search.accuracy.highest - f)
        wells = [well for well in self._wells[1:] if not well.lowest or well.point.f < ceiling]
        return wells[:MOST_RIVALS]

    def ending(self) -> Ending:
        search, maxit = self._search, self._search.options.ugo.maxit
        if self._cut_short:
            if maxit is None and search.record.minima.entries:
                return GAVE_UP
            message = f"reached the iteration limit, ugo.maxit={MAXIT if maxit is None else maxit}"
            return Ending(Status.ITERATION_LIMIT, message, Rule.MAXIT)
        if search.record.minima.entries or search.standing.champion.point.f == math.inf:
            return COVERED
        status, cause, rule = search.standing.champion.ending
        message = f"UGO has searched the interval, but no descent converged: {cause}"
        return Ending(status, message, rule)


def _view_beside_zero(search: Search, view: View, best: Well | None) -> Solver[View | None]:
    """A finer view, if the best sample is near zero, and f changes there over a tiny distance."""
    width, enough = search.view.window.extent, search.options.ugo.obj_sufficient
    if best is None or abs(best.point.y.item()) > NEAR * width:
        return None
    if enough is not None and best.point.f < enough:
        return None
    side = 1.0 if search.box.upper.item() > 0 else -1.0
    evaluator = search.evaluator(view)
    point = yield from evaluator.value_at(
        search.box.project(np.array([side * BESIDE_ZERO * width]))
    )
    return (yield from resized_view(search, view, evaluator, point, np.ones(1, np.bool_)))


def _descend(search: Search, view: View, well: Well) -> Solver[None]:
    """Always in the finest view, since the steps of a coarser one may be wider than the well."""
    evaluator, start, radius = search.evaluator(view), well.point, well.radius
    if well.view is not view:
        start = yield from evaluator.value_at(well.point.y)
        radius *= (well.view.space.stretch(well.point.x) / view.space.stretch(start.x)).item()
    outcome = yield from search.descend(evaluator, view, start, min(radius, view.window.extent))
    yield from enlist(evaluator, view, outcome)


def _run_ugo(probe: LineProbe, known: list[Sample], maxit: float) -> Solver[Status]:
    """Run UGO. Noise would keep it from ever ending, so that is looked for if it takes long."""
    status = yield from probe.ugo.search(known, min(maxit, CROWDED))
    if status == Status.ITERATION_LIMIT and maxit > CROWDED:
        yield from probe.look_for_noise()
        status = yield from probe.ugo.resume(maxit)
    return status


def _starts(search: Search, view: View) -> Solver[list[Point]]:
    """The user's starts. Noise would wreck differenced slopes, so it is looked for first."""
    evaluator, points = search.evaluator(view), []
    for y in search.starts:
        points.append((yield from evaluator.value_at(y)))
    if evaluator.differences is not None and search.accuracy.noise.given is None:
        if not points:
            points.append((yield from evaluator.value(view.window.place(0.382))))
        if points[0].f < math.inf:
            yield from survey_roughness(evaluator, points[0])
    return points
