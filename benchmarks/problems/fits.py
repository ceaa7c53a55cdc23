"""Least-squares fits of peaks and sinusoids to exact data from planted parameters, so f* = 0.

A model with k components has 3k variables: all amplitudes, then all positions (or
frequencies), then all widths (or phases).
"""

from collections.abc import Callable

import numpy as np

from .case import Array, Landscape

Shape = Callable[[Array, Array], Array]  # the unit components, one a row
Slopes = Callable[[Array, Array], tuple[Array, Array, Array]]  # those and their two derivatives


def gaussians(rng: np.random.Generator, k: int) -> Landscape:
    t = np.linspace(0, 10, 80)

    def shape(centre: Array, width: Array) -> Array:
        z = (t - centre) / width
        return np.exp(-0.5 * np.minimum(z * z, 400))  # the cap avoids slow subnormal numbers

    def slopes(centre: Array, width: Array) -> tuple[Array, Array, Array]:
        z = (t - centre) / width
        peak = np.exp(-0.5 * np.minimum(z * z, 400))
        by_centre = peak * z / width
        return peak, by_centre, by_centre * z

    return _peaks(rng, k, shape, slopes)


def lorentzians(rng: np.random.Generator, k: int) -> Landscape:
    t = np.linspace(0, 10, 80)

    def shape(centre: Array, width: Array) -> Array:
        z = (t - centre) / width
        return 1 / (1 + z * z)

    def slopes(centre: Array, width: Array) -> tuple[Array, Array, Array]:
        z = (t - centre) / width
        peak = 1 / (1 + z * z)
        by_centre = peak * peak * z * (2 / width)
        return peak, by_centre, by_centre * z

    return _peaks(rng, k, shape, slopes)


def sinusoids(rng: np.random.Generator, k: int) -> Landscape:
    samples, top = 24 + 8 * k, 8.0 + 2 * k
    t = (np.arange(samples) + rng.random(samples)) * 10 / samples

    def shape(frequency: Array, phase: Array) -> Array:
        return np.sin(frequency * t + phase)

    def slopes(frequency: Array, phase: Array) -> tuple[Array, Array, Array]:
        angle = frequency * t + phase
        by_phase = np.cos(angle)
        return np.sin(angle), by_phase * t, by_phase

    planted = [rng.uniform(0.5, 2, k), _spread(rng, k, 1, top - 0.5), rng.uniform(-3, 3, k)]
    return _fit(shape, slopes, np.array(planted), (0, 0.2, -np.pi), (3, top, np.pi))


def _spread(rng: np.random.Generator, k: int, low: float, high: float) -> Array:
    """Draw one value from each of k equal strata, keeping neighbours apart."""
    return low + (high - low) * (np.arange(k) + rng.uniform(0.15, 0.85, k)) / k


def _peaks(rng: np.random.Generator, k: int, shape: Shape, slopes: Slopes) -> Landscape:
    planted = [rng.uniform(0.5, 3, k), _spread(rng, k, 0.5, 9.5), rng.uniform(0.15, 0.5, k)]
    return _fit(shape, slopes, np.array(planted), (0, 0, 0.1), (4, 10, 1.5))


def _fit(
    shape: Shape, slopes: Slopes, planted: Array, lower: tuple[float, ...], upper: tuple[float, ...]
) -> Landscape:
    k = planted.shape[1]
    data = planted[0] @ shape(planted[1, :, None], planted[2, :, None])

    def fun(x: Array) -> float:
        residual = x[:k].dot(shape(x[k : 2 * k, None], x[2 * k :, None])) - data
        return float(residual.dot(residual))

    def jac(x: Array) -> Array:
        amplitude = x[:k]
        unit, first, second = slopes(x[k : 2 * k, None], x[2 * k :, None])
        r = 2 * (amplitude.dot(unit) - data)
        return np.concatenate([unit.dot(r), amplitude * first.dot(r), amplitude * second.dot(r)])

    return Landscape(
        fun, jac, np.repeat(lower, k), np.repeat(upper, k), 3 * k, 0.0, planted.ravel()
    )
