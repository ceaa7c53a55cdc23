"""What `scipy.optimize.minimize` passes to a custom `method=`, in our terms.

SciPy spreads its `options` dict and `tol` into keywords, always adds `constraints`, and leaves
it to the method to honour the two conventions for callbacks.
"""

import inspect
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np

from bgo.model.options import Options
from bgo.model.reading.bounds import has_sides
from bgo.model.reading.controls import real_number, unknown_name, whole_number

Callback = Callable[[Any], object]
_LIBRARIES = ("scipy.", "bgo.")
SCIPY_NAMES = ("tol", "maxiter", "maxfun", "maxfev", "disp")


def translate(
    keywords: dict[str, Any],
    options: Options,
    callback: Callback | None,
    known: Iterable[str],
    through_scipy: bool = False,
) -> tuple[Options, Callback | None]:
    """Fold SciPy's keywords, and any that name a field of `Options`, into `options`."""
    fields = Options.__dataclass_fields__
    for name in keywords:
        if name not in fields and name not in SCIPY_NAMES:
            raise TypeError(
                unknown_name("keyword", name, [*known, "bounds", *fields, *SCIPY_NAMES])
            )
    changes = {name: value for name, value in keywords.items() if name in fields}
    given = {name: value for name, value in keywords.items() if value is not None}
    for name in ("maxfun", "maxfev"):
        if not is_no_limit(given.get(name)):
            changes["max_evals"] = whole_number(name, given[name], least=1)
    if given.get("disp"):
        changes.setdefault("print_level", max(1, options.print_level))
    options = replace(options, **changes) if changes else options
    if "tol" in given:
        tol = real_number("tol", given["tol"], least=0)
        options = replace(options, trb=replace(options.trb, stop_pg_absolute=tol))
    if not is_no_limit(given.get("maxiter")):
        maxit = whole_number("maxiter", given["maxiter"], least=0)
        options = replace(options, trb=replace(options.trb, maxit=maxit))
    if callable(callback):
        callback = _by_convention(callback, through_scipy)
    return options, callback


def is_no_limit(value: object) -> bool:
    return value is None or (isinstance(value, float | np.floating) and value == math.inf)


def missing_bounds(x0: Any) -> str:
    """SciPy's global solvers take the bounds second, where we take the start."""
    entries = list(x0.values()) if isinstance(x0, Mapping) else x0
    listed = isinstance(entries, list | tuple) and all(isinstance(e, Sized) for e in entries)
    if listed or has_sides(x0) or isinstance(x0, Iterator) or getattr(x0, "ndim", 0) == 2:
        return (
            "the second argument of minimize is the start, x0. If these are the bounds, write "
            "minimize(fun, bounds=bounds)"
        )
    return (
        "minimize needs the keyword bounds: write minimize(fun, x0, bounds=[(lower, upper), ...]), "
        "with None for no bound, or use minimize_local to descend from x0"
    )


def is_through_scipy() -> bool:
    """Only the stack can tell, since SciPy passes nothing that a direct call could not."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__") == "bgo.api":
        frame = frame.f_back
    while frame is not None and not frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back  # the user's wrappers
    return frame is not None and frame.f_globals["__name__"] == "scipy.optimize._minimize"


def undo_memoising(fun: Any, jac: Any) -> tuple[Any, Any]:
    """Recover a joint (f, g) function that SciPy has split in two.

    Its wrapper remembers one point only, so a gradient at an earlier one would call the user's
    function again behind the budget's back.
    """
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        return fun.fun, True
    return fun, jac


def _by_convention(callback: Callable[..., object], through_scipy: bool) -> Callback:
    try:
        names = list(inspect.signature(callback).parameters)
    except ValueError:  # a built-in with no signature
        names = []
    if names == ["intermediate_result"]:
        return lambda result: callback(intermediate_result=result)
    if through_scipy or names == ["xk"]:
        return lambda result: callback(result.x)
    return callback
