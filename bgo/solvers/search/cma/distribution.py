"""CMA-ES: a normal distribution that moves and reshapes itself towards its best samples.

It uses only the ranks of values, so kinks, steps and ripples do not mislead it as they do a
gradient. This is the version with negative weights and the default constants.
Reference: Hansen, The CMA CMARun Distribution: A Tutorial, 2016.
"""

import math

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector, norm

MOST_VARIABLES = 100  # beyond which a covariance takes too many samples to learn


def default_population(n: int) -> int:
    return 4 + int(3 * math.log(n))


class Rates:
    """The recombination weights and learning rates for n variables and a population size."""

    def __init__(self, n: int, size: int) -> None:
        raw = math.log((size + 1) / 2) - np.log(np.arange(1.0, size + 1))
        good, bad = raw[raw > 0], raw[raw <= 0]
        self.parents = good.size
        self.mass = mass = float(good.sum() ** 2 / good.dot(good))
        self.path = (4 + mass / n) / (n + 4 + 2 * mass / n)
        self.length = (mass + 2) / (n + mass + 5)
        self.damping = 1 + self.length + 2 * max(0.0, math.sqrt((mass - 1) / (n + 1)) - 1)
        self.one = one = 2 / ((n + 1.3) ** 2 + mass)
        self.many = many = min(1 - one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        bad_mass = bad.sum() ** 2 / bad.dot(bad)
        limit = min(1 + one / many, 1 + 2 * bad_mass / (mass + 2), (1 - one - many) / (n * many))
        self.weights: Vector = np.concatenate([good / good.sum(), bad * (limit / -bad.sum())])


class Distribution:
    """The distribution N(mean, sigma^2 C)."""

    def __init__(self, mean: Vector, spread: Vector, size: int) -> None:
        """`spread` is the first standard deviation of each variable."""
        n = mean.size
        self.mean, self.size, self.generation = mean, size, 0
        self._rates, self._units, self._sigma = Rates(n, size), spread, 1.0
        self._covariance, self._axes, self._lengths = np.eye(n), np.eye(n), np.ones(n)
        self._path, self._length_path = np.zeros(n), np.zeros(n)

    @property
    def spread(self) -> Vector:
        """The standard deviation of each variable."""
        spread: Vector = self._sigma * self._units * np.sqrt(self._covariance.diagonal())
        return spread

    def draw(self, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
        """A generation: the standard normal vectors, and the points that they give."""
        z = rng.standard_normal((self.size, self.mean.size))
        return z, self.mean + (z * self._lengths).dot(self._axes.T) * (self._sigma * self._units)

    def learn(self, z: Matrix) -> None:
        """Update from a generation's normal vectors, best first."""
        rates, n = self._rates, self.mean.size
        steps, good = (z * self._lengths).dot(self._axes.T), rates.weights[: rates.parents]
        shift = good.dot(steps[: rates.parents])
        self.mean = self.mean + self._sigma * self._units * shift
        self.generation += 1
        # Step-size control.
        whitened = self._axes.dot(good.dot(z[: rates.parents]))
        self._length_path = _faded(self._length_path, whitened, rates.length, rates.mass)
        ratio = norm(self._length_path) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n)))
        self._sigma *= math.exp(min(1.0, rates.length / rates.damping * (ratio - 1)))
        # Covariance adaptation. The path waits while the step size is catching up.
        settled = math.sqrt(1 - (1 - rates.length) ** (2 * self.generation))
        steady = ratio < (1.4 + 2 / (n + 1)) * settled
        self._path = _faded(self._path, shift * steady, rates.path, rates.mass)
        weights = rates.weights.copy()
        weights[rates.parents :] *= n / (z[rates.parents :] ** 2).sum(axis=1)
        kept = 1 - rates.one * (steady or 1 - rates.path * (2 - rates.path))
        self._covariance *= kept - rates.many * rates.weights.sum()
        self._covariance += np.outer(rates.one * self._path, self._path)
        self._covariance += (steps.T * (rates.many * weights)).dot(steps)
        values, self._axes, _ = lapack.dsyevd(self._covariance)
        self._lengths = np.sqrt(np.maximum(values, 1e-16 * values[-1]))


def _faded(path: Vector, step: Vector, rate: float, mass: float) -> Vector:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mass) * step
