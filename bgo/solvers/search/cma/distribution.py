"""CMA-ES: a normal distribution that moves and reshapes itself towards its best samples.

It uses only the ranks of values, so kinks, steps and ripples do not mislead it as they do a
gradient. This is the version with negative weights. Its covariance is D C D, with D diagonal. That
has n numbers to learn and not n^2 / 2, so it adapts far sooner, and with many variables C stays I.
References: Hansen, The CMA Evolution Strategy: A Tutorial, 2016; Akimoto & Hansen, Diagonal
acceleration for covariance matrix adaptation evolution strategies, Evol. Comput. 28(3), 2020.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector, norm

MOST_CORRELATED = 100  # variables, beyond which C takes too many samples to learn
FLATTEST = 1e-11  # the least curvature that is believed, as a share of the greatest


def default_population(n: int) -> int:
    return 4 + int(3 * math.log(n))


class Rates(NamedTuple):
    """How fast a matrix learns: from its path, and from a generation with these weights."""

    path: float
    one: float
    many: Vector

    @classmethod
    def of(cls, n: int, unknowns: float, raw: Vector) -> "Rates":
        good, bad = raw[raw > 0], raw[raw <= 0]
        mass, size = _mass(good), raw.size
        one = 1 / (2 * (unknowns / n + 1) * (n + 1) ** 0.75 + mass / 2)
        many = min((mass + 1 / mass - 2 + size / (2 * size + 10)) * one, 1 - one)
        limit = min(1 + one / many, 1 + 2 * _mass(bad) / (mass + 2))
        weights = np.concatenate([good / good.sum(), bad * (limit / -bad.sum())])
        return cls(math.sqrt(mass * one) / 2, one, many * weights)


class Distribution:
    """The distribution N(mean, sigma^2 D C D)."""

    def __init__(self, mean: Vector, spread: Vector, size: int, widest: Vector) -> None:
        """`spread` is the first standard deviation of each variable, and `widest` its limit."""
        n = mean.size
        self.mean, self._widest, self._generation = mean, widest, 0
        self._sigma, self._length_path = 1.0, np.zeros(n)
        self._d, self._d_path = spread, np.zeros(n)
        self._c = Correlations(n) if n <= MOST_CORRELATED else None
        self.resize(size)

    def resize(self, size: int) -> None:
        """Set the number of samples in a generation, and the weights and rates that go with it."""
        n, self.size = self.mean.size, size
        raw = math.log((size + 1) / 2) - np.log(np.arange(1.0, size + 1))
        self._weights = raw[raw > 0] / raw[raw > 0].sum()
        self._mass = mass = _mass(self._weights)
        self._rate = (mass + 2) / (n + mass + 5)
        self._damping = 1 + self._rate + 2 * max(0.0, math.sqrt((mass - 1) / (n + 1)) - 1)
        self._d_rates, self._c_rates = Rates.of(n, n, raw), Rates.of(n, n * (n + 1) / 2, raw)

    @property
    def spread(self) -> Vector:
        """The standard deviation of each variable."""
        return self._sigma * self._d

    def suit(self, h: Matrix) -> None:
        """Take the shape of the contours of a Hessian, at about the present size."""
        if self._c is None or not np.isfinite(h).all():
            return
        values, axes, _ = lapack.dsyevd(h * np.outer(self._d, self._d))
        if values[-1] > 0:
            variances = 1 / np.maximum(values / values[-1], FLATTEST)
            variances /= variances.mean()
            self._d = self._d * self._c.factorise((axes * variances).dot(axes.T))

    def draw(self, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
        """A generation: the standard normal vectors, and the points that they give."""
        z = rng.standard_normal((self.size, self.mean.size))
        return z, self.mean + self._coloured(z) * self.spread

    def learn(self, z: Matrix) -> None:
        """Update from a generation's normal vectors, best first."""
        n, parents, c = self.mean.size, self._weights.size, self._c
        white = self._weights.dot(z[:parents])
        shift = self._coloured(white) * self._d
        self.mean = self.mean + self._sigma * shift
        self._generation += 1
        # Step-size control.
        self._length_path = _faded(self._length_path, white, self._rate, self._mass)
        ratio = norm(self._length_path) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n)))
        self._sigma *= math.exp(min(1.0, self._rate / self._damping * (ratio - 1)))
        # The other paths wait while the step size is catching up.
        settled = math.sqrt(1 - (1 - self._rate) ** (2 * self._generation))
        shift *= ratio < (1.4 + 2 / (n + 1)) * settled
        # Bad samples all get the usual length, so that none can take too much variance away.
        bad = z[parents:]
        z = np.vstack([z[:parents], bad * np.sqrt(n / (bad * bad).sum(axis=1))[:, None]])
        rates = self._d_rates
        self._d_path = _faded(self._d_path, shift, rates.path, self._mass)
        path = self._d_path / self._d
        path = path if c is None else c.inverse_root.dot(path)
        change = rates.one * (path * path - 1) + rates.many.dot(z * z - 1)
        if c is not None:
            # Strong correlations would turn a quick change of D into a change of the whole shape.
            change /= max(1.0, c.elongation - 1)
            c.path = _faded(c.path, shift, self._c_rates.path, self._mass)
            self._d = self._d * c.learn(self._c_rates, z, c.path / self._d)
        self._d = np.minimum(self._d * np.exp(change / 2), self._widest / self._sigma)

    def _coloured(self, z: Matrix) -> Matrix:
        return z if self._c is None else z.dot(self._c.root)


class Correlations:
    """C, by its symmetric root. Changes are gathered for some generations, and then factorised."""

    def __init__(self, n: int) -> None:
        self.path = np.zeros(n)
        self.root = self.inverse_root = np.eye(n)
        self.elongation = 1.0  # the longest axis over the shortest
        self._change, self._gathered = np.zeros((n, n)), 0
        self._every = math.ceil(n / 10)

    def learn(self, rates: Rates, z: Matrix, path: Vector) -> Vector | float:
        """Return the factor on D that keeps the diagonal of C at 1."""
        path, change = self.inverse_root.dot(path), self._change
        change += (z.T * rates.many).dot(z) + np.outer(rates.one * path, path)
        change.flat[:: path.size + 1] -= rates.one + rates.many.sum()
        self._gathered += 1
        if self._gathered < self._every:
            return 1.0
        # No variance may fall to less than a quarter, which keeps C positive definite.
        change *= 0.75 / max(0.75, -lapack.dsyevd(change, compute_v=0)[0][0])
        change.flat[:: path.size + 1] += 1
        self._change, self._gathered = np.zeros_like(change), 0
        return self.factorise(self.root.dot(change).dot(self.root))

    def factorise(self, covariance: Matrix) -> Vector:
        """Take its correlations for C, and return its standard deviations."""
        factor: Vector = np.sqrt(covariance.diagonal())
        values, axes, _ = lapack.dsyevd(covariance / np.outer(factor, factor))
        lengths = np.sqrt(np.maximum(values, 1e-16 * values[-1]))
        self.root, self.inverse_root = (axes * lengths).dot(axes.T), (axes / lengths).dot(axes.T)
        self.elongation = lengths[-1] / lengths[0]
        return factor


def _mass(weights: Vector) -> float:
    """How many equal weights would average as well."""
    return float(weights.sum() ** 2 / weights.dot(weights))


def _faded(path: Vector, step: Vector, rate: float, mass: float) -> Vector:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mass) * step
