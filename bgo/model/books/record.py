"""What a run has learnt. It lives outside the generators, which any stop may close."""

import copy
from typing import Any

from bgo.model.accuracy import Accuracy
from bgo.model.books.budget import Budget
from bgo.model.books.incumbent import Incumbent
from bgo.model.books.minima import LocalMinimum, Minima
from bgo.model.domain import Domain
from bgo.model.frame import Frame
from bgo.model.record import (
    LINE,
    LOCAL,
    SEARCH,
    LHSReport,
    LostCall,
    Note,
    Report,
    TRBReport,
    UGOReport,
)

FIRST_DESCENTS = 3  # of a run, at whose starts the user's derivatives are tested
SUSPECT_SHARE = 0.1  # of descents that f contradicted, beyond which chance is no explanation


class Record:
    """The ledger keeps the counts and offers points to `best`. The solvers add the rest."""

    def __init__(self, domain: Domain, frame: Frame) -> None:
        self.nfev = self.njev = self.nhev = self.nprec = self.nfail = 0
        self.budget = Budget()
        self.lost_calls: list[LostCall] = []
        self.domain, self.best = domain, Incumbent(domain, frame)
        self.accuracy = Accuracy()
        self.minima = Minima(frame.box.n)
        self.patterns: list[Any] = []  # the analysis of a sparse Hessian, shared by all descents
        self.attempts = 0
        self.descents = 0  # of a global search, ended or given up; one that is resumed counts once
        self.wrong_gradients = 0  # descents that ended where f contradicts the gradient
        self.suspect = ""  # a constraint whose values contradicted its Jacobian
        self.least_violations = 0  # descents that ended at a minimum of the violation
        self.is_aside = False
        self.trb, self.ugo, self.lhs = TRBReport(), UGOReport(), LHSReport()
        self.phases: dict[str, Report] = {SEARCH: Report(), LOCAL: self.trb, LINE: self.ugo}
        self.notes: list[Note] = []

    def aside(self) -> "Record":
        """For solvers that work away from the answer. Only a better point is taken from them."""
        other = copy.copy(self)
        other.accuracy, other.trb = copy.deepcopy(self.accuracy), copy.copy(self.trb)
        other.is_aside = True
        return other

    @property
    def doubts_derivatives(self) -> bool:
        """Whether the current descent should test the user's derivatives at its start."""
        early = self.trb.runs <= FIRST_DESCENTS and not self.is_aside
        return early or self.wrong_gradients > 0

    @property
    def is_misled(self) -> bool:
        """Whether so many descents have found the gradient wrong that the run cannot succeed."""
        return self.wrong_gradients > SUSPECT_SHARE * self.trb.runs

    @property
    def has_an_answer(self) -> bool:
        """Whether a search has tried a descent, and has a feasible point from that or a sample."""
        return self.descents > 0 and self.best.y is not None

    @property
    def cost(self) -> int:
        """Evaluations of f and g so far."""
        return self.nfev + self.njev

    def descents_to(self, minimum: LocalMinimum) -> int:
        """How many of the `descents` reached this minimum, or another of the same value."""
        tied = self.minima.tied_with(minimum.f, minimum.slack)
        return min(sum(each.hits for each in tied), self.descents)
