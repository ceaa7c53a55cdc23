"""Everything a run was asked to do, checked for consistency before it starts."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bgo.model.arrays import EPS, EPS32, Matrix
from bgo.model.loss import LINEAR, Loss
from bgo.model.options import MOVES, IterationOptions, Options, TRBOptions
from bgo.model.problem import Problem
from bgo.model.reading import huge_bounds
from bgo.model.reading.bounds import Sides
from bgo.model.reading.controls import real_number, truth, unknown_name, whole_number

T = TypeVar("T")

METHODS = ("auto", "probe", "multistart", "local")
OF_ANY_DESCENT = (
    "infinity",
    "initial_radius",
    "stop_pg_absolute",
    "obj_unbounded",
    "hessian_available",
)
MAX_BATCH = 10_000
MAX_PROFILED = 500  # free variables; each has its own descents, with a dense model
MAX_ASSEMBLED = 2000  # the largest matrix we will build from products, column by column


@dataclass(frozen=True)
class Plan:
    """A problem, a method and the limits. The keywords of `iterate` are already in `options`."""

    problem: Problem
    options: Options
    method: str = "auto"
    batch_size: int = 1
    target: float | None = None
    single: bool = False
    loss: Loss = LINEAR
    asynchronous: bool = False
    covariance: str = ""  # asked of a fit, whose residuals' errors are "absolute" or "relative"
    full_bounds: Sides | None = None  # the user's, if some are hidden from the search
    replaced_starts: Matrix | None = None  # the user's, if a warm start has others
    ceiling: str | None = None  # SciPy's name for `max_evals`, if it was given so: a mere limit
    through_scipy: bool = False  # and so the result is for a program that knows only SciPy's
    intervals: float | None = None  # the level of the profile-likelihood intervals, if wanted

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(unknown_name("method", self.method, METHODS))
        trb, problem = self.options.trb, self.problem
        if problem.residuals:
            _check_residuals(problem)
        if self.intervals is not None:
            _check_intervals(problem, self.loss)
        if not problem._is_plain and self.method == "probe":
            raise ValueError("method='probe' takes neither constraints nor integrality; use 'auto'")
        if problem.constraints:
            _check_constrained(problem, trb)
        if trb.model == 2 and self.hessian is None:
            raise ValueError("trb.model=2 (exact) needs a Hessian or its products; use model=0")
        if trb.norm == -3 and not problem.preconditioner:
            raise ValueError("trb.norm=-3 needs a preconditioner, but none was given")
        if problem.preconditioner and trb.norm not in (0, -3):
            raise ValueError(f"a preconditioner was given, but trb.norm={trb.norm} excludes it")
        assembled = self.hessian == "product" or problem.preconditioner
        if trb.subproblem_direct and assembled and problem.n > MAX_ASSEMBLED:
            raise ValueError(
                "trb.subproblem_direct=True would build a dense matrix from products, "
                f"which is limited to n = {MAX_ASSEMBLED}; n is {problem.n}"
            )
        if self.options.attempts_max is not None and self.method == "local":
            raise ValueError("attempts_max belongs to the global methods; see trb.maxit")
        if self.method != "auto" and (self.options.patience or self._restricts_moves()):
            raise ValueError(f"patience and moves belong to method='auto', not {self.method!r}")

    def _restricts_moves(self) -> bool:
        """Leaving out "evolve" alone is not counted: release 0.1.0's full list lacked it."""
        moves = self.options.moves
        return moves is not MOVES and len({*moves, "evolve"}) < len(MOVES)

    def as_local(self, maxit: int) -> "Plan":
        """For a descent that follows the search. The user's own `maxit` stands."""
        trb = self.options.trb
        trb = _with(trb, maxit=maxit) if trb.maxit is None else trb
        return _with(self, method="local", options=_with(self.options, trb=trb))

    def as_inner(self, maxit: int) -> "Plan":
        """For the descents along a profile. Their accuracy must not depend on the user's stops."""
        stops = {"stop_pg_absolute": None, "stop_pg_relative": None, "initial_radius": None}
        trb = _with(self.options.trb, maxit=maxit, **stops)
        return _with(self, method="local", options=_with(self.options, trb=trb))

    @property
    def users_starts(self) -> Matrix:
        return self.problem.x0 if self.replaced_starts is None else self.replaced_starts

    @property
    def hessian(self) -> str | None:
        """The second derivatives that solvers may ask for: "matrix", "product" or None."""
        if self.problem.hessian in ("product", "sparse_product"):
            return "product"
        allowed = self.options.hessian_available and self.options.trb.hessian_available
        return "matrix" if allowed and self.problem.hessian is not None else None

    @property
    def infinity(self) -> float:
        return min(self.options.infinity, self.options.trb.infinity or math.inf)

    @property
    def obj_unbounded(self) -> float:
        ours, trb = self.options.obj_unbounded, self.options.trb.obj_unbounded
        if ours is None and trb is None:
            return -1.0 / (EPS32 if self.single else EPS) ** 2
        return max(value for value in (ours, trb) if value is not None)

    def time_limit(self, name: str) -> float:
        """The strictest `cpu_time_limit` or `clock_time_limit` of any layer."""
        options = self.options
        given = getattr(options, name), getattr(options.trb, name), getattr(options.ugo, name)
        return math.inf if max(given) < 0 else float(min(limit for limit in given if limit >= 0))

    @property
    def timed(self) -> bool:
        return (
            min(self.time_limit("cpu_time_limit"), self.time_limit("clock_time_limit")) < math.inf
        )

    @property
    def budgeted(self) -> bool:
        """Whether the user said when to stop. A search learns how soon only from the `Budget`.

        Under a `ceiling`, it goes as it would without any limit.
        """
        limited = self.options.max_evals is not None or self.timed
        return self.target is not None or (limited and self.ceiling is None)


