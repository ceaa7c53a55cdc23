"""The time and memory of `fit_many` as a stack in a memory map or a Dask array grows.

The memory is the most that Python and NumPy held at once, less the result. It is measured in a
second run, since tracing takes time.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np

import bgo

from . import report
from .workload import Draws


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.many.scale", description=__doc__)
    parser.add_argument("--sets", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--method", choices=["auto", "local"], default="auto")
    parser.add_argument("--kinds", nargs="+", choices=["map", "dask"], default=["map", "dask"])
    given = parser.parse_args(arguments)
    print("| sets | in | CPU µs a set | MB beyond the result | MB of the result |\n|-|-|-|-|-|")
    for count in given.sets:
        work = report.recovery(Draws(0, count))
        p0 = work.start if given.method == "local" else None
        keywords = {"bounds": work.sides, "method": given.method, "rng": 0}
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            np.save(path := Path(folder) / "y.npy", work.y.astype(np.float32))
            for kind in given.kinds:
                y = np.load(path, mmap_mode="r")
                if kind == "dask":
                    y = import_module("dask.array").from_array(y, chunks=(50_000, -1))
                begun = time.process_time()
                bgo.fit_many(work.model, work.x, y, p0, **keywords)
                each = (time.process_time() - begun) / count
                tracemalloc.start()
                fits = bgo.fit_many(work.model, work.x, y, p0, **keywords)
                kept, peak = np.divide(tracemalloc.get_traced_memory(), 1e6)
                tracemalloc.stop()
                cells = f"{each * 1e6:.1f} | {peak - kept:.0f} | {kept:.0f}"
                print(f"| {fits.cost.size} | {kind} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
