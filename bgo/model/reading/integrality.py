"""The `integrality` argument: which variables must be whole numbers."""

from typing import Any

import numpy as np

from bgo.model.alerts import warn
from bgo.model.arrays import Mask, Vector
from bgo.model.reading.numbers import real_array, truths
from bgo.model.status import ProblemError, Status

MOST_VARIABLES = 1000  # each step polls every variable, and solves a dense quadratic programme
_FLAGS = "It takes no indices: give True or False for each variable"


def read_integrality(given: Any, n: int) -> Mask | None:
    """None if no variable need be whole. One flag stands for all, as in SciPy."""
    if given is None:
        return None
    flags = real_array(given, "integrality")
    if flags.shape not in ((), (1,), (n,)):
        raise ProblemError(f"integrality must have shape {(n,)}, got {flags.shape}. {_FLAGS}")
    if not np.isin(flags, (0, 1)).all():
        raise ProblemError(f"integrality must hold true or false for each variable: {given!r:.60}")
    if flags.shape == (1,) and n > 1 and truths(given) is None:
        meaning = f"all {n} variables" if flags.any() else "no variable"
        warn(f"integrality=[{flags[0]:g}] makes {meaning} whole. {_FLAGS}, or one bool for all")
    if flags.any() and n > MOST_VARIABLES:
        raise ProblemError(f"with integrality the limit is {MOST_VARIABLES} variables, got {n}")
    return np.broadcast_to(flags != 0, n).copy() if flags.any() else None


def whole_bounds(whole: Mask, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The bounds of those variables moved inwards, to whole numbers."""
    low, high = (
        np.where(whole, np.ceil(lower) + 0.0, lower),
        np.where(whole, np.floor(upper), upper),
    )
    for i in np.flatnonzero(low > high)[:1]:
        message = f"bounds[{i}] = ({lower[i]}, {upper[i]}) holds no whole number"
        raise ProblemError(f"{message}, which integrality asks for", Status.INCONSISTENT_BOUNDS)
    return low, high + 0.0
