"""How many evaluations a population may plan on, and when the end of the budget is near."""

import math

from bgo.solvers.search.state import Search

# All empirical.
# Evaluations per variable that a plan covers at most: without a budget, and with one. A search
# that has already used more may plan on as many again.
UNTOLD, FURTHEST = 1000, 5000
RESERVE, MOST_RESERVE = 0.08, 60  # for polishing: a share of what is left, and its cap per variable


class Horizon:
    """The budget is asked only for a new plan, since a journal stores each answer."""

    def __init__(self, search: Search) -> None:
        self._search, self._record = search, search.record
        self._due = self._limit = 0.0  # values of nfev: where the reserve begins, and ends
        self.end = math.inf  # the value of nfev at which the latest plan ends

    def plan(self) -> float:
        """The evaluations for a run and those after it, in all lines of search."""
        search, nfev = self._search, self._record.nfev
        left = search.budget_left()
        if nfev + left != self._limit:
            self._limit = nfev + left
            self._due = self._limit - min(RESERVE * left, MOST_RESERVE * search.n)
        furthest = (UNTOLD if left == math.inf else FURTHEST) * search.n
        self.end = max(min(self._due, nfev + max(nfev, furthest)), nfev + 1)
        return self.end - nfev

    @property
    def left(self) -> float:
        """Before the reserve; inf once that has begun, as a larger budget may follow it."""
        left = self._due - self._record.nfev
        return left if left > 0 else math.inf

    def is_closing(self, share: float = 1.0) -> bool:
        """Whether no more than this share of the reserve is left."""
        return 0 < self._limit - self._record.nfev <= share * (self._limit - self._due) < math.inf
