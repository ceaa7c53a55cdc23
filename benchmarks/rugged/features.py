"""What populations are worth under constraints, with integers and in fits.

The problems are those of the other rugged sets, drawn anew and given one of these features. Scores
are on the same scale, with the lowest feasible value of any run as f*.
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, differential_evolution

import bgo
from benchmarks.problems.case import Array

from . import families
from .families import Boxed
from .scores import score

CALLS = 1000  # for each variable
STEPS = 60  # in the range of an integer
FAMILIES = (
    (families.dispatch, 12),
    (families.tour, 4),
    (families.coating, 12),
    (families.antenna, 12),
)
FITS = (families.reflectivity, 2), (families.modulation, 3)
DESCENTS = ["screen", "probe", "hop", "redraw", "trend", "scout"]


def _featured(boxed: Boxed, feature: str, rng: np.random.Generator) -> dict[str, Any]:
    """The keywords of a problem whose variables all go from 0 to `STEPS`."""
    n, width = boxed.lower.size, (boxed.upper - boxed.lower) / STEPS
    row, centre = rng.uniform(-1, 1, n), rng.uniform(0.3, 0.7, n) * STEPS

    def distance(u: Array) -> float:
        return float(np.linalg.norm(u - centre))

    more = {
        "a linear equality": {"constraints": LinearConstraint(row, row @ centre, row @ centre)},
        "a nonlinear limit": {"constraints": NonlinearConstraint(distance, 0, 0.7 * STEPS)},
        "half of the variables whole": {"integrality": np.arange(n) % 2 == 0},
    }[feature]
    box = Bounds(np.zeros(n), np.full(n, STEPS))
    return {"fun": lambda u: boxed.fun(boxed.lower + width * u), "bounds": box, **more}


def problems(draw: int) -> Iterator[tuple[str, dict[str, Any]]]:
    for feature in ("a linear equality", "a nonlinear limit", "half of the variables whole"):
        for k, (family, size) in enumerate(FAMILIES):
            rng = np.random.default_rng([draw, k])
            yield feature, _featured(family(rng, size), feature, rng)
    for k, (family, size) in enumerate(2 * FITS):
        boxed = family(np.random.default_rng([draw, k]), size)
        yield "residuals", {"fun": boxed.residuals, "bounds": Bounds(boxed.lower, boxed.upper)}


def _ours(given: dict[str, Any], is_fit: bool, seed: int, **more: Any) -> float:
    calls = CALLS * given["bounds"].lb.size
    result = (bgo.least_squares if is_fit else bgo.minimize)(
        **given, max_evals=calls, rng=seed, **more
    )
    return math.inf if result.maxcv > 1e-6 else result.cost if is_fit else result.fun


def _scipys(given: dict[str, Any], is_fit: bool, seed: int) -> float:
    """With 5n members, as the default of 15n would have few generations. It meets no equality."""
    fun, rest = given["fun"], {name: value for name, value in given.items() if name != "fun"}
    cost = (lambda x: 0.5 * np.sum(fun(x) ** 2)) if is_fit else fun
    with warnings.catch_warnings(action="ignore"):
        result = differential_evolution(
            cost, **rest, popsize=5, maxiter=CALLS // 5, tol=0, polish=False, seed=seed
        )
    return math.inf if result.get("maxcv", 0) > 1e-6 else result.fun


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.rugged.features", description=__doc__
    )
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--draw", type=int, default=1, help="0 gives the instances for tuning")
    args = parser.parse_args()
    scores: dict[str, list[list[float]]] = {}
    for feature, given in problems(args.draw):
        is_fit = feature == "residuals"
        values = np.array(
            [
                (
                    _ours(given, is_fit, seed),
                    _ours(given, is_fit, seed, options={"moves": DESCENTS}),
                    _scipys(given, is_fit, seed),
                )
                for seed in range(args.seeds)
            ]
        )
        scores.setdefault(feature, []).append([score(each, values.min()) for each in values.T])
    print("| With | bgo | Without `evolve` | `differential_evolution` |\n|-|-|-|-|")
    for feature, rows in scores.items():
        print(f"| {feature} | {' | '.join(f'{each:.0f}' for each in np.mean(rows, axis=0))} |")


if __name__ == "__main__":
    main()