def plan_from(
    problem: Problem,
    options: Options | Mapping[str, Any] | None,
    *,
    method: str | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    gtol: float | None = None,
    batch_size: int | None = None,
    gradual: bool = False,
    asynchronous: bool = False,
    dtype: Any = np.float64,
    loss: Loss = LINEAR,
    covariance: str = "",
    sets_infinity: bool = False,
    budget_name: str = "max_evals",
    through_scipy: bool = False,
    intervals: float | None = None,
) -> Plan:
    """Check the keywords of a front door, and fold them into its options."""
    chosen = Options._coerce("options", {} if options is None else options)
    changes: dict[str, Any] = {}
    if gradual and chosen.gradual is None:
        changes["gradual"] = True
    if max_evals is not None:
        changes["max_evals"] = whole_number("max_evals", max_evals, least=1)
    if max_time is not None:
        changes["clock_time_limit"] = real_number("max_time", max_time, least=0)
    if gtol is not None:
        gtol = real_number("gtol", gtol, least=0)
        changes["trb"] = _with(chosen.trb, stop_pg_absolute=gtol, stop_pg_relative=None)
    if method is None:
        method = {None: "auto", False: "probe", True: "multistart"}[chosen.random_multistart]
    full_bounds, default = None, (chosen.infinity, chosen.trb.infinity) == (Options.infinity, None)
    if problem.residuals and default and not (sets_infinity or names_infinity(options)):
        problem, chosen, full_bounds = _with_huge_bounds(problem, chosen)
    return Plan(
        problem,
        _with(chosen, **changes) if changes else chosen,
        method,
        1 if batch_size is None else whole_number("batch_size", batch_size, 1, MAX_BATCH),
        None if target is None else real_number("target", target),
        _is_single(dtype),
        loss,
        truth("asynchronous", asynchronous),
        covariance,
        full_bounds,
        ceiling=None if budget_name == "max_evals" else budget_name,
        through_scipy=through_scipy,
        intervals=None if intervals is None else confidence_level("intervals", intervals),
    )


def confidence_level(name: str, value: Any) -> float:
    """Return `value` as a probability strictly between 0 and 1."""
    wanted = f"{name} must be a level of confidence between 0 and 1, such as 0.95; got {value!r}"
    try:
        return real_number(name, value, above=0, below=1)
    except (TypeError, ValueError) as error:
        raise type(error)(wanted) from None


def names_infinity(options: object) -> bool:
    """Whether these options, as the user gave them, set `infinity`, if only to its default."""
    return isinstance(options, Mapping) and "infinity" in options


def _with_huge_bounds(problem: Problem, options: Options) -> tuple[Problem, Options, Sides | None]:
    box = Sides(problem.lower, problem.upper)
    searched = huge_bounds.opened(box, problem.x0)
    infinity = huge_bounds.infinity_for(box, searched, problem.x0)
    if infinity > options.infinity:
        options = _with(options, infinity=infinity)
    if searched is box:
        return problem, options, None
    problem = copy.copy(problem)
    problem.lower, problem.upper = searched
    return problem, options, box


def _with(options: T, /, **checked: Any) -> T:
    """`dataclasses.replace`, at a twentieth of its cost, for values that need no further check."""
    changed = object.__new__(type(options))
    vars(changed).update(vars(options), **checked)
    return changed


def _is_single(dtype: Any) -> bool:
    try:
        return {np.float64: False, np.float32: True}[np.dtype(dtype).type]
    except (KeyError, TypeError):
        raise ValueError(f"dtype must be float64 or float32, got {dtype!r}") from None


def _check_constrained(problem: Problem, trb: TRBOptions) -> None:
    """Under constraints SQP takes TRB's place, and has only the controls of any descent."""
    shared = (*IterationOptions.__dataclass_fields__, *OF_ANY_DESCENT)
    for name in trb.__dataclass_fields__:
        if name not in shared and getattr(trb, name) != getattr(trb._default(), name):
            raise ValueError(f"trb.{name} tunes TRB, which is not used under constraints")
    if problem.preconditioner:
        raise ValueError("a preconditioner cannot be used under constraints; leave it out")


def _check_intervals(problem: Problem, loss: Loss) -> None:
    if loss.name != "linear":
        raise ValueError(
            f"intervals cannot be had with loss={loss.name!r}: a robust cost is no likelihood, so "
            "no rise in it stands for a level of confidence"
        )
    if (free := np.count_nonzero(problem.lower < problem.upper)) > MAX_PROFILED:
        raise ValueError(f"intervals are limited to {MAX_PROFILED} free variables; got {free}")


def _check_residuals(problem: Problem) -> None:
    given = {
        "joint=True": problem.joint,
        "a hessian": problem.hessian is not None,
        "a preconditioner": problem.preconditioner,
    }
    for name in (name for name, found in given.items() if found):
        raise ValueError(
            f"residuals=True cannot be combined with {name}: such a problem is asked only for "
            "its residuals and their Jacobian"
        )
