"""The lowest energy that each run finds for 38 Lennard-Jones atoms, in 200,000 values of f.

The published minimum, -173.928427, lies in a narrow funnel. Gradients are not counted here.
"""

import argparse
import sys
from contextlib import suppress

from benchmarks.problems import Case, clusters
from benchmarks.problems.case import Array, build

from . import solvers
from .meter import Finished, Meter
from .tables import markdown

_SOLVERS = ("bgo", "basinhopping", "lbfgsb", "tiktak")


class ValueMeter(Meter):
    """Charges for values alone."""

    def __init__(self, case: Case, values: int) -> None:
        super().__init__(case)
        self.budget = values

    def jac(self, x: Array) -> Array:
        return self.case.jac(x)


def lowest(solver: str, seed: int, values: int) -> str:
    case = build("lennard-jones", "report", clusters.lennard_jones, 38, instance=seed)
    meter = ValueMeter(case, values)
    with suppress(Finished):
        solvers.find(solver)(meter, seed)
    tally = meter.tally
    return f"solved after {tally.nfev}" if tally.best <= meter.target else f"{tally.best:.3f}"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.search.cluster", description=__doc__)
    add = parser.add_argument
    add("--solvers", nargs="+", choices=_SOLVERS, default=_SOLVERS[:1])
    add("--seeds", type=int, default=4, metavar="N", help="runs of each solver (default: 4)")
    add("--values", type=int, default=200_000, metavar="N", help="values of f in a run")
    args = parser.parse_args()
    if min(args.seeds, args.values) < 1:
        parser.error("--seeds and --values must be at least 1")
    seeds = range(args.seeds)
    rows = [[name, *(lowest(name, seed, args.values) for seed in seeds)] for name in args.solvers]
    print(markdown([["solver", *(f"seed {seed}" for seed in seeds)], *rows]))
    return 0


if __name__ == "__main__":
    sys.exit(main())
