"""Seeded global-optimisation problems with known minima, in four sets and two splits.

Tune on the `tune` split and publish figures from the `report` split.
"""

from functools import cache

from . import applied, gkls_classes, hard, textbook
from .case import Case

__all__ = ["SETS", "SPLITS", "Case", "load"]

_BUILDERS = {
    "textbook": textbook.cases,
    "gkls": gkls_classes.cases,
    "applied": applied.cases,
    "hard": hard.cases,
}
SETS = tuple(_BUILDERS)
SPLITS = ("tune", "report")


@cache
def load(set_name: str, split: str = "report") -> tuple[Case, ...]:
    """Return the cases of one set. Only the `gkls` set needs the `gkls` package."""
    if set_name not in SETS:
        raise ValueError(f"set_name must be one of {SETS}, not {set_name!r}")
    if split not in SPLITS:
        raise ValueError(f"split must be one of {SPLITS}, not {split!r}")
    return tuple(_BUILDERS[set_name](split))
