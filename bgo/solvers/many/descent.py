"""Levenberg and Marquardt's descent in a box, for many fits at once.

Each fit has its own damping, and leaves the array when it ends. A step solves
(J'J + damping D) s = -g, where D has the largest diagonal of J'J so far, so no unit matters.
Parameters that would leave the box are stopped at its face, and the rest are solved for again.
References: Moré, Lecture Notes in Mathematics 630, 1978, for D; Nielsen, IMM-REP-1999-05, for the
damping.
"""

from dataclasses import replace

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.solvers.many import algebra
from bgo.solvers.many.points import Points, move
from bgo.solvers.many.region import Region
from bgo.solvers.many.sets import Asking, Sets

# All empirical. Gains are in units of the variance of one residual.
MOST_STEPS = 100
CLOSE = 5e-7  # a gain that moves no parameter by a thousandth of its standard error
LOOSE = 1e-3  # one that is enough for a descent that crawls, or is above a known minimum
PATIENT, EASING = 15, 1.3  # steps after which it counts as crawling, by this factor more at each
HOPELESS = 0.05  # a gain, as a share of the way down to a known minimum
ARRIVING = 0.25  # the square of the standard errors within which a step aims at a known minimum
FIRST_DAMPING, LEAST_DAMPING, FALL = 1e-2, 1e-12, 0.1
POOR = 0.25  # the share of its promise below which a step has met the limits of J
EARLY, SHORT = 3, 0.8  # in so many steps, a parameter goes only this share of its way to a bound


def descend(sets: Sets, region: Region, known: Points, starts: Matrix) -> Asking[Points]:
    """The end of a descent from each start, with an infinite cost if that has NaN or fails.

    `known` is the best point so far of each start's set. A descent that aims at it ends there, and
    one that will not get below it ends early.
    """
    ends = replace(known.take(np.arange(len(known))), cost=np.full(len(known), np.inf))
    rows = np.flatnonzero(~np.isnan(starts).any(axis=0))
    here = ends.take(rows)
    yield from move(sets, region, here, region.project(starts[:, rows]))
    working = np.flatnonzero(here.cost < np.inf)
    here, rows = here.take(working), rows[working]
    here.converged[:] = False
    scales, ratio = np.zeros(here.x.shape), np.ones(rows.size)
    damping, rise = np.full(rows.size, FIRST_DAMPING), np.full(rows.size, 2.0)
    for count in range(MOST_STEPS):
        scales = np.maximum(scales, algebra.diagonal(here.gram))
        trial, promise = _step(region, here, damping * scales, SHORT if count < EARLY else 1.0)
        enough = here.resolution(min(CLOSE * EASING ** max(count - PATIENT, 0), LOOSE))
        done = np.zeros(rows.size, np.bool_)
        if (above := (here.cost > known.cost[rows]).nonzero()[0]).size:
            best = known.take(rows[above])
            variance, gap = best.variance(), here.cost[above] - best.cost
            enough[above] = np.maximum(enough[above], LOOSE * variance + HOPELESS * gap)
            near = best.converged & (best.distance(trial[:, above]) < ARRIVING * variance)
            arrived = above[near & (promise[above] < gap + LOOSE * variance)]
            ends.cost[rows[arrived]], done[arrived] = known.cost[rows[arrived]], True
        small = (promise <= enough) & (promise >= 0) & ~done
        # A small promise may be the damping's doing, unless the last step showed a need for it.
        unsure = (small & (ratio >= POOR) & (here.cost <= known.cost[rows])).nonzero()[0]
        if unsure.size:
            small[unsure] = gain_left(region, here.take(unsure)) <= 2 * enough[unsure]
            damping[unsure] *= FALL
        if (level := small.nonzero()[0]).size:
            here.converged[level] = done[level] = True
            ends.put(rows[level], here.take(level))
        if done.all():
            return ends
        if done.any():
            going = (~done).nonzero()[0]
            here, rows, promise = here.take(going), rows[going], promise[going]
            scales, trial = scales.take(going, 1), trial.take(going, 1)
            damping, rise = damping[going], rise[going]
        before = here.cost
        yield from move(sets, region, here, trial)
        ratio = np.where(promise > 0, (before - here.cost) / promise, 0.0)
        fit = 2 * ratio - 1
        damping *= np.where(ratio > 0, np.maximum(FALL, 1 - fit * fit * fit), rise)
        damping = np.minimum(np.maximum(damping, LEAST_DAMPING), 1e100)
        rise = np.where(ratio > 0, 4.0, 2 * rise)
    ends.put(rows, here)
    return ends


def gain_left(region: Region, here: Points) -> Vector:
    """What an undamped step promises."""
    added = np.where(here.held(region), np.inf, LEAST_DAMPING * algebra.diagonal(here.gram))
    s = algebra.solve(algebra.factor(here.gram, added), here.slope)
    return algebra.inner(here.slope, s) / 2


def _step(region: Region, here: Points, added: Matrix, reach: float) -> tuple[Matrix, Vector]:
    """The trial points, and the gain that the model promises for each."""
    x, gram, g = here.x, here.gram, here.slope
    added[here.held(region)] = np.inf
    lower, upper = region.lower, region.upper
    if reach < 1:
        lower, upper = x + reach * (lower - x), x + reach * (upper - x)
    free = x - algebra.solve(algebra.factor(gram, added), g)
    trial = np.minimum(np.maximum(free, lower), upper)
    stopped = trial != free
    if (rows := stopped.any(axis=0).nonzero()[0]).size:
        stopped, part, start = stopped.take(rows, 1), gram.take(rows, 2), x.take(rows, 1)
        base = np.where(stopped, trial.take(rows, 1), start)
        factor = algebra.factor(part, np.where(stopped, np.inf, added.take(rows, 1)))
        slope = g.take(rows, 1) + algebra.times(part, base - start)
        trial[:, rows] = base - algebra.solve(factor, slope)
        trial = np.minimum(np.maximum(trial, lower), upper)
    trial = np.where(np.isfinite(trial), trial, x)
    s = trial - x
    return trial, -algebra.inner(s, g + algebra.times(gram, s) / 2)
