"""With one free variable, UGO is called directly."""

import math

import numpy as np

from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.oracle import Point
from bgo.solvers.search.lines import LineProbe
from bgo.solvers.search.state import Search
from bgo.solvers.side_by_side import side_by_side
from bgo.solvers.ugo import Sample

MAXIT = 1000  # samples, unless ugo.maxit is set
SUFFICIENT = Ending(Status.SUCCESS, "f fell below ugo.obj_sufficient")


def search_interval(search: Search) -> Solver[Ending]:
    """UGO over the window, in `batch_size` pieces side by side; then TRB certifies the best."""
    unit, oracle = float(search.box.units[0]), search.line_oracle
    maxit = MAXIT if search.options.ugo.maxit is None else search.options.ugo.maxit
    statuses: list[Status] = []
    found: list[tuple[Point, float]] = []

    def piece(low: float, high: float) -> Solver[None]:
        probe = LineProbe(oracle, np.zeros(1), np.array([1 / unit]), (low, high), second=True)
        known: list[Sample] = []
        for t in (search.starts[:, 0] * unit).tolist():
            if low <= t <= high:
                known.append((yield from probe.sample(t)))
        statuses.append((yield from probe.ugo.search(known, maxit)))
        if probe.best is not None:
            found.append((probe.best, (high - low) / unit))

    searched = None
    while searched != (searched := (search.window.lower[0], search.window.upper[0])):
        # Again only if the best point has pushed an open edge of the window out.
        edges = np.linspace(*searched, search.plan.batch_size + 1) * unit
        pieces = (piece(a, b) for a, b in zip(edges.tolist(), edges[1:].tolist(), strict=False))
        yield from side_by_side(pieces, search.plan.batch_size, search.record)
        best, width = min(found, key=lambda pair: pair[0].f, default=(None, 0.0))
        enough = search.options.ugo.obj_sufficient
        if best is not None and best.f < (-math.inf if enough is None else enough):
            return SUFFICIENT
        if best is not None:
            search.register((yield from search.descend(best, 1e-3 * width)))
    if Status.ITERATION_LIMIT in statuses:
        return Ending(Status.ITERATION_LIMIT, f"reached the iteration limit, ugo.maxit={maxit}")
    return Ending(Status.SUCCESS, "UGO found no interval left that could hold a lower value")
