"""How often solvers reach the optimum under constraints, or with integer variables.

A run has solved its problem once it sees a point that is feasible to 1e-6 and within 1e-4 of the
optimum. No solver has derivatives, and the cost is the number of distinct points.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from statistics import geometric_mean, median
from typing import NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.search.runner import run_all
from benchmarks.search.tables import markdown

from . import designs, rugged, whole
from .task import BUDGET, OPTIMAL, Finished, Meter, Task

SETS = {"designs": designs, "rugged": rugged, "whole": whole}
Generator = np.random.Generator


def _start(task: Task, rng: Generator) -> np.ndarray:
    return rng.uniform(*np.transpose(task.bounds))


def _bgo(task: Task, meter: Meter, rng: Generator) -> None:
    import bgo

    given = {"constraints": task.constraints(meter.watch), "integrality": task.whole}
    budget = {"max_evals": BUDGET * task.n, "rng": rng}
    bgo.minimize(meter.watch(task.fun), _start(task, rng), bounds=task.bounds, **given, **budget)


def _penalty(task: Task, meter: Meter, rng: Generator) -> None:
    """bgo without either keyword: an exact penalty, and rounding."""
    import bgo

    fun, violation = meter.watch(task.fun), meter.watch(task.violation)
    weight, budget = 100 * max(1, abs(task.f_star)), {"max_evals": BUDGET * task.n, "rng": rng}
    x0 = _start(task, rng)
    bgo.minimize(lambda x: fun(x) + weight * violation(x), x0, bounds=task.bounds, **budget)


def _slsqp(task: Task, meter: Meter, rng: Generator) -> None:
    given = {"bounds": task.bounds, "constraints": task.constraints(meter.watch)}
    options = {"ftol": 1e-9, "maxiter": 200}
    while True:
        x0 = _start(task, rng)
        optimize.minimize(meter.watch(task.fun), x0, method="SLSQP", options=options, **given)


def _shgo(task: Task, meter: Meter, rng: Generator) -> None:
    """Each round has twice the samples. Triangulating them takes too long above 8 variables."""
    given = {"constraints": task.constraints(meter.watch), "sampling_method": "sobol"}
    for doublings in range(7 if task.n <= 5 else 3 * (task.n <= 8)):
        with suppress(Exception):  # it raises if no sample is feasible
            optimize.shgo(meter.watch(task.fun), task.bounds, n=32 * 2**doublings, **given)


def _evolution(task: Task, meter: Meter, rng: Generator) -> None:
    given = {"constraints": task.constraints(meter.watch), "integrality": task.whole}
    while True:
        optimize.differential_evolution(meter.watch(task.fun), task.bounds, seed=rng, **given)


SOLVERS: dict[str, Callable[[Task, Meter, Generator], None]] = {
    "bgo": _bgo,
    "bgo-penalty": _penalty,
    "slsqp": _slsqp,
    "shgo": _shgo,
    "differential_evolution": _evolution,
}


class Run(NamedTuple):
    name: str
    cost: float  # points per variable; inf if it is unsolved
    seconds: float
    below: bool  # whether it disproved the optimum


def _run(job: tuple[str, str, int, str, int]) -> Run:
    set_name, split, position, solver, seed = job
    task = getattr(SETS[set_name], split.upper())[position]
    meter = Meter(task)
    with suppress(Finished), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        SOLVERS[solver](task, meter, np.random.default_rng([position, seed]))
    cost = len(meter.points) / task.n if meter.solved else np.inf
    below = meter.best < task.f_star - OPTIMAL * max(1, abs(task.f_star))
    return Run(task.name, cost, meter.seconds, below)


def _row(runs: list[Run]) -> list[str]:
    costs = np.array([run.cost for run in runs])
    shares = " / ".join(f"{100 * np.mean(costs <= most):.0f}" for most in (100, 500, BUDGET))
    seconds = [run.seconds for run in runs if run.cost < np.inf]
    return [shares, f"{1e3 * geometric_mean(seconds):.1f}" if seconds else ""]


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.constrained", description=__doc__)
    add = parser.add_argument
    add("--split", choices=["tune", "report"], default="report")
    add("--sets", nargs="+", choices=list(SETS), default=list(SETS))
    add("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    add("--match", default="", metavar="SUBSTRING", help="only problems with this in their name")
    add("--seeds", type=int, default=3, metavar="N", help="runs of each problem (default: 3)")
    add("--jobs", type=int, default=2, metavar="N", help="processes (default: 2)")
    add("--by-problem", action="store_true", help="also list each problem's median points / n")
    args = parser.parse_args()
    rows, faults = [["set", "solver", "solved (%)", "ms to the answer, geometric mean"]], set()
    for set_name in args.sets:
        tasks = getattr(SETS[set_name], args.split.upper())
        chosen = [k for k, task in enumerate(tasks) if args.match in task.name]
        for solver in args.solvers if chosen else ():
            if set_name == "whole" and solver in ("slsqp", "shgo"):
                continue
            jobs = [(set_name, args.split, k, solver, s) for k in chosen for s in range(args.seeds)]
            runs = list(run_all(_run, jobs, args.jobs))
            rows.append([f"{set_name} ({len(runs)})", solver, *_row(runs)])
            faults |= {f"{solver} WENT BELOW the optimum of {r.name}" for r in runs if r.below}
            if args.by_problem:
                names = dict.fromkeys(run.name for run in runs)
                costs = (median(run.cost for run in runs if run.name == name) for name in names)
                print(solver, *(f"{a}:{b:.0f}" for a, b in zip(names, costs, strict=True)))
    print(markdown(rows), *sorted(faults), sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
