"""The Poisson likelihood of counts y with means mu, as a sum of squares.

The deviance residual, sign(mu - y) sqrt(2 (mu - y + y log(y / mu))), has the negative
log-likelihood for its cost, up to a constant. Reference: McCullagh & Nelder, Generalized Linear
Models, 1989, section 2.4. A negative mean has no likelihood. There the residual goes on along a
steep line, so that a descent is led back to positive means and does not simply fail.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.loss import Loss

# Added to the mean of an empty bin, whose residual would otherwise have an infinite slope at zero.
# That adds a constant to the cost, and so moves no minimum.
LIFT = 1e-6
LEAST_MEAN = 1e-300  # stands for a mean of zero, as when the tail of a peak underflows
_AT_ZERO = math.sqrt(2 * LIFT)  # the residual of an empty bin whose mean is zero
FAINT = 0.1  # a mean below which an empty bin gains no more curvature (empirical)
_SERIES = 1e-3  # below this, a series for t - log(1 + t) is more accurate than the difference


def deviance_residuals(mean: Matrix, y: Vector) -> Matrix:
    """NumPy's floating-point warnings must be off."""
    return _of_positive(np.maximum(mean, LEAST_MEAN), y) + np.minimum(mean, 0.0) / _AT_ZERO


def deviance_slopes(mean: Matrix, y: Vector) -> Matrix:
    """The derivative of each residual with respect to its mean."""
    mu = np.maximum(mean, LEAST_MEAN)
    slopes = np.where(mu == y, 1 / np.sqrt(y), (mu - y) / mu / _of_positive(mu, y))
    return np.where(mean <= LEAST_MEAN, 1 / _AT_ZERO, slopes)


def half_deviances(mean: Matrix, y: Matrix) -> Matrix:
    """Half the squares of `deviance_residuals`, less `LIFT`, but several times quicker."""
    terms = mean - y
    t = terms / np.where(y > 0, y, np.inf)
    terms -= y * np.log1p(t)
    if not (mean.min() > 0 and t.min() > LIFT - 1):  # near -1, t has lost the digits of the mean
        low = ~((mean > 0) & (t > LIFT - 1))
        terms[low] = deviance_residuals(mean[low], y[low]) ** 2 / 2 - LIFT * (y[low] == 0)
    return terms


def fisher_scales(mean: Matrix) -> Matrix:
    """The reciprocal of each count's standard deviation."""
    return 1 / np.sqrt(np.maximum(mean, LIFT**2))


def scoring_terms(mean: Matrix, y: Matrix) -> tuple[Matrix, Matrix]:
    """Scales s and residuals r: s r is the cost's slope by each mean, and s^2 its curvature.

    The curvature is Fisher's, 1 / mu, except in an empty bin with a tiny mean. The cost there is
    only that mean, and so large a curvature would hold a descent still.
    """
    mu = np.maximum(mean, LIFT**2)
    scales = 1 / np.sqrt(np.where(y > 0, mu, np.maximum(mu, FAINT)))
    slopes = 1 - y / mu
    if not mean.min() > 0:
        scales = np.where(mean < 0, np.maximum(scales, 1 / _AT_ZERO), scales)
        slopes = np.where((mean < 0) & (y == 0), 1 + mean / _AT_ZERO**2, slopes)
    return scales, slopes / scales


def _of_positive(mu: Matrix, y: Vector) -> Matrix:
    t = (mu - y) / y
    near = t * t * (1 / 2 - t * (1 / 3 - t * (1 / 4 - t / 5)))
    logarithm = np.where(np.abs(t) < 0.5, np.log1p(t), np.log(mu) - np.log(y))
    half = np.where(y > 0, y * np.where(np.abs(t) < _SERIES, near, t - logarithm), mu + LIFT)
    residuals: Matrix = np.copysign(np.sqrt(2 * half), mu - y)
    return residuals


@dataclass(frozen=True, eq=False)
class Poisson(Loss):
    """The plain sum of squares of deviance residuals, which knows the counts behind them."""

    counts: Vector = field(kw_only=True)

    def row_scales(self, r: Vector) -> Vector:
        """So that J'J is Fisher's information, the sum of mu' mu' / mu over the bins."""
        y = self.counts
        q = r / np.sqrt(np.where(y > 0, y, 1.0))
        # u = log(mu / y) solves exp(u) - 1 - u = q^2 / 2, by Newton's method from beyond the root.
        u = np.where(q > 0, np.log1p(np.abs(q) + q * q / 2), q - q * q / 2)
        for _ in range(8):
            slope = np.expm1(u)
            u -= np.where(np.abs(q) > 1e-6, (slope - u - q * q / 2) / slope, 0.0)
        scales = np.where(np.abs(q) > 1e-6, q / (2 * np.sinh(u / 2)), 1.0)
        return np.where(y > 0, scales, math.sqrt(2))

    def impossible(self, r: Vector) -> Mask:
        """The bins whose mean is negative, or is zero although something was counted."""
        y = self.counts
        at_zero = deviance_residuals(np.zeros(y.size), y)
        return np.where(y > 0, r <= at_zero, r < 0.99 * at_zero)
