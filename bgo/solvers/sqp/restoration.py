"""Restoration: minimise the violation alone, where steps cannot serve both it and f.

The violation is |v|^2 / 2, with each row measured by its slope. Its model is Gauss-Newton's, with
a secant matrix for the rows' curvature. Its region is a damping. Both vanish with v, so that a
feasible point is reached quadratically. Linear rows that hold stay so.
Reference: Yamashita & Fukushima, Computing Suppl. 15, 2001.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector, abs_max, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.constraints import beside
from bgo.solvers.models.secant import DenseBFGS
from bgo.solvers.sqp import landing
from bgo.solvers.sqp.pieces import Cuts, Pieces
from bgo.solvers.subproblem.direct import generic_vector
from bgo.solvers.subproblem.qp import Programme, solve_qp

# All empirical.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75  # ratios of the fall to its promise
FIRST_RADIUS, SHRINK, GROW = 0.5, 0.4, 4.0
FAR = 10.0  # a row that is further away than this by its slope may have a slope that says little
LEAST_DAMPING, LONGEST = 1e-10, 1e4  # and a step, in units of the violation
# The share of the violation that a step must promise: from the user's start, and in a search.
STATIONARY = 1e-7, 1e-3
MAXIT = 200, 25
VANISHED = 1e-7  # share of the range of the rows
UNEVEN = 100.0  # the ratio of two variables' reaches, beyond which steps are measured by those
ASIDES = (1e-3, 0.1, -1.0, 3.0, -10.0)  # sizes, from where a minimum of the violation is tested


class Restored(NamedTuple):
    """The point has its slopes. It is feasible unless there is a `failure`."""

    point: Point
    failure: Ending | None


def restore(evaluator: Evaluator, cuts: Cuts, start: Point, thorough: bool) -> Solver[Restored]:
    """To a feasible point, or else to the least infeasible.

    A variable that is decades larger than was assumed seems to be of no help, until steps are
    scaled to it. Slopes that vanish prove no minimum, so a `thorough` restoration sets out again
    from beside its end, and from ever further away. Only such a one can be the first to call a
    problem infeasible.
    """
    space, domain, even = evaluator.space, evaluator.domain, np.ones(start.x.size)
    best, scale = (yield from _descend(evaluator, cuts, start, even, thorough)), even
    if best.failure not in (None, endings.ROUGH):
        reaches = _reaches(evaluator, start, best.point)
        if 0 < UNEVEN * reaches.min() < reaches.max() < math.inf:
            scale = reaches
            best = yield from _descend(evaluator, cuts, best.point, scale, thorough)
    is_first = evaluator.record.best.y is None and not evaluator.record.least_violations
    if best.failure is endings.INFEASIBLE and is_first and not thorough:
        thorough, best = True, (yield from _descend(evaluator, cuts, best.point, scale, True))
    for k, share in enumerate(ASIDES if thorough else ()):
        if best.failure in (None, endings.ROUGH):
            break
        aside = (
            share * space.sizes(best.point.x) * np.sign(generic_vector(k + best.point.x.size)[k:])
        )
        point = yield from evaluator.value(evaluator.inside(beside(space.box, best.point.x, aside)))
        if point.f < math.inf and (yield from cuts.linearise(point)):
            again = yield from _descend(evaluator, cuts, point, even, thorough)
            lower = domain.worst(again.point.c) < 0.99 * domain.worst(best.point.c)
            best = again if lower or again.failure is None else best
    return best


def _reaches(evaluator: Evaluator, start: Point, end: Point) -> Vector:
    """How far each variable would have to move to mend a row. At the end slopes may vanish."""
    space, violations = evaluator.space, evaluator.domain.violations(end.c)
    slopes = np.maximum(np.abs(start.slopes[1]), np.abs(end.slopes[1]))[violations > 0]
    rates = (slopes / violations[violations > 0, None]).max(axis=0, initial=0.0)
    return np.minimum(np.where(rates > 0, 1 / rates, space.sizes(end.x)), space.width)


def _descend(
    evaluator: Evaluator, cuts: Cuts, point: Point, scale: Vector, thorough: bool
) -> Solver[Restored]:
    """Steps are measured in units of `scale`."""
    domain, radius, units = evaluator.domain, FIRST_RADIUS, np.zeros(point.c.size)
    ranges = np.abs(point.slopes[1]).dot(evaluator.space.sizes(point.x)) + domain.violations(
        point.c
    )
    secant = DenseBFGS.measured(evaluator, LEAST_DAMPING * np.eye(point.x.size))  # per unit of |v|
    is_blocked = False
    for _ in range(MAXIT[not thorough]):
        if landing.is_feasible(evaluator, point):
            return Restored(point, None)
        pieces, violations = cuts.pieces(point), domain.violations(point.c)
        slopes = np.sqrt(((point.slopes[1] * scale) ** 2).sum(axis=1))
        units = np.maximum(units, np.maximum(slopes, violations / FAR))
        weights = np.where(units > 0, 1 / units, 0.0)
        now = norm(weights * violations)
        s = _step(evaluator, point, pieces, weights, secant.array, radius, scale)
        promise = 0.0 if s is None else 1 - (norm(weights * pieces.violations(s)) / now) ** 2
        if s is None:
            break
        if not promise > STATIONARY[not thorough]:
            # Slopes vanish at a degenerate root too, where next to nothing is left.
            if now > VANISHED * norm(weights * ranges) and not is_blocked:
                return Restored(point, endings.INFEASIBLE)
            break
        trial = yield from evaluator.value(landing.place(evaluator, point.x + s))
        after = norm(weights * domain.violations(trial.c)) if trial.f < math.inf else math.inf
        ratio = (1 - (after / now) ** 2) / promise
        is_blocked = trial.f == math.inf or (is_blocked and radius < FIRST_RADIUS)
        if ratio >= ACCEPTED and (yield from cuts.linearise(trial)):
            pull = weights**2 * (point.c - np.clip(point.c, domain.lower, domain.upper)) / now
            change = (pull * ~cuts.kinked).dot(trial.slopes[1] - point.slopes[1])
            secant.update((trial.x - point.x) / scale, change * scale, None)
            point = trial
        elif cuts.kinked.any() and trial.f < math.inf:
            yield from cuts.linearise(trial)
        elif (yield from cuts.is_rough(point, trial)):
            return Restored(point, endings.ROUGH)
        if point is not trial or ratio < POOR:  # to about where the damping begins to tell
            radius = SHRINK * min(radius, max(abs_max(s / scale), 0.1 * radius))
        elif ratio >= GOOD:
            radius = min(GROW * radius, evaluator.space.longest_step)
        evaluator.record.trb.iter += 1
    return Restored(point, None if landing.is_feasible(evaluator, point) else endings.NOT_FEASIBLE)


def _step(
    evaluator: Evaluator,
    point: Point,
    pieces: Pieces,
    weights: Vector,
    curvature: Matrix,
    radius: float,
    scale: Vector,
) -> Vector | None:
    """With this damping, no step is longer than the radius."""
    domain, box, n = evaluator.domain, evaluator.space.box, point.x.size
    size = norm(weights * domain.violations(point.c))
    reach, damping = min(radius, LONGEST * size), max((0.5 * size / radius) ** 2, LEAST_DAMPING)
    weights, soft = np.append(weights, weights[pieces.owners]), np.ones(pieces.c.size, np.bool_)
    soft[: len(domain.matrix)] = domain.is_linear and not domain.is_inside(point.y)
    low = np.where(weights > 0, (pieces.lower - pieces.c) * weights, -math.inf)
    high = np.where(weights > 0, (pieces.upper - pieces.c) * weights, math.inf)
    low, high = np.where(soft, low, np.minimum(low, 0)), np.where(soft, high, np.maximum(high, 0))
    down, up = (box.lower - point.x) / scale, (box.upper - point.x) / scale
    cube = np.maximum(down, -reach), np.minimum(up, reach)
    factor, singular = lapack.dpotrf(np.eye(n) + curvature * (size / damping), lower=1)
    factor = np.eye(n) if singular else factor
    programme = Programme(
        factor, np.zeros(n), pieces.a * scale * weights[:, None], low, high, *cube
    )
    found = solve_qp(programme, 1 / damping, soft)
    return None if found is None else box.project(point.x + scale * found.s) - point.x
