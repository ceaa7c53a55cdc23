"""The sets of tasks, and the meter that says when one is solved.

A task is solved by a point whose noiseless f is within `TAU` of the way from the least f to f at
the start, which is More and Wild's test. The least f is what SciPy's `least_squares` reaches with
no limit on its calls: from the start or, in a regression, from the true parameters.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize

from benchmarks.problems import regression
from benchmarks.problems.case import Array
from benchmarks.search.meter import Finished

from . import squares

TAU = 1e-3
BUDGETS = 10, 25  # times n + 1
NOISE = 1e-3  # of each residual, relatively
UNIT_DECADES = 3  # either side of 1
SCATTER = 0.2  # of the logarithm of each variable of a start for tuning
OFF_CENTRE = 0.7  # decades, by which a regression's true parameter may miss the middle of its range
BOXES = 2  # for each regression


@dataclass(frozen=True, eq=False)
class Task:
    """`bgo` sees each variable multiplied by its unit. Peers are told the units."""

    name: str
    residuals: squares.Residuals
    x0: Array
    least: float
    bounds: tuple[Array, Array] | None = None
    units: Array | float = 1.0
    noise: float = 0.0
    by_residuals: bool = True


class Meter:
    """Ends a run when the task is solved, at the count `solved_at`, or the budget is spent."""

    def __init__(self, task: Task, seed: int) -> None:
        self.task, self.budget = task, BUDGETS[-1] * (task.x0.size + 1)
        self.calls, self.solved_at = 0, math.inf
        self._target = task.least + TAU * (_squares(task.residuals, task.x0) - task.least)
        self._rng = seeded(task.name, "noise", seed)

    def residuals(self, x: Array) -> Array:
        if self.calls >= min(self.budget, self.solved_at):
            raise Finished
        self.calls += 1
        r = self.task.residuals(x)
        if r.dot(r) <= self._target:
            self.solved_at = self.calls
            raise Finished
        return r * (1 + self.task.noise * self._rng.standard_normal(r.size))

    def fun(self, x: Array) -> float:
        return _squares(self.residuals, x)


def seeded(*words: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(words).encode()))


def _squares(residuals: squares.Residuals, x: Array) -> float:
    r = residuals(x)
    return float(r.dot(r))


def _least(residuals: squares.Residuals, x: Array, bounds: tuple = (-np.inf, np.inf)) -> float:
    with np.errstate(all="ignore"):
        fits = [optimize.least_squares(residuals, x, bounds=bounds, x_scale=s) for s in (1, "jac")]
    return 2 * min(fit.cost for fit in fits)


@cache
def _classics(split: str) -> list[Task]:
    """The splits share their formulas. For tuning, each has two starts around the usual one."""
    tasks = []
    for name, residuals, usual in squares.problems():
        starts = {name: usual}
        if split == "tune":
            factors = np.exp(SCATTER * seeded(name).standard_normal((2, usual.size)))
            starts = {f"{name}-{k}": usual * row for k, row in enumerate(factors)}
        tasks += [Task(key, residuals, x0, _least(residuals, x0)) for key, x0 in starts.items()]
    return tasks


def _noisy(split: str) -> Iterator[Task]:
    return (replace(task, noise=NOISE) for task in _classics(split))


def _odd_units(split: str) -> Iterator[Task]:
    for task in _classics(split):
        decades = seeded(task.name, "units").uniform(-UNIT_DECADES, UNIT_DECADES, task.x0.size)
        yield replace(task, units=10**decades, by_residuals=False)


@cache
def _regressions(split: str) -> list[Task]:
    """Bounds one decade either side of a guess, which is the start."""
    tasks = []
    for model in regression.MODELS[split]:
        given, truth = model.objective().squares, np.array(model.truth, dtype=float)
        for k in range(BOXES if given else 0):
            guesses = seeded(model.name, k).uniform(-OFF_CENTRE, OFF_CENTRE, (100, truth.size))
            x0 = next(x for x in truth * 10**guesses if _squares(given.residuals, x) < math.inf)
            bounds = np.minimum(x0 / 10, x0 * 10), np.maximum(x0 / 10, x0 * 10)
            least = _least(given.residuals, truth, bounds)
            tasks.append(Task(f"{model.name}-{k}", given.residuals, x0, least, bounds))
    return tasks


def _by_f(tasks: Callable[[str], Iterable[Task]]) -> Callable[[str], list[Task]]:
    return lambda split: [replace(task, by_residuals=False) for task in tasks(split)]


SETS = {
    "smooth": _classics,
    "smooth-f": _by_f(_classics),
    "noisy": _noisy,
    "noisy-f": _by_f(_noisy),
    "units-f": _odd_units,
    "regressions": _regressions,
    "regressions-f": _by_f(_regressions),
}
