"""Catching a wrong gradient, by values of f that contradict it.

On one side of the point, a wrong slope lets f fall below its tangent in proportion to the step.
Curvature does so by less over a shorter step, noise by as much, and a convex kink not at all.
A gradient from an integrator is slightly wrong by nature, so an error counts only if it hides a
fall in f that is worth having.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import EPS, Vector, dot, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.curvature import FLOOR_FROM_GRADIENTS, convexify, measure_hessian
from bgo.solvers.measure.differences import Differences
from bgo.solvers.measure.noise import survey_wide_noise
from bgo.solvers.measure.section import Section, section
from bgo.solvers.subproblem.direct import generic_direction
from bgo.solvers.subproblem.factored import triangle
from bgo.solvers.subproblem.matrices import DenseMatrix

PROBE = 9e-5  # share of each variable's size: short enough for the slope to outweigh curvature
SHARES = np.array([0.1, 0.03, 0.01])  # of the probe, over which a miss must stay in proportion
CLOSE_UP = np.logspace(
    -3, -10, 8, dtype=float
)  # of the probe, over which ripples show their true slope
GROSS = 0.1  # share of the slope by which no integrator errs, away from a minimum
# An error that hides less than this share of the depth of the well is put down to inexactness.
# A gradient with three right digits hides no more.
HARMLESS = 1e-6
MOST_VARIABLES = 50, 2000  # for which the harm is measured with a Hessian, and at all


class Audit(NamedTuple):
    """The lowest point that was probed, and the fall in f that an error in the gradient hides."""

    lowest: Point
    hidden: float = 0.0
    wrong: bool = False


def audit_gradient(evaluator: Evaluator, point: Point, way: Vector | float) -> Solver[Audit]:
    """Test the user's gradient, at a cost of two values unless they cast doubt on it."""
    assert point.g is not None
    space, accuracy, x = evaluator.space, evaluator.accuracy, point.x
    d = space.short_steps(x, max(PROBE, 1e3 * accuracy.eps), 1.0, way) * generic_direction(x.size)
    probe = yield from section(evaluator, point, np.array([d, -d]), np.ones(1))
    shortfalls = _below_tangent(probe, point)[:, 0]
    side = int(shortfalls.argmax())
    gross = GROSS * norm(point.g * d * space.box.movable(x, point.g))
    if not shortfalls[side] > max(gross, accuracy.margin(point.f) / SHARES[-1]):
        return Audit(probe.lowest())
    if not (yield from _misses_steadily(evaluator, point, probe.x[side, 0] - x, gross)):
        return Audit(probe.lowest())
    hidden, tolerated = yield from _harm(evaluator, point)
    if hidden > tolerated and (yield from survey_wide_noise(evaluator, point)):
        hidden, tolerated = yield from _harm(evaluator, point)
    return Audit(probe.lowest(), hidden, not hidden <= tolerated)


def _below_tangent(line: Section, point: Point) -> Vector:
    """By how much each value is lower than the gradient says."""
    assert point.g is not None
    shortfalls: Vector = (line.x - point.x).dot(point.g) - (line.f - point.f)
    return shortfalls


def _misses_steadily(evaluator: Evaluator, point: Point, d: Vector, gross: float) -> Solver[bool]:
    """Whether f falls below its tangent by more than `gross` for each step d, on every scale."""
    line = yield from section(evaluator, point, d, SHARES)
    rates = _below_tangent(line, point)[0] / SHARES
    if not gross < rates.max() < 1.2 * rates.min() or (line.f == point.f).any():
        return False
    line = yield from section(evaluator, point, d, CLOSE_UP)
    shortfalls, changes = _below_tangent(line, point)[0], line.f[0] - point.f
    return not is_rippled(rates[-1] * CLOSE_UP, shortfalls, changes, EPS * abs(point.f))


def is_rippled(expected: Vector, shortfalls: Vector, changes: Vector, rounding: float) -> bool:
    """Whether ripples explain why long steps miss the slope, going by ever shorter ones.

    `expected` is how far below its tangent f would lie at each of these if the gradient were wrong.
    """
    # An f that rounding or printing leaves unchanged would agree with any small gradient.
    seen = (changes != 0) & (GROSS * expected > 10 * rounding)
    agrees = seen & (np.abs(shortfalls) < GROSS * expected)
    # Ripples too fine for any step make f scatter, by far less than their steep slope says.
    scatter, most = np.abs(np.diff(changes / expected) * expected[1:]).max(), np.abs(changes).max()
    too_fine = scatter > max(1e3 * rounding, 0.03 * most) and most < 0.01 * expected[0]
    return bool((agrees[1:] & agrees[:-1]).any() or too_fine)


def _harm(evaluator: Evaluator, point: Point) -> Solver[tuple[float, float]]:
    """The fall that Newton's model promises for the gradient's error, and the most to overlook."""
    space, accuracy, x = evaluator.space, evaluator.accuracy, point.x
    if x.size > MOST_VARIABLES[1]:
        return math.inf, 0.0
    differences = Differences(space, evaluator.accuracy)
    differences.refine()
    g = yield from differences.slopes(evaluator.values, x, point.f)
    if g is None or differences.curvature is None:
        return math.inf, 0.0
    gap, least = (g - point.g) * space.box.movable(x, g), np.abs(g) / space.sizes(x) + 1e-300
    diagonal = np.maximum(np.abs(differences.curvature), least)
    h = (yield from _curvature(evaluator, point, least)) if x.size <= MOST_VARIABLES[0] else None
    newton = None if h is None else h.solve(gap)
    hidden = 0.5 * dot(gap, gap / diagonal if newton is None else newton)
    # The size of a variable with a large offset would overstate the depth.
    at_most, at_least = (0.5 * float((diagonal * space.sizes(z) ** 2).max()) for z in (x, 0 * x))
    depth = min(at_most, max(at_least, accuracy.highest - point.f))
    return hidden, max(HARMLESS * depth, accuracy.margin(point.f))


def _curvature(evaluator: Evaluator, point: Point, least: Vector) -> Solver[DenseMatrix | None]:
    """A positive definite matrix like the Hessian that the user's derivatives imply."""
    if point.jacobian is not None:
        r = triangle(point.jacobian)
        return DenseMatrix(convexify(r.T.dot(r), least, FLOOR_FROM_GRADIENTS))
    measured = yield from measure_hessian(evaluator, point, whole=True)
    return None if measured is None else DenseMatrix(measured.convex)
