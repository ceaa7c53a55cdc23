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
from bgo.model.space import NEAR_ZERO, Space
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.linearisation import linearise
from bgo.solvers.sqp.step import Subproblem

# All empirical.
BINDING = 1e-6  # share of the gradient that a row or a bound must balance, to hold a point back
RESTORATIONS = 8  # Newton steps onto the constraints
REACH = 100.0  # of such a step, as a multiple of the distance from them


def distance(evaluator: Evaluator, point: Point) -> float:
    sizes = evaluator.space.sizes(point.x, NEAR_ZERO)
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
    box = evaluator.space.box
    for _ in range(RESTORATIONS):
        gap = distance(evaluator, point)
        if not EPS < gap < NEAR_ZERO:
            break
        inside = box.inside(point.x)  # a variable that is on a bound stays exactly on it
        face = Box(np.where(inside, box.lower, point.x), np.where(inside, box.upper, point.x))
        nearest = Subproblem(point, np.zeros(box.n), np.eye(box.n), evaluator.domain, face)
        radius = REACH * gap * abs_max(evaluator.space.sizes(point.x, NEAR_ZERO))
        proposal = nearest.step(point.c, radius)
        if proposal is None or not proposal.s.any():
            break
        new = yield from evaluator.value(proposal.x)
        new.a, new.g, new.jacobian = point.a, point.g, point.jacobian
        if new.f == math.inf or not distance(evaluator, new) < 0.5 * gap:
            break
        point = new
    return point


def regained(evaluator: Evaluator, point: Point) -> Solver[Point | None]:
    """A feasible point by Newton's method from further off, if that gets there.

    A constraint that is the largest of several pieces may need a step for each.
    """
    box = evaluator.space.box
    for _ in range(RESTORATIONS + box.n):
        nearest = Subproblem(point, np.zeros(box.n), np.eye(box.n), evaluator.domain, box)
        proposal = nearest.step(point.c, abs_max(evaluator.space.sizes(point.x)))
        if proposal is None or not proposal.consistent:
            break
        point = yield from evaluator.value(proposal.x)
        if point.f == math.inf or not (yield from linearise(evaluator, point)):
            break
        if is_feasible(evaluator, point):
            return point
    return None


def balance(evaluator: Evaluator, point: Point, multipliers: Vector) -> Balance:
    space, domain, (g, a) = evaluator.space, evaluator.domain, point.slopes
    shrink = 1 / space.stretch(point.x)
    rest = space.spread((g - multipliers.dot(a)) * shrink)
    return Balance(
        point.c, multipliers, rest, space.spread(a[domain.lower == domain.upper] * shrink)
    )


def unheld(evaluator: Evaluator, point: Point) -> Balance:
    """The balance of a point at which no constraint binds."""
    rest = evaluator.estimate(point).g
    assert rest is not None
    return Balance(point.c, np.zeros(point.c.size), rest, np.empty((0, point.y.size)))


def is_clear(evaluator: Evaluator, point: Point, share: float) -> bool:
    """Whether the constraints would still hold if each variable moved by that share of its size."""
    reach = share * np.abs(point.slopes[1]).dot(evaluator.space.sizes(point.x))
    return not evaluator.domain.violations(np.array([point.c - reach, point.c + reach])).any()


def is_vertex(space: Space, point: Point, multipliers: Vector) -> bool:
    """Whether as many independent rows and bounds hold the point back as it has variables."""
    g, a = point.slopes
    least, lengths = BINDING * norm(g), np.abs(a).sum(axis=1)
    held = ~space.box.inside(point.x) & (np.abs(g - multipliers.dot(a)) > least)
    binding = np.abs(multipliers) * lengths > least
    normals = (a[binding] / lengths[binding, None])[:, ~held]
    rank = np.linalg.matrix_rank(normals, BINDING) if normals.size else 0
    return bool(rank + np.count_nonzero(held) == point.x.size)
