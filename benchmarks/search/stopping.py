"""Untuned runs on the textbook set, with no budget: each solver stops by its own rule.

A case counts as solved if the returned value solves it. SciPy's solvers run with their
defaults, so without gradients; GALAHAD's Hessians are not counted.
"""

import argparse
import sys
from statistics import median
from typing import NamedTuple

from scipy import optimize

from benchmarks.problems import SPLITS, load

from . import galahad_peer
from .meter import Meter
from .peers import pairs
from .runner import Job, below_f_star, run_all
from .tables import markdown


def _bgo(meter: Meter, seed: int) -> float:
    import bgo

    case = meter.case
    return bgo.minimize(meter.fun, case.x0.copy(), bounds=pairs(case), jac=meter.jac, rng=seed).fun


def _differential_evolution(meter: Meter, seed: int) -> float:
    return optimize.differential_evolution(meter.fun, pairs(meter.case), rng=seed).fun


def _dual_annealing(meter: Meter, seed: int) -> float:
    return optimize.dual_annealing(meter.fun, pairs(meter.case), rng=seed).fun


_SOLVERS = {
    "bgo": _bgo,
    "differential_evolution": _differential_evolution,
    "dual_annealing": _dual_annealing,
    "galahad": lambda meter, _seed: galahad_peer.defaults(meter),
}


class Outcome(NamedTuple):
    case: str
    solved: bool
    nfev: int
    njev: int
    problem: str


def _run(job: Job) -> Outcome:
    case = job.case
    meter = Meter(case, limited=False)
    solved = bool(_SOLVERS[job.solver](meter, job.solver_seed) <= case.f_star + case.tolerance)
    tally = meter.tally
    return Outcome(case.name, solved, tally.nfev, tally.njev, below_f_star(case, tally.best))


def _row(name: str, runs: list[Outcome]) -> list[str]:
    percent = 100 * sum(run.solved for run in runs) / len(runs)
    counts = zip(*((run.nfev + run.njev, run.nfev, run.njev) for run in runs), strict=True)
    return [name, f"{percent:.1f}", *(f"{median(column):.0f}" for column in counts)]


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.search.stopping", description=__doc__)
    add = parser.add_argument
    add("--split", choices=SPLITS, default="report")
    add("--solvers", nargs="+", choices=list(_SOLVERS), default=list(_SOLVERS))
    add("--seeds", type=int, default=1, metavar="N", help="solver seeds per case (default: 1)")
    add("--jobs", type=int, default=2, metavar="N", help="processes (default: 2)")
    add("--unsolved", action="store_true", help="also list the cases that each solver misses")
    args = parser.parse_args()
    if min(args.seeds, args.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1")
    return args


def main() -> int:
    args = _arguments()
    positions, seeds = range(len(load("textbook", args.split))), range(args.seeds)
    rows, problems = [["solver", "solved (%)", "median f + g", "median f", "median g"]], []
    for name in args.solvers:
        jobs = [Job(args.split, "textbook", i, name, seed) for i in positions for seed in seeds]
        runs = list(run_all(_run, jobs, args.jobs))
        rows.append(_row(name, runs))
        problems += [f"!!! {name} on {run.case}: {run.problem}" for run in runs if run.problem]
        if args.unsolved:
            print(f"{name} misses: {', '.join(run.case for run in runs if not run.solved)}\n")
    print(markdown(rows), *problems, sep="\n")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
