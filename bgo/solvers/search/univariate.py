"""With one free variable, UGO is called directly."""

import math

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.minima import Shape
from bgo.model.noise import Noise
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO, Space, typical_sizes
from bgo.model.status import Ending, Status
from bgo.solvers.evaluator import Point
from bgo.solvers.roughness import survey_roughness
from bgo.solvers.search.lines import LineProbe
from bgo.solvers.search.listing import enlist
from bgo.solvers.search.state import Search
from bgo.solvers.search.view import View, view_of
from bgo.solvers.side_by_side import side_by_side
from bgo.solvers.ugo import CROWDED, Sample

MAXIT = 1000  # samples, unless ugo.maxit is set
RADIUS = 1e-3  # of the descent from the best sample, as a share of the interval, if no slope says
MOST_RIVALS = 20  # other wells that are descended, so that they can be listed
TIED = 1e-6  # share of the range of f within which the best samples of two pieces are rivals
MOST_RESIZINGS = 5  # descents with a newly found size; each can follow x down four decades or more
RESIZED_RADIUS = 0.1  # of such a descent, as a share of that size
WEIGHTY = 1e-3  # share of f's scale by which doubling x must raise f, for its size to count
UNFINISHED = 1e-9  # share of f's scale; a descent that converged leaves far less of it in doubt
SUFFICIENT = Ending(Status.SUCCESS, "f fell below ugo.obj_sufficient", "obj_sufficient")
GAVE_UP = Ending(
    Status.SUCCESS, f"UGO stopped after {MAXIT} samples, with intervals left to search", "patience"
)
COVERED = Ending(
    Status.SUCCESS, "UGO found no interval left that could hold a lower value", "converged"
)


def search_interval(search: Search, view: View) -> Solver[Ending]:
    """UGO over the window, in `batch_size` pieces side by side; then TRB certifies the best."""
    plan, window, unit = search.plan, view.window, float(view.space.box.units[0])
    maxit = MAXIT if search.options.ugo.maxit is None else search.options.ugo.maxit
    statuses: list[Status] = []
    found: list[tuple[Point, float]] = []
    rivals: list[tuple[Point, float]] = []
    probes: list[LineProbe] = []
    starts = yield from _starts(search, view)

    def piece(low: float, high: float) -> Solver[None]:
        along = np.array([1 / unit])
        probe = LineProbe(search.evaluator(view), np.zeros(1), along, (low, high), second=True)
        known: list[Sample] = []
        for start in starts:
            if low <= start.x.item() * unit <= high:
                known.append((yield from probe.known(start, start.x.item() * unit)))
        statuses.append((yield from _cover(probe, known, maxit)))
        if probe.best is not None:
            if statuses[-1] == Status.SUCCESS and probe.best.f >= _enough(search):
                yield from probe.look_beside_zero()
            probes.append(probe)
            radius = abs(probe.ugo.newton_step() or RADIUS * (high - low))
            found.append((probe.best, radius / unit))
            rivals.extend((point, 0.5 * gap / unit) for point, gap in probe.rival_wells())

    searched = None
    while searched != (searched := (window.lower[0], window.upper[0])):
        # Again only if the best point has pushed an open edge of the window out.
        edges = (np.linspace(*searched, plan.batch_size + 1) * unit).tolist()
        yield from side_by_side(map(piece, edges, edges[1:]), plan.batch_size, plan.asynchronous)
        best, radius = min(found, key=lambda pair: pair[0].f, default=(None, 0.0))
        if best is not None and best.f < _enough(search):
            return SUFFICIENT
        if best is not None and not _is_outdone(search, view, best):
            yield from _descend(search, view, best, radius)
    for probe in probes if search.champion.shape is Shape.PLATEAU else ():
        if probe.best is best:
            yield from probe.look_beside_zero(plateau=True)
    yield from _confirm_best(search)
    # The best of each piece may be a well too, as good as the best of all.
    ceiling = -math.inf if best is None else best.f + TIED * (search.accuracy.highest - best.f)
    rivals += [pair for pair in found if pair[0] is not best and pair[0].f < ceiling]
    for point, radius in sorted(rivals, key=lambda pair: pair[0].f)[:MOST_RIVALS]:
        yield from _descend(search, view, point, radius)
    if Status.ITERATION_LIMIT in statuses:
        if search.options.ugo.maxit is None and search.record.minima.entries:
            return GAVE_UP
        message = f"reached the iteration limit, ugo.maxit={maxit}"
        return Ending(Status.ITERATION_LIMIT, message, "maxit")
    if search.record.minima.entries or search.champion.point.f == math.inf:
        return COVERED
    status, cause, rule = search.champion.ending
    return Ending(status, f"UGO has searched the interval, but no descent converged: {cause}", rule)


