"""The point that a run will return, and what is known there. Nothing here evaluates."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import Index, Mask, Vector, norm
from bgo.model.books.ledger import Ledger
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.books.profiles import Profiles
from bgo.model.domain import Balance, Candidate
from bgo.model.plan import Plan
from bgo.model.record import Estimate
from bgo.model.space import Space, typical_sizes
from bgo.solvers.evaluator import Evaluator, Point, scale_columns

# Shares of the frame's unit, and of f's scale, within which a lower point is in a kink's well.
BESIDE_KINK, BELOW_KINK = 1e-2, 0.1  # empirical
# Values that scatter do not come within this share of their scatter of zero by chance.
NO_CHANCE = 1e-3
AUDITED_BY_NOW = 100  # descents, after which none tests the user's derivatives without a cause


class Answer:
    """A view of the record's best point. Derivatives are in the user's variables, or None."""

    def __init__(self, plan: Plan, ledger: Ledger, affords: Callable[[int], bool]) -> None:
        """`affords` says if the budget has so many evaluations left, lest some be spent in vain."""
        self.affords = affords
        self.plan, self.ledger, self.frame, self.record = plan, ledger, ledger.frame, ledger.record
        self.box = self.frame.full_box
        self.profiles: Profiles | None = None  # once the search for intervals has begun

    @property
    def continuous(self) -> Mask:
        return np.ones(self.box.n, np.bool_) if self.box.whole is None else ~self.box.whole

    def aside(self) -> "Answer":
        """A view for solvers that work away from the answer, and must leave its record alone."""
        other, record = copy.copy(self), copy.copy(self.record)
        other.record, record.accuracy = record, copy.deepcopy(record.accuracy)
        record.trb = copy.copy(record.trb)
        record.trb.runs += AUDITED_BY_NOW
        return other

    @contextmanager
    def kept_above(self, floor: float) -> Iterator[None]:
        """Come back to this answer however the block ends, unless f has been below `floor`.

        Along a level valley, rounding alone would otherwise carry the best point away.
        """
        record, rows = self.record, self.record.feasibility
        point, best = self.point(), None if rows is None else rows.best
        known = record.best_g, record.best_jacobian, record.resolved
        self.ledger.settled = False
        try:
            yield
        finally:
            if record.best_f >= floor:
                self.ledger.choose(point.y, point.f, point.r, None)
                record.best_g, record.best_jacobian, record.resolved = known
                if rows is not None:
                    rows.best = best
            else:
                record.solution = record.resolved = None

    def place(self) -> Vector:
        """In the frame's variables. Until there is a finite value, the start stands in."""
        frame, y = self.frame, self.record.best_x
        if y is not None:
            return y
        if infeasible := self.least_infeasible():
            return infeasible.y
        return frame.starts[0] if len(frame.starts) else frame.box.project(np.zeros(frame.box.n))

    def least_infeasible(self) -> Candidate | None:
        """The point that stands in for an answer, if none is feasible."""
        rows = self.record.feasibility
        return None if rows is None or self.record.best_x is not None else rows.best

    def balance(self) -> Balance | None:
        """How the constraints hold the answer, if it is a minimum."""
        minimum = self.minimum() if self.record.feasibility else None
        return None if minimum is None else minimum.balance

    def point(self) -> Point:
        record, y = self.record, self.place()
        return Point(y, y, record.best_f, None, record.best_residuals)

    @cached_property
    def space(self) -> Space:
        """The frame's variables, with the sizes that the user's bounds and starts imply."""
        return Space(self.box, typical_sizes(self.box, self.frame.starts))

    def evaluator(self, space: Space | None = None) -> Evaluator:
        """Of f alone, as for its derivatives."""
        return Evaluator(self.plan, self.record, space or self.space)

    def minimum(self) -> LocalMinimum | None:
        """The listed minimum for which the best point stands."""
        return self.minimum_at(self.place(), self.record.best_f)

    def minimum_at(self, y: Vector, f: float) -> LocalMinimum | None:
        record = self.record
        if not record.minima.entries:
            return None
        found = record.minima.at_best(y, f, record.accuracy.cancellation(f))
        if found is not None:
            return found
        # A descent stalls short of a kink's bottom, so later points often edge below it.
        lowest, scale = record.minima.entries[0], record.accuracy.scale(f)
        beside = lowest.distance(y) <= BESIDE_KINK and lowest.f - f <= BELOW_KINK * scale
        return lowest if beside and lowest.shape is Shape.KINK else None

    def gradient(self) -> Vector | None:
        frame, record = self.frame, self.record
        if record.best_residuals is not None:
            jacobian = self.jacobian()
            loss = self.plan.loss
            return None if jacobian is None else loss.gradient(jacobian, record.best_residuals)
        if record.best_g is not None:
            return record.best_g.astype(frame.dtype)
        estimate = self._estimate()
        if estimate is None:
            return None
        g = estimate.g if self.box.whole is None else np.where(self.box.whole, math.nan, estimate.g)
        return frame.spread(g / frame.units, fill=math.nan)

    def jacobian(self) -> Any:
        if self.record.best_jacobian is not None:
            return self.record.best_jacobian
        estimate = self._estimate()
        return None if estimate is None else self.for_user(estimate.jacobian)

    def for_user(self, jacobian: Any) -> Any:
        """A Jacobian of the frame in the user's variables; None if theirs has more columns."""
        frame = self.frame
        if jacobian is None or (self.plan.problem.gradient and frame.reduced):
            return None
        if not isinstance(jacobian, np.ndarray):
            return scale_columns(jacobian, 1 / frame.units)
        whole = np.full((len(jacobian), frame.n), math.nan)
        whole[:, frame.free] = jacobian / frame.units
        return whole

    def active_mask(self) -> Index:
        """As in SciPy: -1 for a variable that is on its lower bound or fixed, 1 on its upper."""
        y, mask = self.place(), np.full(self.frame.n, -1)
        mask[self.frame.free] = np.where(y <= self.box.lower, -1, y >= self.box.upper)
        return mask

    def scatter(self) -> float:
        """The measured noise in f, unless the best value shows that it belongs elsewhere.

        Zero itself shows nothing, as rounded output gives it, unless f is a sum of squares.
        """
        f = self.record.best_f
        level = self.record.accuracy.noise.measured(f) if f < math.inf else 0.0
        telling = f != 0 or self.plan.problem.residuals
        return 0.0 if telling and abs(f) < NO_CHANCE * level else level

    def noise(self) -> float:
        given = self.plan.problem.noise
        return self.scatter() if given is None else given

    def largest_term(self) -> float:
        """In a fit, the length of the terms of which the residuals are differences."""
        point, jacobian = self.point(), self.jacobian()
        assert point.r is not None
        if jacobian is None:
            return norm(point.r)
        terms = column_lengths(jacobian) * np.abs(self.frame.point_out(point.y))
        return max(norm(point.r), float(terms[np.isfinite(terms)].max(initial=0.0)))

    def cost_resolution(self) -> float:
        """In a fit, the least difference in cost that is neither rounding nor noise."""
        record, r = self.record, self.record.best_residuals
        assert r is not None
        weights = self.plan.loss.weights(r)
        slope = norm(r if weights is None else weights * r) / math.sqrt(r.size)
        rounding = float(np.finfo(self.frame.dtype).eps) * self.largest_term()
        return record.accuracy.cost_resolution(record.best_f, slope, rounding, self.noise())

    def _estimate(self) -> Estimate | None:
        """Derivatives that a solver worked out, if they hold at the best point.

        A descent's last trial, or a point of its differences, is often a rounding error lower
        than the point at which it took them.
        """
        record, estimate, y = self.record, self.record.estimate, self.record.best_x
        if estimate is None or y is None:
            return None
        if estimate.y is y or np.array_equal(estimate.y, y):
            return estimate
        accuracy, f, space, gap = record.accuracy, record.best_f, self.space, estimate.y - y
        if estimate.f - f <= accuracy.resolution(f) + accuracy.cancellation(f):
            return estimate if accuracy.same_place(space, y, estimate.y) else None
        # On a slope too, a Jacobian holds over the step of a forward difference.
        close = space.is_small(gap, norm(gap), y, 2 * math.sqrt(accuracy.eps))
        return estimate if close and estimate.jacobian is not None else None


def column_lengths(jacobian: Any) -> Vector:
    squares = jacobian.multiply(jacobian) if sparse.issparse(jacobian) else jacobian * jacobian
    return np.sqrt(np.ravel(squares.sum(axis=0)))
