"""The data of a curve fit, checked, and the weighted residuals of a model on them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bgo.model.arrays import Mask, Matrix, Vector, real_array
from bgo.model.counts import deviance_residuals, deviance_slopes
from bgo.model.reading.controls import truth, unknown_name

# Rounding leaves a computed covariance this far from symmetric, relative to its diagonal.
_ASYMMETRY = 1e-6
_MEANS_KEPT = 32
_TIMES = (
    "holds dates or durations, which have no unit as numbers. Choose one, as in "
    "(t - t.min()) / numpy.timedelta64(1, 'D') for days from the first date, or "
    "t / numpy.timedelta64(1, 's') for a duration in seconds"
)


class WrongJacobian(ValueError):
    """The value of jac does not match the data and the parameters."""


class WrongShape(ValueError):
    """The model's value does not match ydata."""

    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Data:
    """`sigma` is None, a standard deviation for each point, or a covariance's Cholesky factor."""

    x: Any
    y: Vector
    sigma: Vector | Matrix | None
    counted: bool = False  # y holds counts, with Poisson's distribution

    def weigh(self, values: Matrix) -> Matrix:
        """Divide by sigma along the last axis."""
        if self.sigma is None:
            return values
        if self.sigma.ndim == 1:
            return values / self.sigma
        columns = values.reshape(-1, values.shape[-1]).T
        solved: Matrix = linalg.solve_triangular(
            self.sigma, columns, lower=True, check_finite=False
        )
        return solved.T.reshape(values.shape)


@dataclass(frozen=True, eq=False)
class Curve:
    """A model on its data. Given k points as rows, it gets each parameter with shape (k, 1)."""

    model: Callable[..., Any]
    slopes: Any
    data: Data
    transposed: bool = False  # `slopes` gives a row for each parameter
    # The model's latest values, by their parameters. The Jacobian of a deviance needs them again.
    _means: deque[tuple[bytes, Matrix]] = field(default_factory=lambda: deque(maxlen=_MEANS_KEPT))

    def values(self, p: Matrix) -> Matrix:
        values = _filled(self._call(self.model, p), "the model's value")
        y = self.data.y
        wanted = (*p.shape[:-1], y.size)
        # As in SciPy, a constant model or a single ydata stands for all points.
        if values.shape == (() if p.ndim == 1 else (len(p), 1)):
            return np.broadcast_to(values, wanted)
        if values.shape != wanted and not (y.size == 1 and values.ndim == p.ndim):
            error = WrongShape(
                f"ydata has {y.size} values, so the model must return shape {wanted}, but it "
                f"returned shape {values.shape}{_of_xdata(self.data.x)}"
            )
            error.shape = values.shape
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
        given = self._call(self.slopes, p)
        slopes = _filled(given.toarray() if sparse.issparse(given) else given, "the value of jac")
        if not slopes.ndim and np.isnan(slopes):  # a failure needs no shape
            return slopes
        if self.transposed and slopes.ndim > 1:
            slopes = slopes.swapaxes(-1, -2)
        if self.data.y.size > 1:
            wanted = (*p.shape[:-1], self.data.y.size, p.shape[-1])
            if slopes.shape != wanted:
                raise WrongJacobian(
                    f"jac must return shape {wanted}, with a row for each point of the data and a "
                    f"column for each parameter; got {slopes.shape}"
                )
        if self.data.counted:
            mean = dict(self._means.copy()).get(p.tobytes())
            mean = self.values(p) if mean is None else mean
            with np.errstate(all="ignore"):
                return deviance_slopes(mean, self.data.y)[..., None] * slopes
        with np.errstate(all="ignore"):
            return self.data.weigh(np.atleast_2d(slopes).swapaxes(-1, -2)).swapaxes(-1, -2)

    def _call(self, function: Callable[..., Any], p: Matrix) -> Any:
        x = self.data.x
        # A model that shifts x in place would otherwise change the data at every call.
        x = x.copy() if isinstance(x, np.ndarray) else x
        try:
            return function(x, *(p if p.ndim == 1 else p.T[:, :, None]))
        except TypeError as error:
            if _holds_times(x):
                raise TypeError(f"the model failed, and xdata {_TIMES}") from error
            raise


def read_data(xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any) -> Data:
    """Arrays, lists and tuples become float64 arrays. Any other xdata is left for the model."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be None, 'raise' or 'omit', got {nan_policy!r}")
    strict = nan_policy is None if check_finite is None else truth("check_finite", check_finite)
    y = np.atleast_1d(_filled(ydata, "ydata"))
    if y.ndim != 1 or not y.size:
        raise ValueError(
            f"ydata must be one-dimensional and not empty, got shape {y.shape}"
            + "; pass ydata.ravel(), and have the model do the same" * bool(y.size)
        )
    x = _predictors(xdata) if isinstance(xdata, list | tuple | np.ndarray) else _widened(xdata)
    counted = isinstance(sigma, str)
    if counted:
        _check_counts(sigma, y)
    spread = None if sigma is None or counted else _read_sigma(sigma, y.size)
    if nan_policy == "omit" and not strict:
        x, y, spread = _without_nan(x, y, spread)
    _refuse("ydata", y, ~np.isfinite(y))  # whatever is asked, since no residual could be finite
    numbers = numbers_of(x)
    if numbers is not None and (strict or nan_policy == "raise"):
        _refuse("xdata", numbers, ~np.isfinite(numbers) if strict else np.isnan(numbers))
    return Data(x, y, None if spread is None else _factor(spread), counted)


def _filled(values: Any, name: str) -> Matrix:
    """A new float64 array, with NaN for masked and missing entries."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values.copy()
    if getattr(getattr(values, "dtype", None), "kind", "") == "c":
        raise TypeError(f"{name} is complex; fit its real and imaginary parts, joined end to end")
    if _holds_times(values):
        raise TypeError(f"{name} {_TIMES}")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, real_array(values.data, name))
    if hasattr(values, "isna") and np.any(values.isna()):  # pandas, whose NA is not a float
        values = values.astype("Float64").to_numpy(np.float64, na_value=np.nan)
    return real_array(values, name)


