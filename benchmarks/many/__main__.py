"""How often `fit_many` finds each set's best fit from bounds alone, and how quickly.

A fit is right if its cost is within 0.1 % of the best known. That is the least within the bounds
from any solver here, from SciPy's "trf" started at the truth, from many descents that start all
over the box and at other sets' answers, and from other seeds. A tenth of the invented sets are
noise alone. Speeds are by CPU time, as multiples of the "lm" loop's. Errors are compared with
SciPy's.
"""

import argparse
import pickle
import time
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy import optimize

import bgo

from . import peers, report, tune
from .workload import Draws, Workload

SPLITS = {"tune": tune, "report": report}
RIGHT = 1.001
TRF_SETS = 200  # it is too slow for all
TIMED = 150  # sets of the "lm" loop, which is timed beside each other solver, as the load varies
COMPARED = 100  # sets whose standard errors are compared


def workloads(split: str, count: int) -> dict[str, Callable[[], Workload]]:
    def invented(draw: Callable[[Draws], Workload]) -> Workload:
        return draw(Draws(zlib.crc32(draw.__name__.encode()), count))

    found = {draw.__name__: partial(invented, draw) for draw in SPLITS[split].INVENTED}
    return found | {read.__name__: read for read in SPLITS[split].MEASURED}


def ours(work: Workload, **keywords: Any) -> tuple[Any, float, float]:
    """The fits, the CPU seconds, and those of them in the model."""
    inside = 0.0

    def model(x, *parameters):
        nonlocal inside
        begun = time.thread_time()
        value = work.model(x, *parameters)
        inside += time.thread_time() - begun
        return value

    with warnings.catch_warnings(action="ignore"):
        begun = time.process_time()
        fits = bgo.fit_many(model, work.x, work.y, bounds=work.sides, sigma=work.sigma, **keywords)
        return fits, time.process_time() - begun, inside


def brute_force(work: Workload, starts: int) -> np.ndarray:
    """The least costs of plain descents, which owe nothing to the search, and of other seeds."""
    rng, (lower, upper) = np.random.default_rng(0), work.sides
    best, costs = np.tile(work.start, (len(work.y), 1)), np.full(len(work.y), np.inf)
    if work.truth is not None:
        best = peers.trf(work, np.clip(work.truth, lower, upper))[0]
        costs = work.costs(best)
    for _ in range(starts):
        others = best[rng.integers(len(best), size=best.shape), np.arange(best.shape[1])]
        anywhere = rng.random(best.shape) < rng.choice([0, 0.3, 1], (len(best), 1))
        p0 = np.where(anywhere, rng.uniform(lower, upper, best.shape), others)
        found = ours(work, p0=p0, method="local")[0].x
        new = work.costs(found)
        best, costs = np.where((new < costs)[:, None], found, best), np.minimum(new, costs)
    return np.min([costs, *(work.costs(ours(work, rng=seed)[0].x) for seed in (101, 102))], axis=0)


def error_gap(work: Workload, fits: Any) -> float:
    """The largest relative difference from the standard errors of SciPy's fit from our answer."""
    gaps = [0.0]
    for k in np.flatnonzero(fits.doubts == 0)[:COMPARED]:
        kept = np.isfinite(work.y[k])
        x, y, spread = work.x[..., kept], work.y[k, kept], 1 / work.weights[k, kept]
        if work.counted:  # where these weights give Fisher's information, and the same minimum
            spread = np.sqrt(work.model(x, *fits.x[k]))
        pcov = optimize.curve_fit(work.model, x, y, fits.x[k], spread, work.counted)[1]
        gaps.append(np.abs(np.sqrt(fits.covariance[k].diagonal() / pcov.diagonal()) - 1).max())
    return max(gaps)


def cached(path: Path | None, compute: Callable[[], Any]) -> Any:
    if path is not None and path.exists():
        return pickle.loads(path.read_bytes())
    value = compute()
    if path is not None:
        path.write_bytes(pickle.dumps(value))
    return value


def measure(name: str, whole: Workload, given: argparse.Namespace) -> dict[str, float]:
    def kept(what: str, compute: Callable[[], Any]) -> Any:
        return cached(given.cache and given.cache / f"{name}-{given.judged}-{what}", compute)

    work = whole.rows(slice(given.judged))
    best = kept(f"best-{given.starts}", partial(brute_force, work, given.starts))
    sample = work.rows(slice(TIMED))

    def beside_lm(solver: Callable[[], tuple[Any, ...]]) -> tuple[Any, ...]:
        """What it returns, followed by the seconds of one fit of the loop."""
        before, outcome = peers.lm(sample)[1], solver()
        return *outcome, (before + peers.lm(sample)[1]) / 2 / len(sample.y)

    costs, speeds = {}, {}
    for peer in ["lm", *given.peers]:
        part = work.rows(slice(TRF_SETS if peer == "trf" else None))
        found, seconds, unit = kept(peer, partial(beside_lm, partial(peers.PEERS[peer], part)))
        costs[peer], speeds[peer] = part.costs(found), unit * len(found) / seconds
        inside = ((found >= work.sides[0]) & (found <= work.sides[1])).all(axis=1)
        best[: len(found)] = np.minimum(best[: len(found)], np.where(inside, costs[peer], np.inf))
    runs = {
        "local": beside_lm(partial(ours, whole, p0=whole.start, method="local")),
        "bgo": beside_lm(partial(ours, whole, rng=given.seed)),
    }
    for solver, (fits, seconds, _, unit) in runs.items():
        costs[solver] = work.costs(fits.x[: len(best)])
        speeds[solver], best = unit * len(whole.y) / seconds, np.minimum(best, costs[solver])
    fits, seconds, inside, unit = runs["bgo"]
    flagged = fits.doubts[: len(best)] != 0
    signal = np.ones(len(best), bool) if work.empty is None else ~work.empty
    right = {solver: found <= RIGHT * best[: len(found)] for solver, found in costs.items()}
    return {
        **{f"{solver} right %": 100 * right[solver].mean() for solver in reversed(right)},
        "right with signal %": 100 * right["bgo"][signal].mean(),
        "wrong, no flag %": 100 * (~right["bgo"] & ~flagged).mean(),
        "signal flagged %": 100 * flagged[signal].mean(),
        "lm fits/s": 1 / unit,
        **{f"{solver} speed": speeds[solver] for solver in list(speeds)[:0:-1]},
        "in model %": 100 * inside / seconds,
        "error gap %": 100 * error_gap(whole, fits),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.many", description=__doc__)
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--workloads", nargs="+", help="only those of these names")
    parser.add_argument("--sets", type=int, default=10_000, help="invented, and timed")
    parser.add_argument("--judged", type=int, default=1000, help="of those, the first so many")
    parser.add_argument("--starts", type=int, default=40, help="for the best known cost")
    parser.add_argument("--peers", nargs="*", choices=["trf", "jax"], default=["trf", "jax"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="a folder for the best costs and the peers")
    given = parser.parse_args(arguments)
    rows = []
    for name, make in workloads(given.split, given.sets).items():
        if given.workloads is None or name in given.workloads:
            rows.append(row := measure(name, make(), given))
            if len(rows) == 1:
                print(f"| workload | {' | '.join(row)} |\n|-|{'-|' * len(row)}")
            print(f"| {name} | {' | '.join(f'{v:.4g}' for v in row.values())} |", flush=True)
    medians = (f"{median(row[column] for row in rows):.4g}" for column in rows[0])
    print(f"| median | {' | '.join(medians)} |")


if __name__ == "__main__":
    main()
