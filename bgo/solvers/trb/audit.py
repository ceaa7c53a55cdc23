"""When to test the user's gradient against values of f. The tests are in `contradiction`.

Each costs evaluations, so they are made in a run's first descents, and later only with cause.
"""

from bgo.model.arrays import norm
from bgo.model.minima import Shape
from bgo.model.requests import Solver
from bgo.model.status import Ending
from bgo.solvers import endings
from bgo.solvers.evaluator import Evaluator, Point
from bgo.solvers.trb.contradiction import (
    WITHIN_NOISE,
    falls_against_gradient,
    lacks_entries,
    lower_nearby,
    measure_harm,
    misses_the_slope,
    rises_against_gradient,
)
from bgo.solvers.trb.trail import Trail
from bgo.solvers.trb.verdict import Restart, Verdict

TELLING = 1e6  # times the error in f: a fall that is exact enough to compare with the slopes
FIRST_DESCENTS = 3  # of a run, whose steps are compared with their slopes


class GradientAudit:
    """Belongs to one descent. It has nothing to say about a gradient from differences."""

    def __init__(self, evaluator: Evaluator, thorough: bool) -> None:
        self._evaluator, self._thorough, self._start_tested = evaluator, thorough, False

    def has_cause(self, ending: Ending, point: Point, trail: Trail) -> bool:
        """Whether this descent or an earlier one casts doubt on the gradient."""
        evaluator = self._evaluator
        if evaluator.differences is not None:
            return False
        telling = self._is_early() and ending is not endings.ABANDONED
        return bool(evaluator.record.wrong_gradients) or (
            telling and trail.defies_the_slopes(TELLING * evaluator.accuracy.error(point.f))
        )

    def at_the_start(self, trail: Trail) -> Solver[Verdict | None]:
        """A wrong factor shows best where the gradient was large."""
        if self._start_tested:
            return None
        self._start_tested = True
        return (yield from self._at(trail.start))

    def on_the_way(self, point: Point, trail: Trail) -> Solver[Verdict | None]:
        """A wrong gradient can make a descent crawl for ever. It is tested ever more rarely."""
        if self._evaluator.differences is not None or trail.iterations < trail.check_at:
            return None
        trail.put_off_check()
        if self._is_early() and not self._start_tested:
            return (yield from self.at_the_start(trail))
        return (yield from self._at(point))

    def at_the_end(
        self, ending: Ending, point: Point, trail: Trail, tested_nearby: bool
    ) -> Solver[Verdict | Restart | None]:
        """Does f rise where the gradient says that it falls, or fall where it says nothing?"""
        evaluator, met_gtol = self._evaluator, ending is endings.SMALL_GRADIENT
        if evaluator.differences is not None:
            return None
        assert point.g is not None
        suspect = self._is_early() or evaluator.record.wrong_gradients
        if suspect and (yield from lacks_entries(evaluator, point, trail)):
            return self._blame()
        wrong = not met_gtol and (yield from rises_against_gradient(evaluator, point, trail))
        vouched = tested_nearby or (met_gtol and trail.consistent and point.g.all())
        near = None if wrong or vouched else (yield from lower_nearby(evaluator, point))
        if wrong or (near and (yield from falls_against_gradient(evaluator, point, near))):
            harm = yield from measure_harm(evaluator, point)
            if harm is None:
                return endings.NOT_STATIONARY, Shape.BOWL
            if harm.matters:
                return self._blame()
            # f is known no better than the gradient can place its minimum.
            if harm.hidden > evaluator.accuracy.error(point.f) * WITHIN_NOISE:
                evaluator.accuracy.noise.add(point.f, harm.hidden)
            return ending, Shape.BOWL
        if near and ending is endings.CONVERGED and not evaluator.accuracy.noise.notable:
            return Restart(near, 4 * norm(near.x - point.x), None)
        return None

    def _is_early(self) -> bool:
        return self._thorough or self._evaluator.record.trb.runs <= FIRST_DESCENTS

    def _at(self, point: Point) -> Solver[Verdict | None]:
        if not (yield from misses_the_slope(self._evaluator, point)):
            return None
        harm = yield from measure_harm(self._evaluator, point)
        return self._blame() if harm is not None and harm.matters else None

    def _blame(self) -> Verdict:
        self._evaluator.record.wrong_gradients += 1
        return endings.WRONG_GRADIENT, Shape.BOWL
