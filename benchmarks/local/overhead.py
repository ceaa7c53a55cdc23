"""Microseconds spent outside the user's functions, per call of them, over a whole run.

Without a gradient the figure is per point, as one call may take many points.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from statistics import median
from typing import Any

import numpy as np
from scipy import optimize

import bgo

from .isolate import isolated

EVALUATIONS, POINTS, REPEATS = 6000, 20_000, 5
# f, g and the diagonal of the Hessian, on [-2, 2]^n.
LANDSCAPES = {
    "double wells": (
        lambda x: np.sum((x * x - 1) ** 2 + 0.3 * x, axis=-1),
        lambda x: 4 * x * (x * x - 1) + 0.3,
        lambda x: 12 * x * x - 4,
    ),
    "ripples": (
        lambda x: np.sum((x - 0.4) ** 2 - 3 * np.cos(9 * x), axis=-1),
        lambda x: 2 * (x - 0.4) + 27 * np.sin(9 * x),
        lambda x: 2 + 243 * np.cos(9 * x),
    ),
}


class Stopwatch:
    """Counts and times the calls of the functions that it wraps."""

    def __init__(self) -> None:
        self.calls, self.points, self.inside = 0, 0, 0.0

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(x: np.ndarray) -> Any:
            start = time.perf_counter()
            value = function(x)
            self.calls += 1
            self.points += len(x) if x.ndim == 2 else 1
            self.inside += time.perf_counter() - start
            return value

        return timed


def restarted_lbfgsb(f: Any, g: Any, h: Any, n: int, watch: Stopwatch) -> None:
    rng, bounds = np.random.default_rng(0), optimize.Bounds(np.full(n, -2), np.full(n, 2))
    while watch.calls < EVALUATIONS:
        optimize.minimize(f, rng.uniform(-2, 2, n), jac=g, bounds=bounds, method="L-BFGS-B")


def dual_annealing(f: Any, g: Any, h: Any, n: int, watch: Stopwatch) -> None:
    local = {"method": "L-BFGS-B", "jac": g, "bounds": [(-2, 2)] * n}
    optimize.dual_annealing(f, [(-2, 2)] * n, maxfun=EVALUATIONS, minimizer_kwargs=local, seed=0)


def galahad_bgo(f: Any, g: Any, h: Any, n: int, watch: Stopwatch) -> None:
    from galahad import bgo as upstream

    options = upstream.initialize() | {"max_evals": EVALUATIONS // 3, "attempts_max": 10**6}
    upstream.load(n, np.full(n, -2.0), np.full(n, 2.0), "diagonal", n, None, None, None, options)
    upstream.solve(n, n, np.ones(n), f, g, h)
    upstream.terminate()


def ours(method: str, hessian: bool = False) -> Callable[..., None]:
    def run(f: Any, g: Any, h: Any, n: int, watch: Stopwatch) -> None:
        second = {"hess": h, "hess_structure": bgo.HessianStructure.diagonal(n)} if hessian else {}
        bounds = [(-2, 2)] * n
        bgo.minimize(f, bounds=bounds, jac=g, method=method, max_evals=EVALUATIONS, rng=0, **second)

    return run


SOLVERS = {
    "restarted L-BFGS-B": restarted_lbfgsb,
    "bgo": ours("auto"),
    "bgo, Hessian": ours("auto", hessian=True),
    "bgo, multistart": ours("multistart"),
    "bgo, probe": ours("probe"),
    "dual_annealing": dual_annealing,
    "GALAHAD BGO": galahad_bgo,
}


def microseconds(solver: str, landscape: str, n: int) -> float:
    watch = Stopwatch()
    start = time.perf_counter()
    SOLVERS[solver](*map(watch.wrap, LANDSCAPES[landscape]), n, watch)
    return 1e6 * (time.perf_counter() - start - watch.inside) / watch.calls


def row(landscape: str, n: int) -> str:
    """The solvers take turns, so that a drift in the machine's speed hits all alike."""
    warnings.simplefilter("ignore")
    rounds = [[microseconds(solver, landscape, n) for solver in SOLVERS] for _ in range(REPEATS)]
    base, *others = map(median, zip(*rounds, strict=True))
    cells = " | ".join(f"{time:.0f} ({time / base:.2f}x)" for time in others)
    return f"| {landscape} | {n} | {base:.0f} | {cells} |"


