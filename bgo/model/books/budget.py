"""How a search learns what is left of its budget.

A journal stores each answer and gives it again in a replay. So a run with a larger budget repeats
the requests of the one that it continues, and only then learns that it has more.
"""

import math
from collections.abc import Callable


class Budget:
    def __init__(self) -> None:
        self.total = math.inf  # evaluations for the search, if the user has limited them
        self.through: Callable[[int, float], float] | None = None  # a journal, by question number
        self._questions = 0

    def left_after(self, nfev: int) -> float:
        """Each answer may take a row in a journal, so ask once for many evaluations."""
        left = max(self.total - nfev, 0.0)
        self._questions += 1
        return left if self.through is None else self.through(self._questions, left)
