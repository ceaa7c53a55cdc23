"""Rippled bowls and double funnels on [-5, 5]^n: sums of terms that vanish at a planted point."""

from collections.abc import Callable

import numpy as np

from .case import Array, Landscape

Trend = Callable[[Array], float]
Slope = Callable[[Array], Array]


def separable(rng: np.random.Generator, n: int, height: float) -> Landscape:
    return _bowl(rng, np.diag(rng.uniform(0.7, 1.4, n)), height)


def rotated(rng: np.random.Generator, n: int, height: float) -> Landscape:
    return _bowl(rng, _rotation(rng, n), height)


def ill_conditioned(rng: np.random.Generator, n: int, height: float, condition: float) -> Landscape:
    """A rotated bowl whose Hessian has the given condition number; the ripples are isotropic."""
    x_star, axes = rng.uniform(-3.5, 3.5, n), _rotation(rng, n)
    h = axes.T * np.geomspace(condition**-0.25, condition**0.75, n) @ axes
    ripples = _rotation(rng, n)
    return _rippled(lambda d: d.dot(h.dot(d)), lambda d: 2 * h.dot(d), ripples, height, x_star)


def lunacek(rng: np.random.Generator, n: int) -> Landscape:
    """Lunacek's bi-Rastrigin function, which has a kink on the ridge between its funnels."""
    scale, signs = 1 - 1 / (2 * np.sqrt(n + 20) - 8.2), rng.choice([-1.0, 1.0], n)
    other = -signs * (2.5 + np.sqrt((2.5**2 - 1) / scale))

    def trend(d: Array) -> float:
        e = d - other
        return min(d.dot(d), n + scale * e.dot(e))

    def slope(d: Array) -> Array:
        e = d - other
        return 2 * d if d.dot(d) <= n + scale * e.dot(e) else 2 * scale * e

    return _rippled(trend, slope, np.eye(n), 10, 2.5 * signs + rng.uniform(-0.4, 0.4, n))


def wrong_funnel(rng: np.random.Generator, n: int, height: float) -> Landscape:
    """A narrow funnel a and a wide, shallower one b, joined smoothly as ab / (a + b)."""
    x_star = rng.choice([-1.0, 1.0], n) * rng.uniform(2, 3.5, n)
    other = -1.6 * x_star

    def trend(d: Array) -> float:
        e = d - other
        a, b = 2 * d.dot(d), 2 + 0.6 * e.dot(e)
        return a * b / (a + b)

    def slope(d: Array) -> Array:
        e = d - other
        a, b = 2 * d.dot(d), 2 + 0.6 * e.dot(e)
        return 4 * (b / (a + b)) ** 2 * d + 1.2 * (a / (a + b)) ** 2 * e

    return _rippled(trend, slope, _rotation(rng, n), height, x_star)


def _rotation(rng: np.random.Generator, n: int) -> Array:
    q, r = np.linalg.qr(rng.normal(size=(n, n)))
    return q * np.sign(r.diagonal())


def _bowl(rng: np.random.Generator, ripples: Array, height: float) -> Landscape:
    x_star = rng.uniform(-3.5, 3.5, len(ripples))
    return _rippled(lambda d: d.dot(d), lambda d: 2 * d, ripples, height, x_star)


def _rippled(trend: Trend, slope: Slope, ripples: Array, height: float, x_star: Array) -> Landscape:
    """Return trend(d) + height * sum(1 - cos(2 pi ripples d)), where d = x - x_star."""
    n, waves = x_star.size, 2 * np.pi * ripples
    heights = np.full(n, float(height))

    def fun(x: Array) -> float:
        d = x - x_star
        return float(trend(d) + heights.dot(1 - np.cos(waves.dot(d))))

    def jac(x: Array) -> Array:
        d = x - x_star
        return slope(d) + (heights * np.sin(waves.dot(d))).dot(waves)

    return Landscape(fun, jac, -5, 5, n, 0.0, x_star)
