"""Untuned runs with no budget: each solver stops by its own rule.

A run is right if the point that it returns solves the case. SciPy's solvers run with their
defaults, so without gradients; GALAHAD's Hessians are not counted. A second table shows how
often `bgo` raises each kind of caution on its right and its wrong answers.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.problems import GROUPS, SETS, SPLITS, expand, load

from . import galahad_peer, solvers
from .meter import Meter
from .peers import pairs
from .runner import Job, below_f_star, run_all
from .tables import markdown

_KIND_WORDS = 4  # cautions that begin with the same words are of one kind


class Answer(NamedTuple):
    value: float  # without jitter
    success: bool = True
    cautions: tuple[str, ...] = ()


def _bgo(meter: Meter, seed: int) -> Answer:
    result = solvers.call_bgo(meter, seed)
    cautions = getattr(result, "cautions", ())  # earlier releases have none
    return Answer(meter.case.fun(result.x), bool(result.success), tuple(cautions))


def _scipy(solve: Callable[..., Any], meter: Meter, seed: int) -> Answer:
    with np.errstate(all="ignore"):
        return Answer(meter.case.fun(solve(meter.fun, pairs(meter.case), rng=seed).x))


_SOLVERS = {
    "bgo": _bgo,
    "differential_evolution": partial(_scipy, optimize.differential_evolution),
    "dual_annealing": partial(_scipy, optimize.dual_annealing),
    "galahad": lambda meter, _seed: Answer(galahad_peer.defaults(meter)),
}


class Outcome(NamedTuple):
    case: str
    solved: bool
    answer: Answer
    nfev: int
    njev: int
    problem: str

    @property
    def kinds(self) -> set[str]:
        return {" ".join(text.split()[:_KIND_WORDS]) + " ..." for text in self.answer.cautions}


def _run(job: Job) -> Outcome:
    case = job.case
    meter = Meter(case, limited=False)
    answer, tally = _SOLVERS[job.solver](meter, job.solver_seed), meter.tally
    solved = bool(answer.value <= case.f_star + case.tolerance)
    problem = below_f_star(case, tally.best)
    return Outcome(case.name, solved, answer, tally.nfev, tally.njev, problem)


def _row(runs: list[Outcome]) -> list[str]:
    percent = 100 * sum(run.solved for run in runs) / len(runs)
    counts = zip(*((run.nfev + run.njev, run.nfev, run.njev) for run in runs), strict=True)
    return [f"{percent:.1f}", *(f"{median(column):.0f}" for column in counts)]


def cautions(sets: dict[str, list[Outcome]]) -> str:
    """Count the right and the wrong answers with each kind of caution, by set."""
    tests: dict[str, Callable[[Outcome], bool]] = {"all runs": lambda run: True}
    for kind in sorted({kind for runs in sets.values() for run in runs for kind in run.kinds}):
        tests[kind] = lambda run, kind=kind: kind in run.kinds
    tests["any caution"] = lambda run: bool(run.kinds)
    tests["success is false"] = lambda run: not run.answer.success
    tests["success, and no caution"] = lambda run: run.answer.success and not run.kinds

    def cell(runs: list[Outcome], test: Callable[[Outcome], bool]) -> str:
        solved = [run.solved for run in runs if test(run)]
        return f"{solved.count(True)} / {solved.count(False)}"

    rows = [[name, *(cell(runs, test) for runs in sets.values())] for name, test in tests.items()]
    return f"Runs of bgo, right / wrong\n\n{markdown([['', *sets], *rows])}"


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.search.stopping", description=__doc__)
    add = parser.add_argument
    add("--split", choices=SPLITS, default="report")
    add("--sets", nargs="+", choices=[*SETS, *GROUPS], default=["textbook", "svensson"])
    add("--solvers", nargs="+", choices=list(_SOLVERS), default=list(_SOLVERS))
    add("--match", default="", metavar="SUBSTRING", help="only cases with this in their name")
    add("--seeds", type=int, default=1, metavar="N", help="solver seeds per case (default: 1)")
    add("--jobs", type=int, default=2, metavar="N", help="processes (default: 2)")
    add("--unsolved", action="store_true", help="also list the cases that each solver misses")
    args = parser.parse_args()
    if min(args.seeds, args.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1")
    if not any(_jobs(args, each, name) for each in expand(args.sets) for name in args.solvers):
        parser.error("no case matches, or no solver applies to the sets")
    return args


def _jobs(args: argparse.Namespace, set_name: str, solver: str) -> list[Job]:
    if not solvers.applies("galahad-probe" if solver == "galahad" else solver, set_name):
        return []
    return [
        Job(args.split, set_name, position, solver, seed)
        for position, case in enumerate(load(set_name, args.split))
        if args.match in case.name
        for seed in range(args.seeds)
    ]


def main() -> int:
    args = _arguments()
    rows = [["set", "solver", "solved (%)", "median f + g", "median f", "median g"]]
    ours, problems = {}, []
    for set_name in expand(args.sets):
        for name in args.solvers:
            if not (jobs := _jobs(args, set_name, name)):
                continue
            runs = list(run_all(_run, jobs, args.jobs))
            rows.append([f"{set_name} ({len(runs)})", name, *_row(runs)])
            problems += [f"!!! {name} on {run.case}: {run.problem}" for run in runs if run.problem]
            if name == "bgo":
                ours[set_name] = runs
            if args.unsolved:
                misses = (run.case + "*" * bool(run.kinds) for run in runs if not run.solved)
                print(f"{name} misses in {set_name} (*: with a caution): {', '.join(misses)}\n")
    print(markdown(rows), *[cautions(ours)] * bool(ours), *problems, sep="\n\n")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
