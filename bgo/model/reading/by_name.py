"""Starts and bounds that are given as dicts, from a variable's name to its entry."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bgo.model.arrays import Vector, real_array
from bgo.model.reading.bounds import Sides
from bgo.model.status import ProblemError, Status


class InOrder(NamedTuple):
    """The arguments, with arrays in place of dicts."""

    start: Any
    bounds: Any
    names: Sequence[str] | None


def has_names(start: Any, bounds: Any) -> bool:
    return isinstance(start, Mapping) or isinstance(bounds, Mapping)


def in_order(start: Any, bounds: Any, names: Sequence[str] | None, label: str = "x0") -> InOrder:
    """Without `names`, they are the keys of the longer dict, or of `bounds` if neither is longer.

    `label` is what the caller calls the start. One that lacks some names gets NaN for them.
    """
    given = {k: v for k, v in (("bounds", bounds), (label, start)) if isinstance(v, Mapping)}
    if not given:
        return InOrder(start, bounds, names)
    names = list(max(given.values(), key=len) if names is None else names)
    if not names:
        raise ProblemError(f"{' and '.join(given)} must name at least one variable")
    known = set(names)
    for argument, entries in given.items():
        if unknown := [key for key in entries if key not in known]:
            valid = ", ".join(map(repr, names))
            raise ProblemError(f"unknown name {unknown[0]!r} in {argument}; the names are {valid}")
    if "bounds" in given:
        pairs = [_pair(name, bounds.get(name)) for name in names]
        bounds = Sides(*np.transpose(pairs))
    if label in given:
        start = np.array([_value(label, start, name) for name in names])
    return InOrder(start, bounds, names)


def completed(start: Vector, box: Sides) -> Vector:
    """With SciPy's default for NaN: the middle of a range, one unit inside a single bound, or 1."""
    if start.size != box.lb.size:
        raise ProblemError(f"there are {start.size} names, but bounds has {box.lb.size} entries")
    low, high = np.isfinite(box)
    lower, upper = np.where(low, box.lb, 0.0), np.where(high, box.ub, 0.0)
    usual = np.select([low & high, low, high], [lower / 2 + upper / 2, lower + 1, upper - 1], 1.0)
    return np.where(np.isnan(start), usual, start)


def _pair(name: str, entry: Any) -> tuple[float, float]:
    where = f"bounds[{name!r}]"
    try:
        low, high = (None, None) if entry is None else entry
    except (TypeError, ValueError):
        raise ProblemError(f"{where} = {entry!r:.60} is not a (lower, upper) pair") from None
    lower = -math.inf if low is None else _number(where, low)
    upper = math.inf if high is None else _number(where, high)
    if not lower <= upper or lower == math.inf or upper == -math.inf:
        cause = "has lower > upper" if lower > upper else "holds no finite point"
        raise ProblemError(f"{where} = ({lower}, {upper}) {cause}", Status.INCONSISTENT_BOUNDS)
    return lower, upper


def _value(label: str, start: Mapping[str, Any], name: str) -> float:
    if name not in start:
        return math.nan
    value = _number(f"{label}[{name!r}]", start[name])
    if not math.isfinite(value):
        raise ProblemError(f"{label}[{name!r}] is {value}; it must be finite")
    return value


def _number(where: str, value: Any) -> float:
    array = real_array(value, where)
    if array.size != 1 or np.ma.is_masked(value):
        raise ProblemError(f"{where} has {value!r:.60} where one number belongs")
    return float(array.item())
