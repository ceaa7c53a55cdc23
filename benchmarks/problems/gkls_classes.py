"""The GKLS set: the standard simple and hard classes of Gaviano, Kvasov, Lera and Sergeyev.

Each function is a paraboloid on [-1, 1]^n with nine wells cut into it, the deepest reaching -1.
These are the continuously differentiable (D-type) functions. The `gkls` package is GPL, so it
is imported only when this set is asked for.
"""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from .case import DRAW, Array, Case, Landscape, build

# The global minimiser's distance from the paraboloid's vertex, and the radius of its well.
_CLASSES = {
    (2, "simple"): (0.90, 0.20),
    (2, "hard"): (0.90, 0.10),
    (3, "simple"): (0.66, 0.20),
    (3, "hard"): (0.90, 0.20),
    (4, "simple"): (0.66, 0.20),
    (4, "hard"): (0.90, 0.20),
    (5, "simple"): (0.66, 0.30),
    (5, "hard"): (0.66, 0.20),
}
_FIRST_SEED = {"tune": 1, "report": 1 + 100 * DRAW}
_PER_CLASS = 8


def _landscape(
    _rng: np.random.Generator, n: int, distance: float, radius: float, seed: int
) -> Landscape:
    from gkls import GKLS

    function = GKLS(n, 10, [-1, 1], -1, distance, radius, seed)

    def fun(x: Array) -> float:
        return function.get_d_f(_inside(x))

    def jac(x: Array) -> Array:
        return np.array(function.get_d_grad(_inside(x)))

    return Landscape(fun, jac, -1, 1, n, -1.0)


def _inside(x: Array) -> list[float]:
    # The package answers 1e100 outside the box, which some solvers leave by rounding.
    return [-1.0 if v < -1 else 1.0 if v > 1 else v for v in x.tolist()]


def cases(split: str) -> Iterator[Case]:
    # Classes given the same seed would share their paraboloid, so each has its own seeds.
    seeds = count(_FIRST_SEED[split])
    for (n, level), shape in _CLASSES.items():
        for seed in islice(seeds, _PER_CLASS):
            yield build(f"gkls-{level}", split, _landscape, n, *shape, seed, instance=seed)
