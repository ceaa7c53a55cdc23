"""Search each fit's boxes for its minimum, and store the best point known in minima.json.

Descents start from the true parameters, from points scattered about them, and from log-uniform
points. They use SciPy alone: `least_squares` for sums of squares, L-BFGS-B for likelihoods.
"""

import argparse
import json
from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.optimize import least_squares, minimize

from ..case import TOLERANCE, Array
from . import MINIMA, MODELS, bounds, yields
from .model import Curve, Functions, Likelihood

_DEPTH = 1e-15  # a bound of zero is searched down to this share of the other bound
_FAILED = 1e100  # stands for NaN, which these solvers do not take
_TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


class Search:
    """Descents in z, where u = middle + half sin z, so that every z is in the box.

    Here u is log |x|, or x itself if its bounds differ in sign.
    """

    def __init__(self, functions: Functions, lower: Array, upper: Array) -> None:
        self.functions, self.lower, self.upper = functions, lower, upper
        self.sign = np.sign(lower + upper)
        near, far = np.sort(np.abs([lower, upper]), axis=0)
        self.linear = lower * upper < 0
        low = np.where(self.linear, lower, np.log(np.maximum(near, _DEPTH * far)))
        high = np.where(self.linear, upper, np.log(far))
        self.middle, self.half = (low + high) / 2, (high - low) / 2

    def point(self, z: Array) -> Array:
        u = self.middle + self.half * np.sin(z)
        return np.where(self.linear, u, self.sign * np.exp(u))

    def descend(self, x: Array, steps: int) -> Array:
        fun, jac, squares = self.functions
        u = np.where(self.linear, x, np.log(np.abs(x)))
        z = np.arcsin(np.clip((u - self.middle) / self.half, -0.9999, 0.9999))

        def value(z: Array) -> Array:
            f = (squares.residuals if squares else fun)(self.point(z))
            return np.fmin(f, _FAILED)

        def slope(z: Array) -> Array:
            x = self.point(z)
            stretch = np.where(self.linear, 1, x) * self.half * np.cos(z)
            d = (squares.jacobian if squares else jac)(x) * stretch
            return d if np.isfinite(d).all() else np.zeros_like(d)

        if squares:
            z = least_squares(value, z, slope, method="lm", x_scale=1, max_nfev=steps, **_TIGHT).x
        else:
            options = {"ftol": 1e-15, "gtol": 1e-10, "maxfun": steps}
            z = minimize(value, z, jac=slope, method="L-BFGS-B", options=options).x
        return np.clip(self.point(z), self.lower, self.upper)


def _starts(truth: Array, search: Search, rng: np.random.Generator, count: int) -> Iterator[Array]:
    for _ in range(count // 2):
        yield truth * 10 ** rng.normal(0, rng.uniform(0.05, 1), truth.size)
        yield search.point(np.arcsin(rng.uniform(-1, 1, truth.size)))


@np.errstate(all="ignore")
def best_points(
    model: Curve | Likelihood, kind: str, count: int, seed: int, known: list[Array]
) -> list[tuple[float, list[float]]]:
    """Return the value and the point that each descent reached, lowest first."""
    functions, truth = model.objective(), np.array(model.truth, dtype=float)
    search = Search(functions, *bounds(model, kind))

    def ranked(points: list[Array]) -> list[tuple[float, list[float]]]:
        values = ((functions.fun(x), x.tolist()) for x in points)
        return sorted(pair for pair in values if np.isfinite(pair[0]))

    starts = _starts(truth, search, np.random.default_rng(seed), count)
    ends = ranked([search.descend(x, 60 * truth.size) for x in starts])
    # Descents in long valleys are cut short above, so the lowest go on.
    promising = [truth, *known, *(np.array(x) for _, x in ends[:3])]
    return sorted(ends + ranked(known + [search.descend(x, 5000) for x in promising]))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.problems.regression", None, __doc__)
    parser.add_argument("--starts", type=int, default=400, help="for each box (default: 400)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--match", default="", help="only models with this in their name")
    args = parser.parse_args()
    minima = json.loads(MINIMA.read_text()) if MINIMA.exists() else {}
    tasks = [(model, ["decades", "zero"]) for model in chain(*MODELS.values())]
    tasks += [(model, ["usual"]) for model in chain(*yields.CURVES.values())]
    for model, kinds in (task for task in tasks if args.match in task[0].name):
        known = []  # the zero box holds the other, and so its minimiser
        for kind in kinds:
            key = f"{model.name} {kind}"
            known += [np.array(minima[key][1:])] if key in minima else []
            ends = best_points(model, kind, args.starts, args.seed, known)
            f, x = ends[0]
            hits = sum(value - f <= TOLERANCE * abs(f) for value, _ in ends)
            before = minima.get(key, [np.inf])[0]
            news = f", LOWER than {before:.8g}" if before - f > 1e-6 * abs(f) else ""
            print(f"{key}: {f:.8g}, reached by {hits} of {len(ends)}{news}", flush=True)
            minima[key], known = [f, *x], [np.array(x)]
    lines = (f"{json.dumps(key)}: {json.dumps(row)}" for key, row in minima.items())
    MINIMA.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
