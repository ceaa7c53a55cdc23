"""Problems in which half or all of the variables are whole numbers."""

from collections.abc import Callable
from itertools import product
from math import log, pi

import numpy as np
from scipy.optimize import LinearConstraint, rosen
from scipy.stats import ortho_group

from benchmarks.problems.case import Array

from . import designs
from .task import Task


def _ramp(n: int, top: float) -> Array:
    return top ** np.linspace(0, 1, n)


# Each is 0 at z = 0 and positive elsewhere. `turned` is z in a random basis.
_SHAPES: dict[str, Callable[[Array, Array], float]] = {
    "ellipsoid": lambda z, turned: _ramp(z.size, 1e3) @ turned**2,
    "rosenbrock": lambda z, turned: rosen(z / 3 + 1),
    "rastrigin": lambda z, turned: np.sum((z / 3) ** 2 + 3 - 3 * np.cos(2 * pi * z / 3.3)),
    "ackley": lambda z, turned: (
        20 * (1 - np.exp(-0.2 * np.sqrt(np.mean(turned**2)))) + np.e - np.exp(np.cos(turned).mean())
    ),
    "stairs": lambda z, turned: _ramp(z.size, 30) @ np.round(turned) ** 2 + 1e-2 * z @ z,
    "powers": lambda z, turned: np.sum(np.abs(turned) ** np.linspace(2, 5, z.size)),
}


def _shaped(shape: str, n: int, count: int, seed: int) -> Task:
    rng = np.random.default_rng([seed, n, count, len(shape)])
    whole = rng.permutation(n) < count
    centre, turn = rng.uniform(-8, 8, n), ortho_group.rvs(n, random_state=rng)
    centre[whole] = centre[whole].round()

    def fun(x: Array) -> float:
        return _SHAPES[shape](x - centre, turn @ (x - centre))

    return Task(f"{shape}-{n}-{count}", fun, [(-15, 15)] * n, 0, whole=whole)


def _knapsack(n: int, seed: int) -> Task:
    """Up to three of each item, with falling returns and two limits; solved by brute force."""
    rng = np.random.default_rng([seed, n])
    worth, sizes = rng.uniform(5, 20, n), rng.integers(3, 20, (2, n))
    room = 1.3 * sizes.sum(axis=1)
    choices = np.array(list(product(range(4), repeat=n)))
    best = (choices[(choices @ sizes.T <= room).all(axis=1)] ** 0.8 @ worth).max()
    limits = LinearConstraint(sizes, -np.inf, room)
    return Task(
        f"knapsack-{n}", lambda x: -worth @ x**0.8, [(0, 3)] * n, -best, None, None, limits, [1] * n
    )


def _gears(x: Array) -> float:
    return 1e3 * abs(1 / 6.931 - x[0] * x[1] / (x[2] * x[3]))


def _yuan(x: Array) -> Array:
    a, b, c, p, q, r, s = x
    sums = [p + q + r + a + b + c, r * r + a * a + b * b + c * c, p + a, q + b, r + c, s + a]
    sums += [q * q + b * b, r * r + c * c, q * q + c * c]
    return np.subtract(sums, [5, 5.5, 1.2, 1.8, 2.5, 1.2, 1.64, 4.25, 4.64])


_PLATES = np.array([0.0625, 0.0625, 1, 1])  # plate comes in sixteenths of an inch
_DESIGNS = (
    (
        Task(
            "vessel",
            lambda x: designs.vessel_cost(_PLATES * x),
            [(1, 99)] * 2 + [(10, 200)] * 2,
            6059.71434,
            lambda x: designs.vessel_limits(_PLATES * x),
            whole=[1, 1, 0, 0],
        ),
        Task(
            "yuan",
            lambda x: np.sum((x[:6] - [1, 2, 3, 1, 2, 1]) ** 2) - log(x[6] + 1),
            [(0, 1.2), (0, 1.8), (0, 2.5)] + [(0, 1)] * 4,
            4.579582,
            _yuan,
            whole=[0] * 3 + [1] * 4,
        ),
    ),
    (
        Task("gears", _gears, [(12, 60)] * 4, 1.643428e-3, whole=[1] * 4),
        Task(
            "kocis",
            lambda x: np.dot([2, 3, 1.5, 2, -0.5], x),
            [(0, 10)] * 2 + [(0, 1)] * 3,
            7.667180,
            equal=lambda x: [x[0] ** 2 + x[2] - 1.25, x[1] ** 1.5 + 1.5 * x[3] - 3],
            linear=LinearConstraint(
                [[1, 0, 1, 0, 0], [0, 1.333, 0, 1, 0], [0, 0, -1, -1, 1]], -np.inf, [1.6, 3, 0]
            ),
            whole=[0, 0, 1, 1, 1],
        ),
        Task(
            "reducer",
            designs.reducer_weight,
            designs.REDUCER_BOX,
            2994.47107,
            designs.reducer_limits,
            whole=[0, 0, 1, 0, 0, 0, 0],
        ),
    ),
)


def _tasks(seed: int) -> tuple[Task, ...]:
    sizes = [[(4, 2), (6, 6), (10, 5)], [(5, 5), (8, 4), (9, 9)]][seed]
    shaped = (_shaped(shape, n, count, seed) for shape in _SHAPES for n, count in sizes)
    return (*shaped, *(_knapsack(n + seed, seed) for n in (6, 8)), *_DESIGNS[seed])


TUNE, REPORT = _tasks(0), _tasks(1)
