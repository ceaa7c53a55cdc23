"""Labels that name the variables decide their order. Any others leave it to position."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgo.model.alerts import warn
from bgo.model.reading.columns import Labels, is_plain, labels_of, take_apart


def names_along(value: Any, axis: int = -1) -> list[str] | None:
    """The labels of an axis, if they are text and all differ. The rows of a list have theirs."""
    if type(value) in (list, tuple):
        return names_along(value[0]) if value and axis == -1 else None
    labels = () if is_plain(value) else labels_of(value)
    along = labels[axis] if -len(labels) <= axis < len(labels) else None
    if along is None or along.dtype.kind not in "OUT":
        return None
    names: list[Any] = along.tolist()
    text = all(isinstance(name, str) for name in names)
    return names if text and len(set(names)) == len(names) else None


def are_the_names(labels: list[str] | None, names: Sequence[str]) -> bool:
    """The last names may be missing, as those of a model's parameters with defaults are."""
    return labels is not None and set(labels) == set(names[: len(labels)])


def arranged(
    value: Any, names: Sequence[str] | None, what: str, axes: tuple[int, ...] = (-1,)
) -> Any:
    """`value` itself, or an array with these axes in the order of `names`."""
    if not names:
        return value
    if type(value) in (list, tuple):
        labelled = axes == (-1,) and names_along(value)
        return [arranged(row, names, what) for row in value] if labelled else value
    orders = {axis: _order(names_along(value, axis), names, what) for axis in axes}
    if not any(orders.values()):
        return value
    column = take_apart(value)
    array = column.values if column.mask is None else np.ma.array(column.values, mask=column.mask)
    for axis, order in orders.items():
        array = array.take(order, axis) if order else array
    return array


def _order(labels: list[str] | None, names: Sequence[str], what: str) -> list[int] | None:
    if labels is None or labels == list(names[: len(labels)]):
        return None
    place = {label: i for i, label in enumerate(labels)}
    if are_the_names(labels, names):
        return [place[name] for name in names[: len(labels)]]
    if any(place.get(name, i) != i for i, name in enumerate(names)):
        warn(
            f"{what} is read by position, since its labels {labels!s:.60} are not the names "
            f"{list(names)!s:.60}. Correct them, or pass a plain array"
        )
    return None


def in_another_order(first: Labels, second: Labels) -> bool:
    """Whether the labels that two columns share do not follow each other alike."""
    if first is None or second is None:
        return False
    if first.dtype == second.dtype != object and np.array_equal(first, second):
        return False
    try:
        one, other = first.tolist(), second.tolist()
        shared = set(one) & set(other)
    except TypeError:  # labels that cannot be hashed
        return False
    return [k for k in one if k in shared] != [k for k in other if k in shared]
