"""Validated fields, from which the option classes are built."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, Self

import numpy as np

Check = Callable[[str, Any], Any]


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> str:
    """A message for a misspelt name, with the nearest valid one."""
    nearest = get_close_matches(str(name), list(valid), n=1, cutoff=0.0)
    return f"unknown {kind} {name!r}; the nearest valid name is {nearest[0]!r}"


def whole_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> int:
    """Return `value` as an int. 1e4 counts as whole; True does not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {number}")
    if number > most:
        raise ValueError(f"{name} must be at most {most}, got {number}")
    return int(number)


def real_number(
    name: str,
    value: Any,
    least: float = -math.inf,
    above: float | None = None,
    below: float | None = None,
) -> float:
    """Return `value` as a float that is not NaN and meets the given limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    number = float(value)
    if math.isnan(number):
        raise ValueError(f"{name} must not be NaN")
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {number}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be above {above}, got {number}")
    if below is not None and number >= below:
        raise ValueError(f"{name} must be below {below}, got {number}")
    return number


def truth(name: str, value: Any) -> bool:
    """Return `value` as a bool, refusing anything that is merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def checked(default: Any, check: Check) -> Any:
    """A field that passes through `check`. None is allowed where it is the default."""
    return dataclasses.field(default=default, metadata={"check": check})


def integer(default: int | None, least: float = -math.inf, most: float = math.inf) -> Any:
    return checked(default, lambda name, value: whole_number(name, value, least, most))


def real(default: float | None, **limits: float) -> Any:
    return checked(default, lambda name, value: real_number(name, value, **limits))


def flag(default: bool | None) -> Any:
    return checked(default, truth)


def text(default: str) -> Any:
    def check(name: str, value: Any) -> str:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(value, str):
            raise TypeError(f"{name} must be a string, got {value!r}")
        return value

    return checked(default, check)


def stream() -> Any:
    """A Fortran unit number or an open text file."""
    return checked(6, lambda name, v: v if hasattr(v, "write") else whole_number(name, v))


def choice(default: int, valid: Collection[int], refused: Mapping[int, tuple[str, str]]) -> Any:
    """One of `valid`. `refused` maps the codes we lack to their name and a substitute."""

    def check(name: str, value: Any) -> int:
        code = whole_number(name, value)
        if code in refused:
            what, instead = refused[code]
            raise ValueError(f"{name}={code} ({what}) is not available; the nearest is {instead}")
        if code not in valid:
            raise ValueError(f"{name} must be one of {sorted(valid)}, got {code}")
        return code

    return checked(default, check)


def names(valid: tuple[str, ...]) -> Any:
    """A non-empty selection from `valid`; all of them by default."""

    def check(name: str, value: Any) -> tuple[str, ...]:
        if isinstance(value, str) or not isinstance(value, Collection) or not value:
            raise ValueError(f"{name} must be a non-empty selection from {valid}, got {value!r}")
        for item in value:
            if item not in valid:
                raise ValueError(unknown_name(f"entry of {name}", item, valid))
        return tuple(item for item in valid if item in value)

    return checked(valid, check)


def nested(kind: "type[Controls]") -> Any:
    return dataclasses.field(default_factory=kind, metadata={"check": kind._coerce})


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Controls:
    """Frozen options that check their names and values on construction."""

    def __new__(cls, **given: Any) -> Self:
        for name in given:
            if name not in cls.__dataclass_fields__:
                kind = f"option of {cls.__name__}"
                raise TypeError(unknown_name(kind, name, cls.__dataclass_fields__))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not field.default:
                object.__setattr__(self, field.name, field.metadata["check"](field.name, value))

    @classmethod
    def _coerce(cls, name: str, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if isinstance(value, Mapping):
            return cls(**value)
        raise TypeError(f"{name} must be a {cls.__name__} or a dict, got {value!r:.60}")

    def __repr__(self) -> str:
        default = type(self)()
        changed = (n for n in self.__dataclass_fields__ if getattr(self, n) != getattr(default, n))
        listed = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({listed})"
