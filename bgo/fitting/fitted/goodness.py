"""How well a fit describes its data, from its weighted residuals alone.

The definitions are those of statsmodels. So the information criteria count the model's parameters,
but not the variance of the data where that is estimated too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bgo.fitting.data import Data
from bgo.model.arrays import Vector, dot
from bgo.model.counts import LIFT


class Goodness(NamedTuple):
    dof: int
    chi2: float
    reduced_chi2: float
    r_squared: float
    aic: float
    bic: float
    p_value: float | None


def goodness_of(
    data: Data, residuals: Vector, continuous: int, whole: int, absolute: bool, robust: bool
) -> Goodness:
    """`continuous` and `whole` count the parameters of each kind that were free."""
    sizes = _pivots(data)
    m = int(np.isfinite(sizes).sum())  # a point with an infinite sigma is not there
    dof, chi2 = m - continuous, dot(residuals, residuals)
    if data.counted:
        chi2 = max(chi2 - 2 * LIFT * int((data.y == 0).sum()), 0.0)
    total = _of_a_constant(data)
    misfit = math.nan if robust or not m else _misfit(data, chi2, sizes[sizes < np.inf], absolute)
    is_tested = absolute and not robust and dof > 0
    return Goodness(
        dof=dof,
        chi2=chi2,
        reduced_chi2=chi2 / dof if dof > 0 else math.nan,
        r_squared=1 - chi2 / total if total > 0 else math.nan,
        aic=misfit + 2 * (continuous + whole),
        bic=misfit + math.log(max(m, 1)) * (continuous + whole),
        p_value=float(special.chdtrc(dof, chi2)) if is_tested else None,
    )


def _pivots(data: Data) -> Vector:
    """Their product is the root of the determinant of the data's covariance."""
    if data.sigma is None:
        return np.ones(data.y.size)
    return np.abs(data.sigma if data.sigma.ndim == 1 else data.sigma.diagonal())


def _misfit(data: Data, chi2: float, sizes: Vector, absolute: bool) -> float:
    """Minus twice the logarithm of the likelihood."""
    y, m = data.y, sizes.size
    if data.counted:
        return chi2 - 2 * float(np.sum(special.xlogy(y, y) - y - special.gammaln(y + 1)))
    constant = m * math.log(2 * math.pi) + 2 * float(np.log(sizes).sum())
    if absolute:
        return constant + chi2
    return constant + m * (1 + math.log(chi2 / m)) if chi2 > 0 else -math.inf


def _of_a_constant(data: Data) -> float:
    """The chi-squared, or deviance, of the constant that fits best."""
    parts = data.y.reshape(1 + data.paired, -1)
    if not np.ptp(parts, axis=1).any():
        return 0.0
    if data.counted:
        return 2 * float(special.xlogy(data.y, data.y / data.y.mean()).sum())
    ones = data.weigh(np.repeat(np.eye(len(parts)), data.points, axis=1)).T
    y = data.weigh((parts - parts.mean(axis=1, keepdims=True)).ravel())
    rest = y - ones @ np.linalg.lstsq(ones, y, rcond=None)[0]
    return dot(rest, rest)
