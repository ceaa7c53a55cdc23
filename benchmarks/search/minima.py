"""How true `result.minima` is, on landscapes whose minima are all known.

An entry is false if it lies at no minimum, and repeated if an earlier one lies at the same.
Exits with status 1 if there is either, or if `multistart` leaves a minimum out.
"""

import argparse
import sys
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems.known import FAMILIES, Known, landscapes

from .tables import markdown

CALLS_PER_MINIMUM, LEAST_CALLS = 400, 2500  # with a gradient; three times as many without


class Score(NamedTuple):
    known: int
    listed: int
    false: int
    repeated: int


def score(land: Known, method: str, gradient: bool, seed: int, **keywords: Any) -> Score:
    import bgo

    budget = max(CALLS_PER_MINIMUM * land.count, LEAST_CALLS) * (1 if gradient else 3)
    keywords = {"max_evals": budget, "jac": land.jac if gradient else None} | keywords
    result = bgo.minimize(land.fun, bounds=land.bounds, method=method, rng=seed, **keywords)
    found = [land.which(minimum.x) for minimum in result.minima]
    listed, false = len(set(found) - {None}), found.count(None)
    return Score(land.count, listed, false, len(found) - listed - false)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.search.minima", description=__doc__)
    add = parser.add_argument
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    add("--methods", nargs="+", choices=["multistart", "auto"], default=["multistart", "auto"])
    add("--instances", type=int, default=3, metavar="N", help="of each landscape (default: 3)")
    args = parser.parse_args()
    if args.instances < 1:
        parser.error("--instances must be at least 1")
    rows, faults = [["method", "family", "gradient", *Score._fields]], []
    for method in args.methods:
        for family in args.families:
            for gradient in (True, False):
                scores = []
                for seed, land in enumerate(landscapes(family, args.instances)):
                    scores.append(each := score(land, method, gradient, seed))
                    missing = method == "multistart" and each.listed < each.known
                    if missing or each.false or each.repeated:
                        name = f"{land.name} {seed % args.instances}"
                        faults.append(f"{method}, {name}, gradient={gradient}: {each}")
                sums = np.sum(scores, axis=0)
                rows.append([method, family, "yes" if gradient else "no", *map(str, sums)])
    print(markdown(rows), "", *faults, sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