def _enough(search: Search) -> float:
    enough = search.options.ugo.obj_sufficient
    return -math.inf if enough is None else enough


def _is_outdone(search: Search, view: View, best: Point) -> bool:
    """Whether a clearly lower point, of quite another size, lies too near for this view to tell."""
    record, y = search.record, search.record.best_x
    if y is None or best.f - record.best_f <= TIED * (record.accuracy.highest - best.f):
        return False
    gap = abs(view.space.from_frame(y) - best.x).item()
    return abs(best.y.item()) < abs((y - best.y).item()) and gap < RADIUS * view.window.extent


def _confirm_best(search: Search) -> Solver[None]:
    """While the lowest point is no listed minimum, descend from it with its own size as the scale.

    The interval may be many decades wider than the well, and then so were the difference steps.
    """
    record, size = search.record, math.inf
    for _ in range(MOST_RESIZINGS):
        y, f = record.best_x, record.best_f
        if y is not None and size == math.inf:
            yield from _forget_coarse_roughness(search, y, f)
        if y is None or _is_confirmed(search, y, f):
            return
        space = Space(search.box, typical_sizes(search.box, y[None]))
        if size == (size := space.sizes(y).item()):
            return
        view = view_of(search.plan, record, space, y[None])
        start = yield from search.evaluator(view).value_at(y)
        unfinished = [entry for entry in record.minima.entries[:1] if entry.is_at(y)]
        yield from _descend(search, view, start, RESIZED_RADIUS * size)
        for entry in unfinished:
            if entry is not record.minima.entries[0]:  # the descent from it has ended lower
                record.minima.remove(entry)


def _forget_coarse_roughness(search: Search, y: Vector, f: float) -> Solver[None]:
    """A well far narrower than the table that measured it passes for noise, or for a kink."""
    record = search.record
    kinks = [each for each in record.minima.entries[:1] if each.shape is Shape.KINK]
    if not (_is_tiny(search, y) and (kinks or record.accuracy.noise.measured(f))):
        return
    doubled = yield from search.evaluator().value_at(search.box.project(2 * y))
    if doubled.f - f > max(WEIGHTY * record.accuracy.scale(f), 10 * record.accuracy.noise.level(f)):
        record.accuracy.noise = Noise(record.accuracy.noise.given)
        for each in record.minima.entries[:1]:
            record.minima.remove(each)


def _is_confirmed(search: Search, y: Vector, f: float) -> bool:
    """Whether this is a listed minimum, and not one whose steps were small only beside the box."""
    record = search.record
    minimum = record.minima.at_best(y, f, record.accuracy.cancellation(f))
    if minimum is None:
        return False
    return not _is_tiny(search, y) or minimum.slack <= UNFINISHED * record.accuracy.scale(f)


def _is_tiny(search: Search, y: Vector) -> bool:
    return bool(abs(y.item()) < NEAR_ZERO * typical_sizes(search.box, search.starts).item())


def _cover(probe: LineProbe, known: list[Sample], maxit: float) -> Solver[Status]:
    """Run UGO. Noise would keep it from ever ending, so that is looked for if it takes long."""
    status = yield from probe.ugo.search(known, min(maxit, CROWDED))
    if status == Status.ITERATION_LIMIT and maxit > CROWDED:
        yield from probe.look_for_noise()
        status = yield from probe.ugo.resume(maxit)
    return status


def _descend(search: Search, view: View, start: Point, radius: float) -> Solver[None]:
    evaluator = search.evaluator(view)
    outcome = yield from search.descend(evaluator, view, start, radius)
    yield from enlist(evaluator, view, outcome)


def _starts(search: Search, view: View) -> Solver[list[Point]]:
    """The user's starts. Noise would wreck differenced slopes, so it is looked for first."""
    evaluator, points = search.evaluator(view), []
    for y in search.starts:
        points.append((yield from evaluator.value_at(y)))
    if evaluator.differences is not None and search.accuracy.noise.given is None:
        if not points:
            points.append((yield from evaluator.value(view.window.place(0.382))))
        if points[0].f < math.inf:
            yield from survey_roughness(evaluator, points[0], abs(points[0].f))
    return points
