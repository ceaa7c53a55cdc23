"""An evaluator that asks for the constraints beside f, and ranks points by both.

To the search, a point's value is f if it is feasible. Otherwise it is raised above the best
feasible value, and further by the worth of its violations, so the moves need no other comparison.
"""

import math
from typing import Any

import numpy as np

from bgo.model.arrays import Matrix, Vector
from bgo.model.domain import Candidate, Feasibility
from bgo.model.plan import Plan
from bgo.model.record import SEARCH, Record
from bgo.model.requests import ConstraintJacobian, Constraints, Solver
from bgo.model.space import Space
from bgo.solvers.evaluator import Evaluator, Point, Samples, Tally
from bgo.solvers.measure.differences import Differences
from bgo.solvers.measure.stencil import Stencil


class ConstrainedPoint(Point):
    """`plain` is the point as f alone sees it. `c` has the rows' values, and `a` their slopes."""

    __slots__ = ("a", "c", "plain")

    def __init__(self, plain: Point, c: Vector, f: float) -> None:
        super().__init__(plain.x, plain.y, f, None, plain.r)
        self.plain, self.c = plain, c
        self.a: Matrix | None = None

    def valued(self, f: float, g: Vector | None = None) -> "ConstrainedPoint":
        """The same point, as a descent shows it to the search."""
        point = ConstrainedPoint(self.plain, self.c, f)
        point.a, point.g = self.a, g
        return point

    @property
    def values(self) -> Vector:
        """f, and then the rows."""
        return np.append(self.plain.f, self.c)

    @property
    def slopes(self) -> tuple[Vector, Matrix]:
        """The gradient of f and the Jacobian of the rows, once they are known."""
        assert self.plain.g is not None and self.a is not None
        return self.plain.g, self.a

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.y, self.plain.f, self.plain.r, self.c)


class ConstrainedEvaluator(Evaluator):
    __slots__ = ("_stencil", "plain", "rows")

    def __init__(
        self,
        plan: Plan,
        record: Record,
        space: Space,
        phase: str = SEARCH,
        tally: Tally | None = None,
    ) -> None:
        super().__init__(plan, record, space, phase, tally)
        assert record.feasibility is not None
        self.rows: Feasibility = record.feasibility
        self.plain = Evaluator(plan, record, space, phase, self.tally)
        self._stencil = self.plain.differences or Differences(space, record)
        self.differences = self._stencil if self._lacks_slopes else self.plain.differences

    @property
    def _lacks_slopes(self) -> bool:
        return not all(each.has_jacobian for each in self.rows.nonlinear)

    def value(self, x: Vector, y: Vector | None = None) -> Solver[ConstrainedPoint]:
        x, y = self._place(x, y)
        return (yield from self._points(x[None], y[None]))[0]

    def values(self, x: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
        x, y = self._place(x, None)
        points = yield from self._points(x, y)
        return x, np.array([point.f for point in points]), points

    def samples(self, x: Matrix) -> Solver[Samples]:
        return Samples(self, *(yield from self.values(x)))

    def point(self, x: Vector, f: float, extra: Any) -> Point:
        assert isinstance(extra, ConstrainedPoint)
        return extra

    def gradient(self, point: Point) -> Solver[Vector | None]:
        """Of the ranking value, which has a kink wherever a constraint begins to bind."""
        assert isinstance(point, ConstrainedPoint)
        if point.g is None and (yield from self.linearise(point)):
            rows, (point.g, a) = self.rows, point.slopes
            if rows.weights is not None:
                signs = 1.0 * (point.c > rows.upper) - (point.c < rows.lower)
                point.g = point.g + (signs * rows.weights).dot(a)
        return point.g

    def linearise(self, point: ConstrainedPoint) -> Solver[bool]:
        """Fill in the derivatives of f and of the rows. False if they cannot be had."""
        if point.a is not None:
            return True
        rows, count = self.rows, len(self.rows.matrix)
        a = np.zeros((point.c.size, point.y.size))
        a[:count] = rows.matrix
        given = ~rows.differenced[count:]
        if given.any():
            reply = yield ConstraintJacobian(point.y, self.phase)
            if reply is None:
                return False
            a[count:][given] = reply
        together = self._lacks_slopes and self.plain.differences is not None
        if not together and (yield from self.plain.gradient(point.plain)) is None:
            return False
        a = self.columns(point.x, a)
        if self._lacks_slopes:
            slopes = yield from (self._both_slopes if together else self._row_slopes)(point)
            if slopes is None:
                return False
            a[rows.differenced] = slopes
        point.a = a
        return True

    def _points(self, x: Matrix, y: Matrix) -> Solver[list[ConstrainedPoint]]:
        """Each point's constraints are asked directly after its f, for a simulator to give both."""
        rows, phase = self.rows, self.phase
        kinds = (self._kind, Constraints) if rows.nonlinear else (self._kind,)
        self.tally.spent += len(x)
        replies = yield [kind(place, phase) for place in y for kind in kinds]
        nonlinear = replies[1::2] if rows.nonlinear else [np.empty(0)] * len(x)
        points = []
        for i, (reply, values) in enumerate(zip(replies[:: len(kinds)], nonlinear, strict=True)):
            plain = self.plain.from_reply(x[i], y[i], reply)
            if values is None or plain.f == math.inf:
                points.append(ConstrainedPoint(Point(x[i], y[i], math.inf), x[i, :0], math.inf))
            else:
                c = rows.values(y[i], values)
                points.append(ConstrainedPoint(plain, c, self._ranked(plain, c)))
        return points

    def _ranked(self, plain: Point, c: Vector) -> float:
        violations, weights = self.rows.violations(c), self.rows.weights
        if weights is None or not np.count_nonzero(violations):
            return plain.f
        return max(plain.f, self.record.best_f) + float(weights.dot(violations))

    def _both_slopes(self, point: ConstrainedPoint) -> Solver[Matrix | None]:
        """Difference f, or the residuals, along with the rows."""
        plain, chosen = point.plain, self.rows.differenced

        def stacked(at: ConstrainedPoint) -> Vector:
            own = np.array([at.plain.f]) if at.plain.r is None else at.plain.r
            return np.concatenate([own, at.c[chosen]])

        def values(block: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
            block, _, points = yield from self.values(block)
            extras = [stacked(each) if each.f < math.inf else None for each in points]
            return block, np.array([each.plain.f for each in points]), extras

        slopes = yield from self._slopes(Stencil(values, point.x, plain.f, stacked(point)))
        if slopes is None:
            return None
        own, rows = np.split(slopes.T, [1 if plain.r is None else plain.r.size])
        self.plain.set_slopes(plain, own)
        return None if plain.g is None else rows

    def _row_slopes(self, point: ConstrainedPoint) -> Solver[Matrix | None]:
        """Difference the rows alone, since f has its own gradient."""
        chosen = self.rows.differenced[len(self.rows.matrix) :]

        def values(block: Matrix) -> Solver[tuple[Matrix, Vector, Any]]:
            block, y = self._place(block, None)
            replies = yield [Constraints(place, self.phase) for place in y]
            f = np.array([math.inf if each is None else 0.0 for each in replies])
            return block, f, [None if each is None else each[chosen] for each in replies]

        stencil = Stencil(values, point.x, 0.0, point.c[self.rows.differenced])
        slopes = yield from self._slopes(stencil)
        return None if slopes is None else slopes.T

    def _slopes(self, stencil: Stencil) -> Solver[Any | None]:
        if self.rows.roughness:
            return self._stencil.fixed(stencil, self.rows.roughness)
        return self._stencil.slopes(*stencil)
