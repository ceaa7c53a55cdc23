"""How often `least_squares`, with default settings, finds the best fit, and at what cost.

A fit is right if its cost is at most 1.001 times SciPy's from the true parameters. Hard fits have
bounds or a default start. Easy fits start about 5 % off, and misled ones by a factor of about e.
A false stop is a wrong fit that ended on evidence. Times are relative to SciPy's "trf".
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any, NamedTuple

from scipy import optimize

import bgo

from . import report, tune
from .table import Family, print_table
from .task import Task

SPLITS = {"tune": tune, "report": report}
SPREADS = {"easy": 0.05, "misled": 1.0}


class Run(NamedTuple):
    right: bool
    false_stop: bool
    calls: int
    slowness: tuple[float, ...]  # of the default method and of "local", for an easy fit


def families(split: str, kind: str) -> dict[str, Family]:
    if kind == "hard":
        return {draw.__name__: draw for draw in SPLITS[split].HARD}
    easy = SPLITS[split].EASY
    return {name: partial(each.draw, spread=SPREADS[kind]) for name, each in easy.items()}


def run(task: Task, seed: int, timed: bool) -> Run:
    def fit(solver: Callable[..., Any], **keywords: Any) -> tuple[float, Any]:
        begun = time.process_time()
        result = solver(task.residuals, task.start, bounds=task.bounds, **keywords)
        return time.process_time() - begun, result

    best = optimize.least_squares(task.residuals, task.truth, bounds=task.bounds, x_scale="jac")
    seconds, result = fit(bgo.least_squares, rng=seed)
    right, slowness = result.cost <= 1.001 * best.cost, ()
    if timed:
        local, unit = fit(bgo.least_squares, method="local")[0], fit(optimize.least_squares)[0]
        slowness = seconds / unit, local / unit
    return Run(right, not right and result.stopped_by == "evidence", result.nfev, slowness)


def row(name: str, runs: list[Run]) -> str:
    right, false_stops, calls, slowness = zip(*runs, strict=True)
    cells = [name, f"{sum(right)}/{len(runs)}", sum(false_stops), round(median(calls)), max(calls)]
    cells += [f"{median(ratios):.1f}" for ratios in zip(*slowness, strict=True)]
    return f"| {' | '.join(map(str, cells))} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fits", description=__doc__)
    kinds = ["hard", *SPREADS]
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--models", nargs="+", help="only those of these names")
    parser.add_argument("--seeds", type=int, default=6)
    given = parser.parse_args(arguments)
    for kind in given.kinds:
        head = [kind, "right", "false stops", "median calls", "most calls"]
        head += ["time", "time of local"] * (kind == "easy")
        print_table(
            head, families(given.split, kind), given, partial(run, timed=kind == "easy"), row
        )


if __name__ == "__main__":
    main()
