"""Reads `bounds` and `x0`, and notices when they were probably meant another way."""

import math
from collections.abc import Sized
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bgo.model.alerts import warn
from bgo.model.arrays import Matrix, Vector
from bgo.model.reading.columns import columns_of, take_apart
from bgo.model.reading.numbers import real_array, unmasked
from bgo.model.reading.units import check_same_units
from bgo.model.status import ProblemError, Status

MAX_VARIABLES = 100_000_000

_AS_SIDES = "if these are (lower bounds, upper bounds), write scipy.optimize.Bounds(lower, upper)"


class Sides(NamedTuple):
    """Bounds that cannot be mistaken for pairs, under the names that SciPy's `Bounds` uses."""

    lb: Any
    ub: Any


def has_sides(bounds: Any) -> bool:
    return hasattr(bounds, "lb") and hasattr(bounds, "ub")


def read_starts(x0: Any, name: str = "x0") -> Matrix:
    """The starting points, as rows."""
    check_size(name, x0)
    given = real_array(x0, name)
    if given.ndim > 2 or given.size == 0:
        raise ProblemError(f"{name} must have shape (n,) or (k, n) with n > 0, got {given.shape}")
    if np.count_nonzero(np.isfinite(given)) < given.size:
        given = np.atleast_1d(given)
        bad = np.argwhere(~np.isfinite(given))[0]
        raise ProblemError(f"{name}{bad.tolist()} is {given[tuple(bad)]}; it must be finite")
    return given if given.ndim == 2 else given.reshape(1, -1)


def read_bounds(bounds: Any, starts: Matrix | None) -> tuple[Vector, Vector]:
    """The lower and upper bounds. `starts` gives their number if `bounds` does not."""
    if bounds is None:
        if starts is None:
            raise ProblemError("give bounds or x0: without either the size is unknown")
        n = _size_from(starts)
        return np.full(n, -np.inf), np.full(n, np.inf)
    if has_sides(bounds):
        lower, upper = _from_sides(bounds.lb, bounds.ub, starts)
        _check_order(lower, upper, from_pairs=False)
        return lower, upper
    pairs = _pairs(bounds)
    lower, upper = _side(pairs[:, 0], -np.inf), _side(pairs[:, 1], np.inf)
    _check_order(lower, upper, from_pairs=True)
    if _could_be_sides(lower, upper) and _meant_as_sides(bounds, lower, upper, starts):
        (a, c), (b, d) = lower.tolist(), upper.tolist()
        warn(
            f"bounds is read as a (lower, upper) pair for each variable: {a} <= x[0] <= {b} and "
            f"{c} <= x[1] <= {d}. But {_AS_SIDES}. That form never gets this warning"
        )
    return lower, upper


def sides_if_meant(bounds: Any, starts: Matrix | None) -> Sides | None:
    """For tools that serve both conventions: `bounds` as (lower, upper), if not meant as pairs."""
    if has_sides(bounds) or not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        return None
    sides = Sides(*bounds)
    try:
        _check_order(*_from_sides(*sides, None), from_pairs=False)
    except (TypeError, ValueError):
        return None
    try:
        pairs = _pairs(bounds)
        lower, upper = _side(pairs[:, 0], -np.inf), _side(pairs[:, 1], np.inf)
        _check_order(lower, upper, from_pairs=True)
    except ProblemError:
        return sides
    meant = _could_be_sides(lower, upper) and _meant_as_sides(bounds, lower, upper, starts)
    return sides if meant else None


def check_size(name: str, points: Any) -> None:
    """Refuse a point, or rows of points, with too many variables, before anything is copied."""
    if isinstance(points, list | tuple) and points and isinstance(points[0], Sized):
        points = points[0]
    shape: Any = getattr(points, "shape", None)
    if shape is None:
        shape = (len(points),) if isinstance(points, Sized) else ()
    if len(shape) and shape[-1] > MAX_VARIABLES:
        raise ProblemError(f"{name} has {shape[-1]} variables; the limit is {MAX_VARIABLES}")


def _size_from(starts: Matrix) -> int:
    """n, when only x0 gives it. A square or a column is as likely to be one point as several."""
    count, n = starts.shape
    if count > 1 and n in (1, count):
        warn(
            f"x0 has shape {starts.shape} and is read as {count} starting points of length {n}. "
            f"If it is one point, pass x0.ravel(). If not, bounds for {n} "
            f"variable{'s' * (n > 1)}, such as [(None, None)] * {n}, end this warning"
        )
    return int(n)


