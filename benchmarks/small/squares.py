"""Least-squares problems after the 53 of More & Wild, SIAM J. Optim. 20(1), 2009.

The formulas are those of More, Garbow & Hillstrom (1981) and of CUTEr. Where the original fits a
table of measurements, the data here are synthetic, around the published solution.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy import arange, cos, exp, sin, sqrt

from benchmarks.problems.case import Array

Residuals = Callable[[Array], Array]
Made = tuple[Residuals, Sequence[float] | Array]  # the residuals, and the usual start


def linear(n: int) -> Made:
    m = 5 * n
    return lambda x: np.append(x, np.zeros(m - n)) - 2 * x.sum() / m - 1, np.ones(n)


def rank_one(n: int) -> Made:
    return lambda x: arange(1, 5 * n + 1) * x.dot(arange(1, n + 1)) - 1, np.ones(n)


def rank_one_with_zeros(n: int) -> Made:
    rows = np.append(arange(5 * n - 1), 0)
    return lambda x: rows * x[1:-1].dot(arange(2, n)) - 1, np.ones(n)


def rosenbrock(n: int) -> Made:
    return lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), (-1.2, 1)


def helical_valley(n: int) -> Made:
    def residuals(x: Array) -> Array:
        turn = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
        return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])

    return residuals, (-1, 0, 0)


def powell_singular(n: int) -> Made:
    def residuals(x: Array) -> Array:
        a, b, c, d = x
        return np.array([a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2])

    return residuals, (3, -1, 0, 1)


def freudenstein_roth(n: int) -> Made:
    def residuals(x: Array) -> Array:
        a, b = x
        return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b])

    return residuals, (0.5, -2)


def _fit(model: Residuals, solution: Sequence[float], least: float) -> Residuals:
    """Residuals against data whose sum of squares at `solution` is `least`."""
    exact = model(np.array(solution))
    errors = np.random.default_rng(exact.size).normal(size=exact.size)
    data = exact + errors * sqrt(least / errors.dot(errors))
    return lambda x: model(x) - data


def bard(n: int) -> Made:
    u = arange(1, 16)
    v, w = 16 - u, np.minimum(u, 16 - u)
    return _fit(lambda x: x[0] + u / (v * x[1] + w * x[2]), (0.0824, 1.133, 2.344), 8e-3), (1, 1, 1)


def kowalik_osborne(n: int) -> Made:
    u = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])

    def model(x: Array) -> Array:
        return x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])

    return _fit(model, (0.193, 0.191, 0.123, 0.136), 3e-4), (0.25, 0.39, 0.415, 0.39)


def meyer(n: int) -> Made:
    t = 45 + 5 * arange(1, 17)
    residuals = _fit(lambda x: x[0] * exp(x[1] / (t + x[2])), (0.00561, 6181, 345.2), 88)
    return residuals, (0.02, 4000, 250)


def watson(n: int) -> Made:
    powers = (arange(1, 30)[:, None] / 29) ** arange(n)

    def residuals(x: Array) -> Array:
        r = powers[:, :-1].dot(arange(1, n) * x[1:]) - powers.dot(x) ** 2 - 1
        return np.append(r, [x[0], x[1] - x[0] ** 2 - 1])

    return residuals, np.full(n, 0.5)


def box(n: int) -> Made:
    t = arange(1, 11) / 10
    return lambda x: exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t)), (0, 10, 20)


def jennrich_sampson(n: int) -> Made:
    i = arange(1, 11)
    return lambda x: 2 + 2 * i - exp(i * x[0]) - exp(i * x[1]), (0.3, 0.4)


def brown_dennis(n: int) -> Made:
    t = arange(1, 21) / 5

    def residuals(x: Array) -> Array:
        return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2

    return residuals, (25, 5, -5, -1)


def chebyquad(n: int) -> Made:
    integrals = np.array([0 if i % 2 else 1 / (1 - i * i) for i in range(1, n + 1)])

    def residuals(x: Array) -> Array:
        return np.polynomial.chebyshev.chebvander(2 * x - 1, n)[:, 1:].mean(axis=0) - integrals

    return residuals, arange(1, n + 1) / (n + 1)


def brown_almost_linear(n: int) -> Made:
    return lambda x: np.append(x[:-1] + x.sum() - n - 1, x.prod() - 1), np.full(n, 0.5)


def osborne_decays(n: int) -> Made:
    t = 10 * arange(33)

    def model(x: Array) -> Array:
        return x[0] + x[1] * exp(-t * x[3]) + x[2] * exp(-t * x[4])

    return _fit(model, (0.3754, 1.936, -1.465, 0.01287, 0.02212), 5e-5), (0.5, 1.5, 1, 0.01, 0.02)


def osborne_peaks(n: int) -> Made:
    t = arange(65) / 10

    def model(x: Array) -> Array:
        return x[0] * exp(-t * x[4]) + exp(-x[5:8] * (t[:, None] - x[8:]) ** 2).dot(x[1:4])

    solution = 1.31, 0.432, 0.634, 0.599, 0.754, 0.904, 1.366, 4.824, 2.399, 4.569, 5.675
    return _fit(model, solution, 0.04), (1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5)


def banded_quartic(n: int) -> Made:
    def residuals(x: Array) -> Array:
        bands = sum((k + 1) * x[k : n - 4 + k] ** 2 for k in range(4))
        return np.append(3 - 4 * x[:-4], bands + 5 * x[-1] ** 2)

    return residuals, np.ones(n)


def cube(n: int) -> Made:
    return lambda x: np.append(x[0] - 1, 10 * (x[1:] - x[:-1] ** 3)), np.full(n, 0.5)


def mancino(n: int) -> Made:
    i = arange(1, n + 1)

    def residuals(x: Array) -> Array:
        v = sqrt(x[:, None] ** 2 + i[:, None] / i)
        waves = v * (sin(np.log(v)) ** 5 + cos(np.log(v)) ** 5)
        return 1400 * x + (i - 50.0) ** 3 + waves.sum(axis=1)

    return residuals, -8.711e-4 * residuals(np.zeros(n))


def heart(n: int) -> Made:
    moments = np.array([-0.69 - 0.044j, -1.57 - 1.31j, -2.65 + 2j, -12.6 + 9.48j])

    def residuals(x: Array) -> Array:
        sizes, places = x[:2] + 1j * x[2:4], x[4:6] + 1j * x[6:]
        return ((places ** arange(4)[:, None]).dot(sizes) - moments).view(float)

    return residuals, (-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5)


class Family(NamedTuple):
    make: Callable[[int], Made]
    near: tuple[int, ...]  # the sizes that begin at the usual start
    far: tuple[int, ...] = ()  # and those that begin at ten times that


FAMILIES = (
    Family(linear, (9,), (9,)),
    Family(rank_one, (7,), (7,)),
    Family(rank_one_with_zeros, (7,), (7,)),
    Family(rosenbrock, (2,), (2,)),
    Family(helical_valley, (3,), (3,)),
    Family(powell_singular, (4,), (4,)),
    Family(freudenstein_roth, (2,), (2,)),
    Family(bard, (3,), (3,)),
    Family(kowalik_osborne, (4,)),
    Family(meyer, (3,)),
    Family(watson, (6, 9, 12), (6, 9, 12)),
    Family(box, (3,)),
    Family(jennrich_sampson, (2,)),
    Family(brown_dennis, (4,), (4,)),
    Family(chebyquad, (6, 7, 8, 9, 10, 11)),
    Family(brown_almost_linear, (10,)),
    Family(osborne_decays, (5,)),
    Family(osborne_peaks, (11,), (11,)),
    Family(banded_quartic, (8, 10, 11, 12)),
    Family(cube, (5, 6, 8)),
    Family(mancino, (5, 8, 10, 12), (5, 12)),
    Family(heart, (8,), (8,)),
)


def problems() -> Iterator[tuple[str, Residuals, Array]]:
    """Each problem's name, residuals and start."""
    for make, near, far in FAMILIES:
        for factor, sizes in ((1, near), (10, far)):
            for n in sizes:
                residuals, start = make(n)
                name = f"{make.__name__}-n{n}" + "-far" * (factor > 1)
                yield name, residuals, factor * np.array(start, dtype=float)
