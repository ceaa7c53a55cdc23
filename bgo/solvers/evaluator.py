"""How solvers ask for f and its derivatives, in the variables of one space.

Arrays that pass through here are never written to afterwards, so they can be shared.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import Matrix, Vector
from bgo.model.books.record import Record
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.problem import Problem
from bgo.model.record import SEARCH
from bgo.model.requests import (
    Block,
    Constraints,
    Gradient,
    Hessian,
    HessianProduct,
    Jacobian,
    Objective,
    ObjectiveAndGradient,
    Operator,
    OperatorProduct,
    Preconditioner,
    Residuals,
    Solver,
)
from bgo.model.space import Space
from bgo.solvers.linearisation import linearise
from bgo.solvers.measure.differences import Differences
from bgo.solvers.measure.inside import slopes_inside
from bgo.solvers.measure.stencil import Stencil
from bgo.solvers.polytope import Mirrors, nearest, ways_within

MOST_RESIDUALS = 4_000_000  # asked for in one block of samples
KEPT_RESIDUALS = 5000  # per sample; longer vectors are asked for again if a descent starts there


def value_request(problem: Problem) -> type[Objective | ObjectiveAndGradient | Residuals]:
    """The kind of request that gives f."""
    return Residuals if problem.residuals else ObjectiveAndGradient if problem.joint else Objective


class Tally:
    """Values and gradients asked for by one search, whichever of its evaluators asked."""

    __slots__ = ("barred", "spent")

    def __init__(self) -> None:
        self.spent = 0
        self.barred = 0  # points that failed because an evaluator was confined


class Evaluator:
    """Asks for whatever the problem has declared, on behalf of one search in one phase.

    To one that is `confined`, a point that breaks a constraint fails, as one outside the box does.
    One that has `mirrors` folds the points of `value` and `samples` into the linear constraints.
    """

    __slots__ = (
        "_constrained",
        "_is_frame",
        "_kind",
        "_mapped",
        "accuracy",
        "confined",
        "differences",
        "domain",
        "mirrors",
        "phase",
        "plan",
        "record",
        "space",
        "stencil",
        "tally",
    )

    def __init__(
        self,
        plan: Plan,
        record: Record,
        space: Space,
        phase: str = SEARCH,
        tally: Tally | None = None,
        confined: bool = False,
        mirrors: Mirrors | None = None,
    ) -> None:
        problem = plan.problem
        self.plan, self.record, self.space, self.phase = plan, record, space, phase
        self.accuracy, self.domain, self.confined = record.accuracy, record.domain, confined
        self.mirrors, self._constrained = mirrors, bool(record.domain.constraints)
        self.tally = tally or Tally()
        # `differences` are those of f. The `stencil` may also serve the constraints alone.
        self.differences = None if problem.gradient else Differences(space, record.accuracy)
        self.stencil = self.differences
        if problem.gradient and self._constrained and self.domain.differenced.any():
            self.stencil = Differences(space, record.accuracy.without_noise())
        self._is_frame = space.linear and space.free is None  # so derivatives need no chain rule
        self._mapped = plan.single or not self._is_frame or space.box.whole is not None
        self._kind = value_request(problem)

    def branch(self, phase: str, space: Space | None = None) -> "Evaluator":
        """An evaluator for another part of the same search."""
        space, mirrors = space or self.space, self.mirrors if phase == SEARCH else None
        return Evaluator(self.plan, self.record, space, phase, self.tally, self.confined, mirrors)

    def confine(self) -> "Evaluator":
        """For a solver that knows nothing of constraints."""
        return Evaluator(self.plan, self.record, self.space, self.phase, self.tally, True)

    def value(self, x: Vector, y: Vector | None = None) -> Solver[Point]:
        """Evaluate f, and keep what comes with it. `y` is x's exact image, if that is known."""
        if self._constrained:
            x, y = self._folded(x[None], None if y is None else y[None])
            return (yield from self._with_constraints(x, y))[0]
        x, y = self.place(x, y) if self._mapped else (x, x)
        self.tally.spent += 1
        reply = yield self._kind(y, self.phase)
        return Point(x, y, reply) if type(reply) is float else self._from_reply(x, y, reply)

    def _from_reply(self, x: Vector, y: Vector, reply: Any) -> Point:
        kind = self._kind
        if reply is None:
            return Point(x, y, math.inf)
        if kind is Objective:
            return Point(x, y, reply)
        f, extra = reply
        if kind is Residuals:
            return Point(x, y, f, None, extra)
        return Point(x, y, f, self._chain(x, extra))

    def value_at(self, y: Vector) -> Solver[Point]:
        """Evaluate f at a point of the frame."""
        return self.value(self.space.from_frame(y), y)

    def values(self, x: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        """Evaluate all rows: their places after rounding, f, and what came with each f."""
        return self._constrained_values(x) if self._constrained else self._own_values(x)

    def points(self, x: Matrix) -> Solver[tuple[Matrix, list[Point]]]:
        """Under constraints: the rows' places after rounding, and the point of each."""
        x, y = self.place(x, None)
        return x, (yield from self._with_constraints(x, y))

    def _constrained_values(self, x: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        x, points = yield from self.points(x)
        return x, np.array([point.f for point in points]), [point.r for point in points]

    def _own_values(self, x: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        self.tally.spent += len(x)
        x, y = self.place(x, None) if self._mapped else (x, x)
        reply = yield Block(self._kind, y, self.phase)
        return (x, reply, None) if self._kind is Objective else (x, *reply)

    def samples(self, x: Matrix) -> Solver["Samples"]:
        """Evaluate all rows, as points from which few descents will start."""
        if self._constrained:
            x, y = self._folded(x, None)
            points = yield from self._with_constraints(x, y)
            f, rank = np.array([(point.f, point.rank) for point in points]).T
            return Samples(self, x, f, points, rank)
        known = self.record.best.r
        if self._kind is not Residuals or (known is not None and known.size <= KEPT_RESIDUALS):
            return Samples(self, *(yield from self.values(x)))
        parts, done = [], 0
        while done < len(x):  # a few at a time, and without their residuals
            known = self.record.best.r
            rows = 1 if known is None else max(1, MOST_RESIDUALS // known.size)
            rows = max(rows, self.plan.batch_size)
            parts.append((yield from self.values(x[done : done + rows]))[:2])
            done += rows
        places, values = zip(*parts, strict=True)
        return Samples(self, np.vstack(places), np.concatenate(values), None)

    def point(self, x: Vector, f: float, extra: Point | Vector | None) -> Point:
        """The point for one row of a block."""
        if isinstance(extra, Point):
            return extra
        x, y = self.place(x, None) if self._mapped else (x, x)
        if self._kind is Residuals:
            return Point(x, y, f, None, extra)
        failed = extra is None or extra[0] != extra[0]
        return Point(x, y, f, None if failed else self._chain(x, extra))

    def gradient(self, point: Point) -> Solver[Vector | None]:
        """Fill in and return `point.g`; None if it fails.

        The constraints' slopes come with it, so that differences serve both at the same points.
        """
        if self._constrained and not self.confined:
            return self._with_constraint_slopes(point)
        return self.own_gradient(point)

    def _with_constraint_slopes(self, point: Point) -> Solver[Vector | None]:
        return point.g if (yield from linearise(self, point)) else None

    def own_gradient(self, point: Point) -> Solver[Vector | None]:
        if point.g is not None:
            return point.g
        if self._kind is Residuals:
            yield from self._find_jacobian(point)
        elif self.differences is not None:
            point.g = yield from self.differenced(Stencil(self._own_values, point.x, point.f))
            self._keep_estimate(point)
        elif self._kind is Objective:
            self.tally.spent += 1
            g = yield Gradient(point.y, self.phase)
            point.g = self._chain(point.x, g) if self._mapped else g
        elif not self.plan.problem._is_plain:  # whose descents move points between spaces
            point.g = (yield from self.value(point.x, point.y)).g
        return point.g

    def differenced(self, stencil: Stencil) -> Solver[Any | None]:
        """The slopes of f or, if the stencil has a vector, the transposed Jacobian of that."""
        assert self.stencil is not None
        if not self._constrained:
            return self.stencil.slopes(*stencil)
        return slopes_inside(self.stencil, stencil, self.space, self.domain)

    def inside(self, x: Vector) -> Vector:
        """The nearest place within the linear constraints, or x itself if there is none."""
        space, x = self.space, self.space.box.project(x)
        if not self.domain.is_linear or self.domain.is_well_inside(y := space.to_frame(x)):
            return x
        sizes = space.spread(space.sizes(x) * space.stretch(x))
        for movable in (space.frame_box.inside(y), True):  # a variable on a bound should stay there
            if (moved := nearest(self.domain, space.frame_box, y, sizes * movable)) is not None:
                return x if moved is y else space.from_frame(moved)
        return x

    def way_inside(self, x: Vector, reach: Vector) -> Vector | None:
        """A move of about that reach within the kept constraints; None if any such move is."""
        if not self.domain.is_kept:
            return None
        space, stretch = self.space, self.space.stretch(x)
        y, sizes = space.to_frame(x), space.spread(np.abs(reach) * stretch)
        ways = ways_within(self.domain, space.frame_box, y, sizes, 1.0, self.domain.kept)
        if ways is None:
            return None
        move: Vector = ways[0].sum(axis=0) / max(len(ways[0]), 1)
        return (move if space.free is None else move[space.free]) / stretch

    def gradients(self, x: Matrix) -> Solver[tuple[Matrix, Matrix]]:
        """The rows' places after rounding, and the user's gradients there; NaN where they fail."""
        if self._kind is Residuals:
            g = yield from self._gradients_in_turn(x)
            return self.place(x, None)[0] if self._mapped else x, g
        if self._kind is ObjectiveAndGradient:
            x, _, g = yield from self._own_values(x)
        else:
            self.tally.spent += len(x)
            x, y = self.place(x, None) if self._mapped else (x, x)
            g = yield Block(Gradient, y, self.phase)
        return x, self.columns(x, g)

    def _gradients_in_turn(self, x: Matrix) -> Solver[Matrix]:
        g = np.empty_like(x)
        for k, row in enumerate(x):
            found = yield from self.gradient_at(row)
            g[k] = math.nan if found is None else found
        return g

    def gradient_at(self, x: Vector) -> Solver[Vector | None]:
        """The gradient at a point whose value is not wanted."""
        if self._kind is Objective and self.differences is None:
            return (yield from self.own_gradient(self.point(x, math.nan, None)))
        point = yield from self.value(x)
        return (yield from self.own_gradient(point)) if point.f < math.inf else None

    def hessian(self, point: Point) -> Solver[Any]:
        """An array, a CSR matrix, an `Operator`, or None if it fails."""
        h = yield Hessian(point.y, self.phase)
        if self._is_frame or h is None or isinstance(h, Operator):
            return h
        if self.space.free is not None:
            h = h[self.space.free][:, self.space.free]
        stretch, extra = self.space.stretch(point.x), self._bending(point)
        if isinstance(h, np.ndarray):
            return stretch[:, None] * h * stretch + np.diag(extra)
        return (sparse.diags(stretch) @ h @ sparse.diags(stretch) + sparse.diags(extra)).tocsr()

    def product(self, point: Point, v: Vector, of: Operator | None = None) -> Solver[Vector | None]:
        """H v. The gate makes the request sparse if that is what the user declared."""
        w = v if self._is_frame else self.space.spread(v * self.space.stretch(point.x))
        hv: Vector | None
        if of is None:
            hv = yield HessianProduct(point.y, w, phase=self.phase)
        else:
            hv = yield OperatorProduct(point.y, of, w, self.phase)
        if self._is_frame or hv is None:
            return hv
        hv = self.columns(point.x, hv) + self._bending(point) * v
        return hv

    def precondition(self, point: Point, v: Vector) -> Solver[Vector | None]:
        stretch = 1.0 if self.space.linear else self.space.stretch(point.x)
        pv: Vector | None = yield Preconditioner(
            point.y, self.space.spread(v / stretch), self.phase
        )
        return None if pv is None else self.columns(point.x, pv) / stretch**2

    def estimate(self, point: Point) -> Point:
        """What is known at a point with a gradient, in the frame's variables."""
        g, jacobian = point.g, point.jacobian
        assert g is not None
        if not self.space.linear:
            shrink = 1 / self.space.stretch(point.x)
            g, jacobian = g * shrink, None if jacobian is None else scale_columns(jacobian, shrink)
        if self.space.free is not None:
            dense = isinstance(jacobian, np.ndarray)
            g, jacobian = self.space.spread(g), self.space.spread(jacobian) if dense else None
        known = Point(point.y, point.y, point.f, g, point.r, point.c)
        known.jacobian = jacobian
        return known

    def vouch(self, point: Point, rank: float) -> None:
        """Offer a point that is within the tolerance of the constraints as the best."""
        self.record.best.vouch(point, rank)
        if point.y is self.record.best.y and (self._kind is not Objective or self.differences):
            self._keep_estimate(point, is_feasible=True)

    def columns(self, x: Vector, slopes: Any) -> Any:
        """The chain rule: a gradient or a Jacobian of the frame, in the space's variables."""
        space = self.space
        if space.free is not None:
            slopes = slopes[space.free] if slopes.ndim == 1 else slopes[:, space.free]
        return slopes if space.linear else scale_columns(slopes, space.stretch(x))

    def set_slopes(self, point: Point, jacobian: Any) -> None:
        """Give the point the Jacobian of its residuals, or of f as a single row."""
        g = jacobian[0] if point.r is None else self.plan.loss.gradient(jacobian, point.r)
        if np.isfinite(g).all():
            point.g, point.jacobian = g, None if point.r is None else jacobian
            self._keep_estimate(point)

    def place(self, x: Vector, y: Vector | None) -> tuple[Vector, Vector]:
        """x and y as the user will see them."""
        y = self.space.to_frame(x) if y is None else y
        if self.plan.single or self.space.box.whole is not None:
            y = self.space.frame_box.rounded(y)
            y = y.astype(np.float32).astype(np.float64) if self.plan.single else y
            x = self.space.from_frame(y)
        return x, y

    def _folded(self, x: Matrix, y: Matrix | None) -> tuple[Matrix, Matrix]:
        x, y = self.place(x, y)
        if self.mirrors is None or (folded := self.mirrors.fold(y)) is y:
            return x, y
        return self.place(self.space.from_frame(folded), folded)

    def _with_constraints(self, x: Matrix, y: Matrix) -> Solver[list[Point]]:
        """Each point's constraints are asked directly after its f, for a simulator to give both."""
        domain, phase = self.domain, self.phase
        kinds = (self._kind, Constraints) if domain.nonlinear else (self._kind,)
        self.tally.spent += len(x)
        replies = yield [kind(place, phase) for place in y for kind in kinds]
        nonlinear = replies[1::2] if domain.nonlinear else [np.empty(0)] * len(x)
        points = []
        for i, (reply, values) in enumerate(zip(replies[:: len(kinds)], nonlinear, strict=True)):
            point = self._from_reply(x[i], y[i], None if values is None else reply)
            if point.f < math.inf:
                point.c = domain.values(y[i], values)
                point.rank = domain.rank(point, self.record.best.f)
            is_barred = self.confined and not domain.is_met(point)
            self.tally.barred += is_barred or (self.confined and not domain.holds(y[i]))
            points.append(Point(x[i], y[i], math.inf) if is_barred else point)
        return points

    def _chain(self, x: Vector, g: Any) -> Any:
        return g if g is None or self._is_frame else self.columns(x, g)

    def _bending(self, point: Point) -> Vector:
        """The diagonal that the map's own curvature adds to the Hessian."""
        assert point.g is not None
        return point.g * self.space.bend(point.x)

    def _find_jacobian(self, point: Point) -> Solver[None]:
        """Fill in the Jacobian, and the gradient that follows from it."""
        if point.r is None:
            point.r = (yield from self.value(point.x, point.y)).r
        if point.r is None:
            return
        if self.differences is not None:
            rows = yield from self.differenced(Stencil(self._own_values, point.x, point.f, point.r))
            jacobian = None if rows is None else rows.T
        else:
            self.tally.spent += 1
            jacobian = yield Jacobian(point.y, self.phase)
            jacobian = self._chain(point.x, jacobian)
        if jacobian is not None:
            self.set_slopes(point, jacobian)

    def _keep_estimate(self, point: Point, is_feasible: bool = False) -> None:
        """Leave derivatives for the result, if no lower point has any."""
        best = self.record.best
        wanted = point.g is not None and best.wants_slopes(point) and not self.record.is_aside
        if wanted and (is_feasible or self.domain.is_met(point)):
            best.estimate = self.estimate(point)


class Samples:
    """A block of evaluated rows. A `Point` is built only for those that are picked."""

    __slots__ = ("_evaluator", "_extras", "f", "rank", "x")

    def __init__(
        self, evaluator: Evaluator, x: Matrix, f: Vector, extras: Any, rank: Vector | None = None
    ) -> None:
        self._evaluator, self.x, self.f, self._extras = evaluator, x, f, extras
        self.rank = f if rank is None else rank

    def pick(self, row: int) -> Point:
        extra = None if self._extras is None else self._extras[row]
        return self._evaluator.point(self.x[row].copy(), self.f.item(row), extra)

    def lowest(self) -> Point:
        return self.pick(int(self.rank.argmin()))


def scale_columns(matrix: Any, factors: Vector) -> Any:
    return matrix * factors if isinstance(matrix, np.ndarray) else matrix @ sparse.diags(factors)
