"""A function of a fit's parameters, and its error by the delta method."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bgo.fitting.bands import band_steps, half_width, quantile_of
from bgo.model.arrays import Matrix, Vector
from bgo.model.reading.numbers import filled


class Derived(NamedTuple):
    """Each is a float, or an array if the function returns one."""

    value: Any
    error: Any  # the standard error
    interval: tuple[Any, Any]


def derive(
    function: Callable[..., Any],
    names: Sequence[str],
    x: Vector,
    covariance: Matrix,
    level: float,
    dof: int | None,
) -> Derived:
    """Only the parameters that the function names count, so others may be undetermined."""
    by_place, by_name = _wanted(function, names)
    used = [names.index(name) for name in (*by_place, *by_name)]

    def quantity(p: Vector) -> Matrix:
        named = dict(zip(by_name, p[len(by_place) :], strict=True))
        return filled(function(*p[: len(by_place)], **named), "the value of the function")

    value = quantity(x[used])
    steps = band_steps(x[used], covariance[np.ix_(used, used)], level, dof)
    half = half_width(quantity, x[used], value, steps)
    parts = value, half / quantile_of(level, dof), value - half, value + half
    middle, error, lower, upper = (part if np.ndim(part) else float(part) for part in parts)
    return Derived(middle, error, (lower, upper))


def _wanted(function: Callable[..., Any], names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The parameters to pass by position, and by name. A star takes all that are not named."""
    if not callable(function):
        raise TypeError(f"function must be callable, got {function!r:.60}")
    known = f"Its arguments must be among {', '.join(map(repr, names))}"
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:  # a compiled function
        raise TypeError(f"the function has no signature. {known}") from None
    rest = [name for name in names if name not in {each.name for each in arguments}]
    has_star = any(each.kind == each.VAR_POSITIONAL for each in arguments)
    by_place: list[str] = []
    by_name: list[str] = []
    for each in arguments:
        leads = each.kind == each.POSITIONAL_ONLY or (has_star and each.kind < each.KEYWORD_ONLY)
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            (by_place if leads else by_name).extend(rest)
            rest = []
        elif each.name in names:
            (by_place if leads else by_name).append(each.name)
        elif each.default is each.empty or leads:
            raise TypeError(f"the function takes {each.name!r}, which was not fitted. {known}")
    if not (by_place or by_name):
        raise TypeError(f"the function names no parameter of the fit. {known}")
    return by_place, by_name
