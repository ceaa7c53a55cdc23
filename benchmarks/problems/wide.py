"""The textbook functions in boxes 1000 times as wide, where they are or moved far from zero.

A box is stretched about the minimiser, which so stays off centre. Functions that are nearly
flat far from their wells are kept, though hardly any solver will find those wells.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from . import textbook
from .case import Array, Case, Landscape, build

_STRETCH = 1000
_MOVE = (0.1, 0.4)  # the function and its box move together, by this share of the width
# Beyond their usual boxes these go lower, or are undefined.
_LEFT_OUT = {
    "adjiman",
    "alpine2",
    "eggholder",
    "holder_table",
    "hosaki",
    "mccormick",
    "michalewicz",
    "paviani",
    "schwefel",
    "ursem1",
}


def _widened(case: Case, moved: bool, rng: np.random.Generator, n: int) -> Landscape:
    below, above = _STRETCH * (case.x_star - case.lower), _STRETCH * (case.upper - case.x_star)
    shift = moved * rng.choice([-1, 1], n) * rng.uniform(*_MOVE, n) * (below + above)

    def fun(x: Array) -> float:
        try:
            value = case.fun(x - shift)
        except ArithmeticError:
            return math.nan
        return value if math.isfinite(value) else math.nan

    def jac(x: Array) -> Array:
        try:
            return case.jac(x - shift)
        except ArithmeticError:
            return np.full(n, math.nan)

    x_star = case.x_star + shift
    return Landscape(fun, jac, x_star - below, x_star + above, n, case.f_star, x_star)


def cases(split: str, moved: bool = False) -> Iterator[Case]:
    for case in textbook.cases(split):
        if case.family not in _LEFT_OUT:
            yield build(case.family, split, partial(_widened, case, moved), case.n)
