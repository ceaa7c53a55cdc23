"""What the Jacobian at a fit says of the parameters' errors.

All is computed from J with its columns scaled to unit length, so that the parameters' units
decide neither the accuracy of the inverse nor which directions count as undetermined.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from bgo.model.arrays import EPS, Index, Mask, Matrix, Vector, norm
from bgo.model.requests import Solver
from bgo.solvers.finish.answer import Answer
from bgo.solvers.finish.derivatives import refine_jacobian
from bgo.solvers.subproblem.factored import triangle

# A parameter belongs to an undetermined direction if its share of that unit vector is above this.
# The error of a differenced Jacobian gives the others far smaller shares.
_SHARE = 1e-3
# Columns of unit length may be dependent below these singular values: about a hundred times the
# error of forward differences, and of an exact Jacobian that lost a few digits to rounding.
_WEAK_IF_DIFFERENCED, _WEAK_IF_EXACT = 1e-6, 1e-11
# Below this one, forward differences may spoil the covariance, as of a phase against Unix time.
_DELICATE = 1e-4
_SIGNAL, _LEAST_SIGNAL = 1e3, 30.0  # the change to look for, in units of the residuals' error
_LONGEST = 1e-2  # step, relative to the largest term of the residuals
_AGREEMENT = 0.1  # the relative error that the variance along a direction may have
_MOST_CHECKED = 4  # directions
_MOVES = 0.25 ** np.arange(6)  # shares of its size, by which a parameter with no slope is moved
_REJECTED = 9.0  # a rise in chi-squared of three standard errors


class Sensitivity:
    """The singular values and vectors of the column-scaled Jacobian."""

    def __init__(self, jacobian: Matrix, held: Matrix | None = None) -> None:
        """Only directions d with `held` d = 0 are allowed."""
        m, n = jacobian.shape
        largest = np.abs(jacobian).max(axis=0)
        largest[largest == 0] = 1.0
        factor = triangle(jacobian / largest)
        lengths = np.linalg.norm(factor, axis=0)
        self.idle: Mask = lengths == 0  # parameters that change nothing
        lengths[self.idle] = 1.0
        self._lengths = lengths * largest
        allowed = np.eye(n)
        if held is not None and held.any():
            rows = held[held.any(axis=1)] / self._lengths
            allowed = null_space(rows / np.abs(rows).max(axis=1, keepdims=True), rcond=1e-6)
            self.idle &= ~held.any(axis=0)
        self.rank = allowed.shape[1]
        values, turned = np.empty(0), np.empty((0, 0))
        if self.rank:
            _, values, turned = np.linalg.svd((factor / lengths) @ allowed)
        self._values, self._directions = values, turned @ allowed.T
        self._rounding = EPS * max(m, n)

    def weak(self, tolerance: float) -> Index:
        """The directions whose singular value is at most `tolerance`."""
        return np.flatnonzero(self._values <= max(tolerance, self._rounding))

    def direction(self, k: int) -> tuple[float, Vector]:
        """A singular value, 0 if lost in rounding, and a step that changes the residuals by it."""
        value = float(self._values[k])
        return value if value > self._rounding else 0.0, self._directions[k] / self._lengths

    def involved(self, directions: Index) -> Mask:
        """The parameters that move along these directions."""
        involved: Mask = np.linalg.norm(self._directions[directions], axis=0) > _SHARE
        return involved

    def covariance(self, variance: float) -> Matrix:
        """variance (J'J)^-1, with inf in the rows and columns for which that does not exist."""
        kept = self._values > self._rounding
        with np.errstate(all="ignore"):
            root = self._directions[kept] / self._values[kept, None] / self._lengths
            inverse: Matrix = variance * (root.T @ root)
        if not kept.all():
            lost = self.involved(self.weak(0.0))
            inverse[lost] = inverse[:, lost] = np.inf
        return np.where(np.isnan(inverse), np.inf, inverse)


class Uncertainty(NamedTuple):
    """Of all the user's variables. A fixed one has no variance, and is in no mask."""

    covariance: Matrix
    variance: float  # of one residual; NaN if the covariance could not be estimated
    errors: Vector  # standard errors, but no less than rounding blurs a fit to exact data
    idle: Mask
    undetermined: Mask
    stepwise: Mask  # those of the idle ones that the data limit all the same


def uncertainty_of(answer: Answer) -> Uncertainty:
    """From what the record holds, so that a limit on the epilogue leaves what can be known."""
    n, free, record = answer.frame.n, answer.frame.free, answer.record
    covariance, block, errors = np.zeros((n, n)), np.ix_(free, free), np.zeros(n)
    covariance[block] = np.inf
    idle, undetermined, stepwise = np.zeros((3, n), np.bool_)
    variance, jacobian = math.nan, _jacobian(answer)
    if jacobian is not None:
        sensitivity = Sensitivity(jacobian, _held(answer))
        weak = [k for k in _weak(answer, sensitivity) if k not in (answer.resolved or ())]
        idle[free], stepwise[free[answer.stepwise]] = sensitivity.idle, True
        undetermined[free] = bool(weak) and sensitivity.involved(np.array(weak))
        freedom = len(jacobian) - sensitivity.rank
        if answer.plan.covariance == "absolute" or freedom > 0:
            variance = 1.0 if answer.plan.covariance == "absolute" else 2 * record.best.f / freedom
            covariance[block] = blurred = sensitivity.covariance(variance)
            if (least := answer.cost_resolution()) > variance:
                blurred = sensitivity.covariance(least)
            errors[free] = np.sqrt(blurred.diagonal())
    return Uncertainty(covariance, variance, errors, idle, undetermined, stepwise & idle)


def check_weak_directions(answer: Answer) -> Solver[None]:
    """Record which small singular values are real, at two calls for each.

    A line against Unix time has columns that are nearly parallel, and so has a model with a
    redundant parameter, once differences have added their error. Only in the first do the
    residuals change along the weak direction as the Jacobian says.
    """
    due = answer.plan.covariance and answer.resolved is None
    if not due or (jacobian := _jacobian(answer)) is None:
        return
    sensitivity = Sensitivity(jacobian, _held(answer))
    if sensitivity.weak(_DELICATE).size:
        yield from refine_jacobian(answer)
        jacobian = _jacobian(answer)
        assert jacobian is not None
        sensitivity = Sensitivity(jacobian, _held(answer))
    answer.resolved, answer.stepwise = [], []
    weak = _weak(answer, sensitivity).tolist()
    for k in weak if len(weak) <= _MOST_CHECKED else ():
        if (yield from _is_real(answer, jacobian, *sensitivity.direction(k))):
            answer.resolved.append(k)
    idle = np.flatnonzero(sensitivity.idle & answer.box.continuous).tolist()
    for i in idle if len(idle) <= _MOST_CHECKED else ():
        if (yield from _is_limited(answer, i)):
            answer.stepwise.append(i)


def _is_limited(answer: Answer, i: int) -> Solver[bool]:
    """Whether the data reject longer moves of variable i both ways, as of a step's place."""
    point, box = answer.point(), answer.box
    assert point.r is not None
    variance = 1.0 if answer.plan.covariance == "absolute" else 2 * point.f / point.r.size
    moves = np.outer(_MOVES * answer.space.sizes(point.y)[i], np.arange(box.n) == i)
    for sign in (-1, 1):
        if not answer.affords(len(moves)):
            return False
        _, f, _ = yield from answer.evaluator().values(box.project(point.y + sign * moves))
        if not ((point.f + _REJECTED * variance / 2 < f) & (f < math.inf)).any():
            return False
    return True


def _jacobian(answer: Answer) -> Matrix | None:
    """Its free columns, scaled for the loss."""
    jacobian, r, free = answer.jacobian(), answer.record.best.r, answer.frame.free
    if jacobian is None or r is None or not free.size:
        return None
    return np.asarray(answer.plan.loss.scaled(jacobian[:, free], r), np.float64)


def _held(answer: Answer) -> Matrix:
    """The normals of equality constraints and the axes of integers, which no error can change."""
    box, balance = answer.box, answer.balance()
    held = np.empty((0, box.n)) if box.whole is None else np.eye(box.n)[box.whole]
    return held if balance is None else np.vstack([held, balance.equalities / box.units])


def _weak(answer: Answer, sensitivity: Sensitivity) -> Index:
    exact = answer.plan.problem.gradient
    return sensitivity.weak(_WEAK_IF_EXACT if exact else _WEAK_IF_DIFFERENCED)


def _is_real(answer: Answer, jacobian: Matrix, value: float, direction: Vector) -> Solver[bool]:
    point, box, terms = answer.point(), answer.box, answer.largest_term()
    y, r = point.y, point.r
    assert r is not None
    # An error e in each of m residuals gives the cost an error of about |r| e.
    noise = math.sqrt(r.size) * answer.noise() / norm(r) if r.any() else 0.0
    error = max(float(np.finfo(answer.frame.dtype).eps) * terms, noise)
    if not value * _LONGEST * terms > _LEAST_SIGNAL * error:
        return False
    step = min(_SIGNAL * error / value, _LONGEST * terms) * direction / box.units
    ends = [end for end in (y + step, y - step) if box.clearance(end) >= 0]
    if not ends:
        return False
    places, _, residuals = yield from answer.evaluator().values(np.array(ends))
    if any(values is None for values in residuals):
        return False
    a, r_a = places[0], residuals[0]
    b, r_b = (places[1], residuals[1]) if len(ends) == 2 else (y, r)
    seen = answer.plan.loss.scaled((r_a - r_b)[:, None], r)[:, 0]
    foreseen = jacobian @ ((a - b) * box.units)
    # An error that the other directions can absorb does not affect this one's variance.
    along = jacobian @ direction
    return bool(abs(along @ (seen - foreseen)) < _AGREEMENT * abs(along @ foreseen))
