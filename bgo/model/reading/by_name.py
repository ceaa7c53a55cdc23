"""Starts and bounds that are given by the variables' names: as dicts, or with labels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.reading.bounds import Sides, has_sides
from bgo.model.reading.columns import is_plain, labels_of
from bgo.model.reading.labels import are_the_names, arranged, names_along
from bgo.model.reading.numbers import real_array, unmasked
from bgo.model.reading.units import check_same_units
from bgo.model.status import ProblemError, Status


class InOrder(NamedTuple):
    """The arguments, with arrays in place of dicts."""

    start: Any
    bounds: Any
    names: Sequence[str] | None
    labels: Sequence[str] | None  # the names, or else what other labelled arguments are matched to


def has_names(start: Any, bounds: Any) -> bool:
    return isinstance(start, Mapping) or isinstance(bounds, Mapping)


def in_order(
    start: Any,
    bounds: Any,
    names: Sequence[str] | None,
    label: str = "x0",
    as_sides: bool = False,
    labels: Sequence[str] | None = None,
) -> InOrder:
    """Without `names`, they are the keys of the longer dict, or of `bounds` if neither is longer.

    `label` is what the caller calls the start. A dict that lacks some names gets NaN for them.
    `as_sides` says that `bounds` is (lower, upper). `labels` give the order if nothing names it.
    """
    given = {k: v for k, v in (("bounds", bounds), (label, start)) if isinstance(v, Mapping)}
    if given:
        names = _names_of(given, names)
    if names is not None:
        names = labels = list(names)
    if not given and is_plain(start) and all(map(is_plain, _sides(bounds) or [bounds])):
        return InOrder(start, bounds, names, labels)
    sides = _sides(bounds, as_sides)
    of_bounds = map(names_along, sides) if sides else [names_along(bounds, int(as_sides))]
    labels = labels or next(filter(None, [names_along(start), *of_bounds]), None)
    if labels and not sides:
        bounds = _by_its_labels(bounds, labels)
    _check_units(start, bounds, sides, labels or (), label)
    if isinstance(bounds, Mapping) and labels:
        covered = labels if "bounds" in given else labels[: len(bounds)]
        bounds = Sides(*np.transpose([_pair(name, bounds.get(name)) for name in covered]))
    elif sides and any(map(names_along, sides)):
        bounds = Sides(*(arranged(side, labels, "bounds") for side in sides))
    if label in given:
        start = np.array([_value(label, start, name) for name in labels or ()])
    return InOrder(arranged(start, labels, label), bounds, names, labels)


def _names_of(given: Mapping[str, Any], names: Sequence[str] | None) -> list[str]:
    names = list(max(given.values(), key=len) if names is None else names)
    if not names:
        raise ProblemError(f"{' and '.join(given)} must name at least one variable")
    known = set(names)
    for argument, entries in given.items():
        if unknown := [key for key in entries if key not in known]:
            valid = ", ".join(map(repr, names))
            raise ProblemError(f"unknown name {unknown[0]!r} in {argument}; the names are {valid}")
    return names


def _sides(bounds: Any, as_sides: bool = False) -> Sides | None:
    if has_sides(bounds):
        return Sides(bounds.lb, bounds.ub)
    return (
        Sides(*bounds)
        if as_sides and isinstance(bounds, list | tuple) and len(bounds) == 2
        else None
    )


def _by_its_labels(bounds: Any, names: Sequence[str]) -> Any:
    """A dict for a column of pairs, or a table, that has the names along either axis."""
    axes = range(len(labels_of(bounds)))
    for axis in (axis for axis in axes if are_the_names(names_along(bounds, axis), names)):
        entries = unmasked(bounds, "bounds").values.swapaxes(0, axis)
        return dict(zip(names_along(bounds, axis) or (), entries, strict=True))
    return arranged(bounds, names, "bounds", tuple(axes))  # which warns of labels that nearly fit


def _check_units(
    start: Any, bounds: Any, sides: Sides | None, names: Sequence[str], label: str
) -> None:
    if isinstance(start, Mapping):
        start = [start.get(name) for name in names]
    if isinstance(bounds, Mapping):
        bounds = [bounds.get(name) for name in names]
    if sides is None and isinstance(bounds, list | tuple):
        pairs = [_ends(entry) for entry in bounds]
        sides = Sides([pair[0] for pair in pairs], [pair[1] for pair in pairs])
    lower, upper = sides or (bounds, bounds)
    check_same_units([(label, start), ("a lower bound", lower), ("an upper bound", upper)])


def _ends(entry: Any) -> tuple[Any, Any]:
    """What is no pair is refused later."""
    try:
        low, high = entry
    except (TypeError, ValueError):
        return None, None
    return low, high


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
    if array.size != 1:
        raise ProblemError(f"{where} has {value!r:.60} where one number belongs")
    return float(array.item())
