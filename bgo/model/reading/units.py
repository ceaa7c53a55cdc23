"""Units are dropped, so numbers that are compared with each other must first share one."""

from typing import Any, NamedTuple

import numpy as np

from bgo.model.alerts import warn
from bgo.model.reading.columns import is_plain, take_apart, text_of, unit_of


class Conversion(NamedTuple):
    factor: float
    offset: float  # as between scales of temperature. Errors and slopes take none


def shared_unit(value: Any) -> Any:
    """Like `unit_of`, also for a list of quantities that all have the same."""
    if not isinstance(value, list | tuple):
        return unit_of(value)
    if is_plain(value) or len(take_apart(value).units) != 1:
        return None
    return shared_unit(value[0])


def conversion(unit: Any, target: str) -> Conversion | None:
    """By the unit's own library. None if it has none, or knows no linear conversion."""
    try:
        quantities = [
            (number * unit).to(target.replace("dimensionless", "")) for number in (0.0, 1.0, 2.0)
        ]
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return None
    zero, one, two = (float(take_apart(each).values) for each in quantities)
    return Conversion(one - zero, zero) if abs(two - 2 * one + zero) < 1e-9 * abs(two) else None


def check_same_units(parts: list[tuple[str, Any]]) -> None:
    """Each part has the variables along its last axis: a start, or the bounds on one side."""
    seen: dict[int | None, tuple[str, str]] = {}
    for name, part in parts:
        for variable, unit in _units(part):
            rivals = seen.values() if variable is None else (seen.get(variable), seen.get(None))
            for other, its_unit in filter(None, rivals):
                if its_unit != unit:
                    warn(
                        f"{other} has the unit {its_unit} where {name} has {unit}, but their "
                        "numbers are taken as they are. Convert them to one unit"
                    )
                    return
            seen.setdefault(variable, (name, unit))


def _units(part: Any) -> list[tuple[int | None, str]]:
    """Each variable's index and unit. None is the index of a unit that holds for all."""
    if is_plain(part):
        return []
    if not isinstance(part, list | tuple):
        return [] if (unit := unit_of(part)) is None else [(None, text_of(unit))]
    return [
        (variable if isinstance(item, list | tuple) or np.ndim(item) else i, unit)
        for i, item in enumerate(part)
        for variable, unit in _units(item)
    ]
