"""Reads `constraints` in SciPy's forms, and refuses those that cannot be met as stated."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from bgo.model.alerts import warn
from bgo.model.arrays import Matrix, Vector
from bgo.model.constraints import Constraint
from bgo.model.reading.bounds import has_sides
from bgo.model.reading.columns import text_of
from bgo.model.reading.controls import unknown_name
from bgo.model.reading.labels import arranged, names_along
from bgo.model.reading.numbers import real_array, truths
from bgo.model.reading.units import check_same_units, shared_unit
from bgo.model.status import ProblemError, Status

MOST_VARIABLES, MOST_ROWS = 1000, 10_000  # each step solves a dense quadratic programme
_KEYS = ("type", "fun", "jac", "args")
_DIFFERENCES = ("2-point", "3-point", "cs")


class ConstraintFunctions(NamedTuple):
    """Those of one nonlinear constraint."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...] = ()


def read_constraints(given: Any) -> tuple[list[Constraint], list[ConstraintFunctions]]:
    """The description of each constraint, and the functions of the nonlinear ones."""
    if given is None:
        return [], []
    given = given.tolist() if isinstance(given, np.ndarray) else given
    several = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
    constraints, functions = [], []
    for i, each in enumerate(islice(given, MOST_ROWS + 1) if several else [given]):
        constraint, its_functions = _read(each, f"constraints[{i}]" if several else "constraints")
        constraints.append(constraint)
        functions += [its_functions] if its_functions else []
    check_rows(len(constraints))
    return constraints, functions


def read_sides(name: str, lower: Any, upper: Any, size: int | None = None) -> tuple[Vector, Vector]:
    """None stands for no bound. `size` is the number of values, if it is known."""
    check_same_units([(f"the lower side of {name}", lower), ("the upper side", upper)])
    upper = arranged(upper, names_along(lower), f"the upper side of {name}")
    low, high = (
        np.atleast_1d(real_array(side, f"a side of {name}", absent))
        for side, absent in ((lower, -np.inf), (upper, np.inf))
    )
    low, high = (side.ravel() if side.size == max(side.shape) else side for side in (low, high))
    size = max(low.size, high.size) if size is None else size
    if not {low.shape, high.shape} <= {(1,), (size,)}:
        raise ProblemError(
            f"the sides of {name} must be numbers or have shape {(size,)}, got {low.shape} and "
            f"{high.shape}"
        )
    check_rows(size)
    low, high = np.broadcast_to(low, size).copy(), np.broadcast_to(high, size).copy()
    for i in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf)))[:1]:
        cause = "has lower > upper" if low[i] > high[i] else "holds no number"
        message = f"the range of value {i} of {name}, ({low[i]}, {high[i]}), {cause}"
        raise ProblemError(message, Status.INCONSISTENT_BOUNDS)
    return low, high


def between(name: str, lower: Any, upper: Any, has_jacobian: bool) -> Constraint:
    """A nonlinear constraint with these sides."""
    low, high = read_sides(name, lower, upper)
    units = [text_of(unit) for unit in map(shared_unit, (lower, upper)) if unit is not None]
    labels = names_along(lower) or names_along(upper)
    return Constraint(name, low, high, None, has_jacobian, labels, next(iter(units), None))


def doubt_value(constraint: Constraint, value: Any) -> bool:
    """Warn if the numbers in `value` may not mean what the sides do, and return whether so."""
    unit = None if constraint.unit is None else shared_unit(value)
    if unit is None or text_of(unit) == constraint.unit:
        return _doubt_truths(constraint, value)
    warn(
        f"the value of {constraint.name} has the unit {text_of(unit)} and its sides have "
        f"{constraint.unit}, but their numbers are taken as they are. Convert them to one unit"
    )
    return True


def _doubt_truths(constraint: Constraint, value: Any) -> bool:
    """Whether `value` holds True or False. That is refused where both would meet the constraint."""
    found = truths(value)
    if found is None:
        return False
    said = f"{constraint.name} returned True or False, which count as 1 and 0"
    advice = "Return a number that says by how much it holds: for a <= b, b - a with 'type': 'ineq'"
    if (found & (constraint.lower <= 0) & (constraint.upper >= 1)).any():
        raise TypeError(f"{said}. Both lie in its range, so it would be ignored. {advice}")
    warn(f"{said} and show the search no way to meet it. {advice}")
    return True


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise ProblemError(f"there are {count} constraints; the limit is {MOST_ROWS}")


def check_against_box(constraints: Sequence[Constraint], lower: Vector, upper: Vector) -> None:
    """Refuse too many, a matrix of the wrong width, and linear constraints that no point meets."""
    if not constraints:
        return
    if lower.size > MOST_VARIABLES:
        raise ProblemError(
            f"with constraints the limit is {MOST_VARIABLES} variables, got {lower.size}"
        )
    check_rows(sum(each.lower.size for each in constraints))
    linear = [(each, each.matrix) for each in constraints if each.matrix is not None]
    for each, matrix in linear:
        if matrix.shape[1] != lower.size:
            raise ProblemError(
                f"the matrix of {each.name} must have a column for each of the {lower.size} "
                f"variables, got shape {matrix.shape}"
            )
    for count in range(1, len(linear) + 1) if _contradict(linear, lower, upper) else ():
        if _contradict(linear[:count], lower, upper):
            others = " and the linear constraints before it" * (count > 1)
            raise ProblemError(
                f"no point satisfies the linear {linear[count - 1][0].name} together with the "
                f"bounds{others}",
                Status.INCONSISTENT_BOUNDS,
            )


