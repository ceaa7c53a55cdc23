"""When the default search has waited long enough for a better minimum.

If a descent reaches a basin with probability p, then k descents all miss it with probability about
exp(-k p). The best guide to the size of a better basin that is still unseen is the size of the best
one so far. So the wait is in proportion to 1 / p for that, which holds the risk the same for an
easy minimum and for a rare one. After r hits in N descents, Laplace's rule gives (r + 1) / (N + 2).
"""

from bgo.model.status import Ending, Rule, Status
from bgo.solvers.search.standing import Standing
from bgo.solvers.search.state import Search

# All empirical.
LEAST, MOST = 170.0, 1200.0  # the patience if every descent reaches the best minimum, and its cap
COVERING = 220.0  # times n is also a cap, since few calls cover a box of few variables
QUIET = 250.0  # the wait after which unfinished descents are taken up
COUNTED_VARIABLES = 30  # patience is per variable, up to this many


class Patience:
    def __init__(self, search: Search, standing: Standing) -> None:
        self._search, self._standing, self._options = search, standing, search.options
        self._applies = bool(search.options.patience) or not search.plan.budgeted
        whole = search.box.whole
        differenced = not (search.plan.problem.gradient or (whole is not None and whole.all()))
        self._calls = min(search.n, COUNTED_VARIABLES) * (2 if differenced else 1)

    def is_quiet(self) -> bool:
        """Whether gains have dried up, so that calls can be spared for the list of minima."""
        return self._has_waited(self._options.patience or QUIET)

    def is_spent(self) -> bool:
        """Whether the search may end."""
        return self.has_run_out()

    def has_run_out(self) -> bool:
        done = self._applies and (self._has_waited(self._value()) or self._is_misled())
        return done or self._out_of_attempts()

    def ending(self) -> Ending:
        if self._out_of_attempts():
            return self._search.attempts_used(self._options.attempts_max or 0)
        message = f"the search has stopped finding better minima (patience={self._value():.0f})"
        return Ending(
            Status.SUCCESS, f"{message}; set max_evals to search for longer", Rule.PATIENCE
        )

    def _has_waited(self, patience: float) -> bool:
        """No gain for so many calls per variable, nor for as long as the last gain took."""
        standing = self._standing
        return standing.wait > max(standing.improved_at, patience * self._calls)

    def _value(self) -> float:
        if self._options.patience:
            return self._options.patience
        record, best = self._search.record, self._standing.listed
        hits = 0 if best is None else record.descents_to(best)
        if hits < 2:  # the descent that found it is no measure of how rare it is
            return MOST
        return min(LEAST * (record.descents + 2) / (hits + 1), COVERING * self._search.n, MOST)

    def _is_misled(self) -> bool:
        """With a wrong gradient small gains never end, and the run fails whatever it finds."""
        search = self._search
        waited = search.record.cost > (self._options.patience or MOST) * self._calls
        return waited and search.record.is_misled

    def _out_of_attempts(self) -> bool:
        most = self._options.attempts_max
        return most is not None and self._standing.failures >= most
