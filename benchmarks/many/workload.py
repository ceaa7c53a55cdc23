"""A stack of data sets for one model, and the cost of any answer to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import xlogy

EMPTY = 0.1  # the share of invented sets that are noise alone


@dataclass(frozen=True)
class Workload:
    """`model` takes the keyword `xp`, which is NumPy or JAX's stand-in for it."""

    model: Callable[..., Any]
    x: np.ndarray
    y: np.ndarray  # a row for each set, with NaN for missing points
    bounds: list[tuple[float, float]]
    start: list[float]  # what a careful user would give to a local fitter
    sigma: Any = None  # None, "poisson", or like y
    truth: np.ndarray | None = None
    empty: np.ndarray | None = None  # which sets are noise alone

    @property
    def sides(self) -> np.ndarray:
        return np.array(self.bounds, float).T

    @property
    def counted(self) -> bool:
        return isinstance(self.sigma, str)

    @property
    def weights(self) -> np.ndarray:
        spread = 1.0 if self.sigma is None or self.counted else self.sigma
        return np.where(np.isnan(self.y), 0.0, 1 / spread)

    def rows(self, rows: Any) -> "Workload":
        each = {name: getattr(self, name) for name in ("y", "sigma", "truth", "empty")}
        return replace(self, **{k: v[rows] for k, v in each.items() if isinstance(v, np.ndarray)})

    def costs(self, points: np.ndarray) -> np.ndarray:
        """Half the sum of squares, or half the deviance, by no code of bgo's."""
        with np.errstate(all="ignore"):
            mean, y = self.model(self.x, *points.T[:, :, None]), np.nan_to_num(self.y)
            if self.counted:
                terms = np.where(mean < 0, np.inf, mean - y + xlogy(y, y) - xlogy(y, mean))
            else:
                terms = (self.weights * (mean - y)) ** 2 / 2
        return np.nan_to_num(terms.sum(axis=1), nan=np.inf, posinf=np.inf)


class Draws:
    """The parameters of `count` invented sets. The first sets do not depend on `count`."""

    def __init__(self, seed: int, count: int) -> None:
        self._streams = np.random.default_rng(seed)
        self._count = count
        self.empty = self.even(0, 1) < EMPTY

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._streams.integers(2**63))

    def even(self, low: float, high: float) -> np.ndarray:
        return self._rng().uniform(low, high, self._count)

    def decades(self, low: float, high: float) -> np.ndarray:
        return np.exp(self.even(np.log(low), np.log(high)))

    def height(self, low: float, high: float) -> np.ndarray:
        """Zero in the sets of noise alone."""
        return np.where(self.empty, 0.0, self.decades(low, high))

    def workload(self, model, x, truth, noise, bounds, start, gaps: float = 0.0) -> Workload:
        """`noise` is a standard deviation, one for each set, or "poisson"."""
        truth = np.transpose(truth)
        mean, sigma = model(x, *truth.T[:, :, None]), None
        if isinstance(noise, str):
            y, sigma = self._rng().poisson(mean).astype(float), noise
        else:
            if np.ndim(noise):
                noise = sigma = noise[:, None] * self._rng().uniform(0.5, 2, mean.shape)
            y = mean + noise * self._rng().normal(size=mean.shape)
        y[self._rng().random(y.shape) < gaps] = np.nan
        return Workload(model, x, y, bounds, start, sigma, truth, self.empty)
