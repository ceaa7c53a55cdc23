"""Points of the unit cube: uniform, or from an improved distributed Latin hypercube."""

import zlib
from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Index, Vector
from bgo.model.options import Options
from bgo.model.record import LHSReport, Note
from bgo.model.status import ProblemError

MAX_HYPERCUBE_WORK = 2e10  # duplication * points^3 * n: a few seconds of arithmetic
MOST_CENTRES = 1_000_000  # remembered as used


def distributed_hypercube(n: int, count: int, duplication: int, rng: np.random.Generator) -> Index:
    """`count` points in {0..count-1}^n, each coordinate of which is a permutation.

    Each new point is the candidate, drawn from the unused levels, whose distance to the nearest
    chosen point is closest to count^(1 - 1/n), the spacing of an even design.
    Reference: Beachkofski & Grandhi, AIAA paper 2002-1274.
    """
    spacing = count ** (1 - 1 / n)
    # Rows before k are the chosen points; the rest hold each coordinate's unused levels.
    levels = rng.permuted(np.tile(np.arange(count)[:, None], n), axis=0)
    columns = np.arange(n)
    for k in range(1, count - 1):
        chosen = levels[:k].astype(np.float64)
        candidates = rng.permuted(np.tile(levels[k:], (duplication, 1)), axis=0)
        squares = (chosen**2).sum(axis=1) - 2.0 * (candidates @ chosen.T)
        nearest = np.sqrt(squares.min(axis=1) + (candidates**2).sum(axis=1))
        winner = candidates[np.abs(nearest - spacing).argmin()]
        found = k + (levels[k:] == winner).argmax(axis=0)
        levels[found, columns] = levels[k]
        levels[k] = winner
    return levels


def check_hypercube(n: int, options: Options) -> None:
    """Refuse a hypercube that would take too long or too much memory to draw."""
    count, duplication = options.hypercube_discretization, options.lhs.duplication
    too_big = duplication * count**3 * n > MAX_HYPERCUBE_WORK or duplication * count * n > 1e8
    if options.sampling_strategy > 1 and too_big:
        raise ProblemError(
            f"hypercube_discretization={count} with duplication={duplication} is too large "
            f"for n = {n}; lower it, or use sampling_strategy=1"
        )


def unit_points(
    n: int, options: Options, rng: np.random.Generator, report: LHSReport, notes: list[Note]
) -> Iterator[Vector]:
    """An endless stream by `sampling_strategy`: uniform (1), cell centres (2), within cells (3)."""
    while options.sampling_strategy == 1:
        yield rng.random(n)
    count = options.hypercube_discretization
    while True:
        report.runs += 1
        if options.lhs.print_level > 0:
            notes.append(Note("lhs", 1, report.runs, {"points": count, "n": n}))
        for cell in distributed_hypercube(n, count, options.lhs.duplication, rng):
            yield (cell + (0.5 if options.sampling_strategy == 2 else rng.random(n))) / count


def distinct_points(
    n: int, options: Options, rng: np.random.Generator, report: LHSReport, notes: list[Note]
) -> Iterator[Vector]:
    """Like `unit_points`, but a cell whose centre has been used gives a random point instead."""
    used: set[int] = set()
    for point in unit_points(n, options, rng, report, notes):
        if options.sampling_strategy == 2:
            key = zlib.crc32(point.tobytes())
            if key in used or len(used) >= MOST_CENTRES:
                point = point + (rng.random(n) - 0.5) / options.hypercube_discretization
            else:
                used.add(key)
        yield point
