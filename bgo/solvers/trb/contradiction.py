"""Catching a wrong gradient, by values of f that contradict it."""

import numpy as np

from bgo.model.arrays import dot
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.roughness import measure_roughness
from bgo.solvers.subproblem.direct import generic_direction
from bgo.solvers.trb.trail import Trail

PROBE = 1e-4  # relative to each variable's size: short enough for the slope to outweigh curvature
CLEAR = 100.0  # times the error in f
DISCREPANCY = 5.0  # the fall in f over the most that the two gradients account for


def rises_against_gradient(evaluator: Evaluator, point: Point, trail: Trail) -> Solver[bool]:
    """Whether f rose over ever shorter steps along which the gradient says that it falls."""
    suspect = trail.steady_rise()
    if suspect is None or -suspect.fall <= evaluator.error(point.f):
        return False
    # A kink also makes f rise in step with the length, but turns the gradient round.
    g = yield from evaluator.gradient(suspect.point)
    return g is not None and dot(g, suspect.step.s) < 0.5 * suspect.slope


def lower_nearby(evaluator: Evaluator, point: Point) -> Solver[Point | None]:
    """A clearly lower point, with its gradient, on either side in a direction of no symmetry."""
    space, x = evaluator.space, point.x
    d = max(PROBE, 1e3 * evaluator.record.eps) * space.sizes(x) * generic_direction(x.size)
    near = (yield from evaluator.samples(space.box.project(np.array([x + d, x - d])))).lowest()
    if not point.f - near.f > CLEAR * evaluator.error(point.f):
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
