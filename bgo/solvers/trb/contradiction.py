"""Catching a wrong gradient, by values of f that contradict it.

A slope that is wrong misses the change in f in proportion to the step. Curvature misses by less
over a shorter step, and noise by as much. A gradient from an integrator is slightly wrong by
nature, so an error counts only if it hides a fall in f that is worth having.
"""

import math
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import EPS, Vector, dot, norm
from bgo.model.requests import Solver
from bgo.solvers.differences import Differences
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.roughness import measure_roughness, survey_wide_noise
from bgo.solvers.subproblem.direct import generic_direction
from bgo.solvers.subproblem.factored import triangle
from bgo.solvers.subproblem.matrices import DenseMatrix
from bgo.solvers.trb.curvature import FLOOR_FROM_GRADIENTS, convexify, measure_hessian
from bgo.solvers.trb.trail import STEADY, Trail

PROBE = 1e-4  # relative to each variable's size: short enough for the slope to outweigh curvature
SHARES = np.array([1.0, 0.3, 0.09])  # of that probe, over which a miss must stay in proportion
CLEAR = 100.0  # times the error in f
DISCREPANCY = 5.0  # the fall in f over the most that the two gradients account for
GROSS = 0.1  # share of the slope by which no integrator errs, away from a minimum
# An error that hides less than this share of the depth of the well is put down to inexactness.
# A gradient with three right digits hides no more.
HARMLESS = 1e-6
WITHIN_NOISE = 10.0  # times the error in f: a fall that is not worth having either
MOST_VARIABLES = 2000  # beyond which the harm is too costly to measure, and is assumed
MOST_FOR_HESSIAN = 50  # variables, beyond which its diagonal must do
# Ripples far finer than a variable's size mislead differences. Over two successive ones of these
# shares of that size, a right gradient then errs by less than the last share of their error.
CLOSE_UP, AGREEMENT = 10.0 ** -np.arange(6, 15), 0.05
MOST_CLOSE_UPS = 3  # variables that are tested so: those in which differences disagree most


class Harm(NamedTuple):
    """The fall in f that an error in the gradient hides, and the most that may be overlooked.

    `gap` is that error, as differences have it.
    """

    hidden: float = math.inf
    tolerated: float = 0.0
    gap: Vector | None = None

    @property
    def matters(self) -> bool:
        return not self.hidden <= self.tolerated


def lacks_entries(evaluator: Evaluator, point: Point, trail: Trail) -> Solver[bool]:
    """Whether f depends on variables for which the gradient was exactly zero at both ends."""
    assert point.g is not None and trail.start.g is not None
    if np.count_nonzero(point.g) == point.g.size:
        return False
    silent = (point.g == 0) & (trail.start.g == 0)
    if not (silent.any() and (yield from misses_the_slope(evaluator, point, 1.0 * silent))):
        return False
    # Noise passes that test now and then, but hardly twice.
    return (yield from misses_the_slope(evaluator, point, 0.5 * silent))


def misses_the_slope(
    evaluator: Evaluator, point: Point, weights: Vector | float = 1.0
) -> Solver[bool]:
    """Whether f changes at a rate far from the gradient's, as the variables move by `weights`."""
    assert point.g is not None
    box, d = evaluator.space.box, _probe(evaluator, point.x) * weights
    d = np.where(point.g == 0, d, np.copysign(d, point.g))  # uphill, so that no terms cancel
    d = box.project(point.x + np.where(box.project(point.x + d) == point.x + d, d, -d)) - point.x
    samples = yield from evaluator.samples(box.project(point.x + SHARES[:, None] * d))
    changes, slope = samples.f - point.f, dot(point.g, d)
    misses = changes / SHARES - slope
    least = max(GROSS * norm(point.g * d), CLEAR * evaluator.accuracy.error(point.f) / SHARES[-1])
    misses *= np.sign(misses[0])
    if not (changes.all() and least < misses.max() < STEADY * misses.min()):
        return False
    # A kink at the point itself also misses in proportion, but the next gradient knows of it.
    g = yield from evaluator.gradient(samples.pick(0))
    return g is not None and abs(dot(g, d) - slope) < 0.5 * misses[0]


def rises_against_gradient(evaluator: Evaluator, point: Point, trail: Trail) -> Solver[bool]:
    """Whether f rose over ever shorter steps along which the gradient says that it falls."""
    suspect = trail.steady_rise()
    if suspect is None or -suspect.fall <= evaluator.accuracy.error(point.f):
        return False
    # A kink also makes f rise in step with the length, but turns the gradient round.
    g = yield from evaluator.gradient(suspect.point)
    taken = suspect.point.x - point.x  # rounding may have lost a part of the step
    return g is not None and dot(g, taken) < 0.5 * suspect.slope


