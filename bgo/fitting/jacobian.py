"""The Jacobian at the end of a fit, when the run stopped without one, and what follows from it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import EPS, Matrix, Vector, norm
from bgo.model.bounds import Sides
from bgo.model.loss import Curve, Loss

# The residuals at each of several points, as rows.
Evaluate = Callable[[Matrix], Matrix]

CALLS_PER_VARIABLE = 2  # a step, and another if the first fails or has the wrong length
# A step within these factors of the ideal one is not worth another call. Noise leaves fewer digits.
_TOLERATED, _TOLERATED_IN_NOISE = 100.0, 3.0
_ABOVE_NOISE = 300.0  # the ideal change in r, in units of its error, if that is large
_LOST = 1e-5  # a step this much shorter than the ideal one leaves under three digits
_FIRST_IN_NOISE = 1e-3  # the longest first step, relative to the variable
_LONGEST = 1e-2  # relative to the variable: beyond this a secant is no longer a slope

# rho' + 2 z rho'', the curvature of each robust loss along a residual, at z = (r / f_scale)^2.
_CURVATURE: dict[str, Curve] = {
    "soft_l1": lambda z: (1 + z) ** -1.5,
    "huber": lambda z: np.where(z <= 1, 1.0, 0.0),
    "cauchy": lambda z: (1 - z) / (1 + z) ** 2,
    "arctan": lambda z: (1 - 3 * z * z) / (1 + z * z) ** 2,
}


def differenced(
    evaluate: Evaluate, x: Vector, r: Vector, box: Sides, noise: float, allowed: float
) -> Matrix | None:
    """Forward differences inside the box, in at most `allowed` calls; NaN for fixed variables.

    `noise` is the length of the error in r. Each step follows its own variable's size. If the
    change it makes is lost in the error, as for a variable that is nearly zero by chance, or is
    needlessly large, the variable is stepped again.

    None if the calls do not suffice, or a variable fails on both sides.
    """
    free = np.flatnonzero(box.lb < box.ub)
    if free.size > allowed:
        return None
    eps, point = float(np.finfo(x.dtype).eps), x.astype(np.float64)
    unit = np.minimum(box.ub - box.lb, 1.0)[free]
    size = np.where(point[free] == 0, unit, np.abs(point[free]))

    def columns(index: Any, steps: Vector, sense: Vector) -> tuple[Matrix, Vector]:
        """Slopes along the variables `index`, and the steps that were taken."""
        low, high, here = box.lb[index], box.ub[index], point[index]
        ahead, behind = np.clip(here + sense * steps, low, high), here - sense * steps
        behind = np.clip(behind, low, high)
        moved = np.where(np.abs(ahead - here) >= 0.5 * np.abs(behind - here), ahead, behind)
        moved = moved.astype(x.dtype)
        moved = np.where((moved < low) | (moved > high), np.nextafter(moved, x[index]), moved)
        points = np.tile(x, (index.size, 1))
        points[np.arange(index.size), index] = moved
        values = evaluate(points)
        with np.errstate(all="ignore"):
            return (values - r) / (moved - here)[:, None], moved - here

    jacobian = np.full((r.size, x.size), math.nan)
    if not free.size:
        return jacobian
    share = min(math.sqrt(noise / max(norm(r), noise)), _FIRST_IN_NOISE) if noise else 0.0
    share = max(share, math.sqrt(eps))
    slopes, taken = columns(free, share * size, np.ones(free.size))
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(slopes, axis=1)
        failed = ~np.isfinite(lengths)
        # Residuals near zero are differences of terms about as large as this.
        magnitude = max(norm(r), (lengths * size)[~failed].max(initial=0.0))
        change = max(math.sqrt(eps) * magnitude, _ABOVE_NOISE * noise)
        ideal = np.fmin(change / lengths, np.maximum(_LONGEST * size, share * unit))
        tolerated = _TOLERATED_IN_NOISE if change == _ABOVE_NOISE * noise else _TOLERATED
        excess = np.abs(taken) / ideal
    again = np.flatnonzero(failed | (excess > tolerated) | (excess < 1 / tolerated))
    if again.size > allowed - free.size:
        if (excess < _LOST).any():
            return None
    elif again.size:
        steps = np.where(failed, np.abs(taken), ideal)[again]
        sense = np.where(failed, -1.0, 1.0)[again] * np.where(taken[again] < 0, -1, 1)
        second = columns(free[again], steps, sense)[0]
        better = np.isfinite(second).all(axis=1)
        slopes[again[better]] = second[better]
    jacobian[:, free] = slopes.T
    return jacobian if np.isfinite(slopes).all() else None


def gradient(jacobian: Any, r: Vector, loss: Loss) -> Vector:
    weights = loss.weights(r)
    return np.asarray(jacobian.T @ (r if weights is None else weights * r))


def for_loss(jacobian: Any, r: Vector, loss: Loss) -> Any:
    """SciPy's convention: rows scaled so that J'J approximates the Hessian of a robust cost."""
    if loss.name == "linear":
        return jacobian
    curvature = _CURVATURE[loss.name]((r / loss.f_scale) ** 2)
    rows = np.sqrt(np.fmax(curvature, EPS))
    return sparse.diags(rows) @ jacobian if sparse.issparse(jacobian) else rows[:, None] * jacobian