def report() -> None:
    print(f"| landscape | n | {' | '.join(SOLVERS)} |\n|-|-|{'-|' * len(SOLVERS)}")
    for landscape in LANDSCAPES:
        for n in (2, 10, 50):
            print(isolated(row, landscape, n, seconds=300), flush=True)


def _values(f: Any, n: int, watch: Stopwatch, **keywords: Any) -> None:
    bgo.minimize(f, bounds=[(-2, 2)] * n, max_evals=POINTS, rng=0, **keywords)


def _differenced_lbfgsb(f: Any, n: int, watch: Stopwatch) -> None:
    rng, bounds = np.random.default_rng(0), optimize.Bounds(np.full(n, -2), np.full(n, 2))
    while watch.points < POINTS:
        optimize.minimize(f, rng.uniform(-2, 2, n), bounds=bounds, method="L-BFGS-B")


def _vectorised_evolution(f: Any, n: int, watch: Stopwatch) -> None:
    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "seed": 0}
    generations = POINTS // (15 * n)  # of SciPy's default population
    optimize.differential_evolution(
        lambda x: f(x.T), [(-2, 2)] * n, maxiter=generations, **settings
    )


# Our run, the peer's, and the sizes.
CONTESTS = {
    "no gradient; restarted L-BFGS-B": (_values, _differenced_lbfgsb, (10, 50)),
    "vectorised; differential evolution": (
        partial(_values, vectorized=True),
        _vectorised_evolution,
        (10,),
    ),
}


def _in_turns(ours: Callable[[], float], peer: Callable[[], float], repeats: int) -> str:
    warnings.simplefilter("ignore")
    mine, theirs = map(median, zip(*((ours(), peer()) for _ in range(repeats)), strict=True))
    return f"{1e6 * mine:.1f} | {1e6 * theirs:.1f} | {mine / theirs:.2f}"


def per_point(contest: str, landscape: str, n: int) -> str:
    def seconds(solver: Callable[..., None]) -> float:
        watch = Stopwatch()
        start = time.perf_counter()
        solver(watch.wrap(LANDSCAPES[landscape][0]), n, watch)
        return (time.perf_counter() - start - watch.inside) / watch.points

    return _in_turns(*(partial(seconds, solver) for solver in CONTESTS[contest][:2]), REPEATS)


def start_up(n: int) -> str:
    """A whole run of one evaluation, against a whole solve of a quadratic by L-BFGS-B."""
    weights, x0 = np.arange(1.0, n + 1), np.ones(n)
    problem = {"jac": lambda x: 2 * weights * (x - 0.3), "bounds": [(-2, 2)] * n}

    def seconds(solve: Callable[..., Any], **keywords: Any) -> float:
        start = time.perf_counter()
        solve(lambda x: weights @ (x - 0.3) ** 2, x0, **problem, **keywords)
        return time.perf_counter() - start

    return _in_turns(
        partial(seconds, bgo.minimize, max_evals=1, rng=0),
        partial(seconds, optimize.minimize, method="L-BFGS-B"),
        repeats=300,
    )


def report_values() -> None:
    print("| bgo; peer | landscape | n | bgo (µs) | peer (µs) | ratio |\n|-|-|-|-|-|-|")
    for contest, (*_, sizes) in CONTESTS.items():
        for landscape, n in product(LANDSCAPES, sizes):
            cells = isolated(per_point, contest, landscape, n, seconds=300)
            print(f"| {contest} | {landscape} | {n} | {cells} |", flush=True)
    for n in (2, 5):
        cells = isolated(start_up, n, seconds=300)
        print(f"| one evaluation; one L-BFGS-B solve | quadratic | {n} | {cells} |", flush=True)
