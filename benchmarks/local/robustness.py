"""Bound-constrained CUTEst problems, from optiprofiler's S2MPJ collection."""

import time
import warnings
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from .isolate import isolated
from .solvers import SOLVERS, Task

BUDGET, SECONDS = 1000, 20.0
RIVALS = {"bgo, Hessian": "GALAHAD TRB", "bgo, gradient": "L-BFGS-B"}


class Score(NamedTuple):
    solved: bool
    f: int  # evaluations
    g: int
    excess: float  # the projected gradient at the returned point, over the tolerance


def load(name: str) -> Task:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    problem = s2mpj_load(name)
    x0 = np.clip(problem.x0, problem.xl, problem.xu)
    return Task(problem.fun, problem.grad, problem.hess, x0, problem.xl, problem.xu)


def names(large: bool) -> list[str]:
    from optiprofiler.problem_libs.s2mpj import s2mpj_select

    size = {"mindim": 13} if large else {"maxdim": 12}
    return sorted(s2mpj_select({"ptype": "b", "oracle": 2, **size}))


def score(solver: str, task: Task) -> Score:
    """Judge the returned point by a gradient evaluated afresh."""
    warnings.simplefilter("ignore")
    calls = [0, 0]

    def fun(x: np.ndarray) -> float:
        calls[0] += 1
        return task.fun(x)

    def jac(x: np.ndarray) -> np.ndarray:
        calls[1] += 1
        return task.jac(x)

    gtol = 1e-6 * float(np.clip(task.gradient_norm(task.x0), 1, 1000))
    start = time.process_time()
    x = SOLVERS[solver](replace(task, fun=fun, jac=jac), gtol, BUDGET)
    in_time = time.process_time() - start <= SECONDS
    excess = task.gradient_norm(x) / gtol
    return Score(excess <= 1 and calls[0] <= BUDGET and in_time, *calls, excess)


def measure(solvers: list[str], problems: list[str]) -> dict[str, dict[str, Score]]:
    scores: dict[str, dict[str, Score]] = {solver: {} for solver in solvers}
    for name in problems:
        task = load(name)
        for solver in solvers:
            found = isolated(score, solver, task, seconds=1.25 * SECONDS)
            scores[solver][name] = found or Score(False, 0, 0, np.inf)
    return scores


def report(large: bool = False) -> None:
    problems = names(large)
    scores = measure([*RIVALS, *RIVALS.values()], problems)
    print(f"| solver | solved of {len(problems)} | both solve | median f | median g | unsolved |")
    print("|-|-|-|-|-|-|")
    for pair in RIVALS.items():
        both = [name for name in problems if all(scores[s][name].solved for s in pair)]
        for solver in pair:
            own = scores[solver]
            missed = [name for name in problems if not own[name].solved]
            f, g = (median(own[name][k] for name in both) for k in (1, 2))
            solved = len(problems) - len(missed)
            print(f"| {solver} | {solved} | {len(both)} | {f:g} | {g:g} | {', '.join(missed)} |")
