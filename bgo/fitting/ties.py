"""Among minima that fit equally well, such as mirror images, the one nearest to the start."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bgo.api import solve
from bgo.evaluation.callbacks import Callbacks
from bgo.fitting.last_calls import LastCalls
from bgo.model.arrays import Matrix, Vector, norm
from bgo.model.bounds import Sides
from bgo.model.options import Options
from bgo.model.problem import Problem
from bgo.model.result import Minimum, Result

_CONVERGENCE = 1e-9  # the share of its cost that a finished descent may leave
_ROUNDINGS, _DEVIATIONS = 100.0, 3.0  # multiples of rounding and of noise that part no two costs
_FINEST = 1e-8  # share of a variable's size, below which minima differ in it by chance
_STRAIGHT = 0.25  # the most that residuals bend on the way to a start, as a share of their change
_BETWEEN = 0.382  # off centre, as a mirror image often lies halfway
_SAME_PLACE = 0.01  # share of its distance from the start, within which a minimum is the same
_STEPS = 20  # that a descent from the start is allowed for, when calls are held back


def calls_wanted(n: int) -> int:
    return _STEPS * (n + 1)


def rounding_of(result: Result) -> float:
    """The length of the rounding error in the residuals, which are differences of larger terms."""
    largest = norm(result.fun)
    if result.jac is not None:
        with np.errstate(all="ignore"):
            jac = result.jac
            squares = jac.multiply(jac) if sparse.issparse(jac) else jac * jac
            terms = np.sqrt(np.ravel(squares.sum(axis=0))) * np.abs(result.x)
        largest = max(largest, float(terms[np.isfinite(terms)].max(initial=0.0)))
    return float(np.finfo(result.x.dtype).eps) * largest


def tolerance_of(result: Result) -> float:
    """The difference in cost that rounding, noise and incomplete convergence can explain."""
    error = _ROUNDINGS * rounding_of(result)
    rounding = error * (math.sqrt(2 * result.cost / result.fun.size) + error)
    return float(_CONVERGENCE * result.cost + rounding + _DEVIATIONS * result.noise)


def move_to_nearest(calls: LastCalls, starts: Matrix, may_descend: bool) -> None:
    """Change the result, whose best point is a minimum. It may be left without a Jacobian."""
    result, box = calls.result, calls.box
    tolerance = tolerance_of(result)
    tied = [minimum for minimum in result.minima if minimum.fun <= result.cost + tolerance]
    # With one variable the search covers the line, and makes no descent from the start.
    if len(tied) < 2 and np.count_nonzero(box.lb < box.ub) != 1:
        return
    places = np.array([minimum.x for minimum in tied], dtype=np.float64)
    units = _units(places, starts, box)
    distances = np.array([np.linalg.norm((places - x) / units, axis=1) for x in starts])
    row, k = np.unravel_index(distances.argmin(), distances.shape)
    if k and calls.left:
        r = calls.residuals(tied[k].x[None])[0]
        with np.errstate(all="ignore"):
            cost = calls.plan.loss.cost(r)
        if cost <= result.cost + 2 * tolerance:
            _move(result, replace(tied[k], fun=cost), tied[k], r, None)
    if not may_descend or calls.left < 4 * (result.x.size + 1) or _leads_here(calls, starts[row]):
        return
    found = _descend(calls, starts[row])
    if not (found.success and found.cost <= result.cost + tolerance):
        return
    units = _units(np.vstack([places, found.x]), starts, box)
    gap = norm((result.x - starts[row]) / units)
    nearer = norm((found.x - starts[row]) / units) < (1 - _SAME_PLACE) * gap
    if nearer or found.cost < result.cost - tolerance:
        old = result.minima[0] if norm((found.x - result.x) / units) <= _SAME_PLACE * gap else None
        new = Minimum(found.x, found.cost, 1 if old is None else old.hits + 1)
        _move(result, new, old, found.fun, found.jac)


def _units(places: Matrix, starts: Matrix, box: Sides) -> Vector:
    """Each variable's size, or less if the minima differ by less, as they do at a large offset."""
    size = np.abs(starts).max(axis=0).astype(np.float64)
    size = np.where(size > 0, size, np.where(box.lb < box.ub, np.minimum(box.ub - box.lb, 1), 1))
    units: Vector = np.clip(np.ptp(np.vstack([places, starts]), axis=0), _FINEST * size, size)
    return units


def _leads_here(calls: LastCalls, start: Vector) -> bool:
    """Whether the residuals are so nearly linear from the start to x that a descent ends at x."""
    x, r = calls.result.x, calls.result.fun
    between = np.clip(x + _BETWEEN * (start - x), np.minimum(x, start), np.maximum(x, start))
    far, near = calls.residuals(np.array([start, between], dtype=x.dtype)) - r
    noise = _ROUNDINGS * rounding_of(calls.result) + _DEVIATIONS * calls.noise
    return norm(near - _BETWEEN * far) <= _STRAIGHT * _BETWEEN * norm(far) + noise


def _descend(calls: LastCalls, start: Vector) -> Result:
    """The search may have cut its own descent short, or dropped its end from a full list."""
    plan, given = calls.plan, calls.plan.problem

    def jacobians(points: Matrix) -> list[Any]:
        return [math.nan if (jac := calls.jacobian(x)) is None else jac for x in points]

    problem = Problem(
        start,
        calls.box,
        gradient=given.gradient,
        residuals=True,
        scale=given.scale,
        noise=given.noise,
    )
    spare = min(calls.left - 2 * start.size, 10 * calls_wanted(start.size))
    return solve(
        problem,
        Callbacks(calls.residuals, (), jacobians if given.gradient else None),
        loss=plan.loss,
        method="local",
        vectorized=True,
        batch_size=1,
        max_evals=int(spare),
        dtype=start.dtype,
        rng=0,
        options=Options(infinity=plan.infinity, trb=plan.options.trb),
    )


def _move(result: Result, new: Minimum, old: Minimum | None, r: Vector, jacobian: Any) -> None:
    others = [minimum for minimum in result.minima if minimum is not old]
    result.minima = [new, *sorted(others, key=lambda minimum: minimum.fun)]
    result.x, result.cost, result.fun, result.jac = new.x.copy(), new.fun, r, jacobian
    result.norm_pg = math.nan
