"""Parameter fits of small ODE models to exact data, so f* = 0. Parts of each box return NaN.

A model fails where its closed form does not apply or its explicit integrator blows up.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .case import Array, Landscape
from .symbolic import Term, Terms, cos, differentiate, exp, sqrt

_BLOW_UP = 1e6  # a misfit above this counts as a failed integration


def oscillators(rng: np.random.Generator, modes: int) -> Landscape:
    """A sum of solutions of u'' + cu' + ku = 0, which fails unless each is underdamped."""
    stiffness = (1 + 4.5 * (np.arange(modes) + rng.uniform(0.2, 0.8, modes)) / modes) ** 2
    planted = np.transpose([stiffness, rng.uniform(0.1, 0.5, modes), rng.uniform(0.5, 2, modes)])
    lower, upper = np.tile([0.1, 0, 0], modes), np.tile([36, 8, 3], modes)
    return _fit(_ring_down, planted.ravel(), lower, upper)


def predator_prey(rng: np.random.Generator) -> Landscape:
    """Lotka-Volterra with four rates and two initial populations."""
    return _fit(
        _populations, rng.uniform([1, 0.7, 1, 0.7, 1.5, 0.3], [2, 1.5, 2, 1.5, 2.5, 0.8]), 0.1, 4
    )


def duffing(rng: np.random.Generator) -> Landscape:
    """A forced cubic spring: damping, two stiffnesses, force, its frequency, initial state."""
    planted = rng.uniform([0.1, 0.5, 0.2, 0.8, 1, -1, -1], [0.4, 3, 0.8, 2, 3, 1, 1])
    return _fit(_spring, planted, [0, -2, -0.5, 0, 0.2, -2, -2], [1, 6, 3, 3, 4, 2, 2])


def compartments(rng: np.random.Generator, pools: int) -> Landscape:
    """A dose moving both ways along a chain of pools, seen only in the first and the last."""
    return _fit(partial(_chain, pools), rng.uniform(0.2, 1.5, 2 * pools - 1), 0.01, 3.5)


def _ring_down(x: Terms) -> list[Term]:
    modes = [(sqrt(k - c**2 / 4), c, a) for k, c, a in zip(x[::3], x[1::3], x[2::3], strict=True)]
    times = [0.35 * i for i in range(1, 21)]
    return [sum(a * exp(-0.5 * t * c) * cos(t * w) for w, c, a in modes) for t in times]


def _populations(x: Terms) -> list[Term]:
    birth, predation, death, growth = (0.4 * rate for rate in x[:4])
    prey, predators = x[4:]
    seen = []
    for _ in range(12):
        for _ in range(2):
            prey = prey * exp(birth - predation * predators)
            predators = predators * exp(growth * prey - death)
        seen += [prey, predators]
    return seen


def _spring(x: Terms) -> list[Term]:
    damping, linear, cubic, force, frequency, u, v = x
    step, seen = 0.35, []
    for i in range(24):
        pull = force * cos(i * step * frequency) - damping * v - u * (linear + cubic * u**2)
        v = v + step * pull
        u = u + step * v
        seen.append(u)
    return seen


def _chain(pools: int, x: Terms) -> list[Term]:
    *exchange, loss = (0.3 * rate for rate in x)
    amounts, seen = [10.0] + [0.0] * (pools - 1), []
    for _ in range(14):
        links = zip(exchange[::2], exchange[1::2], amounts, amounts[1:], strict=False)
        flows = [0.0, *(on * a - back * b for on, back, a, b in links), loss * amounts[-1]]
        amounts = [a + flows[i] - flows[i + 1] for i, a in enumerate(amounts)]
        seen += [amounts[0], amounts[-1]]
    return seen


def _fit(
    model: Callable[[Terms], list[Term]], planted: Array, lower: ArrayLike, upper: ArrayLike
) -> Landscape:
    n, data = planted.size, model(planted.tolist())
    misfit, gradient = differentiate(
        lambda x: sum((u - y) ** 2 for u, y in zip(model(x), data, strict=True)), n
    )

    def fun(x: Array) -> float:
        try:
            value = misfit(x)
        except (OverflowError, ValueError):
            return math.nan
        return value if value < _BLOW_UP else math.nan

    def jac(x: Array) -> Array:
        try:
            return np.full(n, math.nan) if math.isnan(fun(x)) else gradient(x)
        except ZeroDivisionError:  # exactly critical damping
            return np.full(n, math.nan)

    return Landscape(fun, jac, lower, upper, n, 0.0, planted)
