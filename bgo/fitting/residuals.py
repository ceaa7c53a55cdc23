"""A model on its data: its values, its weighted residuals and their Jacobian."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bgo.fitting import predictors
from bgo.fitting.data import Data, joined, numbers
from bgo.fitting.predictors import Model
from bgo.model.arrays import Matrix
from bgo.model.counts import deviance_residuals, deviance_slopes
from bgo.model.reading.columns import text_of, unit_of
from bgo.model.reading.labels import arranged
from bgo.model.reading.units import conversion

_MEANS_KEPT = 32


class WrongJacobian(ValueError):
    """The value of jac does not match the data and the parameters."""


class WrongShape(ValueError):
    """The model's value does not match ydata."""

    is_short = False  # as from an ODE solver that has given up


@dataclass(frozen=True, eq=False)
class Curve:
    """A model on its data. Given k points as rows, it gets each parameter with shape (k, 1)."""

    model: Callable[..., Any]
    slopes: Any
    data: Data
    transposed: bool = False  # `slopes` gives a row for each parameter
    labels: Sequence[str] | None = None  # of the parameters, for slopes that come as a table
    # The model's latest values, by their parameters. The Jacobian of a deviance needs them again.
    _means: deque[tuple[bytes, Matrix]] = field(default_factory=lambda: deque(maxlen=_MEANS_KEPT))

    @cached_property
    def _calls(self) -> tuple[Model, Model]:
        forms = predictors.forms_of(self.data.x)
        return Model(self.model, forms), Model(self.slopes, forms)

    def unchecked(self, p: Matrix) -> Matrix:
        """The model's value, of any shape, and not yet paired."""
        return self._read(self._calls[0](_spread(p)), "the model's value")

    def values(self, p: Matrix) -> Matrix:
        values = self._shaped(self.unchecked(p), p)
        return joined(values, axis=-1) if self.data.paired else values

    def _shaped(self, values: Matrix, p: Matrix) -> Matrix:
        m = self.data.points
        wanted = (*p.shape[:-1], m)
        # As in SciPy, a constant model or a single ydata stands for all points.
        if values.shape == (() if p.ndim == 1 else (len(p), 1)):
            return np.broadcast_to(values, wanted)
        if values.shape != wanted and not (self.data.y.size == 1 and values.ndim == p.ndim):
            error = WrongShape(
                f"ydata has {m} values, so the model must return shape {wanted}, but it "
                f"returned shape {values.shape}{_of_xdata(self.data.x)}"
            )
            error.is_short = values.ndim == p.ndim and values.shape[-1] < m
            raise error
        return values

    def residuals(self, p: Matrix) -> Matrix:
        values = self.values(p)
        if self.data.counted:
            self._means.append((p.tobytes(), values))
            with np.errstate(all="ignore"):
                return deviance_residuals(values, self.data.y)
        if self.data.sigma is None:
            return values - self.data.y
        with np.errstate(all="ignore"):  # an overflow is a failed point, like any other
            return self.data.weigh(values - self.data.y)

    def jacobian(self, p: Matrix) -> Any:
        given, name = self._calls[1](_spread(p)), "the value of jac"
        if type(given) is not np.ndarray:
            given = given.toarray() if sparse.issparse(given) else given
            given = arranged(given, self.labels, name, (-2 if self.transposed else -1,))
        slopes = self._read(given, name, is_slope=True)
        if not slopes.ndim and np.isnan(slopes):  # a failure needs no shape
            return slopes
        if self.transposed and slopes.ndim > 1:
            slopes = slopes.swapaxes(-1, -2)
        if self.data.y.size > 1:
            wanted = (*p.shape[:-1], self.data.points, p.shape[-1])
            if slopes.shape != wanted:
                raise WrongJacobian(
                    f"jac must return shape {wanted}, with a row for each point of the data and a "
                    f"column for each parameter; got {slopes.shape}"
                )
        if self.data.paired:
            slopes = joined(slopes, axis=-2)
        if self.data.counted:
            mean = dict(self._means.copy()).get(p.tobytes())
            mean = self.values(p) if mean is None else mean
            with np.errstate(all="ignore"):
                return deviance_slopes(mean, self.data.y)[..., None] * slopes
        with np.errstate(all="ignore"):
            return self.data.weigh(np.atleast_2d(slopes).swapaxes(-1, -2)).swapaxes(-1, -2)

    def _read(self, given: Any, name: str, is_slope: bool = False) -> Matrix:
        """In the unit of y. One that cannot be converted is taken to lack the parameters' units."""
        if type(given) is np.ndarray and given.dtype == np.float64:
            return given.copy()
        values: Matrix = numbers(given, name, may_be_complex=self.data.paired)
        target = self.data.unit
        unit = None if target is None else unit_of(given)
        if target and unit is not None and text_of(unit) != target:
            factor, offset = conversion(unit, target) or (1.0, 0.0)
            return factor * values + (0.0 if is_slope else offset)
        return values


def _spread(p: Matrix) -> Matrix:
    return p if p.ndim == 1 else p.T[:, :, None]


def _of_xdata(x: Any) -> str:
    return f" for xdata of shape {x.shape}" if hasattr(x, "shape") else ""
