"""What a run returns."""

import math
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from bgo.model.arrays import Vector
from bgo.model.table import Legend, strongest_correlations, table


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


class Profile(NamedTuple):
    """Rising values `x` of one variable, and at each the least f that the others can reach."""

    x: Vector
    fun: Vector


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

    _legend: Legend | None = None  # a true attribute, so that it is none of the keys

    def __missing__(self, name: str) -> object:
        """Old pickles lack the newer fields, and a result for SciPy lacks an unknown `jac`."""
        older = {"stopped_by": "", "cautions": [], "noise": 0.0, "maxcv": 0.0, "multipliers": []}
        return (older | dict.fromkeys(("jac", "covariance", "intervals", "profiles")))[name]

    def __repr__(self) -> str:
        minima = ", ".join(f"{m.fun:.7g} (x{m.hits})" for m in self.minima[:3])
        if len(self.minima) > 3:
            minima += f", and {len(self.minima) - 3} more"
        counts = (f"{name}={self[name]}" for name in ("nfev", "njev", "nhev", "nfail"))
        tabulated = self._table()
        x = np.array2string(self.x, max_line_width=78, threshold=20, prefix=" " * 9)
        rows = {
            "problem": self.name,
            "message": self.message,
            "success": str(self.success),
            "status": f"{self.status.value} ({self.status.name})",
            **({"cost": repr(self.cost)} if "cost" in self else {"fun": repr(self.fun)}),
            "x": "" if tabulated else x,
            "maxcv": f"{self.maxcv:.3g}" if self.multipliers else "",
            "norm_pg": "" if self.jac is None else f"{self.norm_pg:.3g}",
            "minima": minima,
            "search": self._evidence(),
            "counts": ", ".join(counts),
            "seed": "" if self.seed is None else str(self.seed),
        }
        lines = [f"{key:>7}: {value}" for key, value in rows.items() if value]
        lines += ["", *tabulated, *[""] * bool(self.cautions)] if tabulated else []
        for caution in self.cautions:
            lines += textwrap.wrap(f"caution: {caution}", 100, subsequent_indent=" " * 9)
        return "\n".join(lines)

    __str__ = __repr__

    def _evidence(self) -> str:
        legend = self._legend
        if legend is None or not legend.hits:
            return ""
        descents = f"{legend.descents} descent{'s' * (legend.descents > 1)}"
        return f"{legend.hits} of {descents} reached the best minimum"

    def _table(self) -> list[str]:
        """Empty unless this is a fit or has intervals."""
        legend, covariance = self._legend, self.covariance
        if legend is None or ("cost" not in self and self.intervals is None):
            return []
        lines = table(legend, self.x, covariance, self.intervals)
        if legend.freedom > 0:
            degrees = f"{legend.freedom} degree{'s' * (legend.freedom > 1)} of freedom"
            lines.append(f"reduced chi-squared: {2 * self.cost / legend.freedom:.4g}, on {degrees}")
        if covariance is not None and (pairs := strongest_correlations(legend, covariance)):
            lines.append(f"strongest correlations: {pairs}")
        return lines
