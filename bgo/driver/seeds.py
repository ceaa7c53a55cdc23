"""From the user's `rng` to the one number from which a run draws everything."""

import os
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np


class Seeds(NamedTuple):
    reported: int | None  # the `rng` that repeats the run, if an integer does
    entropy: int
    chosen: bool  # whether the user gave that integer


def seeds_from(rng: Any) -> Seeds:
    chosen = isinstance(rng, int | np.integer)
    try:
        if rng is None or chosen:
            seed = int(rng) if chosen else int.from_bytes(os.urandom(8)) >> 1
            return Seeds(seed, _entropy(seed), chosen)
        return Seeds(None, int(np.random.default_rng(rng).integers(2**63)), False)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a non-negative integer or a numpy.random.Generator, got {rng!r}"
        ) from None


@lru_cache(maxsize=1)  # a loop of small runs mostly gives each the same seed
def _entropy(seed: int) -> int:
    """What a generator with this seed gives above, without the cost of building one."""
    return int(np.random.PCG64(seed).random_raw()) >> 1
