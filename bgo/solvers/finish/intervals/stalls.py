"""A descent along a profile may stall at a kink, and take that for its end. Sampling goes on."""

import math

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.books.profiles import Threshold
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.cma.distribution import default_population
from bgo.solvers.search.cma.run import CMARun
from bgo.solvers.search.window import Window

# All empirical.
MOST_VARIABLES = 20
LEFT = 0.01  # share of the threshold that the gradient may still promise at a true end
WELL_WITHIN = 0.9  # a height. It does not matter how far below this a point is
SPREAD, WINDOW = 0.3, 1e4  # times the bowl's widths
CLOSE = 0.02  # share of the threshold. Nearer to it than this, f need be known no better
MOST_GENERATIONS = 100  # for each variable


def has_stalled(evaluator: Evaluator, threshold: Threshold, point: Point, h: Matrix) -> bool:
    """Whether the gradient promises much, by a curvature h that no kink has stiffened."""
    if point.g is None:
        return False
    free = evaluator.space.box.movable(point.x, point.g).astype(np.bool_)
    if isinstance(point.jacobian, np.ndarray):
        h = point.jacobian.T @ point.jacobian
    sizes = np.sqrt(h.diagonal())
    free &= (sizes > 0) & (sizes < math.inf)
    g, h = point.g[free] / sizes[free], h[np.ix_(free, free)] / np.outer(sizes[free], sizes[free])
    return bool(free.any() and g @ np.linalg.lstsq(h, g, 1e-8)[0] > 2 * LEFT * threshold.rise)


def past_stall(
    evaluator: Evaluator, threshold: Threshold, start: Point, widths: Vector
) -> Solver[Point]:
    """The lowest point that a run of CMA-ES finds. Its seed is fixed, for the sake of a replay."""
    box, n, rng = evaluator.space.box, start.x.size, np.random.default_rng(0)
    window = Window(box.project(start.x - WINDOW * widths), box.project(start.x + WINDOW * widths))
    run = CMARun(
        window, start.x, np.minimum(SPREAD * widths, window.width / 4), default_population(n)
    )
    best = start
    for _ in range(MOST_GENERATIONS * n):
        away = max(abs(best.rank - threshold.least - threshold.rise), CLOSE * threshold.rise)
        if threshold.height(best.rank) < WELL_WITHIN or run.is_over(evaluator, best.rank - away):
            break
        yield from run.advance(evaluator, rng)
        best = min(best, run.best, key=lambda point: point.rank)
    return best
