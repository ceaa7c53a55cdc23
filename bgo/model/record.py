"""The reports of the sub-solvers, and their notes. Pickled results name this module."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bgo.model.status import Status

# The phases among which evaluations and time are shared out.
SEARCH, LOCAL, LINE = "search", "local", "line"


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


class LostCall(NamedTuple):
    """A call that gave no reply at all."""

    timeout: float | None  # the seconds that it was allowed; None if its worker died
    by_default: bool = False  # a fit chose that time, and not the user

    def was_hurried(self, eval_timeout: float | None) -> bool:
        """Whether a run with this setting would give the call longer."""
        if self.timeout is None:
            return False
        return not self.by_default if eval_timeout is None else self.timeout < eval_timeout


class GivenUp(Exception):
    """Raised to whoever made a call in this process that has passed its allowance."""

    def __init__(self, function: str, lost: LostCall) -> None:
        self.function, self.lost = function, lost
