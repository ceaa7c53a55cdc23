"""Percent solved within 10 and 25 times n + 1 values, with no derivatives.

A set whose name ends in "-f" gives f alone, and the others give residuals. The peers are
Py-BOBYQA and, given residuals, DFO-LS. They restart until the budget is spent. Unlike `bgo`, they
are told whether there is noise, and what each variable's unit is.
"""

import argparse
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.problems import SPLITS
from benchmarks.search.meter import Finished
from benchmarks.search.tables import markdown

from .tasks import BUDGETS, SETS, Meter, Task, seeded

FAILED = 1e100  # what a peer is shown in place of a value that is not finite


def _bgo(meter: Meter, seed: int) -> None:
    import bgo

    task = meter.task
    x0, settings = task.x0 * task.units, {"max_evals": meter.budget, "rng": seed}
    if task.by_residuals:
        bounds = task.bounds or (-np.inf, np.inf)
        bgo.least_squares(lambda x: meter.residuals(x / task.units), x0, bounds=bounds, **settings)
    else:
        bounds = task.bounds and np.transpose(task.bounds)
        bgo.minimize(lambda x: meter.fun(x / task.units), x0, bounds=bounds, **settings)


def _peer_settings(meter: Meter) -> dict[str, Any]:
    task = meter.task
    return {
        "bounds": task.bounds,
        "scaling_within_bounds": task.bounds is not None,
        "rhobeg": 0.05 if task.bounds else None,  # a longer one would move the start
        "maxfun": meter.budget,
        "objfun_has_noise": bool(task.noise),
        "user_params": {"restarts.use_restarts": True},
        "do_logging": False,
    }


def _bobyqa(meter: Meter, seed: int) -> None:
    import pybobyqa

    np.random.seed(seed)  # the peers draw from NumPy's global state
    pybobyqa.solve(lambda x: np.fmin(meter.fun(x), FAILED), meter.task.x0, **_peer_settings(meter))


def _dfols(meter: Meter, seed: int) -> None:
    import dfols

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.fmax(np.fmin(meter.residuals(x), FAILED**0.5), -(FAILED**0.5))

    np.random.seed(seed)
    dfols.solve(residuals, meter.task.x0, **_peer_settings(meter))


SOLVERS = {"bgo": _bgo, "bobyqa": _bobyqa, "dfols": _dfols}


def cost(task: Task, solver: str, seed: int) -> float:
    """The values that solve the task, in units of n + 1; inf if the budget does not."""
    meter = Meter(task, seed)
    with suppress(Finished), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        SOLVERS[solver](meter, int(seeded(task.name, seed).integers(2**31)))
    return meter.solved_at / (task.x0.size + 1)


def _cell(tasks: list[Task], solver: str, seeds: int) -> str:
    if solver == "dfols" and not tasks[0].by_residuals:
        return ""
    costs = np.array([cost(task, solver, seed) for task in tasks for seed in range(seeds)])
    return " / ".join(f"{100 * np.mean(costs <= budget):.0f}" for budget in BUDGETS)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.small", description=__doc__)
    add = parser.add_argument
    add("--split", choices=SPLITS, default="report")
    add("--sets", nargs="+", choices=list(SETS), default=list(SETS))
    add("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    add("--seeds", type=int, default=1, metavar="N", help="runs of each task (default: 1)")
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    rows = [["set", *args.solvers]]
    for name in args.sets:
        tasks = list(SETS[name](args.split))
        cells = [_cell(tasks, solver, args.seeds) for solver in args.solvers]
        rows.append([f"{name} ({len(tasks) * args.seeds})", *cells])
    print(markdown(rows))


if __name__ == "__main__":
    main()
