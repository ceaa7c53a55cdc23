"""The point that a run will return, and what is known there. Nothing here evaluates."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import Index, Vector, norm
from bgo.model.books.minima import LocalMinimum, Shape
from bgo.model.books.profiles import Profiles
from bgo.model.books.record import Record
from bgo.model.domain import Balance
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.space import Space, typical_sizes
from bgo.solvers.evaluator import Evaluator, scale_columns

# Shares of the frame's unit, and of f's scale, within which a lower point is in a kink's well.
BESIDE_KINK, BELOW_KINK = 1e-2, 0.1  # empirical
# Values that scatter do not come within this share of their scatter of zero by chance.
NO_CHANCE = 1e-3


class Answer:
    """A view of the record's best point. Derivatives are in the user's variables, or None."""

    def __init__(
        self, plan: Plan, frame: Frame, record: Record, affords: Callable[[int], bool]
    ) -> None:
        """`affords` says if the budget has so many evaluations left, lest some be spent in vain."""
        self.affords = affords
        self.plan, self.frame, self.record, self._best = plan, frame, record, record.best
        self.box = self.frame.full_box
        self.profiles: Profiles | None = None  # once the search for intervals has begun
        self.resolved: list[int] | None = None  # weak directions that proved real, once checked
        self.stepwise: list[
            int
        ] = []  # variables with no slope, which longer moves showed to matter
        self.jacobian_failed = False
        self.tie_unchecked = False  # calls failed while a fit looked for a nearer minimum

    def hold(self, point: Point, jacobian: Any) -> None:
        """Make this the answer of a fit, whatever else is as low."""
        self._best.hold(point, jacobian)
        self.resolved = None

    @contextmanager
    def kept_above(self, floor: float) -> Iterator[None]:
        """Come back to this answer however the block ends, unless f has been below `floor`.

        Along a level valley, rounding alone would otherwise carry the best point away.
        """
        best = self._best
        point, g, jacobian, best.held = self.point(), best.g, best.jacobian, False
        try:
            yield
        finally:
            if best.f >= floor:
                best.hold(point, jacobian)
                best.g = g
            else:
                best.preferred = self.resolved = None

    def point(self) -> Point:
        """In the frame. If none is feasible it is the least infeasible, and else the start."""
        if self._best.point is not None:
            return self._best.point.afresh(self._best.point.y)
        frame = self.frame
        y = frame.starts[0] if len(frame.starts) else frame.box.project(np.zeros(frame.box.n))
        return Point(y, y, math.inf)

    def place(self) -> Vector:
        return (self._best.point or self.point()).y

    def reported(self) -> tuple[Point, Vector | None]:
        """The point for the result, and its gradient. A fit has moved to any preferred one."""
        point, g, met = self.point(), self.gradient(), self._best.preferred
        if met is None or met.g is None or self.plan.problem.residuals:
            return point, g
        if self.projected_norm(point.y, g) <= self.record.trb.norm_pg:
            return point, g
        return met, self.frame.spread(met.g / self.frame.units, fill=math.nan)

    def projected_norm(self, y: Vector, g: Vector | None) -> float:
        """The norm of the projected gradient, for a point of the frame and the user's gradient."""
        if g is None:
            return math.nan
        return self.box.gradient_norm(y, self.frame.select(g) * self.frame.units) if y.size else 0.0

    def balance(self) -> Balance | None:
        """How the constraints hold the answer, if it is a minimum."""
        minimum = self.minimum() if self.record.domain.constraints else None
        return None if minimum is None else minimum.balance

    @cached_property
    def space(self) -> Space:
        """The frame's variables, with the sizes that the user's bounds and starts imply."""
        return Space(self.box, typical_sizes(self.box, self.frame.starts))

    def evaluator(self, space: Space | None = None) -> Evaluator:
        return Evaluator(self.plan, self.record, space or self.space)

    def minimum(self) -> LocalMinimum | None:
        """The listed minimum for which the best point stands."""
        return self.minimum_at(self.place(), self.record.best.f)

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
        if record.best.r is not None:
            jacobian = self.jacobian()
            loss = self.plan.loss
            return None if jacobian is None else loss.gradient(jacobian, record.best.r)
        if record.best.g is not None:
            return record.best.g.astype(frame.dtype)
        estimate = self._estimate()
        if estimate is None or estimate.g is None:
            return None
        g = np.where(self.box.continuous, estimate.g, math.nan)
        return frame.spread(g / frame.units, fill=math.nan)

    def jacobian(self) -> Any:
        if self.record.best.jacobian is not None:
            return self.record.best.jacobian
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
        f = self.record.best.f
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
        record, r = self.record, self.record.best.r
        assert r is not None
        weights = self.plan.loss.weights(r)
        slope = norm(r if weights is None else weights * r) / math.sqrt(r.size)
        rounding = float(np.finfo(self.frame.dtype).eps) * self.largest_term()
        return record.accuracy.cost_resolution(record.best.f, slope, rounding, self.noise())

    def _estimate(self) -> Point | None:
        """Derivatives that a solver worked out, if they hold at the best point.

        A descent's last trial, or a point of its differences, is often a rounding error lower
        than the point at which it took them.
        """
        record, estimate, y = self.record, self.record.best.estimate, self.record.best.y
        if estimate is None or y is None:
            return None
        if estimate.y is y or np.array_equal(estimate.y, y):
            return estimate
        accuracy, f, space, gap = record.accuracy, record.best.f, self.space, estimate.y - y
        if estimate.f - f <= accuracy.resolution(f) + accuracy.cancellation(f):
            return estimate if accuracy.same_place(space, y, estimate.y) else None
        # On a slope too, a Jacobian holds over the step of a forward difference.
        close = space.is_small(gap, norm(gap), y, 2 * math.sqrt(accuracy.eps))
        return estimate if close and estimate.jacobian is not None else None


def column_lengths(jacobian: Any) -> Vector:
    squares = jacobian.multiply(jacobian) if sparse.issparse(jacobian) else jacobian * jacobian
    return np.sqrt(np.ravel(squares.sum(axis=0)))
