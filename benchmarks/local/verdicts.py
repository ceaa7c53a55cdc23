"""How often a local run is right, and how often it says so truly, on the seeded families."""

from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

import bgo

from .families import ABOUT_GRADIENTS, FAMILIES, Member, Rng, wrong_gradient

SEEDS, BUDGET = 40, 5000

Family = Callable[[Rng], Member]


class Score(NamedTuple):
    right: bool
    false_success: bool  # wrong, with success and no caution
    false_alarm: bool  # right, but with a failure or a caution that the problem does not merit
    cost: int  # values and gradients


def score(family: Family, given: bool, seed: int) -> Score:
    """Run one member, with its gradient if that is `given`. To blame a wrong one is right too."""
    member = family(np.random.default_rng(seed))
    with np.errstate(all="ignore"):
        result = bgo.minimize_local(
            member.fun,
            member.x0,
            bounds=member.bounds,
            jac=member.jac if given else None,
            max_evals=BUDGET,
            rng=seed,
        )
        solved = bool(member.is_solved(result.x))
    unfair = [text for text in result.cautions if not (member.excused and member.excused in text)]
    blamed = family is wrong_gradient and "check_derivatives" in result.message
    return Score(
        right=solved or blamed,
        false_success=not solved and result.success and not result.cautions,
        false_alarm=solved and not blamed and bool(unfair or not result.success),
        cost=result.nfev + result.njev,
    )


def _row(name: str, gradient: str, scores: list[Score]) -> str:
    *counts, costs = zip(*scores, strict=True)
    shares = " | ".join(f"{100 * np.mean(count):.1f}" for count in counts)
    return f"| {name} | {gradient} | {shares} | {geometric_mean(costs):.0f} |"


def report() -> None:
    print("| family | gradient | right, % | false success, % | false alarm, % | evaluations |")
    print("|-|-|-|-|-|-|")
    for given, word in ((True, "yes"), (False, "no")):
        every = []
        for family in FAMILIES:
            if given or family not in ABOUT_GRADIENTS:
                scores = [score(family, given, seed) for seed in range(SEEDS)]
                print(_row(family.__name__.replace("_", " "), word, scores), flush=True)
                every += scores
        print(_row("all", word, every))
