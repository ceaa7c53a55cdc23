"""What a run returns."""

import math
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

import numpy as np

from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.status import Status
from bgo.model.table import Legend, strongest_correlations, table

if TYPE_CHECKING:  # SciPy's class has any attribute, which would hide a misspelt field
    from typing_extensions import TypeVar

    Value = TypeVar("Value", default=Any, covariant=True)

    class OptimizeResult(dict[str, Any], Generic[Value]): ...
else:
    from scipy.optimize import OptimizeResult

    Value = Any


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


class Result(OptimizeResult[Value]):
    """The best point of a run and how it was reached: an `OptimizeResult` that prints briefly.

    Attributes
    ----------
    x : ndarray
        The best feasible point seen.
    fun : float or ndarray
        Its value, which is inf if none was finite. In a fit, the residuals.
    jac : ndarray or None
        The gradient at `x`, or a fit's Jacobian, if it is known. At an active bound, the gradient
        holds the dual variable. An estimated one has NaN for fixed variables.
    success, status, message
        Whether the run ended by a normal rule; its `Status`; and that rule as a sentence.
    stopped_by : str
        The rule as one word, such as "patience" or "max_evals".
    cautions : list of str
        Reasons to doubt the result. Empty for a clean run.
    minima : list
        Distinct local minima, best first, each with `x`, `fun` and `hits`.
    norm_pg : float
        The 2-norm of the projected gradient; NaN without `jac`.
    maxcv, multipliers
        The largest violation of a constraint, and an array of Lagrange multipliers for each.
    intervals, profiles
        With the keyword `intervals`: the ends, with shape (n, 2), and for each variable the values
        `x` at which it was held and the least `fun` at each. Otherwise None.
    covariance : ndarray or None
        Of a fit's parameters.
    cost, grad, optimality, active_mask
        Only in a fit: half the sum of squares; its gradient; the largest entry of that which no
        bound holds back; and -1 or 1 for a variable on its lower or upper bound.
    noise : float
        The standard deviation of the error in f that the run assumed at `x`; 0 for an exact f.
    nfev, njev, nhev, nprec, nfail : int
        The requests answered for values, gradients, Hessians or products, and the preconditioner;
        and how many of them failed.
    nit : int
        Iterations of all descents and searches of a line.
    history : list or None
        With ``history=True``, each evaluation as (x, fun), with NaN for a failure.
    seed : int or None
        The `rng` that repeats the run, unless that was a generator.
    name : str
        As given.
    time
        CPU seconds `total`, `univariate_global` and `multivariate_local`, and wall seconds under
        the same names after `clock_`. Evaluations are included.
    trb, ugo, lhs
        The reports of the descents, the searches of a line and the sampler, each with `status`
        and `runs`.
    """

    x: Vector
    fun: Value
    jac: Any
    success: bool
    status: Status
    message: str
    stopped_by: str
    cautions: list[str]
    minima: list[Minimum]
    norm_pg: float
    maxcv: float
    multipliers: list[Vector]
    intervals: Matrix | None
    profiles: list[Profile] | None
    covariance: Matrix | None
    cost: float
    grad: Vector | None
    optimality: float
    active_mask: Index
    noise: float
    nfev: int
    njev: int
    nhev: int
    nprec: int
    nfail: int
    nit: int
    history: list[Evaluation] | None
    seed: int | None
    name: str
    time: Times
    trb: Any
    ugo: Any
    lhs: Any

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
        lines += self._goodness()
        if covariance is not None and (pairs := strongest_correlations(legend, covariance)):
            lines.append(f"strongest correlations: {pairs}")
        return lines

    def _goodness(self) -> list[str]:
        if self._legend is None or (freedom := self._legend.freedom) <= 0:
            return []
        degrees = f"{freedom} degree{'s' * (freedom > 1)} of freedom"
        return [f"reduced chi-squared: {2 * self.cost / freedom:.4g}, on {degrees}"]
