"""What to make of a descent under constraints that wants to stop.

The questions are those of TRB's review, and so are the measurements. They are taken on the `Face`
of the constraints that hold the point, where f has as many directions as those leave it. A lower
point there is only a hint: it counts if a descent from it ends lower.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import EPS, Matrix, Vector, abs_max, dot
from bgo.model.books.minima import Shape
from bgo.model.point import Point
from bgo.model.requests import Solver
from bgo.model.status import Ending, Rule
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.measure.curvature import Measured, measure_hessian
from bgo.solvers.measure.noise import survey_roughness
from bgo.solvers.measure.plateau import cross_plateau
from bgo.solvers.measure.saddle import leave_saddle, pass_inflection
from bgo.solvers.measure.slope import STATIONARY
from bgo.solvers.sqp.descent import End, Start
from bgo.solvers.sqp.face import Face, face_of
from bgo.solvers.sqp.pieces import Pieces
from bgo.solvers.sqp.step import Subproblem
from bgo.solvers.trb.review import FEW
from bgo.solvers.trb.stopping import SMALL_STEP


class Verdict(NamedTuple):
    end: End
    ending: Ending
    shape: Shape = Shape.BOWL


class Review:
    """`descend` runs the descent on from a start, whose first radius was `radius`."""

    def __init__(
        self,
        evaluator: Evaluator,
        descend: Callable[[Start], Solver[End]],
        radius: float,
        thorough: bool,
    ) -> None:
        self._evaluator, self._accuracy = evaluator, evaluator.accuracy
        self._descend, self._radius, self._thorough = descend, radius, thorough

    def conclude(self, end: End) -> Solver[Verdict | End]:
        """The verdict, or a new end that needs a review of its own."""
        face = face_of(self._evaluator, end.point, end.pieces, end.duals)
        finding = yield from self._roughness(end, face)
        if finding is not None:
            return finding
        stencil = self._evaluator.stencil
        if stencil is not None and not stencil.central and self._accuracy.eps > EPS:
            # In single precision, forward differences cannot even tell which constraints bind.
            again = yield from self._descend(self._afresh(end.point, end.b))
            if again.point.rank < math.inf:
                return again
        if face is None:
            return Verdict(end, endings.CONVERGED)
        if face.differences is not None:
            face.differences.refine()
        found = None
        if (yield from face.gradient(face.origin)) is not None:
            whole = face.free.size <= FEW
            found = yield from measure_hessian(face, face.origin, whole)
        if found is None:
            met = end.ending is endings.SMALL_GRADIENT
            return Verdict(end, endings.CONVERGED if met else end.ending)
        finding = yield from self._stiff_model(end, face, found)
        if not isinstance(finding, Verdict) or finding.ending is not endings.CONVERGED:
            return finding
        return (yield from self._shape(finding.end, face, found))

    def _roughness(self, end: End, face: Face | None) -> Solver[Verdict | End | None]:
        """Is f noisy, or at a kink? Either can stop a descent anywhere."""
        evaluator, accuracy, point = self._evaluator, self._accuracy, end.point
        unknown = evaluator.differences is not None and not accuracy.noise.is_known_at(point.f)
        if not (unknown or end.ending is endings.NOT_STATIONARY) or end.pieces.owners.size:
            return None
        assumed = accuracy.error(point.f)
        if face is None:
            rough = yield from survey_roughness(evaluator, point)
        else:
            rough = yield from survey_roughness(face, face.origin)
            accuracy.add_noise(point.f, rough.noise)
            assumed = max(assumed, accuracy.eps * abs(face.origin.f))
        if rough.kink:
            return Verdict(end, endings.AT_KINK, Shape.KINK)
        if rough.noise > 10 * assumed and accuracy.is_noisy(point.f):
            return (yield from self._descend(self._afresh(point, None)))
        return None

    def _stiff_model(self, end: End, face: Face, found: Measured) -> Solver[Verdict | End]:
        """Does the measured curvature promise a fall, and does the descent then go on?"""
        origin, accuracy, point = face.origin, face.accuracy, end.point
        if end.ending is endings.SMALL_GRADIENT:
            return Verdict(end, endings.CONVERGED)
        promise, s = _promise(face, found.convex)
        tiny = face.space.is_small(s, abs_max(s), origin.x, SMALL_STEP)
        if tiny or promise <= accuracy.margin(origin.f):
            return Verdict(end, endings.CONVERGED)
        b = _with_curvature(end.b, face, found.convex) if found.complete else end.b
        again = yield from self._descend(self._afresh(point, b))
        notable = STATIONARY * abs(origin.f) + 3 * accuracy.margin(origin.f)
        near = accuracy.same_place(self._evaluator.space, point.x, again.point.x)
        vanishes = near and abs(again.point.rank) < 0.5 * abs(point.rank)  # as it may for ever
        gain = point.rank - again.point.rank
        if gain > (notable if near else accuracy.margin(origin.f)) and not vanishes:
            return again
        end = again if again.point.rank < point.rank else end
        if again.ending.rule is Rule.CONVERGED or promise <= notable + accuracy.cancellation(
            point.f
        ):
            return Verdict(end, endings.CONVERGED)
        if end.pieces.owners.size and not again.is_blocked:  # cuts give only a rough face
            return Verdict(end, endings.AT_KINK, Shape.KINK)
        return Verdict(end, endings.BLOCKED if again.is_blocked else endings.NOT_STATIONARY)

    def _shape(self, end: End, face: Face, found: Measured) -> Solver[Verdict | End]:
        """Is this a plateau, an inflection or a saddle?"""
        origin, differences, shape = face.origin, face.differences, Shape.BOWL
        h = found.hessian if found.complete else None
        diagonal = differences.beyond_noise(origin.f) if differences else found.hessian.diagonal()
        slope = abs_max(end.point.slopes[0])
        for look in (
            cross_plateau(face, origin, diagonal),
            pass_inflection(face, origin, diagonal, None),
            leave_saddle(face, origin, h, [], slope, self._thorough),
        ):
            seen = yield from look
            if isinstance(seen, Point):
                start = yield from self._evaluator.value(self._evaluator.inside(face.full(seen.x)))
                again = yield from self._descend(
                    Start(start, 4 * abs_max(seen.x - origin.x) or self._radius)
                )
                if again.point.rank < end.point.rank - face.accuracy.margin(origin.f):
                    return again
            elif seen is not None and shape is Shape.BOWL:
                shape = seen
        return Verdict(end, endings.CONVERGED, shape)

    def _afresh(self, point: Point, b: Matrix | None) -> Start:
        """With the best slopes that differences can give."""
        stencil = self._evaluator.stencil
        if stencil is None:
            return Start(point, self._radius, b)
        stencil.refine()
        return Start(point.afresh(), self._radius, b)


def _promise(face: Face, h: Matrix) -> tuple[float, Vector]:
    """The fall that the model expects within the box and the variables' sizes, and its step."""
    x, g, empty = face.origin.x, face.origin.g, np.empty(0)
    assert g is not None
    none = Pieces(empty, np.empty((0, x.size)), empty, empty, np.empty(0, np.intp))
    proposal = Subproblem(x, g, h, none, face.space.box).step(abs_max(face.space.sizes(x)))
    if proposal is None:
        return math.inf, face.space.sizes(x)
    return -dot(proposal.s, g + 0.5 * h.dot(proposal.s)), proposal.s


def _with_curvature(b: Matrix, face: Face, h: Matrix) -> Matrix:
    """h along the face. Across it, where the constraints decide the step, b's diagonal will do."""
    across = np.eye(len(b))
    across[:, face.free] -= face.basis.T
    joined: Matrix = across.T.dot(b.diagonal()[:, None] * across)
    joined[np.ix_(face.free, face.free)] += h
    return joined
