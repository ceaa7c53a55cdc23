"""When the default search has waited long enough for a better minimum."""

from bgo.model.status import Ending, Status
from bgo.solvers.search.auto.standing import Standing
from bgo.solvers.search.state import Search

# All empirical.
PATIENCE = (100.0, 500.0)  # when descents keep ending in known minima, and when they never do
COUNTED_VARIABLES = 30  # patience is per variable, up to this many
UNCORROBORATED = 2.0  # the factor on the default while the best minimum has been reached only once


class Patience:
    """`novelty` is the recent share of descents that ended somewhere new."""

    def __init__(self, search: Search, standing: Standing) -> None:
        self._search, self._standing, self._options = search, standing, search.options
        self._applies = bool(search.options.patience) or not search.plan.budgeted
        self._calls = min(search.n, COUNTED_VARIABLES) * (1 if search.plan.problem.gradient else 2)

    def has_waited(self, novelty: float) -> bool:
        """No gain for `patience` calls per variable, nor for as long as the last gain took."""
        standing = self._standing
        wait = standing.wait
        return wait > standing.improved_at and wait > self._value(novelty) * self._calls

    def is_spent(self, waited: bool) -> bool:
        return (waited and self._applies) or self._out_of_attempts()

    def ending(self, novelty: float) -> Ending:
        if self._out_of_attempts():
            return self._search.attempts_used(self._options.attempts_max or 0)
        patience = f"patience={self._value(novelty):.0f}"
        message = f"the search has stopped finding better minima ({patience})"
        return Ending(Status.SUCCESS, f"{message}; set max_evals to search for longer", "patience")

    def _value(self, novelty: float) -> float:
        if self._options.patience:
            return self._options.patience
        least, most = PATIENCE
        listed = self._standing.listed
        doubt = UNCORROBORATED if listed is None or listed.hits == 1 else 1.0
        return doubt * (least + (most - least) * novelty)

    def _out_of_attempts(self) -> bool:
        most = self._options.attempts_max
        return most is not None and self._standing.failures >= most
