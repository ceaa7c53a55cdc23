"""From the user's `rng` to the one number from which a run draws everything."""

from typing import Any, NamedTuple

import numpy as np


class Seeds(NamedTuple):
    reported: int | None  # the `rng` that repeats the run, if an integer does
    entropy: int
    chosen: bool  # whether the user gave that integer


def seeds_from(rng: Any) -> Seeds:
    chosen = isinstance(rng, int | np.integer)
    if rng is None:
        rng = int(np.random.default_rng().integers(2**63))
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a non-negative integer or a numpy.random.Generator, got {rng!r}"
        ) from None
    reported = int(rng) if isinstance(rng, int | np.integer) else None
    return Seeds(reported, int(generator.integers(2**63)), chosen)
