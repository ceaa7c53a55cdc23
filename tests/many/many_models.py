"""Models and stacks of data for the tests of `fit_many`."""

import warnings

import numpy as np
from scipy import optimize

import bgo

T = np.linspace(0, 4, 24)
BOUNDS = {"height": (0, 20), "rate": (0.01, 20), "floor": (-5, 5)}
P0 = [3.0, 1.0, 0.5]


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def wave(t, height, frequency, phase):
    return height * np.sin(frequency * t + phase)


def lines(x, *p):
    return sum(p[i] * np.exp(-(((x - p[i + 1]) / p[i + 2]) ** 2)) for i in range(0, len(p), 3))


def drawn(model, x, low, high, shape, noise, seed=0):
    """The true parameters, of shape (..., n), and data about their curves."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(low, high, (*np.atleast_1d(shape), len(low)))
    mean = model(x, *np.moveaxis(truth, -1, 0)[..., None])
    return truth, rng.poisson(mean) if noise == "poisson" else rng.normal(mean, noise)


def decays(shape=12, noise=0.03, seed=0):
    return drawn(decay, T, [2, 0.7, 0.2], [5, 2, 1], shape, noise, seed)


def fit(ydata, *arguments, model=decay, x=T, **keywords):
    """With the usual bounds and a seed, and without the warning that sums up the flags."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* fits are in doubt")
        return bgo.fit_many(model, x, ydata, *arguments, **{"bounds": BOUNDS, "rng": 0} | keywords)


def by_scipy(model, x, y, start, sigma=None, absolute=False):
    """The parameters, the covariance and the cost of one set, without its missing points."""
    sigma = np.broadcast_to(1.0 if sigma is None else sigma, y.shape)
    kept = np.isfinite(y * sigma)
    x, y, sigma = x[..., kept], y[kept], sigma[kept]
    p, covariance = optimize.curve_fit(model, x, y, start, sigma, absolute, xtol=1e-12, ftol=1e-12)
    return p, covariance, np.sum(((model(x, *p) - y) / sigma) ** 2) / 2


def assert_like_scipy(fits, truth, y, sigma=None, absolute=False, model=decay, x=T):
    for k in range(len(y)):
        own = None if sigma is None else np.broadcast_to(sigma, y.shape)[k]
        p, covariance, cost = by_scipy(model, x, y[k], truth[k], own, absolute)
        errors = np.sqrt(covariance.diagonal())
        assert (np.abs(fits.x[k] - p) < 0.01 * errors).all()
        np.testing.assert_allclose([each[k] for each in fits.errors.values()], errors, rtol=1e-3)
        assert (np.abs(fits.covariance[k] - covariance) < 2e-3 * np.outer(errors, errors)).all()
        np.testing.assert_allclose(fits.cost[k], cost, rtol=1e-6)


def assert_same(one, other):
    for name in ("x", "covariance", "cost", "doubts"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
