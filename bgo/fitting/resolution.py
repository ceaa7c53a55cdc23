"""Whether a Jacobian is accurate enough to show the small singular values that it has.

A line against Unix time has columns that are nearly parallel, and so has a model with a redundant
parameter, once differences have added their error. Only in the first do the residuals really
change along the weak direction as the Jacobian says.
"""

import numpy as np

from bgo.fitting.covariance import Sensitivity
from bgo.fitting.jacobian import for_loss
from bgo.fitting.last_calls import LastCalls
from bgo.fitting.ties import rounding_of
from bgo.model.arrays import Index, Mask, Vector, norm

# Columns of unit length may be dependent below these singular values: about a hundred times the
# error of forward differences, and of an exact Jacobian that lost a few digits to rounding.
_DOUBTFUL_IF_DIFFERENCED = 1e-6
_DOUBTFUL_IF_EXACT = 1e-11

_SIGNAL, _LEAST_SIGNAL = 1e3, 30.0  # the change to look for, in units of the residuals' error
_LONGEST = 1e-2  # step, relative to the largest term of the residuals
_AGREEMENT = 0.1  # the relative error that the variance along a direction may have
_MOST_TESTED = 4  # directions


def undetermined(calls: LastCalls, sensitivity: Sensitivity, free: Index) -> Mask:
    """Which of the free parameters cannot be told apart. A doubtful direction costs two calls."""
    exact = calls.plan.problem.gradient
    weak = sensitivity.weak(_DOUBTFUL_IF_EXACT if exact else _DOUBTFUL_IF_DIFFERENCED)
    if weak.size <= _MOST_TESTED:
        weak = weak[[not _is_real(calls, *sensitivity.direction(k), free) for k in weak.tolist()]]
    return sensitivity.involved(weak)


def _is_real(calls: LastCalls, value: float, direction: Vector, free: Index) -> bool:
    result, box = calls.result, calls.box
    x, rounding = result.x, rounding_of(result)
    error, longest = max(rounding, calls.noise), _LONGEST * rounding / float(np.finfo(x.dtype).eps)
    if not value * longest > _LEAST_SIGNAL * error:
        return False
    step = np.zeros(x.size)
    step[free] = min(_SIGNAL * error / value, longest) * direction
    ends = np.array([x + step, x - step], dtype=x.dtype)
    inside = ((box.lb <= ends) & (ends <= box.ub)).all(axis=1)
    if not inside.any():
        return False
    ends[~inside] = x
    values = np.array([result.fun, result.fun])
    values[inside] = calls.residuals(ends[inside])
    with np.errstate(all="ignore"):
        seen = for_loss((values[0] - values[1])[:, None], result.fun, calls.plan.loss)[:, 0]
        jacobian = result.jac[:, free]
        foreseen = jacobian @ (ends[0].astype(np.float64) - ends[1])[free]
        # An error that the other directions can absorb does not affect this one's variance.
        along = jacobian @ direction
        along /= norm(along)
        return bool(abs(along @ (seen - foreseen)) < _AGREEMENT * abs(along @ foreseen))