def lower_nearby(evaluator: Evaluator, point: Point) -> Solver[Point | None]:
    """A clearly lower point, with its gradient, on either side in a direction of no symmetry."""
    space, x = evaluator.space, point.x
    d = _probe(evaluator, x)
    near = (yield from evaluator.samples(space.box.project(np.array([x + d, x - d])))).lowest()
    if not point.f - near.f > CLEAR * evaluator.accuracy.error(point.f):
        return None
    return None if (yield from evaluator.gradient(near)) is None else near


def falls_against_gradient(evaluator: Evaluator, point: Point, near: Point) -> Solver[bool]:
    """Whether f falls to `near` by far more than the gradients or its roughness explain."""
    assert point.g is not None and near.g is not None
    fall, s = point.f - near.f, near.x - point.x
    before, after = dot(point.g, s), dot(near.g, s)
    if fall < DISCREPANCY * max(-before, -after, abs(after - before)):
        return False
    rough = yield from measure_roughness(evaluator, point, abs(point.f) + fall)
    return not rough.kink and fall > CLEAR * rough.noise


def measure_harm(evaluator: Evaluator, point: Point) -> Solver[Harm | None]:
    """What the error in the gradient costs, after allowing for an f that is itself inexact.

    None if the gradient is right after all.
    """
    harm = yield from _harm_by_differences(evaluator, point)
    if harm.matters and (yield from _holds_close_up(evaluator, point, harm.gap)):
        return None
    if harm.matters and (yield from survey_wide_noise(evaluator, point)):
        harm = yield from _harm_by_differences(evaluator, point)
    return harm


def _harm_by_differences(evaluator: Evaluator, point: Point) -> Solver[Harm]:
    """The decrease that Newton's model promises for the gap between differences and gradient."""
    space, record, x = evaluator.space, evaluator.record, point.x
    if x.size > MOST_VARIABLES:
        return Harm()
    differences = Differences(space, record)
    differences.refine()
    g = yield from differences.slopes(evaluator.values, x, point.f)
    if g is None or differences.curvature is None:
        return Harm()
    gap, least = (g - point.g) * space.box.movable(x, g), np.abs(g) / space.sizes(x) + 1e-300
    diagonal = np.maximum(np.abs(differences.curvature), least)
    h = (yield from _curvature(evaluator, point, least)) if x.size <= MOST_FOR_HESSIAN else None
    newton = None if h is None else h.solve(gap)
    hidden = 0.5 * dot(gap, gap / diagonal if newton is None else newton)
    # The size of a variable with a large offset would overstate the depth.
    at_most, at_least = (0.5 * float((diagonal * space.sizes(z) ** 2).max()) for z in (x, 0 * x))
    depth = min(at_most, max(at_least, record.accuracy.highest - point.f))
    return Harm(
        hidden, max(HARMLESS * depth, WITHIN_NOISE * evaluator.accuracy.error(point.f)), gap
    )


def _holds_close_up(evaluator: Evaluator, point: Point, gap: Vector | None) -> Solver[bool]:
    """Whether very short steps side with the gradient, and against the differences."""
    if gap is None:
        return False
    assert point.g is not None
    box, x, sizes = evaluator.space.box, point.x, evaluator.space.sizes(point.x)
    disputed = np.abs(gap) * sizes
    for i in np.argsort(-disputed)[:MOST_CLOSE_UPS].tolist():
        if disputed[i] < GROSS * disputed.max():
            break
        places = np.tile(x, (2 * CLOSE_UP.size, 1))
        places[:, i] += sizes[i] * np.concatenate([CLOSE_UP, -CLOSE_UP])
        samples = yield from evaluator.samples(box.project(places))
        ahead, behind = np.split(samples.f, 2)
        spans = np.subtract(*np.split(samples.x[:, i], 2))
        slack = AGREEMENT * spans * abs(gap[i])
        # An f that rounding or printing leaves unchanged would agree with any small gradient.
        seen = ((ahead != point.f) | (behind != point.f)) & (slack > 10 * EPS * abs(point.f))
        agrees = seen & (np.abs(ahead - behind - spans * point.g[i]) < slack)
        if not (agrees[1:] & agrees[:-1]).any():
            return False
    return True


def _curvature(evaluator: Evaluator, point: Point, least: Vector) -> Solver[DenseMatrix | None]:
    """A positive definite matrix like the Hessian that the user's derivatives imply."""
    if point.jacobian is not None:
        r = triangle(point.jacobian)
        return DenseMatrix(convexify(r.T.dot(r), least, FLOOR_FROM_GRADIENTS))
    measured = yield from measure_hessian(evaluator, point, whole=True)
    return None if measured is None else DenseMatrix(measured.convex)


def _probe(evaluator: Evaluator, x: Vector) -> Vector:
    share = max(PROBE, 1e3 * evaluator.accuracy.eps)
    return share * evaluator.space.sizes(x) * generic_direction(x.size)
