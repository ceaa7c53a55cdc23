"""Compare how often solvers find the global minimum within 3, 30 and 300 ms of CPU time.

The problems are a mix of the textbook, GKLS and applied sets, with gradients. The time includes
the solver's start-up and the problem's functions. The solvers take turns on each problem in one
process, so that a drift in the machine's speed hits all alike.
"""

import argparse
import gc
import math
import sys
from contextlib import suppress
from time import perf_counter, process_time

from benchmarks.problems import SPLITS, Case, load
from benchmarks.problems.case import Array

from . import solvers
from .meter import Finished
from .runner import Job
from .tables import markdown

LIMITS = (0.003, 0.03, 0.3)  # seconds
_STRIDES = {"textbook": 3, "gkls": 2, "applied": 1}  # so that the three weigh about the same
_SOLVERS = ("bgo", "lbfgsb", "mlsl", "dual_annealing", "tiktak")


class Clock:
    """A meter that only watches for a solution and for the end of the time."""

    budget = 10**6  # evaluations: more than the time allows

    def __init__(self, case: Case) -> None:
        self.case, self.jac = case, case.jac
        self.seconds = math.inf  # until the first solution
        self.finished = False
        self._fun, self._target = case.fun, case.f_star + case.tolerance
        self._began, self._alarm = process_time(), perf_counter() + LIMITS[-1]

    def fun(self, x: Array) -> float:
        value = self._fun(x)
        # The wall clock is the quicker to read, and it never runs behind the CPU's.
        if value <= self._target or perf_counter() > self._alarm:
            self._look(value)
        return value

    def _look(self, value: float) -> None:
        spent = process_time() - self._began
        if value <= self._target:
            self.seconds = min(self.seconds, spent)
        if value <= self._target or spent > LIMITS[-1]:
            self.finished = True
            raise Finished
        self._alarm = perf_counter() + LIMITS[-1] - spent


def seconds_to_solve(job: Job) -> float:
    solver, seed = solvers.find(job.solver), job.solver_seed
    clock = Clock(job.case)
    try:
        with suppress(Finished):
            solver(clock, seed)
    except Exception:
        if not clock.finished:  # compiled solvers may wrap the exception in one of their own
            raise
    return clock.seconds


def _cell(times: list[float]) -> str:
    shares = (sum(time <= limit for time in times) / len(times) for limit in LIMITS)
    return " / ".join(f"{100 * share:3.0f}" for share in shares)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.search.clock", description=__doc__)
    add = parser.add_argument
    add("--split", choices=SPLITS, default="report")
    add("--solvers", nargs="+", default=_SOLVERS, metavar="NAME", help=", ".join(_SOLVERS))
    add("--seeds", type=int, default=1, metavar="N", help="solver seeds per case (default: 1)")
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    for name in args.solvers:
        if name.startswith("galahad") or name == "bgo-hessian":
            parser.error(f"{name} needs Hessians, which this measure does not give")
        try:
            solvers.find(name)
        except ValueError as error:
            parser.error(str(error))
        if not solvers.applies(name, "textbook"):
            parser.error(f"{name} does not apply to these problems")
    return args


def main() -> int:
    args = _arguments()
    tasks = [
        Job(args.split, set_name, position, "", seed)
        for set_name, stride in _STRIDES.items()
        for position in range(0, len(load(set_name, args.split)), stride)
        for seed in range(args.seeds)
    ]
    times = {name: {set_name: [] for set_name in _STRIDES} for name in args.solvers}
    for name in times:  # pay for imports and caches
        for task in (tasks[0], tasks[len(tasks) // 2], tasks[-1]):
            seconds_to_solve(task._replace(solver=name))
    gc.freeze()  # or some run would be charged for a sweep over every loaded module
    for task in tasks:
        for name in times:
            times[name][task.set].append(seconds_to_solve(task._replace(solver=name)))
    rows = [["solver", f"all ({len(tasks)})", *_STRIDES]]
    for name, groups in times.items():
        everything = [time for group in groups.values() for time in group]
        rows.append([name, *map(_cell, [everything, *groups.values()])])
    limits = " / ".join(f"{1000 * limit:g}" for limit in LIMITS)
    print(f"Percent solved within {limits} ms of CPU time\n\n{markdown(rows)}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
