"""Negative log-likelihoods of seeded samples, each bounded below in its box."""

import numpy as np

from ..symbolic import exp, expm1, log, log1p
from .model import Likelihood

_SAMPLES = 120


def _weibull(scale, shape, t, failed):
    z = shape * log(t / scale)
    return exp(z) - failed * (z + log(shape / t))


def _censored_lives(rng, scale, shape):
    lives, end = scale * rng.weibull(shape, _SAMPLES), 1.2 * scale
    return np.array([np.minimum(lives, end), lives < end])


def _two_rates(odds, fast, slow, t):
    return log1p(odds) - log(odds * fast * exp(-fast * t) + slow * exp(-slow * t))


def _dwell_times(rng, odds, fast, slow):
    return rng.exponential(1 / np.where(rng.random(_SAMPLES) < odds / (1 + odds), fast, slow))


def _line_counts(a, p, w, b, k, energy, count):
    mean = a * exp(-0.5 * ((energy - p) / w) ** 2) + b * energy**-k
    return mean - count - count * log(mean / (count + 1e-300))  # half the Poisson deviance


def _spectrum(rng, a, p, w, b, k):
    energy = np.linspace(2, 10, _SAMPLES)
    mean = a * np.exp(-0.5 * ((energy - p) / w) ** 2) + b * energy**-k
    return np.array([energy, rng.poisson(mean)])


def _makeham(c, a, k, age):
    return c * age + a / k * expm1(k * age) - log(c + a * exp(k * age))


def _ages(rng, c, a, k):
    senescent = np.log1p(k / a * rng.exponential(size=_SAMPLES)) / k
    return np.minimum(senescent, rng.exponential(1 / c, _SAMPLES))


def _burr(scale, c, k, x):
    z = c * log(x / scale)
    return (k + 1) * log1p(exp(z)) - z - log(c * k / x)


def _claims(rng, scale, c, k):
    return scale * rng.pareto(k, _SAMPLES) ** (1 / c)


def _cauchy_line(a, b, width, x, y):
    return log(width) + log1p(((y - a - b * x) / width) ** 2)


def _outliers(rng, a, b, width):
    x = np.linspace(0, 5e4, _SAMPLES)
    return np.array([x, a + b * x + width * rng.standard_cauchy(_SAMPLES)])


TUNE = (
    Likelihood("censored-weibull", _weibull, (4.2e4, 1.7), _censored_lives),
    Likelihood("dwell-times", _two_rates, (2.0, 900, 35), _dwell_times),
    Likelihood("poisson-line", _line_counts, (40, 6.4, 0.3, 600, 1.7), _spectrum),
)
REPORT = (
    Likelihood("makeham", _makeham, (4e-3, 3e-5, 0.1), _ages),
    Likelihood("burr", _burr, (2.5e4, 2.2, 0.8), _claims),
    Likelihood("cauchy-line", _cauchy_line, (310, -4e-3, 6), _outliers),
)
