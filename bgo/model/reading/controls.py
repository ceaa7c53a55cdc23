"""Validated fields, from which the option classes are built."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any, Self

import numpy as np

from bgo.model.reading import scipy_names

Check = Callable[[str, Any], Any]

_CLOSE = 0.7  # difflib's ratio: one wrong letter in four passes, a merely shared syllable does not
_MOST_LISTED = 8  # valid names that still make a short message


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> str:
    """A message for a name that is not valid, with what was probably meant."""
    word, known = str(name), {entry.lower(): entry for entry in valid}
    message = f"unknown {kind} {name!r}"
    if kind in ("keyword", "option of Options") and word in scipy_names.KEYWORDS:
        return f"{message}: {scipy_names.KEYWORDS[word]}"
    if kind == "method" and word.lower() in scipy_names.METHODS:
        return f"{message}: {scipy_names.METHODS[word.lower()]}"
    if nearest := get_close_matches(word.lower(), known, n=1, cutoff=_CLOSE):
        return f"{message}; the nearest valid name is {known[nearest[0]]!r}"
    if len(known) <= _MOST_LISTED:
        return f"{message}; the valid names are {', '.join(map(repr, known.values()))}"
    return message


def whole_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> int:
    """Return `value` as an int. 1e4 counts as whole; True does not."""
    if type(value) is int and least <= value <= most:  # spares the slow test for numbers.Real
        return value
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
    if value is True or value is False:
        return value
    if not isinstance(value, np.bool_):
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
    return dataclasses.field(default_factory=kind._default, metadata={"check": kind._coerce})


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
        values = self.__dict__
        for name, default, check in self._checks():
            if values[name] is not default:
                values[name] = check(name, values[name])

    @classmethod
    @cache
    def _default(cls) -> Any:
        """Options are frozen, so all who want the defaults can share one instance."""
        return cls()

    @classmethod
    @cache
    def _checks(cls) -> list[tuple[str, Any, Check]]:
        """Each field's name, the default that needs no check, and the check."""
        checks = []
        for field in dataclasses.fields(cls):
            default = field.default_factory() if callable(field.default_factory) else field.default
            checks.append((field.name, default, field.metadata["check"]))
        return checks

    @classmethod
    def _coerce(cls, name: str, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if isinstance(value, Mapping):
            chosen: Self = cls(**value) if value else cls._default()
            return chosen
        raise TypeError(f"{name} must be a {cls.__name__} or a dict, got {value!r:.60}")

    def __repr__(self) -> str:
        default = self._default()
        changed = (n for n in self.__dataclass_fields__ if getattr(self, n) != getattr(default, n))
        listed = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({listed})"
