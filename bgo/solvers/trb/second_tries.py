"""Second tries at a step, each of which costs one value where an iteration costs a gradient."""

import math

import numpy as np

from bgo.model.arrays import Vector, dot, norm
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.protocol import Step
from bgo.solvers.subproblem.matrices import DenseMatrix, Symmetric

# All empirical.
MOST_DOUBLINGS = 4
SHORT_OF_BOUND = 0.1  # the share of its distance from a failing bound that a variable keeps
DISAPPOINTING = 0.6  # the ratio of actual to predicted decrease below which a step is bent
MOST_BEND = 0.5  # the length of a correction over that of its step, beyond which it is no guide


def extend(
    evaluator: Evaluator, point: Point, step: Step, trial: Point, longest: float
) -> Solver[tuple[Step, Point]]:
    """Double a step for as long as f keeps falling, as it does down a very steep wall."""
    for _ in range(MOST_DOUBLINGS):
        if 2 * step.length > longest:
            break
        further = yield from evaluator.value(evaluator.space.box.project(point.x + 2 * step.s))
        if not further.f < trial.f:
            break
        step, trial = Step(further.x, further.x - point.x, step.decrease, False), further
    return step, trial


def retreat(
    evaluator: Evaluator, point: Point, step: Step, trial: Point
) -> Solver[tuple[Step, Point]]:
    """Stop short of the bounds that a failed step ran into, since f may fail only on them.

    Shrinking the region instead would hold back every other variable too. This is for linear
    variables: a logarithmic step that reaches a bound has more likely failed by overflow.
    """
    assert point.g is not None
    landed = (step.s != 0) & ~evaluator.space.box.inside(step.x)
    x = np.where(landed, step.x - SHORT_OF_BOUND * step.s, step.x)
    decrease = min(step.decrease, -dot(point.g, x - point.x))
    if decrease > 0 and np.count_nonzero(x != step.x):
        short = yield from evaluator.value(x)
        if short.f < math.inf:
            return Step(short.x, short.x - point.x, decrease, step.interior), short
    return step, trial


def bend(
    evaluator: Evaluator, h: Symmetric, point: Point, step: Step, trial: Point
) -> Solver[tuple[Step, Point]]:
    """Bend a poor Gauss-Newton step round a curved valley.

    The residuals at the trial show how far they are from linear along the step. Solving for that
    excess, with the matrix h that gave the step, corrects it to second order.
    Reference: Transtrum & Sethna, arXiv:1201.5885, 2012 (geodesic acceleration).
    """
    if step.decrease > evaluator.accuracy.faint(point.f):
        correction = _correction(evaluator, h, point, step, trial)
        if correction is not None and 0 < norm(correction) <= MOST_BEND * step.length:
            bent = yield from evaluator.value(evaluator.space.box.project(step.x + correction))
            if bent.f < min(trial.f, point.f):
                return Step(bent.x, bent.x - point.x, step.decrease, step.interior), bent
    return step, trial


def _correction(
    evaluator: Evaluator, h: Symmetric, point: Point, step: Step, trial: Point
) -> Vector | None:
    if not isinstance(h, DenseMatrix) or point.r is None or trial.r is None or point.g is None:
        return None
    s, weights = step.s, evaluator.plan.loss.weights(point.r)
    shift = 0.0 if step.interior else max(-dot(s, point.g + h.dot(s)) / dot(s, s), 0.0)
    solve = h.factoriser(None)(shift)
    if solve is None:
        return None
    excess = trial.r - point.r - point.jacobian @ s
    return -solve((excess if weights is None else weights * excess) @ point.jacobian)
