"""Whether `vectorized=True` is the quick way on cheap functions: `python -m benchmarks.vectorized`.

Prints the CPU time to reach the minimum, summed over the seeds, as a ratio to a serial run's.
"""

import argparse
import time

import numpy as np

import bgo

GIVE_UP = 40_000  # evaluations
WAYS = {
    "serial": {},
    "vectorised, gradual": {"vectorized": True, "options": {"gradual": True}},
    "vectorised, 16 searches at once": {"vectorized": True, "batch_size": 16},
}


def wells(x):
    return np.sum((x * x - 1) ** 2 + 0.3 * x, axis=-1)


def wells_jac(x):
    return 4 * x * (x * x - 1) + 0.3


def ripples(x):
    return np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1)), axis=-1)


def ripples_jac(x):
    return 2 * (x - 1) + 20 * np.pi * np.sin(2 * np.pi * (x - 1))


def valley(x):
    return np.sum(100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2, axis=-1)


def ridges(x):
    return np.abs(np.cumsum(x - 1, axis=-1)).sum(axis=-1)


def problems():
    """Each with its name, f, g, n and least value."""
    bottom = wells(np.roots([4, 0, -4, 0.3]).real.min(keepdims=True))
    for n in (2, 10):
        for name, fun, jac, least in (
            ("double wells", wells, wells_jac, n * bottom),
            ("ripples", ripples, ripples_jac, 0.0),
        ):
            yield f"{name}, with a gradient", fun, jac, n, least
            yield name, fun, None, n, least
        yield "Rosenbrock's valley", valley, None, n, 0.0
        yield "ridges", ridges, None, n, 0.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=15)
    seeds = range(parser.parse_args().seeds)
    bgo.minimize(wells, bounds=[(-2, 2)] * 2, vectorized=True)  # so that no row pays for imports
    print(f"| f | n | serial, ms | {' | '.join(list(WAYS)[1:])} |\n|-|-|-|-|-|")
    for name, fun, jac, n, least in problems():
        given = {"jac": jac, "bounds": [(-4, 5)] * n, "target": least + 1e-6, "max_evals": GIVE_UP}
        seconds = np.zeros(len(WAYS))
        for seed in seeds:
            for i, keywords in enumerate(WAYS.values()):
                began = time.process_time()
                bgo.minimize(fun, rng=seed, **given, **keywords)
                seconds[i] += time.process_time() - began
        ratios = " | ".join(f"{each / seconds[0]:.2f}" for each in seconds[1:])
        print(f"| {name} | {n} | {1e3 * seconds[0] / len(seeds):.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
