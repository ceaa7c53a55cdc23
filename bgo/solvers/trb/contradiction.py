"""Catching a wrong gradient, by values of f that contradict it."""

import numpy as np

from bgo.model.arrays import dot
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.roughness import measure_roughness
from bgo.solvers.subproblem.direct import generic_vector
from bgo.solvers.trb import endings
from bgo.solvers.trb.trail import Trail

PROBE = 1e-4  # relative to each variable's size: short enough for the slope to outweigh curvature
CLEAR = 100.0  # times the error in f
DISCREPANCY = 5.0  # the fall in f over the most that the two gradients account for


def gradient_is_wrong(
    evaluator: Evaluator, point: Point, trail: Trail, ending: Ending
) -> Solver[bool]:
    """Whether f rises where the gradient says it falls, or falls where it says it is level."""
    assert point.g is not None
    if ending is not endings.SMALL_GRADIENT:
        suspect = trail.steady_rise()
        if suspect is not None and -suspect.fall > evaluator.error(point.f):
            # A kink also makes f rise in step with the length, but turns the gradient round.
            g = yield from evaluator.gradient(suspect.point)
            if g is not None and dot(g, suspect.step.s) < 0.5 * suspect.slope:
                return True
    elif trail.consistent and point.g.all():
        return False  # the steps have already vouched for it
    return (yield from _falls_unannounced(evaluator, point))


def _falls_unannounced(evaluator: Evaluator, point: Point) -> Solver[bool]:
    space, x, slopes = evaluator.space, point.x, point.g
    assert slopes is not None
    wave = generic_vector(x.size)
    d = max(PROBE, 1e3 * evaluator.record.eps) * space.sizes(x) * (wave + np.copysign(0.5, wave))
    near = (yield from evaluator.samples(space.box.project(np.array([x + d, x - d])))).lowest()
    fall, s = point.f - near.f, near.x - x
    if not fall > CLEAR * evaluator.error(point.f):
        return False
    g = yield from evaluator.gradient(near)
    if g is None:
        return False
    before, after = dot(slopes, s), dot(g, s)
    if fall < DISCREPANCY * max(-before, -after, abs(after - before)):
        return False
    rough = yield from measure_roughness(evaluator, point, abs(point.f) + fall)
    return not rough.kink and fall > CLEAR * rough.noise
