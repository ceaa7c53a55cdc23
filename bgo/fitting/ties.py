"""Among minima that fit equally well, such as mirror images, the one nearest to the start."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from bgo.fitting.descents import descend, move
from bgo.fitting.jacobian import gradient
from bgo.fitting.last_calls import LastCalls
from bgo.model.arrays import EPS, Matrix, Vector, norm
from bgo.model.bounds import Sides
from bgo.model.loss import Loss
from bgo.model.result import Minimum, Result

_UNFINISHED = 1e-9  # the greatest share of its cost that a finished descent may leave
_MARGIN = 4.0  # on what the Gauss-Newton model predicts, as it lacks part of the curvature
_SUMMING = 8.0  # roundings in adding up a cost
_ROUNDINGS, _DEVIATIONS = 100.0, 3.0  # multiples of rounding and of noise that part no two costs
_FINEST = 1e-8  # share of a variable's size, below which minima differ in it by chance
_STRAIGHT = 0.25  # the most that residuals bend on the way to a start, as a share of their change
_BETWEEN = 0.382  # off centre, as a mirror image often lies halfway
_SAME_PLACE = 0.01  # share of its distance from the start, within which a minimum is the same
_UNCONFIRMED = (
    "Calls failed after the search, so a minimum that is nearer to the start and fits equally "
    "well may have been passed over."
)


def rounding_of(result: Result) -> float:
    """The length of the rounding error in the residuals, which are differences of larger terms."""
    largest = norm(result.fun)
    if result.jac is not None:
        with np.errstate(all="ignore"):
            terms = _lengths(result.jac) * np.abs(result.x)
        largest = max(largest, float(terms[np.isfinite(terms)].max(initial=0.0)))
    return float(np.finfo(result.x.dtype).eps) * largest


def tolerance_of(result: Result, loss: Loss) -> float:
    """The difference in cost that rounding and noise can explain."""
    error = _ROUNDINGS * rounding_of(result)
    with np.errstate(all="ignore"):
        weights = loss.weights(result.fun)
    slope = norm(result.fun if weights is None else weights * result.fun)
    rounding = error * (slope / math.sqrt(result.fun.size) + error)
    return float(_SUMMING * EPS * result.cost + rounding + _DEVIATIONS * result.noise)


def move_to_nearest(calls: LastCalls, starts: Matrix, may_descend: bool) -> None:
    """Change the result, whose best point is a minimum."""
    result, box = calls.result, calls.box
    tolerance = tolerance_of(result, calls.plan.loss)
    level = result.cost + tolerance
    close = [m for m in result.minima if m.fun <= level + _UNFINISHED * result.cost]
    # With one variable the search covers the line, and makes no descent from the start.
    if len(close) < 2 and np.count_nonzero(box.lb < box.ub) != 1:
        return
    places = np.array([minimum.x for minimum in close], dtype=np.float64)
    units = _units(places, starts, box)
    distances = np.array([np.linalg.norm((places - x) / units, axis=1) for x in starts])
    for k in np.argsort(distances.min(axis=0), kind="stable").tolist():
        if not k or _move_if_tied(calls, close[k], level, tolerance):
            break
    start = starts[distances[:, k].argmin()]
    if not may_descend or calls.left < 4 * (result.x.size + 1) or not _may_lead_away(calls, start):
        return
    found = descend(calls, start)
    if not found.success:
        _doubt(result, found.nfail > 0 and calls.left > 0)
        return
    if found.cost > level + _still_to_gain(calls, found.x, found.fun, found.jac):
        return
    units = _units(np.vstack([places, found.x]), starts, box)
    gap = norm((result.x - start) / units)
    nearer = norm((found.x - start) / units) < (1 - _SAME_PLACE) * gap
    if nearer or found.cost < result.cost - tolerance - _UNFINISHED * result.cost:
        old = result.minima[0] if norm((found.x - result.x) / units) <= _SAME_PLACE * gap else None
        new = Minimum(found.x, found.cost, 1 if old is None else old.hits + 1)
        jacobian = calls.jacobian_at(found.x, found.fun) if found.jac is None else found.jac
        move(result, new, old, found.fun, jacobian)


def _move_if_tied(calls: LastCalls, minimum: Minimum, level: float, tolerance: float) -> bool:
    """A minimum ties if its cost would come down to `level`, were its descent carried on."""
    result, allowed = calls.result, calls.left >= 1
    r = calls.residuals(minimum.x[None])[0]
    if np.isnan(r).any():
        _doubt(result, allowed and not calls.out_of_time)
        return False
    with np.errstate(all="ignore"):
        cost = calls.plan.loss.cost(r)
    jacobian = calls.jacobian_at(minimum.x, r)
    level += _still_to_gain(calls, minimum.x, r, jacobian)
    tied = minimum.fun <= level and cost <= level + tolerance
    if tied:
        move(result, replace(minimum, fun=cost), minimum, r, jacobian)
    return tied


def _still_to_gain(calls: LastCalls, x: Vector, r: Vector, jacobian: Any) -> float:
    """By the Gauss-Newton model at a minimum. It promises too much if J is nearly singular."""
    if jacobian is None:
        return 0.0
    box, loss = calls.box, calls.plan.loss
    with np.errstate(all="ignore"):
        g, weights = gradient(jacobian, r, loss), loss.weights(r)
        free = np.flatnonzero(((x > box.lb) & (g > 0)) | ((x < box.ub) & (g <= 0)))
        roots = np.ones(r.size) if weights is None else np.sqrt(weights)
        rows = sparse.diags(roots) @ jacobian[:, free].astype(np.float64)
        lengths = _lengths(rows)
        rows = rows @ sparse.diags(1 / np.where(lengths > 0, lengths, 1)) if free.size else rows
        change = norm(rows @ lsqr(rows, roots * r, atol=0, btol=0)[0]) if free.size else 0.0
        return float(np.fmin(_MARGIN * 0.5 * change * change, _UNFINISHED * loss.cost(r)))


def _lengths(jacobian: Any) -> Vector:
    """Of the columns."""
    squares = jacobian.multiply(jacobian) if sparse.issparse(jacobian) else jacobian * jacobian
    return np.sqrt(np.ravel(squares.sum(axis=0)))


def _doubt(result: Result, calls_failed: bool) -> None:
    if calls_failed and _UNCONFIRMED not in result.cautions:
        result.cautions = [*result.cautions, _UNCONFIRMED]


def _units(places: Matrix, starts: Matrix, box: Sides) -> Vector:
    """Each variable's size, or less if the minima differ by less, as they do at a large offset."""
    size = np.abs(starts).max(axis=0).astype(np.float64)
    size = np.where(size > 0, size, np.where(box.lb < box.ub, np.minimum(box.ub - box.lb, 1), 1))
    units: Vector = np.clip(np.ptp(np.vstack([places, starts]), axis=0), _FINEST * size, size)
    return units


def _may_lead_away(calls: LastCalls, start: Vector) -> bool:
    """False if the start fails, or the residuals are so nearly linear that it must lead to x."""
    x, r = calls.result.x, calls.result.fun
    between = np.clip(x + _BETWEEN * (start - x), np.minimum(x, start), np.maximum(x, start))
    far, near = calls.residuals(np.array([start, between], dtype=x.dtype)) - r
    if np.isnan(far).any():
        _doubt(calls.result, calls.left > 0)
        return False
    noise = _ROUNDINGS * rounding_of(calls.result) + _DEVIATIONS * calls.noise
    return not norm(near - _BETWEEN * far) <= _STRAIGHT * _BETWEEN * norm(far) + noise
