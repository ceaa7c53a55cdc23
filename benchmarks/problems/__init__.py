"""Seeded global-optimisation problems with known minima, in named sets and two splits.

Tune on the `tune` split and publish figures from the `report` split.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

from . import applied, bbob, easy, gkls_classes, hard, regression, textbook, wide
from .case import Access, Case

__all__ = ["GROUPS", "SETS", "SPLITS", "Access", "Case", "expand", "load"]

Builder = Callable[[str], Iterable[Case]]


class ProblemSet(NamedTuple):
    cases: Builder  # given the split
    peers: tuple[str, ...]
    solved: str = "1e-4 max(1, |f*|)"  # the cases' tolerance, in words
    looser: str = ""  # a set of the same cases with wider tolerances


def _changed(set_name: str, **changes: Any) -> Builder:
    return lambda split: (replace(case, **changes) for case in load(set_name, split))


def _squares(set_name: str, access: Access) -> Builder:
    return lambda split: (
        replace(case, access=access) for case in load(set_name, split) if case.squares
    )


_COMMON = ("dual_annealing", "differential_evolution", "lbfgsb")
_GRADIENT = (*_COMMON, "mlsl", "basinhopping", "cma", "tiktak")
_HESSIAN = (*_GRADIENT, "galahad-probe", "galahad-multistart")
_VALUES = (*_COMMON, "modcma")
_RELATIVE = "1e-4 |f*|"
_SQUARES = ("least_squares", "least_squares-log")

_GROUPED = {
    "gradient": {
        "textbook": ProblemSet(textbook.cases, _HESSIAN),
        "gkls": ProblemSet(gkls_classes.cases, _HESSIAN),
        "applied": ProblemSet(applied.cases, _HESSIAN),
        "hard": ProblemSet(hard.cases, _HESSIAN),
    },
    "scale": {
        "fits": ProblemSet(partial(regression.cases, "decades"), _GRADIENT + _SQUARES, _RELATIVE),
        "fits-zero": ProblemSet(partial(regression.cases, "zero"), _GRADIENT + _SQUARES, _RELATIVE),
        "wide": ProblemSet(wide.cases, _GRADIENT),
        "wide-moved": ProblemSet(partial(wide.cases, moved=True), _GRADIENT),
    },
    "nograd": {
        "textbook-nograd": ProblemSet(_changed("textbook", access=Access.VALUES), _VALUES),
        "jitter": ProblemSet(_changed("textbook-nograd", jitter=1e-6), _VALUES),
        "fits-nograd": ProblemSet(_changed("fits", access=Access.VALUES), _VALUES, _RELATIVE),
        "bbob-2": ProblemSet(_changed("bbob-6", tolerance=1e-2), _VALUES, "1e-2"),
        "bbob-6": ProblemSet(partial(bbob.cases, tolerance=1e-6), _VALUES, "1e-6", looser="bbob-2"),
    },
    "least-squares": {
        "residuals": ProblemSet(_squares("fits", Access.JACOBIAN), _SQUARES, _RELATIVE),
        "residuals-zero": ProblemSet(_squares("fits-zero", Access.JACOBIAN), _SQUARES, _RELATIVE),
        "residuals-nojac": ProblemSet(_squares("fits", Access.RESIDUALS), _SQUARES, _RELATIVE),
        "residuals-zero-nojac": ProblemSet(
            _squares("fits-zero", Access.RESIDUALS), _SQUARES, _RELATIVE
        ),
    },
    "other": {
        "easy": ProblemSet(easy.cases, ("lbfgsb",), "1e-6 |f*|"),
        "svensson": ProblemSet(partial(regression.cases, "usual"), _GRADIENT, _RELATIVE),
    },
}
SETS = {name: each for group in _GROUPED.values() for name, each in group.items()}
GROUPS = {name: tuple(group) for name, group in _GROUPED.items()} | {"all": tuple(SETS)}
SPLITS = ("tune", "report")


def expand(names: Iterable[str]) -> list[str]:
    """Replace the names of groups by those of their sets, and drop repeats."""
    return list(dict.fromkeys(each for name in names for each in GROUPS.get(name, [name])))


@cache
def load(set_name: str, split: str = "report") -> tuple[Case, ...]:
    """Return the cases of one set. GKLS needs the `gkls` package, and BBOB needs `ioh`."""
    if set_name not in SETS:
        raise ValueError(f"set_name must be one of {tuple(SETS)}, not {set_name!r}")
    if split not in SPLITS:
        raise ValueError(f"split must be one of {SPLITS}, not {split!r}")
    return tuple(SETS[set_name].cases(split))
