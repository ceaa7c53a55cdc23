"""SciPy's arguments that tune its own descents. Ours find these things out, so they are hints.

A value that SciPy would refuse is refused here too, since it shows a mistake in the call.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bgo.model.reading.controls import real_number, unknown_name
from bgo.model.reading.numbers import column_of, real_array

_INNER_SOLVERS = ("exact", "lsmr")


def drop_hints(keywords: dict[str, Any], n: int) -> None:
    """Check the hints among `keywords` for a fit of n variables, and remove them."""
    for name, check in HINTS.items():
        if (value := keywords.pop(name, None)) is not None:
            check(name, value, n)


def _number(name: str, value: Any, n: int) -> None:
    real_number(name, value, least=0)


def _steps(name: str, value: Any, n: int) -> None:
    shape = real_array(value, name).shape
    if shape not in ((), (1,), (n,)):
        raise ValueError(f"{name} must be a number or have shape {(n,)}, got {shape}")


def _sizes(name: str, value: Any, n: int) -> None:
    if isinstance(value, str) and value == "jac":
        return
    sizes = column_of(value, name).values
    if sizes.dtype.kind not in "fiu" or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(f"{name} must be 'jac' or positive numbers, got {value!r:.60}")
    _steps(name, value, n)


def _inner_solver(name: str, value: Any, n: int) -> None:
    if value not in _INNER_SOLVERS:
        raise ValueError(unknown_name(name, value, _INNER_SOLVERS))


def _inner_options(name: str, value: Any, n: int) -> None:
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict, got {value!r:.60}")


def _pattern(name: str, value: Any, n: int) -> None:
    shape = np.shape(value)
    if len(shape) > 2 or (shape or (1,))[-1] != n:
        raise ValueError(f"{name} must have a column for each of {n} variables, got shape {shape}")


HINTS: dict[str, Callable[[str, Any, int], None]] = {
    "ftol": _number,
    "xtol": _number,
    "epsfcn": _number,
    "factor": _number,
    "diff_step": _steps,
    "x_scale": _sizes,
    "diag": _sizes,
    "tr_solver": _inner_solver,
    "tr_options": _inner_options,
    "jac_sparsity": _pattern,
}
