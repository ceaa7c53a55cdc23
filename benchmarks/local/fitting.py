"""The time of default `curve_fit` runs, and how a local fit grows with its residuals."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from scipy import optimize

import bgo

from .isolate import isolated

POINTS, SEEDS = 100, 5
# Each model of t in [0, 10], and its true parameters. Bounds are 1e-3 and 1e3 for all.
MODELS = {
    "saturation": (lambda t, a, k: a * t / (k + t), (40, 0.7)),
    "decay": (lambda t, a, k, c: a * np.exp(-k * t) + c, (12, 0.6, 1.5)),
    "sigmoid": (lambda t, a, k, m, c: a * np.tanh(k * (t - m)) + c, (8, 0.9, 4.5, 10)),
    "peak": (lambda t, a, m, w, c: a * np.exp(-(((t - m) / w) ** 2)) + c, (25, 6.2, 0.8, 2)),
    "two decays": (
        lambda t, a, p, b, q, c: a * np.exp(-p * t) + b * np.exp(-q * t) + c,
        (30, 3, 9, 0.35, 1),
    ),
    "ring-down": (
        lambda t, a, k, w, phase, c: a * np.exp(-k * t) * np.sin(w * t + phase) + c,
        (6, 0.25, 3.1, 0.8, 2),
    ),
}
FITTERS = {
    "bgo": lambda *args, **keywords: bgo.least_squares(*args, method="local", **keywords),
    "SciPy": optimize.least_squares,
}


def _data(name: str, points: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    model, truth = MODELS[name]
    t = np.linspace(0, 10, points)
    return t, model(t, *truth) + np.random.default_rng(seed).normal(0, 0.1, points)


def _timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = function(*args, **keywords)
    return time.process_time() - start, result


def curve_row(name: str) -> str:
    """A fit is right if it is as good as SciPy's from the true parameters."""
    warnings.simplefilter("ignore")
    model, truth = MODELS[name]
    bounds = (np.full(len(truth), 1e-3), np.full(len(truth), 1e3))
    times, right = [], 0
    for seed in range(SEEDS):
        t, y = _data(name, POINTS, seed)
        seconds, (found, _) = _timed(bgo.curve_fit, model, t, y, bounds=bounds, rng=seed)
        best, _ = optimize.curve_fit(model, t, y, truth, bounds=bounds)
        ours, theirs = (np.sum((model(t, *p) - y) ** 2) for p in (found, best))
        times.append(seconds)
        right += ours <= theirs * (1 + 1e-4)
    return f"| {name} | {len(truth)} | {median(times):.2f} | {max(times):.2f} | {right}/{SEEDS} |"


def growth_cell(fitter: str, points: int) -> str:
    """One run pays for any imports, one is timed, and one traces the memory, which slows it."""
    model, truth = MODELS["two decays"]
    t, y = _data("two decays", points, 0)

    def fit() -> Any:
        bounds = (np.zeros(len(truth)), np.full(len(truth), 100.0))
        return FITTERS[fitter](lambda p: model(t, *p) - y, 1.5 * np.array(truth), bounds=bounds)

    fit()
    seconds, result = _timed(fit)
    tracemalloc.start()
    fit()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    return f"{seconds:.3f} | {megabytes:.1f} | {result.cost:.8g}"


def report() -> None:
    print("| model | parameters | median (s) | longest (s) | right |\n|-|-|-|-|-|")
    for name in MODELS:
        print(isolated(curve_row, name, seconds=120) or f"| {name} | failed |", flush=True)
    columns = " | ".join(f"{name} (s) | peak (MB) | cost" for name in FITTERS)
    print(f"\n| residuals | {columns} |\n|-|{'-|' * 3 * len(FITTERS)}")
    for points in (10**4, 10**5, 10**6):
        cells = (isolated(growth_cell, name, points, seconds=120) for name in FITTERS)
        print(f"| {points} | {' | '.join(cell or 'failed | |' for cell in cells)} |", flush=True)
