"""Bending a Gauss-Newton step round a curved valley.

The residuals at a poor trial show how far they are from linear along the step. Solving for that
excess, with the matrix that gave the step, corrects it to second order at the cost of one value.
Reference: Transtrum & Sethna, arXiv:1201.5885, 2012 (geodesic acceleration).
"""

from bgo.model.arrays import Vector, dot, norm
from bgo.model.loss import Loss
from bgo.solvers.evaluator import Point
from bgo.solvers.subproblem.matrices import DenseMatrix, Symmetric
from bgo.solvers.trb.step import Step

# All empirical.
DISAPPOINTING = 0.6  # the ratio of actual to predicted decrease below which a step is bent
WORTH_BENDING = 1e-8  # the least share of f that such a step must have promised
MOST_BEND = 0.5  # the length of a correction over that of its step, beyond which it is no guide


def bend(h: Symmetric, loss: Loss, point: Point, step: Step, trial: Point) -> Vector | None:
    """The correction to a step from `point` that led to `trial`; None if there is none."""
    if not isinstance(h, DenseMatrix) or point.r is None or trial.r is None or point.g is None:
        return None
    s, weights = step.s, loss.weights(point.r)
    shift = 0.0 if step.interior else max(-dot(s, point.g + h.dot(s)) / dot(s, s), 0.0)
    solve = h.factoriser(None)(shift)
    if solve is None:
        return None
    excess = trial.r - point.r - point.jacobian @ s
    correction = -solve((excess if weights is None else weights * excess) @ point.jacobian)
    return correction if 0 < norm(correction) <= MOST_BEND * step.length else None
