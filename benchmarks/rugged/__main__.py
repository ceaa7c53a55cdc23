"""Score solvers on rugged problems without gradients.

A run's score is the percentage of the gaps 30, 10, 3, 1, 0.3 and 0.1 % that it closes. They are
measured from the best known value f*, as shares of max(1, |f*|).
"""

import argparse
import json
from pathlib import Path

import numpy as np

from .problems import SPLITS
from .scores import score
from .solvers import SOLVERS, lowest_value


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rugged", description=__doc__)
    add = parser.add_argument
    add("--split", choices=SPLITS, default="report")
    add("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    add("--seeds", type=int, default=7)
    add("--match", default="", metavar="SUBSTRING", help="only problems with this in their name")
    add("--cache", type=Path, metavar="FILE.json", help="runs to keep, and not to repeat")
    args = parser.parse_args()
    runs = json.loads(args.cache.read_text()) if args.cache and args.cache.exists() else {}
    print(f"| Problem | n | Calls / n | {' | '.join(args.solvers)} |")
    print("|-" * (3 + len(args.solvers)) + "|")
    table = []
    for name, problem in SPLITS[args.split].items():
        if args.match not in name:
            continue
        boxed, found = problem.make(), runs.setdefault(name, {})
        n = boxed.lower.size
        for solver in args.solvers:
            values = found.setdefault(solver, [])
            for seed in range(len(values), args.seeds):
                values.append(lowest_value(solver, boxed, problem.budget * n, seed))
        if args.cache:
            args.cache.write_text(json.dumps(runs))
        best = min(problem.best, *map(min, found.values()))
        table.append([score(found[solver][: args.seeds], best) for solver in args.solvers])
        cells = " | ".join(f"{each:.0f}" for each in table[-1])
        print(f"| {name} | {n} | {problem.budget} | {cells} |", flush=True)
    print(f"| Mean | | | {' | '.join(f'{each:.0f}' for each in np.mean(table, axis=0))} |")


if __name__ == "__main__":
    main()
