"""How much faster workers are than a serial run: `python -m benchmarks.parallel`.

Prints two Markdown tables: calls of f and g per wall second, and the wall
time to reach a known minimum. Both cover a whole `minimize`, so starting and stopping the workers
counts against them.
"""

import argparse
import os
import platform
import statistics
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import bgo

COST = 0.02  # seconds per call, on average
SPREAD = 100.0  # the slowest call over the fastest, where times vary
WORKERS = 16
N = 6
BOUNDS = [(-2, 2)] * N
SEEDS = 7
GIVE_UP = 15.0  # seconds, for a run that seeks the minimum


def wait(x):
    time.sleep(COST)


def compute(x):
    # By the thread's CPU clock, so that a process that has to share a core takes longer.
    end = time.thread_time() + COST
    while time.thread_time() < end:
        sum(range(1000))


def wait_unevenly(x):
    """Log-uniform, and a function of x alone."""
    share = zlib.crc32(x.tobytes()) / 2**32
    time.sleep(COST * np.log(SPREAD) / (SPREAD - 1) * SPREAD**share)


def fun(x, delay):
    delay(x)
    return np.sum((x * x - 1) ** 2 + 0.3 * x)


def jac(x, delay):
    delay(x)
    return 4 * x * (x * x - 1) + 0.3


def least_value():
    """Each term of f is least at the lowest root of its derivative."""
    return fun(np.full(N, np.roots([4, 0, -4, 0.3]).real.min()), lambda x: None)


def timed(delay, **keywords):
    """The result, its calls of f and g, and its wall seconds."""
    start = time.perf_counter()
    result = bgo.minimize(fun, args=(delay,), bounds=BOUNDS, jac=jac, **keywords)
    return result, result.nfev + result.njev, time.perf_counter() - start


def speed(delay, seconds, **keywords):
    _, calls, took = timed(delay, max_time=seconds, rng=0, **keywords)
    return calls / took


def loads(threads):
    """Each load, with its ways to run: (workers, batch size, asynchronous, seconds)."""
    yield "wait 20 ms", wait, [(WORKERS, 16, False, 20), (threads, 16, False, 3)]
    yield "compute for 20 ms", compute, [(2, 2, False, 10)]
    batched = [(threads, size, False, 5) for size in (16, 64, 256)]
    asynchronous = [(threads, 16, True, 12), (WORKERS, 16, True, 50)]
    yield "wait 0.93 to 93 ms", wait_unevenly, batched + asynchronous


def columns(workers, size, asynchronous):
    if workers is None:
        return "none | 1 | serial"
    who = f"{workers} processes" if isinstance(workers, int) else f"{WORKERS} threads"
    return f"{who} | {size} | {'asynchronous' if asynchronous else 'batched'}"


def print_speeds(threads, scale):
    print(
        "| f and g each | workers | `batch_size` | replies | serial calls/s | calls/s | speed-up |"
    )
    print("|-|-|-|-|-|-|-|")
    for load, delay, ways in loads(threads):
        # Serial speed depends only on the mean time, which a few hundred uneven calls would miss.
        serial = speed(wait if delay is wait_unevenly else delay, 3 * scale)
        for workers, size, asynchronous, seconds in ways:
            rate = speed(
                delay, seconds * scale, workers=workers, batch_size=size, asynchronous=asynchronous
            )
            figures = f"{serial:.1f} | {rate:.1f} | {rate / serial:.2f}"
            print(f"| {load} | {columns(workers, size, asynchronous)} | {figures} |", flush=True)


def print_times(threads, scale):
    print("| workers | `batch_size` | replies | reached | calls | seconds | slowest | speed-up |")
    print("|-|-|-|-|-|-|-|-|")
    seeds, target = range(max(round(SEEDS * scale), 1)), least_value() + 1e-6
    medians = []
    for way in [(None, 1, False), (threads, 16, False), (threads, 16, True)]:
        keywords = dict(zip(("workers", "batch_size", "asynchronous"), way, strict=True))
        runs = [
            timed(wait_unevenly, target=target, max_time=GIVE_UP, rng=seed, **keywords)
            for seed in seeds
        ]
        results, calls, seconds = zip(*runs, strict=True)
        medians.append(statistics.median(seconds))
        reached = f"{sum(result.fun <= target for result in results)} of {len(seeds)}"
        figures = f"{medians[-1]:.2f} | {max(seconds):.2f} | {medians[0] / medians[-1]:.2f}"
        row = f"{columns(*way)} | {reached} | {statistics.median(calls):.0f} | {figures}"
        print(f"| {row} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scale", type=float, default=1.0, help="multiplies the runs' lengths and the seeds"
    )
    scale = parser.parse_args().scale
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    with ThreadPoolExecutor(WORKERS) as threads:
        timed(lambda x: None, max_evals=500)  # so that no row pays for the imports
        print_speeds(threads, scale)
        print()
        print_times(threads, scale)


if __name__ == "__main__":
    main()
