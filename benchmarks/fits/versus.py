"""`curve_fit` beside SciPy's, from the same start, on fits that a global search can get wrong.

    python -m benchmarks.fits.versus [--split tune] [--kinds rivals odes] [--seeds 12]

A fit is wrong if its sum of squares is 0.1 % above SciPy's from the true parameters. For an ODE it
is wrong if it is 1 % above SciPy's from the start, as the solver's errors make the sum rough.
Where there is no start, SciPy takes its own.
"""

import argparse
import time
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import bgo

from .odes import SYSTEMS
from .rivals import RIVALS
from .table import Family, print_table
from .task import Task


class Run(NamedTuple):
    scipy_wrong: bool
    wrong: bool
    silently: bool
    gave_up: bool
    calls: int
    seconds: float


def families(split: str, kind: str) -> dict[str, Family]:
    if kind == "rivals":
        return {draw.__name__: draw for draw in RIVALS[split]}
    return {name: system.draw for name, system in SYSTEMS[split].items()}


def _scipys(task: Task, start: Any) -> float:
    try:
        found = optimize.curve_fit(task.model, task.x, task.y, start, bounds=task.bounds)[0]
    except (RuntimeError, ValueError):
        return np.inf
    return float(np.sum(task.residuals(found) ** 2))


def run(task: Task, seed: int, kind: str) -> Run:
    theirs = _scipys(task, task.start)
    most = 1.01 * theirs if kind == "odes" else 1.001 * _scipys(task, task.truth)
    given, begun = (task.model, task.x, task.y, task.start), time.process_time()
    try:
        result = bgo.curve_fit(*given, bounds=task.bounds, rng=seed, full_output=True)[2]["result"]
    except RuntimeError as error:
        result = error.bgo_result
    wrong = not result.success or 2 * result.cost > most
    verdicts = theirs > most, wrong, wrong and not result.cautions, "given up" in result.message
    return Run(*verdicts, result.nfev, time.process_time() - begun)


def row(name: str, runs: list[Run]) -> str:
    *counted, calls, seconds = zip(*runs, strict=True)
    cells = [name, len(runs), *map(sum, counted), round(median(calls))]
    return f"| {' | '.join(map(str, cells))} | {median(seconds):.2f} | {max(seconds):.2f} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--split", choices=RIVALS, default="report")
    parser.add_argument(
        "--kinds", nargs="+", choices=["rivals", "odes"], default=["rivals", "odes"]
    )
    parser.add_argument("--models", nargs="+", help="only those of these names")
    parser.add_argument("--seeds", type=int, default=12)
    given = parser.parse_args(arguments)
    head = ["fits", "SciPy wrong", "wrong", "with no warning", "gave up a call", "median calls"]
    head += ["median seconds", "most seconds"]
    for kind in given.kinds:
        print_table([kind, *head], families(given.split, kind), given, partial(run, kind=kind), row)


if __name__ == "__main__":
    main()
