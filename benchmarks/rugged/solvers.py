"""bgo and its peers. Each is told the budget, and is restarted if it ends before that."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds

from benchmarks.problems.case import Array

from .families import Boxed


class Meter:
    """The lowest value within the budget. A peer's last generation may overrun that, unseen."""

    def __init__(self, problem: Boxed, budget: int) -> None:
        self._fun, self.bounds = problem.fun, Bounds(problem.lower, problem.upper)
        self.left, self.best = budget, math.inf

    def fun(self, x: Array) -> float:
        value = self._fun(x)
        self.left -= 1
        if value < self.best and self.left >= 0:
            self.best = value
        return value


def _bgo(meter: Meter, rng: np.random.Generator) -> None:
    import bgo

    bgo.minimize(meter.fun, bounds=meter.bounds, max_evals=meter.left, rng=rng)


def _arrde(meter: Meter, rng: np.random.Generator) -> None:
    import minionpy

    def values(rows: list[list[float]]) -> list[float]:
        return [meter.fun(x) for x in np.array(rows)]

    pairs = list(zip(meter.bounds.lb.tolist(), meter.bounds.ub.tolist(), strict=True))
    minionpy.ARRDE(values, pairs, maxevals=meter.left, seed=int(rng.integers(2**31))).optimize()


def _fcmaes(meter: Meter, rng: np.random.Generator) -> None:
    """Differential evolution and then CMA-ES, with a share and a step from fcmaes's own ranges."""
    from fcmaes.optimizer import de_cma

    first = math.ceil(rng.uniform(0.1, 0.5) * meter.left)
    both = de_cma(meter.left, de_max_evals=first, cma_max_evals=max(meter.left - first, 1))
    both.minimize(meter.fun, meter.bounds, None, rng.uniform(0.05, 0.1), rng)


def _biteopt(meter: Meter, rng: np.random.Generator) -> None:
    from fcmaes import bitecpp

    bitecpp.minimize(meter.fun, meter.bounds, max_evaluations=meter.left, rg=rng)


SOLVERS: dict[str, Callable[[Meter, np.random.Generator], None]] = {
    "bgo": _bgo,
    "arrde": _arrde,
    "fcmaes": _fcmaes,
    "biteopt": _biteopt,
}


def lowest_value(solver: str, problem: Boxed, budget: int, seed: int) -> float:
    meter, rng, before = Meter(problem, budget), np.random.default_rng(seed), math.inf
    while 0 < meter.left < before:
        before = meter.left
        SOLVERS[solver](meter, rng)
    return meter.best