def _holds_times(values: Any) -> bool:
    """Whether these are dates or durations, or a table with a column of them."""
    if hasattr(values, "columns"):
        return any(
            getattr(dtype, "kind", "") in ("m", "M") for dtype in getattr(values, "dtypes", ())
        )
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    first = next(iter(values), None) if isinstance(values, list | tuple) else None
    if kind == "O":
        first = next(np.asarray(values).flat, None)
    return kind in ("m", "M") or isinstance(
        first, date | timedelta | np.datetime64 | np.timedelta64
    )


def _widened(xdata: Any) -> Any:
    """A column or table with float64 in place of shorter floats.

    pandas would compute the whole model in their precision, which is too coarse for differences.
    """

    def is_short(dtype: Any) -> bool:
        return getattr(dtype, "kind", "") == "f" and dtype.itemsize < 8

    if hasattr(xdata, "iloc") and xdata.ndim == 2:
        short = {name: np.float64 for name, dtype in xdata.dtypes.items() if is_short(dtype)}
        return xdata.astype(short) if short else xdata
    labelled = hasattr(xdata, "values") and is_short(getattr(xdata, "dtype", None))
    return xdata.astype(np.float64) if labelled else xdata


def _predictors(xdata: Any) -> Matrix:
    if isinstance(xdata, np.ndarray) or not (len(xdata) and np.ndim(xdata[0])):
        return _filled(xdata, "xdata")
    rows = [_filled(row, "xdata") for row in xdata]
    if len({row.shape for row in rows}) > 1:
        shapes = str([row.shape for row in rows])
        raise ValueError(f"the predictors in xdata must have one shape, got {shapes:.80}")
    return np.array(rows)


def numbers_of(x: Any) -> Matrix | None:
    """xdata as an array, if it is an array or a table of numbers."""
    if isinstance(x, np.ndarray):
        return x
    try:
        return _filled(x, "xdata") if hasattr(x, "shape") else None
    except (TypeError, ValueError):
        return None


def _of_xdata(x: Any) -> str:
    return f" for xdata of shape {x.shape}" if hasattr(x, "shape") else ""


def _refuse(name: str, values: Matrix, bad: Mask) -> None:
    if bad.any():
        place = np.argwhere(bad)[0]
        value = values[tuple(place)]
        remedy = "; nan_policy='omit' leaves out points with NaN or a mask" * bool(np.isnan(value))
        raise ValueError(
            f"{name}{place.tolist()} is {'NaN' if remedy else value}, but the data must be "
            f"finite{remedy}"
        )


def _without_nan(x: Any, y: Vector, sigma: Matrix | None) -> tuple[Any, Vector, Matrix | None]:
    numbers, missing = numbers_of(x), np.isnan(y)
    if not missing.any() and (numbers is None or not np.isnan(numbers).any()):
        return x, y, sigma
    by_rows = hasattr(x, "iloc")  # a pandas table has a row for each point
    if numbers is not None and by_rows:
        numbers = numbers.T
    if numbers is None or numbers.shape[-1:] != y.shape:
        raise ValueError(
            f"nan_policy='omit' needs xdata of numbers whose last axis has the length of ydata, "
            f"{y.size}; got {getattr(x, 'shape', type(x).__name__)}"
        )
    keep = ~(missing | np.isnan(numbers).reshape(-1, y.size).any(axis=0))
    if not keep.any():
        raise ValueError("every point has NaN in xdata or ydata, so nothing is left to fit")
    if sigma is not None:
        sigma = sigma[keep] if sigma.ndim == 1 else sigma[np.ix_(keep, keep)]
    return x.iloc[keep] if by_rows else numbers[..., keep], y[keep], sigma


def _check_counts(sigma: str, y: Vector) -> None:
    if sigma != "poisson":
        raise ValueError(unknown_name("sigma", sigma, ["poisson"]))
    if (y < 0).any():
        i = int((y < 0).argmax())
        raise ValueError(
            f"ydata[{i}] is {y[i]:g}, but sigma='poisson' needs counts, which are not negative. "
            "If a background was subtracted, fit the raw counts and add it to the model"
        )


def _read_sigma(sigma: Any, m: int) -> Matrix:
    given = _filled(sigma, "sigma")
    if given.size == 1:
        return np.full(m, given.item())
    if given.shape not in ((m,), (m, m)):
        raise ValueError(
            f"ydata has {m} values, so sigma must be a number or have shape {(m,)} or {(m, m)}; "
            f"got {given.shape}"
        )
    return given


def _factor(sigma: Matrix) -> Matrix:
    # An infinite standard deviation gives its point no weight, as in SciPy.
    bad = np.isnan(sigma) | (sigma == 0) if sigma.ndim == 1 else ~np.isfinite(sigma)
    if bad.any():
        place = np.argwhere(bad)[0]
        raise ValueError(
            f"sigma{place.tolist()} is {sigma[tuple(place)]}, which gives no usable weight"
        )
    if sigma.ndim == 1:
        return sigma
    size = np.sqrt(np.abs(sigma.diagonal()))
    if (np.abs(sigma - sigma.T) > _ASYMMETRY * np.outer(size, size)).any():
        raise ValueError("sigma, as a covariance matrix, must be symmetric")
    try:
        factor: Matrix = linalg.cholesky(sigma, lower=True)
    except linalg.LinAlgError:
        raise ValueError("sigma, as a covariance matrix, must be positive definite") from None
    return factor
