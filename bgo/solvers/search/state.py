"""What the searches of one run share: the window, the champion, and the way to descend."""

import math

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.frame import Frame
from bgo.model.minima import Basin
from bgo.model.plan import Plan
from bgo.model.record import LINE, LOCAL, SEARCH, Note, Record
from bgo.model.requests import Solver
from bgo.model.status import Ending, Status
from bgo.solvers.oracle import Oracle, Point
from bgo.solvers.search.window import Window
from bgo.solvers.trb.descent import TRB, Outcome, Watch
from bgo.solvers.trb.endings import FAILED_START, Tolerance
from bgo.solvers.trb.models import Model

FULL_ACCURACY = 1e-8  # the step, relative to x, at which a descent has converged


class Unbounded(Exception):
    """A descent ran off to infinity, which ends the whole search."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Search:
    def __init__(self, plan: Plan, frame: Frame, record: Record, rng: np.random.Generator) -> None:
        self.plan, self.options, self.record, self.rng = plan, plan.options, record, rng
        self.box, self.n, self.starts = frame.box, frame.box.n, frame.starts
        self.window = Window(self.box, frame.starts)
        self.oracle = Oracle(plan, self.box, record, SEARCH)
        self.line_oracle = Oracle(plan, self.box, record, LINE)
        self.trb = TRB(Oracle(plan, self.box, record, LOCAL))
        self.champion: Point | None = None  # the lowest point at which a descent has ended
        self.champion_ending = FAILED_START
        trb = plan.options.trb
        maxit: float | None = trb.maxit
        if maxit is None:
            alone = plan.method == "local"
            maxit = (
                math.inf if alone and plan.budgeted else (10_000 if alone else 1000) + 10 * self.n
            )
        self.accurate = Tolerance(FULL_ACCURACY, maxit, trb.stop_pg_absolute, trb.stop_pg_relative)

    def random_point(self) -> Vector:
        return self.window.place(self.rng.random(self.n))

    def beats(self, f: float, other: float) -> bool:
        """Whether f is lower than `other` by more than rounding."""
        return f < other - 100 * self.record.eps * abs(f)

    def descend(
        self,
        start: Point,
        radius: float,
        tolerance: Tolerance | None = None,
        watch: Watch | None = None,
        like: Model | None = None,
    ) -> Solver[Outcome]:
        """Run TRB, and crown its end point if that is the lowest so far."""
        outcome = yield from self.trb.descend(
            start, radius, tolerance or self.accurate, watch, like
        )
        point = outcome.point
        if point.f < (math.inf if self.champion is None else self.champion.f):
            self.champion, self.champion_ending = point, outcome.ending
            self.window.follow(point.x)
        if outcome.ending.status == Status.UNBOUNDED:
            raise Unbounded(outcome.ending)
        return outcome

    def register(self, outcome: Outcome) -> Basin:
        """Enter the end of a descent in the catalogue. Only a converged one is confirmed."""
        point, minima = outcome.point, self.record.minima
        confirmed = outcome.ending.status == Status.SUCCESS
        if confirmed and outcome.level:
            # A plateau is one minimum, not one for every point on it.
            for basin in minima.between(point.f, point.f):
                basin.hits += 1
                return basin
        basin = Basin(point.x, point.f, outcome.blur, confirmed)
        return minima.add(basin, self.box.size(point.x))

    def attempts_used(self, count: float) -> Ending:
        return Ending(Status.SUCCESS, f"attempts_max={count} attempts in a row found nothing lower")

    def note(self, move: str, f: float) -> None:
        """Count one attempt at a better minimum, and report it at print level 2."""
        record = self.record
        record.attempts += 1
        if self.options.print_level > 1:
            values: dict[str, float | str] = {"move": move, "f": f, "best": record.best_f}
            values |= {"minima": len(record.minima.basins), "f_evals": record.nfev}
            record.notes.append(Note("bgo", 2, record.attempts, values))
