"""What a run has learnt. It lives outside the generators, which any stop may close."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from bgo.model.accuracy import Accuracy
from bgo.model.arrays import Vector
from bgo.model.books.minima import LocalMinimum, Minima
from bgo.model.domain import Feasibility
from bgo.model.status import Status

# The phases among which evaluations and time are shared out.
SEARCH, LOCAL, LINE = "search", "local", "line"
FIRST_DESCENTS = 3  # of a run, at whose starts the user's derivatives are tested
SUSPECT_SHARE = 0.1  # of descents that f contradicted, beyond which chance is no explanation


@dataclass(slots=True)
class Report:
    """Totals over one phase. `status` is that of the sub-solver's last completed run."""

    status: Status = Status.SUCCESS
    runs: int = 0
    iter: int = 0
    f_eval: int = 0
    g_eval: int = 0
    h_eval: int = 0
    cpu_time: float = 0.0
    clock_time: float = 0.0


@dataclass(slots=True)
class TRBReport(Report):
    """TRB's totals. `obj` to `n_free` describe the end of its best completed descent."""

    cg_iter: int = 0
    factorizations: int = 0
    obj: float = math.inf
    norm_pg: float = math.nan
    radius: float = math.nan
    n_free: int = 0


@dataclass(slots=True)
class UGOReport(Report):
    """UGO's totals. `dx_best` is the width of the last interval it chose."""

    dx_best: float = math.nan


@dataclass(slots=True)
class LHSReport:
    """How many Latin hypercubes were drawn."""

    status: Status = Status.SUCCESS
    runs: int = 0


class Note(NamedTuple):
    """Something a layer would like printed, if its `print_level` is at least `level`."""

    layer: str
    level: int
    iteration: int
    values: dict[str, float | str]


class Estimate(NamedTuple):
    """A point of the frame, with what a solver knows there. A fit also has the last two."""

    y: Vector
    f: float
    g: Vector
    residuals: Vector | None
    jacobian: Any


class LostCall(NamedTuple):
    """A call that gave no reply at all."""

    timeout: float | None  # the `eval_timeout` that it passed; None if its worker died


class Record:
    """Shared by the gate, which counts and keeps the best point, and the solvers."""

    def __init__(self, n: int) -> None:
        self.nfev = self.njev = self.nhev = self.nprec = self.nfail = 0
        self.best_f = math.inf
        self.best_x: Vector | None = None  # scaled, like all that solvers see
        self.best_g: Vector | None = None  # the gradient there, in the user's variables
        self.best_residuals: Vector | None = None
        self.best_jacobian: Any = None  # in the user's variables
        self.resolved: list[int] | None = None  # its weak directions that proved real, if checked
        self.jacobian_failed = False  # in the epilogue
        self.tie_unchecked = False  # calls failed while a fit looked for a nearer minimum
        self.lost_calls: list[LostCall] = []
        self.feasibility: Feasibility | None = None  # if there are constraints
        self.accuracy = Accuracy()
        self.minima = Minima(n)
        self.patterns: list[Any] = []  # the analysis of a sparse Hessian, shared by all descents
        self.attempts = 0
        self.descents = 0  # of a global search, ended or given up; one that is resumed counts once
        self.wrong_gradients = 0  # descents that ended where f contradicts the gradient
        self.estimate: Estimate | None = None  # the lowest point whose derivatives we worked out
        self.solution: Estimate | None = None  # the point that met `gtol`
        self.trb, self.ugo, self.lhs = TRBReport(), UGOReport(), LHSReport()
        self.phases: dict[str, Report] = {SEARCH: Report(), LOCAL: self.trb, LINE: self.ugo}
        self.notes: list[Note] = []

    @property
    def doubts_derivatives(self) -> bool:
        """Whether the current descent should test the user's derivatives at its start."""
        return self.trb.runs <= FIRST_DESCENTS or self.wrong_gradients > 0

    @property
    def is_misled(self) -> bool:
        """Whether so many descents have found the gradient wrong that the run cannot succeed."""
        return self.wrong_gradients > SUSPECT_SHARE * self.trb.runs

    @property
    def cost(self) -> int:
        """Evaluations of f and g so far."""
        return self.nfev + self.njev

    def descents_to(self, minimum: LocalMinimum) -> int:
        """How many of the `descents` reached this minimum, or another of the same value."""
        tied = self.minima.tied_with(minimum.f, minimum.slack)
        return min(sum(each.hits for each in tied), self.descents)
