"""What a run returns."""

import math
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from bgo.model.arrays import Vector


@dataclass(frozen=True, eq=False)
class Minimum:
    """A local minimum, and how many descents reached it."""

    x: Vector
    fun: float
    hits: int


class Evaluation(NamedTuple):
    """One evaluation of the objective; `fun` is NaN if it failed."""

    x: Vector
    fun: float


class ConstrainedEvaluation(Evaluation):
    """Still a pair. `maxcv` is NaN if the constraints failed there, or were not asked for."""

    maxcv = math.nan


@dataclass(frozen=True)
class Times:
    """CPU seconds of this process and wall seconds, by phase, evaluations included."""

    total: float
    univariate_global: float
    multivariate_local: float
    clock_total: float
    clock_univariate_global: float
    clock_multivariate_local: float


class Result(OptimizeResult):  # type: ignore[misc]
    """The best point of a run and how it was reached. `docs/reference.md` lists the fields."""

    def __missing__(self, name: str) -> object:
        """Old pickles lack the newer fields, and a result for SciPy lacks an unknown `jac`."""
        older = {"stopped_by": "", "cautions": [], "noise": 0.0, "maxcv": 0.0, "multipliers": []}
        return (older | {"jac": None})[name]

    def __repr__(self) -> str:
        minima = ", ".join(f"{m.fun:.7g} (x{m.hits})" for m in self.minima[:3])
        if len(self.minima) > 3:
            minima += f", and {len(self.minima) - 3} more"
        counts = (f"{name}={self[name]}" for name in ("nfev", "njev", "nhev", "nfail"))
        rows = {
            "problem": self.name,
            "message": self.message,
            "success": str(self.success),
            "status": f"{self.status.value} ({self.status.name})",
            **({"cost": repr(self.cost)} if "cost" in self else {"fun": repr(self.fun)}),
            "x": np.array2string(self.x, max_line_width=78, threshold=20, prefix=" " * 9),
            "maxcv": f"{self.maxcv:.3g}" if self.multipliers else "",
            "norm_pg": "" if self.jac is None else f"{self.norm_pg:.3g}",
            "minima": minima,
            "counts": ", ".join(counts),
            "seed": "" if self.seed is None else str(self.seed),
        }
        lines = [f"{key:>7}: {value}" for key, value in rows.items() if value]
        for caution in self.cautions:
            lines += textwrap.wrap(f"caution: {caution}", 100, subsequent_indent=" " * 9)
        return "\n".join(lines)

    __str__ = __repr__
