"""Keeps the solvers' floating-point warnings apart from the user's error settings."""

from collections.abc import Callable
from contextvars import Context
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np

T = TypeVar("T")


class Caller(Protocol):
    def __call__(self, function: Callable[..., T], /, *arguments: Any) -> T: ...


def quiet_caller() -> Caller:
    """Return something that calls a function with NumPy's floating-point errors ignored."""
    if np.__version__.startswith("1."):
        return _with_errstate
    # NumPy 2 keeps the setting in a context variable. Switching to a context of our own takes a
    # tenth of the time of `errstate`, which matters since it happens once per request.
    return _quiet_context().copy().run


@cache
def _quiet_context() -> Context:
    context = Context()
    context.run(np.seterr, all="ignore")
    return context


def _with_errstate(function: Callable[..., T], /, *arguments: Any) -> T:
    with np.errstate(all="ignore"):
        return function(*arguments)
