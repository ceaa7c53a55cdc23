"""How far new observations would lie from the true curve."""

from typing import Any

import numpy as np

from bgo.fitting.data import Data, as_paired, numbers
from bgo.fitting.predictors import numbers_of, numeric_columns
from bgo.model.arrays import Matrix, Vector


def deviations_at(data: Data, x: Any, shape: tuple[int, ...], sigma: Any) -> Matrix:
    """The sigma of a curve's values at x. If they are paired, `shape` begins with 2 for that."""
    if sigma is not None:
        given = numbers(sigma, "sigma", may_be_complex=data.paired)
        each = shape[data.paired :]
        if given.size != 1 and given.shape != each:
            raise ValueError(f"sigma must be a number or have shape {each}, got {given.shape}")
        given = np.broadcast_to(given.item() if given.size == 1 else given, each)
        return np.abs(as_paired(given) if data.paired else given)
    if data.sigma is None:
        return np.ones(shape)
    own = data.deviations().reshape(1 + data.paired, -1)
    size = int(np.prod(shape[data.paired :]))
    if (own == own[:, :1]).all():
        return np.repeat(own[:, 0], size).reshape(shape)
    old, new = _places(data.x, data.points), _places(x, size)
    if old is not None and new is not None:
        if np.array_equal(old, new) and size == data.points:
            return own.reshape(shape)
        if old.shape == (data.points,) and new.size == size:
            return np.array([_between(old, part, new.ravel()) for part in own]).reshape(shape)
    raise ValueError(
        "the errors of the data vary from point to point, and can be interpolated only along "
        "a single predictor. Give those of the new data as sigma"
    )


def _places(x: Any, points: int) -> Matrix | None:
    """The numbers in xdata, with any columns of a table or dict as rows."""
    if columns := list(numeric_columns(x, points).values()):
        return np.vstack(columns) if len(columns) > 1 else columns[0]
    return np.asarray(x) if np.isscalar(x) else numbers_of(x)


def _between(x: Vector, deviations: Vector, at: Vector) -> Vector:
    """Linear in the variance, with the mean of repeated points, and level beyond the ends."""
    usable = np.isfinite(deviations)
    places, which = np.unique(x[usable], return_inverse=True)
    variances = np.bincount(which, deviations[usable] ** 2) / np.bincount(which)
    between: Vector = np.sqrt(np.interp(at, places, variances))
    return between


def range_of_counts(mean: Matrix, error: Matrix, level: float) -> tuple[Matrix, Matrix]:
    """Quantiles of a count whose mean has this error, and is taken to have a gamma distribution."""
    from scipy import stats  # which takes longer to import than the rest of a fit

    tail = (1 - level) / 2
    mean = np.maximum(mean, 0.0)
    with np.errstate(all="ignore"):
        excess = error**2 / mean  # of the variance over Poisson's, as a share
        is_poisson = ~(excess > 1e-6) | (mean == 0)
        ends = []
        for share in (tail, 1 - tail):
            mixed = stats.nbinom.ppf(share, mean / excess, 1 / (1 + excess))
            ends.append(np.where(is_poisson, stats.poisson.ppf(share, mean), mixed))
    unknown = np.isinf(error)
    return np.where(unknown, 0.0, ends[0]), np.where(unknown, np.inf, ends[1])
