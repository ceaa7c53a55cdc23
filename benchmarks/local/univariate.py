"""UGO on random sums of six sines, with frequencies 0.5 to 25, on [0, 5]."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import bgo

from .isolate import isolated

COUNT = 1000
Function = Callable[[float], tuple[float, float, float]]


def sines(seed: int) -> tuple[Function, float]:
    """(f, f', f'') as one function, and the minimum over a fine grid."""
    rng = np.random.default_rng(seed)
    a, w, p = rng.normal(size=6), rng.uniform(0.5, 25, 6), rng.uniform(0, 2 * np.pi, 6)

    def fgh(t: float) -> tuple[float, float, float]:
        sine = np.sin(w * t + p)
        return float(a @ sine), float(a * w @ np.cos(w * t + p)), float(-a * w * w @ sine)

    return fgh, float((np.sin(np.outer(np.linspace(0, 5, 20_001), w) + p) @ a).min())


def ours(fgh: Function, second: bool) -> float:
    hess = (lambda x: fgh(x[0])[2]) if second else None
    return bgo.minimize(
        lambda x: fgh(x[0])[0], bounds=[(0, 5)], jac=lambda x: fgh(x[0])[1], hess=hess, rng=0
    ).fun


def upstream(fgh: Function) -> float:
    from galahad import ugo

    ugo.load(0.0, 5.0, ugo.initialize())
    value = ugo.solve(fgh)[1]
    ugo.terminate()
    return value


def score(solver: Callable[[Function], float], seeds: range) -> tuple[float, float]:
    """The share of minima found, and the mean number of points evaluated."""
    warnings.simplefilter("ignore")
    found = points = 0
    for seed in seeds:
        fgh, least = sines(seed)
        seen: set[float] = set()
        value = solver(lambda t, fgh=fgh, seen=seen: seen.add(t) or fgh(t))
        found += value <= least + 1e-4 * max(1, abs(least))
        points += len(seen)
    return 100 * found / len(seeds), points / len(seeds)


def report() -> None:
    print("| solver | found, % | mean points evaluated |\n|-|-|-|")
    for name, solver in {
        "bgo, with f''": partial(ours, second=True),
        "bgo, without f''": partial(ours, second=False),
        "GALAHAD UGO, with f''": upstream,
    }.items():
        found, points = isolated(score, solver, range(COUNT), seconds=300)
        print(f"| {name} | {found:.1f} | {points:.1f} |")
