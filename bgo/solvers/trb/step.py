"""One trust-region step: reduce the model q(s) = g.s + s.Hs / 2 within the box and the radius.

A Cauchy search picks a face of the box. The model is minimised on that face, and the result is
projected back, which may fix more variables. Rounds of this repeat until the model's projected
gradient is small or the radius is reached. Every stage lowers q, so the step keeps the Cauchy
decrease on which convergence rests.

The radius is Euclidean. Another norm only shapes the region on each face: it is rescaled there
to agree with the Euclidean norm along the preconditioned gradient.
Reference: Lin & More, SIAM J. Optim. 9(4), 1999; More & Toraldo, SIAM J. Optim. 1(1), 1991.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from bgo.model.arrays import Index, Vector, abs_max, dot, norm, scale
from bgo.model.hessian import DENSE_LIMIT
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.record import TRBReport
from bgo.model.requests import Solver
from bgo.model.space import Space
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.base import Model
from bgo.solvers.protocol import Step
from bgo.solvers.subproblem.cauchy import Move, cauchy_point, projected_search
from bgo.solvers.subproblem.direct import Solution, solve_direct
from bgo.solvers.subproblem.dogleg import dogleg
from bgo.solvers.subproblem.gltr import Enough, solve_gltr
from bgo.solvers.subproblem.matrices import (
    DenseMatrix,
    Explicit,
    LowRank,
    ProductError,
    Products,
    Symmetric,
)
from bgo.solvers.subproblem.sparse import SparseMatrix
from bgo.solvers.trb.norms import AUTOMATIC, EUCLIDEAN, Norm, norm_from_entries

# All empirical.
ROUNDS = 30  # Cauchy searches per step
SEARCHES = 20  # projected searches per round, by the direct method
STALL = 0.25  # CG gives up a changing face when its gain falls to this share of its best
TIGHTEST = 1e-10  # the least relative residual that is asked of a subproblem
LOOSEST = 1e-3, 0.1  # the most that `gtol` excuses, where solves are cheap and where they are not


class Stepper:
    """Computes steps under one run's options."""

    def __init__(self, plan: Plan, report: TRBReport, space: Space) -> None:
        self._space, self._box, self._report = space, space.box, report
        self.options = options = plan.options.trb
        self._preconditioned = plan.problem.preconditioner
        self._plain = options.norm in (AUTOMATIC, EUCLIDEAN) and not self._preconditioned
        self._direct = options.subproblem_direct
        if self._direct is None and self._preconditioned:
            self._direct = False

    def is_direct(self, h: Symmetric) -> bool:
        """Whether to factorise: as the user said, or else if that is cheap."""
        if self._direct is not None:
            return self._direct
        return h.pattern.narrow if isinstance(h, SparseMatrix) else isinstance(h, Explicit)

    def inner_tolerance(
        self, model: Model, point: Point, first_slope: float, gtol: float | None
    ) -> float:
        """It falls with the gradient, for superlinear convergence, but not far beyond `gtol`."""
        x, g, rtol = point.x, point.g, self.options.stop_rel_cg
        assert g is not None
        if self.options.accurate_bqp:
            return TIGHTEST
        if model.exact and first_slope > 0:
            rtol = min(rtol, max(TIGHTEST, math.sqrt(norm(g) / first_slope)))
            if gtol:
                needed = 0.5 * gtol / self._space.gradient_norm(x, g)
                rtol = max(rtol, min(needed, LOOSEST[x.size > DENSE_LIMIT]))
        return rtol

    def step(
        self, evaluator: Evaluator, h: Symmetric, point: Point, radius: float, rtol: float
    ) -> Solver[Step]:
        """Reduce the model until its projected gradient has fallen by `rtol`."""
        box, direct, x, g = self._box, self.is_direct(h), point.x, point.g
        assert g is not None
        inverse = (
            Products(h.n, partial(evaluator.precondition, point)) if self._preconditioned else None
        )
        at = Move(x, g, 0.0, False)
        decrease, interior = 0.0, True
        residual = norm(g * box.movable(x, g))
        tolerance = rtol * residual
        searches = self.options.more_toraldo or (SEARCHES if direct else 1)
        for _ in range(ROUNDS):
            before, face = decrease, box.inside(at.x)
            at = yield from cauchy_point(h, box, at.x, at.g, radius, self.options.exact_gcp)
            decrease += at.decrease
            for _ in range(searches):
                inside = box.inside(at.x)
                free = inside.nonzero()[0]
                if not free.size:
                    break
                enough = None if direct else self._patience(at.x, free, (inside != face).any())
                w = yield from self._on_face(
                    h, inverse, free, at.g.take(free), radius, tolerance, enough
                )
                d = np.zeros(h.n)
                d[free] = w.s
                at = yield from projected_search(h, box, at.x, at.g, d)
                decrease += at.decrease
                interior = w.lam == 0
                if not at.blocked or norm(at.x - x) >= radius:
                    break
            if norm(at.x - x) >= 0.9 * radius or not (interior or at.blocked):
                return Step(at.x, at.x - x, decrease, False)
            if decrease <= before or norm(at.g * box.movable(at.x, at.g)) <= tolerance:
                break
            yield []
        return Step(at.x, at.x - x, decrease, True)

    def shortcut(self, model: Model, point: Point, room: float, radius: float) -> Step | None:
        """The minimiser over all movable variables, if it is feasible and frees no others.

        For a rough model, which is only a guess, its projection will do if that keeps half of the
        decrease. Most iterations end here, so this is written for speed: while x is known to have
        `room`, the bounds are not looked at.
        """
        h, x, g = model.matrix, point.x, point.g
        assert g is not None
        rough = not (model.exact or self.options.accurate_bqp)
        if not (self._plain and isinstance(h, Explicit) and self.is_direct(h)):
            return None
        box, free = self._box, None
        if room <= 0:
            free = box.movable(x, g).nonzero()[0]
            if not free.size:
                return Step(x, np.zeros(h.n), 0.0, True)
            s = np.zeros(h.n)
            s[free], interior = self._unbounded(h.restrict(free), g.take(free), radius, rough)
        else:
            s, interior = self._unbounded(h, g, radius, rough)
        decrease = -0.5 * dot(g, s) if interior else -dot(g, s) - 0.5 * dot(s, h.dot(s))
        trial, room = x + s, 0.999 * room - abs_max(s)
        if room <= 0:
            room = box.clearance(trial)
        if room >= 0:
            if interior and not rough and free is not None:
                released = box.movable(trial, g + h.dot(s))
                released[free] = False
                if released.any():
                    return None
            return Step(trial, s, decrease, interior, room)
        if not rough:
            return None
        trial = box.project(trial)
        s = trial - x
        kept = -dot(g, s) - 0.5 * dot(s, h.dot(s))
        return Step(trial, s, kept, interior) if kept >= 0.5 * decrease else None

    def _unbounded(self, h: Explicit, g: Vector, radius: float, rough: bool) -> tuple[Vector, bool]:
        """The step that ignores the box, and whether it is inside the region."""
        newton = None if isinstance(h, SparseMatrix) else h.solve(g)
        if newton is not None:
            self._report.factorizations += 1
            length = norm(scale(-1.0, newton))
            if length <= radius:
                return newton, True
            if rough and length < math.inf:
                return dogleg(h, g, newton, radius), False
        s, lam, work = solve_direct(h, g, radius)
        self._report.factorizations += work
        return s, lam == 0

    def _on_face(
        self,
        h: Symmetric,
        inverse: Symmetric | None,
        free: Index,
        g: Vector,
        radius: float,
        tolerance: float,
        enough: Enough | None,
    ) -> Solver[Solution]:
        """Solve the subproblem in the free variables: by GLTR if there is an `enough` test."""
        size, part, kind = norm(g), h.restrict(free), self.options.norm
        if size == 0:
            return Solution(g, 0.0, 0)
        shape = None
        if inverse is not None:
            shape = Norm(None, inverse.restrict(free))
        elif kind > AUTOMATIC or (kind == AUTOMATIC and enough):
            shape = norm_from_entries(part, kind, self.options.semi_bandwidth)
        rtol = min(0.5, 0.5 * tolerance / size)
        if shape is not None:
            with suppress(ProductError):  # a preconditioner that fails is done without
                pg = yield from shape.inverse.times(g / size)
                weight = dot(g, pg) / size
                if weight > 0:
                    reach = radius * math.sqrt(weight) / norm(pg)
                    return (yield from self._solve(part, g, reach, shape, rtol, enough))
        return (yield from self._solve(part, g, radius, None, rtol, enough))

    def _solve(
        self,
        h: Symmetric,
        g: Vector,
        radius: float,
        shape: Norm | None,
        rtol: float,
        enough: Enough | None,
    ) -> Solver[Solution]:
        if enough is not None:
            inverse = None if shape is None else shape.inverse
            solution = yield from solve_gltr(h, g, radius, inverse, rtol, enough=enough)
            self._report.cg_iter += solution.work
            return solution
        metric = None if shape is None else shape.matrix
        if shape is not None and metric is None:
            solve = (yield from shape.inverse.assemble()).factoriser(None)(0.0)
            if solve is None:
                raise ProductError
            metric = DenseMatrix(solve(np.eye(h.n)))
        if not isinstance(h, Explicit) or (metric is not None and isinstance(h, LowRank)):
            h = yield from h.assemble()
        solution = solve_direct(h, g, radius, metric)
        self._report.factorizations += solution.work
        return solution

    def _patience(self, x: Vector, free: Index, changing: bool | np.bool_) -> Enough:
        """Stop CG once its gains fade, if the face is still changing or CG has left the box."""
        low, high = (self._box.lower - x).take(free), (self._box.upper - x).take(free)
        best, count = 0.0, 0

        def enough(size: float, s: Vector, gain: float) -> bool:
            nonlocal best, count
            best, count = max(best, gain), count + 1
            if gain > STALL * best or count < 10:
                return False
            if changing:
                return True
            return count % 10 == 0 and bool(((size * s < low) | (size * s > high)).any())

        return enough
