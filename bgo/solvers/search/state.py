"""What the searches of one run share: the starts, the champion, and the way to descend."""

import math
from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.books.minima import LocalMinimum
from bgo.model.books.record import Record
from bgo.model.frame import Frame
from bgo.model.plan import Plan
from bgo.model.point import Point
from bgo.model.record import Note
from bgo.model.requests import Solver
from bgo.model.space import Decades, expected_decades, first_space
from bgo.model.status import Ending, Rule, Status
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.polytope import Mirrors, nearest
from bgo.solvers.protocol import Curvature, Outcome, Watch
from bgo.solvers.search.standing import Standing
from bgo.solvers.search.view import View, view_of
from bgo.solvers.side_by_side import Urgent, side_by_side

# Where lanes open gradually: the descents that must have ended for each, and the fewest lanes that
# are quicker than one (both empirical).
DESCENTS_PER_LANE, FEWEST_LANES = 8, 6


class Unbounded(Exception):
    """A descent ran off to infinity, which ends the whole search."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Search:
    def __init__(self, plan: Plan, frame: Frame, record: Record, rng: np.random.Generator) -> None:
        self.plan, self.options, self.record, self.rng = plan, plan.options, record, rng
        self.accuracy = record.accuracy
        self.box, self.n, self.starts = frame.box, frame.box.n, frame.starts
        self.mirrors = Mirrors(record.domain, self.box) if record.domain.is_linear else None
        if self.mirrors is not None and len(self.starts):
            self.starts = np.array([self.inside(y) for y in self.starts])
        words = np.array(plan.problem.scale)
        self.scale = words[frame.free] if words.ndim else words.repeat(self.n)
        self.unscaled = self.scale == "auto"
        space = first_space(self.box, self.starts, self.scale == "log")
        self.view = view_of(plan, record, space, self.starts)  # as the user declared it
        self.standing = Standing(record, self.box.lower)

    def evaluator(self, view: View | None = None) -> Evaluator:
        """For a new search, which has spent nothing."""
        space = (view or self.view).space
        return Evaluator(self.plan, self.record, space, mirrors=self.mirrors)

    def inside(self, y: Vector) -> Vector:
        """A start, moved onto the linear constraints: if that will do, by continuous variables."""
        for movable in (self.box.continuous, True):
            moved = nearest(self.record.domain, self.box, y, np.ones(self.n) * movable)
            if moved is not None:
                return self.box.rounded(moved)
        return y

    def budget_left(self) -> float:
        """Evaluations, or inf if `max_evals` is not set. A later answer may be larger."""
        return self.record.budget.left_after(self.record.nfev)

    def lanes(self) -> int:
        """How many searches may now advance side by side."""
        most = self.plan.batch_size
        if not self.options.gradual:
            return most
        earned = self.record.descents // DESCENTS_PER_LANE
        return 1 if earned < FEWEST_LANES else min(earned, most)

    def side_by_side(
        self, jobs: Iterator[Solver[object]], urgent: Urgent | None = None
    ) -> Solver[None]:
        """Run the jobs in those lanes."""
        lanes = self.lanes if self.options.gradual else None
        return side_by_side(jobs, self.plan.batch_size, self.plan.asynchronous, urgent, lanes)

    def is_held_at(self, minimum: LocalMinimum | None) -> bool:
        """Whether a constraint binds there. Until it is a listed minimum, one may."""
        if minimum is None:
            return bool(self.record.domain.constraints)
        return minimum.balance is not None and minimum.balance.binds

    def expected_decades(self) -> Decades:
        """Of the variables whose scale the user has left to us."""
        decades = expected_decades(self.box, self.starts, self.unscaled)
        # Logarithms bend linear constraints, and slow the way to a vertex at a bound of zero.
        doubted = decades is Decades.LIKELY and self.plan.problem.constraints
        return Decades.POSSIBLE if doubted and not self.plan.problem.residuals else decades

    def logarithmic_view(self) -> View | None:
        """Logarithmic also in those variables; None if that is no different."""
        space = first_space(self.box, self.starts, self.view.space.warped, self.unscaled)
        if not (space.warped & self.unscaled).any():
            return None
        return view_of(self.plan, self.record, space, self.starts)

    def descend(
        self,
        evaluator: Evaluator,
        view: View,
        start: Point,
        radius: float,
        watch: Watch | None = None,
        like: Curvature | None = None,
        thorough: bool = False,
    ) -> Solver[Outcome]:
        """The champion is the descent that has ended lowest."""
        outcome = yield from view.descender.descend(evaluator, start, radius, watch, like, thorough)
        if (
            outcome.point.rank <= self.standing.champion.point.rank
            and outcome.point.rank < math.inf
        ):
            self.standing.champion = outcome
            view.window.follow(outcome.point.x)
        if outcome.ending.status == Status.UNBOUNDED:
            raise Unbounded(outcome.ending)
        return outcome

    def attempts_used(self, count: float) -> Ending:
        message = f"attempts_max={count} attempts in a row found nothing lower"
        return Ending(Status.SUCCESS, message, Rule.ATTEMPTS_MAX)

    def note(self, move: str, f: float) -> None:
        """Count one attempt at a better minimum, and report it at print level 2."""
        record = self.record
        record.attempts += 1
        if self.options.print_level > 1:
            values: dict[str, float | str] = {"move": move, "f": f, "best": record.best.f}
            values |= {"minima": len(record.minima.entries), "f_evals": record.nfev}
            record.notes.append(Note("bgo", 2, record.attempts, values))
