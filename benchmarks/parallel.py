"""How much faster workers answer than a serial run: `python -m benchmarks.parallel`.

Speed is calls of f and g per wall second over a whole `minimize`, so starting and stopping the
workers counts against them. Prints the Markdown table of docs/parallel.md.
"""

import argparse
import os
import platform
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import bgo

COST = 0.02  # seconds per call, on average
SPREAD = 100.0  # the slowest call over the fastest, where times vary
BOUNDS = [(-2, 2)] * 6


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


def speed(delay, seconds, **keywords):
    start = time.perf_counter()
    result = bgo.minimize(
        fun, args=(delay,), bounds=BOUNDS, jac=jac, max_time=seconds, rng=0, **keywords
    )
    return (result.nfev + result.njev) / (time.perf_counter() - start)


def rows(threads):
    """Each load, with its ways to run: (label, workers, batch size, seconds)."""
    yield "wait 20 ms", wait, [("16 processes", 16, 16, 30), ("16 threads", threads, 16, 5)]
    yield "compute for 20 ms", compute, [("2 processes", 2, 2, 20)]
    uneven = [("16 threads", threads, size, 10) for size in (16, 64, 256)]
    yield "wait 0.93 to 93 ms", wait_unevenly, uneven


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies each run's length")
    scale = parser.parse_args().scale
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| f and g each | workers | `batch_size` | serial calls/s | calls/s | speed-up |")
    print("|-|-|-|-|-|-|")
    with ThreadPoolExecutor(16) as threads:
        for load, delay, ways in rows(threads):
            serial = speed(delay, 5 * scale)
            for label, workers, size, seconds in ways:
                rate = speed(delay, seconds * scale, workers=workers, batch_size=size)
                figures = f"{serial:.1f} | {rate:.1f} | {rate / serial:.2f}"
                print(f"| {load} | {label} | {size} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
