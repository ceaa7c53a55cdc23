"""The `scale` argument: whether each variable is searched evenly or by its logarithm."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bgo.model.arrays import Vector
from bgo.model.reading.controls import unknown_name
from bgo.model.reading.numbers import unmasked
from bgo.model.status import ProblemError

SCALES = ("auto", "linear", "log")


def read_scale(scale: Any, lower: Vector, upper: Vector) -> str | tuple[str, ...]:
    """One word for all variables, or a word for each."""
    if not isinstance(scale, Iterable):
        raise TypeError(f"scale must be one of {SCALES}, or one for each variable; got {scale!r}")
    words = (
        (scale,)
        if isinstance(scale, str)
        else tuple(
            unmasked(scale, "scale").values.tolist() if hasattr(scale, "__array__") else scale
        )
    )
    for word in words:
        if not isinstance(word, str):
            raise TypeError(f"scale must hold the words {SCALES}, got {word!r:.60}")
        if word not in SCALES:
            raise ProblemError(unknown_name("scale", word, SCALES))
    if not isinstance(scale, str) and len(words) != lower.size:
        raise ProblemError(f"scale must hold {lower.size} words, got {len(words)}")
    if "log" in words:
        wrong = np.flatnonzero((np.array(words) == "log") & (lower < 0) & (upper > 0))
        if wrong.size:
            i = wrong[0]
            raise ProblemError(
                f"scale='log' needs bounds of one sign, but bounds[{i}] = ({lower[i]}, {upper[i]})"
            )
    return scale if isinstance(scale, str) else words