def _contradict(linear: list[tuple[Constraint, Matrix]], lower: Vector, upper: Vector) -> bool:
    """By a linear programme, scaled so that neither the rows' units nor the variables' matter."""
    if not any(matrix.size for _, matrix in linear):
        return False
    a = np.vstack([matrix for _, matrix in linear])
    low, high = np.hstack([(each.lower, each.upper) for each, _ in linear])
    width = upper - lower
    columns = np.where((width > 0) & (width < 1), width, 1.0)
    rows = _largest(a * columns, axis=1)
    columns /= _largest(a * columns / rows[:, None], axis=0)
    scaled = optimize.LinearConstraint(a * columns / rows[:, None], low / rows, high / rows)
    box = optimize.Bounds(lower / columns, upper / columns)
    found = optimize.milp(np.zeros(lower.size), constraints=scaled, bounds=box)
    return "infeasible" in found.message.lower()  # its status is the same for a refused model


def _largest(a: Matrix, axis: int) -> Vector:
    sizes = np.abs(a).max(axis=axis)
    return np.where(sizes > 0, sizes, 1.0)


def _read(given: Any, name: str) -> tuple[Constraint, ConstraintFunctions | None]:
    if isinstance(given, Constraint):
        return given, None
    if isinstance(given, Mapping):
        return _from_dict(given, name)
    if not (has_sides(given) and (hasattr(given, "A") or hasattr(given, "fun"))):
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, got {given!r:.60}"
        )
    kept = np.asarray(getattr(given, "keep_feasible", False), np.bool_)
    if hasattr(given, "A"):
        matrix = _matrix(given.A, name)
        sides = read_sides(name, given.lb, given.ub, len(matrix))
        return Constraint(name, *sides, matrix, kept=np.broadcast_to(kept, len(matrix))), None
    if kept.any():
        raise ValueError(
            f"{name} has keep_feasible=True, which only a LinearConstraint can have. Return NaN "
            "where your functions cannot be computed"
        )
    return _nonlinear(name, given.lb, given.ub, ConstraintFunctions(given.fun, given.jac))


def _from_dict(given: Mapping[str, Any], name: str) -> tuple[Constraint, ConstraintFunctions]:
    for key in given.keys() - _KEYS:
        unknown = unknown_name(f"key of {name}", key, _KEYS)
        if not given.keys() >= {"type", "fun"}:
            raise ValueError(unknown)
        warn(f"{unknown}. It is ignored, as in SciPy")
    kind, args = str(given.get("type")).lower(), given.get("args", ())
    if kind not in ("eq", "ineq"):
        raise ValueError(f"the 'type' of {name} must be 'eq' or 'ineq', got {given.get('type')!r}")
    args = _arguments(given.get("fun"), args)
    functions = ConstraintFunctions(given.get("fun"), given.get("jac"), args)  # type: ignore[arg-type]
    return _nonlinear(name, 0.0, 0.0 if kind == "eq" else np.inf, functions)


def _arguments(fun: Any, args: Any) -> tuple[Any, ...]:
    """SciPy unpacks any sequence. Here an array is one argument, if the function takes it so."""
    if isinstance(args, list | tuple):
        return tuple(args)
    if isinstance(args, Iterable) and getattr(args, "ndim", None) != 0 and callable(fun):
        try:
            inspect.signature(fun).bind(None, args)
        except TypeError:
            return tuple(args)
        except ValueError:  # it has no signature
            return (args,)
    return (args,)


def _nonlinear(
    name: str, lower: Any, upper: Any, given: ConstraintFunctions
) -> tuple[Constraint, ConstraintFunctions]:
    jac: Any = given.jac
    if not callable(given.fun):
        raise TypeError(f"the fun of {name} must be callable, got {given.fun!r:.60}")
    if jac is None or (isinstance(jac, str) and jac in _DIFFERENCES):
        given = given._replace(jac=None)
    elif not callable(jac):
        raise TypeError(f"the jac of {name} must be callable, or None; got {jac!r:.60}")
    return between(name, lower, upper, given.jac is not None), given


def _matrix(a: Any, name: str) -> Matrix:
    shape = np.shape(a)
    if len(shape) == 2:  # before a sparse one is filled in
        check_rows(shape[0])
        if shape[1] > MOST_VARIABLES:
            raise ProblemError(f"with constraints the limit is {MOST_VARIABLES} variables")
    matrix = real_array(a.toarray() if sparse.issparse(a) else a, f"the matrix of {name}")
    if matrix.ndim > 2 or not np.isfinite(matrix).all():
        raise ProblemError(f"the matrix of {name} must have two dimensions and finite entries")
    return np.atleast_2d(matrix)
