"""The 95 % intervals of fits with a kink or a step, beside those of brute force.

    python -m benchmarks.kinked_intervals [--split tune] [--seeds 20]

Each model is linear but for one parameter. So a fine scan of that gives every true end by a
formula. An end is right within 1 % of the interval's width. A gap is invented if a caution says
that an interval spans rejected values, and the scan finds none.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

import bgo

Array = np.ndarray
PLACES = np.linspace(1, 9, 4001)


class Kinked(NamedTuple):
    """The curve is a sum of `columns(x, place)`, and the place is the last parameter."""

    columns: Callable[[Array, Array], Sequence[Array | float]]
    truth: Sequence[float]
    noise: float

    def matrix(self, x: Array, place: Array) -> Array:
        return np.stack(np.broadcast_arrays(*self.columns(x, place)), axis=-1)

    def curve(self, x: Array, *parameters: float) -> Array:
        return self.matrix(x, np.array(parameters[-1])) @ parameters[:-1]


def _after(x: Array, place: Array) -> Array:
    return np.maximum(x - place, 0)


MODELS = {
    "tune": {
        "knee": Kinked(lambda x, k: [1, x, _after(x, k)], [1, 0.5, -1.2], 0.3),
        "step": Kinked(lambda x, k: [1, 1.0 * (x > k)], [2, 1], 0.3),
        "delayed rise": Kinked(lambda x, k: [1, 1 - np.exp(-_after(x, k))], [1, 3], 0.35),
    },
    "report": {
        "plateau": Kinked(lambda x, k: [1, np.minimum(x, k)], [1, 0.8], 0.4),
        "step on a slope": Kinked(lambda x, k: [1, x, 1.0 * (x > k)], [2, 0.2, 1.5], 0.3),
        "vee": Kinked(lambda x, k: [1, np.abs(x - k)], [1, 0.5], 0.4),
        "onset": Kinked(lambda x, k: [1, np.sqrt(_after(x, k))], [1, 1.5], 0.3),
    },
}


def brute_force(model: Kinked, x: Array, y: Array) -> tuple[Array, bool]:
    """The intervals, and whether any of them has a gap."""
    matrices = model.matrix(x, PLACES[:, None])
    inverses = np.linalg.pinv(matrices)
    linear = inverses @ y
    squares = ((np.einsum("kmn,kn->km", matrices, linear) - y) ** 2).sum(axis=1)
    freedom = y.size - linear.shape[1] - 1
    room = squares.min() * (1 + stats.f.ppf(0.95, 1, freedom) / freedom) - squares
    within = room >= 0
    half = np.sqrt(room[within, None] * (inverses[within] ** 2).sum(axis=2))
    lows = np.column_stack([linear[within] - half, PLACES[within]])
    highs = np.column_stack([linear[within] + half, PLACES[within]])
    return np.column_stack([lows.min(axis=0), highs.max(axis=0)]), np.diff(
        np.flatnonzero(within)
    ).max() > 1


def outcome(model: Kinked, seed: int) -> Counter:
    rng = np.random.default_rng(seed)
    x, truth = np.sort(rng.uniform(0, 10, rng.integers(15, 60))), [*model.truth, rng.uniform(4, 6)]
    y = model.curve(x, *truth) + rng.uniform(1, 2) * model.noise * rng.normal(size=x.size)
    others = [np.inf] * len(model.truth)
    given = {"bounds": (np.negative([*others, -1]), [*others, 9]), "full_output": True, "rng": seed}
    plain, result = (
        bgo.curve_fit(model.curve, x, y, truth, intervals=level, **given)[2]["result"]
        for level in (None, 0.95)
    )
    true, has_gap = brute_force(model, x, y)
    right = np.abs(result.intervals - true) <= 0.01 * np.diff(true) + PLACES[1] - PLACES[0]
    said = " ".join(result.cautions)
    return Counter(
        {
            "ends": right.size,
            "right": int(right.sum()),
            "invented gaps": int("the data reject" in said and not has_gap),
            "called undetermined": int("not determine" in said),
            "calls": result.nfev - plain.nfev,
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--split", choices=MODELS, default="report")
    parser.add_argument("--seeds", type=int, default=20)
    given, names = parser.parse_args(), ["ends", "right", "invented gaps", "called undetermined"]
    print(f"| model | {' | '.join(names)} | mean calls |\n|{'-|' * 6}")
    for name, model in MODELS[given.split].items():
        tally = sum((outcome(model, seed) for seed in range(given.seeds)), Counter())
        cells = [name, *(tally[each] for each in names), tally["calls"] // given.seeds]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
