"""A point near the constraints: whether it meets them, how they hold it, and the way onto them.

Every point here has its derivatives.
"""

import math

import numpy as np

from bgo.model.arrays import EPS, Vector, abs_max, norm
from bgo.model.box import Box
from bgo.model.domain import Balance
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.space import NEAR_ZERO
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.sqp.pieces import Pieces
from bgo.solvers.sqp.step import Subproblem, least_step

# All empirical.
CLEAR = 1e-3  # share of each size, beyond which a constraint is not near
NEARBY = 1e-6  # share of each size, within which a constraint may be what has stalled a descent
RESTORATIONS = 8  # Newton steps onto the constraints
REACH = 100.0  # of such a step, as a multiple of the distance from them


def place(evaluator: Evaluator, x: Vector) -> Vector:
    """The end of a step along the linear constraints, back on them if that matters."""
    exact = evaluator.domain.is_kept or evaluator.space.warped.any()
    return evaluator.inside(x) if exact else evaluator.space.box.project(x)


def distance(evaluator: Evaluator, point: Point) -> float:
    sizes = evaluator.space.magnitudes(point.x)
    return evaluator.domain.distance(point, point.slopes[1], sizes)


def is_feasible(evaluator: Evaluator, point: Point) -> bool:
    return distance(evaluator, point) <= evaluator.domain.tolerance


def offer(evaluator: Evaluator, point: Point, multipliers: Vector) -> None:
    """Offer a feasible point as the answer. If it is taken, so is the worth of violations there."""
    domain, (g, a) = evaluator.domain, point.slopes
    # A constraint that does not bind is worth the change in f over the way back to it.
    lengths = np.sqrt((a * a).sum(axis=1))
    worth = np.where(lengths > 0, norm(g) / lengths, 0.0)
    weights = np.where(multipliers != 0, 2 * np.abs(multipliers), worth)
    evaluator.vouch(point, point.f + weights.dot(domain.violations(point.c)))
    if evaluator.record.best.y is point.y or domain.weights is None:
        domain.weights = weights


def restored(evaluator: Evaluator, point: Point) -> Solver[Point]:
    """Step onto the constraints, while that brings them nearer and the derivatives still hold."""
    box, domain = evaluator.space.box, evaluator.domain
    for _ in range(RESTORATIONS):
        gap = distance(evaluator, point)
        if not EPS < gap < NEAR_ZERO:
            break
        inside = box.inside(point.x)  # a variable that is on a bound stays exactly on it
        face = Box(np.where(inside, box.lower, point.x), np.where(inside, box.upper, point.x))
        rows = Pieces(point.c, point.slopes[1], domain.lower, domain.upper, np.empty(0, np.intp))
        radius = REACH * gap * abs_max(evaluator.space.magnitudes(point.x))
        proposal = least_step(point.x, rows, face, radius)
        if proposal is None or not proposal.s.any():
            break
        new = yield from evaluator.value(place(evaluator, proposal.x))
        new.a, new.g, new.jacobian = point.a, point.g, point.jacobian
        if new.f == math.inf or not distance(evaluator, new) < 0.5 * gap:
            break
        point = new
    return point


def holding(evaluator: Evaluator, point: Point, pieces: Pieces) -> Vector:
    """The multipliers that best balance the gradient, of the pieces that are right at the point."""
    g, sizes = point.slopes[0], evaluator.space.sizes(point.x)
    stiff = np.diag((abs_max(g * sizes) or 1.0) / (NEARBY * sizes**2))
    subproblem = Subproblem(point.x, g, stiff, pieces, evaluator.space.box)
    met = np.clip(pieces.c, pieces.lower, pieces.upper)
    proposal = subproblem.step(REACH * NEARBY * abs_max(sizes), met)
    return np.zeros(met.size) if proposal is None else proposal.multipliers


def refitted(evaluator: Evaluator, point: Point, pieces: Pieces, duals: Vector) -> Vector:
    """The multipliers that are not zero, by least squares. One that changes sides is dropped.

    Those of a step leave a part of the gradient to B, and so much of it if B is far too stiff.
    """
    space, binding = evaluator.space, duals != 0
    sizes = space.magnitudes(point.x) * space.box.inside(point.x)
    a = pieces.a[binding] * sizes
    lengths = np.sqrt((a * a).sum(axis=1))
    left, fitted = (point.slopes[0] - duals.dot(pieces.a)) * sizes, duals.copy()
    is_usable = lengths.size and lengths.all() and math.isfinite(lengths.sum() + left.sum())
    if pieces.owners.size or not is_usable:
        return duals
    fitted[binding] += np.linalg.lstsq(a.T / lengths, left, rcond=1e-9)[0] / lengths
    is_loose = (fitted * duals < 0) & (pieces.lower < pieces.upper)
    return refitted(evaluator, point, pieces, duals * ~is_loose) if is_loose.any() else fitted


def balance(evaluator: Evaluator, point: Point, pieces: Pieces, duals: Vector) -> Balance:
    space, domain, (g, a) = evaluator.space, evaluator.domain, point.slopes
    shrink = 1 / space.stretch(point.x)
    worth = np.abs(duals) * np.abs(pieces.a).dot(space.sizes(point.x))
    duals = np.where(worth > evaluator.accuracy.resolution(point.f), duals, 0.0)  # or errors bind
    rest = space.spread((g - duals.dot(pieces.a)) * shrink)
    equalities = space.spread(a[domain.lower == domain.upper] * shrink)
    return Balance(point.c, pieces.by_row(duals), rest, equalities)


def unheld(evaluator: Evaluator, point: Point) -> Balance:
    """The balance of a point at which no constraint binds."""
    rest = evaluator.estimate(point).g
    assert rest is not None
    return Balance(point.c, np.zeros(point.c.size), rest, np.empty((0, point.y.size)))


def is_clear(evaluator: Evaluator, point: Point) -> bool:
    """Whether the constraints would still hold if each variable moved a little."""
    reach = CLEAR * np.abs(point.slopes[1]).dot(evaluator.space.sizes(point.x))
    return not evaluator.domain.violations(np.array([point.c - reach, point.c + reach])).any()