def _from_sides(low: Any, high: Any, starts: Matrix | None) -> tuple[Vector, Vector]:
    for side in (low, high):
        check_size("bounds", side)
    low, high = np.atleast_1d(_side(low, -np.inf), _side(high, np.inf))
    if low.shape != high.shape:
        low, high = (side.copy() for side in np.broadcast_arrays(low, high))
    if low.ndim != 1 or not low.size:
        raise ProblemError(
            f"bounds must cover 1 to {MAX_VARIABLES} variables, got shape {low.shape}"
        )
    if low.size == 1 and starts is not None:
        n = _size_from(starts)
        low, high = low.repeat(n), high.repeat(n)
    return low, high


def _pairs(bounds: Any) -> Any:
    """An array of shape (n, 2)."""
    listed = bounds
    if hasattr(bounds, "__next__"):
        listed = list(islice(bounds, MAX_VARIABLES + 1))
    count = len(listed) if isinstance(listed, Sized) and getattr(listed, "ndim", None) != 0 else 0
    if count > MAX_VARIABLES:
        raise ProblemError(f"bounds must cover 1 to {MAX_VARIABLES} variables, got {count}")
    if getattr(bounds, "ndim", None) == 1:  # a column of tuples, such as a pandas Series
        listed = list(bounds)
    hint = f"; {_AS_SIDES}" if count == 2 else ""
    check_size("bounds", listed)
    try:
        column = take_apart(listed)
    except ValueError:
        column = take_apart([_plain_pair(i, pair, hint) for i, pair in enumerate(listed)])
    pairs = unmasked(column, "bounds").values
    pairs = pairs[..., 0] if pairs.shape[1:] == (2, 1) else pairs
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not count:
        raise ProblemError(
            "bounds must be (lower, upper) pairs of shape (n, 2) with n > 0, "
            f"got {pairs.shape}{hint}"
        )
    if column.units and not isinstance(
        bounds, list | tuple | np.ndarray
    ):  # as `in_order` does those
        lower, upper = [side for _, side in columns_of(listed) or ()] or zip(*listed, strict=True)
        check_same_units([("a lower bound", lower), ("an upper bound", upper)])
    return pairs


def _plain_pair(i: int, pair: Any, hint: str) -> list[Any]:
    """SciPy takes an array of one element for a number."""
    with suppress(TypeError, ValueError):
        lower, upper = (np.ravel(side) for side in pair)
        if lower.size == upper.size == 1:
            return [lower[0], upper[0]]
    raise ProblemError(f"bounds[{i}] = {pair!r:.60} is not a (lower, upper) pair{hint}") from None


def _side(values: Any, absent: float) -> Vector:
    return real_array(values, "bounds", absent)


def _check_order(lower: Vector, upper: Vector, from_pairs: bool) -> None:
    if np.count_nonzero(lower < upper) == lower.size:  # the usual case, in one pass
        return
    for wrong, cause in (
        (np.isnan(lower) | np.isnan(upper), "holds NaN"),
        (lower > upper, "has lower > upper"),
        ((lower == math.inf) | (upper == -math.inf), "holds no finite point"),
    ):
        if wrong.any():
            i = int(wrong.argmax())
            hint = f"; {_AS_SIDES}" if from_pairs and _could_be_sides(lower, upper) else ""
            message = f"bounds[{i}] = ({lower[i]}, {upper[i]}) {cause}{hint}"
            raise ProblemError(message, Status.INCONSISTENT_BOUNDS)


def _could_be_sides(lower: Vector, upper: Vector) -> bool:
    """Whether two pairs, read as (lower bounds, upper bounds), make another proper box."""
    if lower.size != 2:
        return False
    (a, c), (b, d) = lower.tolist(), upper.tolist()
    return bool(a < c and b < d and b != c)


def _meant_as_sides(bounds: Any, lower: Vector, upper: Vector, starts: Matrix | None) -> bool:
    """Both readings are valid for many correct calls, so only evidence against pairs counts."""
    (a, c), (b, d) = lower.tolist(), upper.tolist()
    if starts is not None and starts.shape[1] == 2:
        in_pairs = ((lower <= starts) & (starts <= upper)).all()
        in_sides = (([a, b] <= starts) & (starts <= [c, d])).all()
        if in_pairs != in_sides:
            return bool(in_sides)
    outer, inner = type(bounds), type(bounds[0]) if isinstance(bounds, list | tuple) else None
    if outer is list and inner is tuple:  # how the manual writes pairs
        return bool(a == b == 0)
    # How SciPy's fitters are given sides: ([0, 1], [5, 9]), or two arrays.
    spelt_as_sides = inner not in (None, tuple) and (outer is tuple or inner is not list)
    return spelt_as_sides or a == b or c == d
