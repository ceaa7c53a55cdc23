"""The data of a curve fit, read and checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bgo.fitting import predictors
from bgo.fitting.doubts import doubts_about, in_unit_of_y
from bgo.fitting.predictors import numbers_of
from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.reading.columns import columns_of, text_of
from bgo.model.reading.controls import truth, unknown_name
from bgo.model.reading.numbers import column_of, filled
from bgo.model.reading.units import shared_unit

# Rounding leaves a computed covariance this far from symmetric, relative to its diagonal.
_ASYMMETRY = 1e-6


@dataclass(frozen=True, eq=False)
class Data:
    """`sigma` is None, a standard deviation for each point, or a covariance's Cholesky factor.

    Complex data are `paired`: `y` and `sigma` hold all the real parts, and then the imaginary ones.
    """

    x: Any
    y: Vector
    sigma: Vector | Matrix | None
    counted: bool = False  # y holds counts, with Poisson's distribution
    unit: str | None = None  # of y
    doubts: tuple[str, ...] = ()  # about how the data were read
    paired: bool = False

    @property
    def points(self) -> int:
        return self.y.size // (1 + self.paired)

    def deviations(self) -> Vector:
        """Standard deviations: as given, from the factor of a covariance, or of counts."""
        sigma = np.sqrt(self.y) if self.sigma is None else self.sigma
        return np.abs(sigma) if sigma.ndim == 1 else np.linalg.norm(sigma, axis=1)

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


def read_data(
    xdata: Any,
    ydata: Any,
    sigma: Any,
    check_finite: Any,
    nan_policy: Any,
    vectorized: bool = False,
) -> Data:
    """The points are matched by position. Whoever calls this passes on the `doubts`."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be None, 'raise' or 'omit', got {nan_policy!r}")
    strict = nan_policy is None if check_finite is None else truth("check_finite", check_finite)
    y = np.atleast_1d(numbers(ydata, "ydata", np.nan, may_be_complex=True))
    paired = np.iscomplexobj(y)
    if y.ndim != 1 or not y.size:
        raise ValueError(
            f"ydata must be one-dimensional and not empty, got shape {y.shape}"
            + "; pass ydata.ravel(), and have the model do the same" * bool(y.size)
        )
    x = read_xdata(xdata, vectorized)
    unit = None if (of_y := shared_unit(ydata)) is None else text_of(of_y)
    doubts = doubts_about(xdata, ydata, sigma, y.size)
    counted, spread = isinstance(sigma, str), None
    if counted:
        _check_counts(sigma, y)
    elif sigma is not None:
        spread = _read_sigma(sigma, y.size, paired)
        spread = in_unit_of_y(spread, shared_unit(sigma), unit, doubts)
    given = np.arange(y.size)
    if nan_policy == "omit" and not strict and not (keep := _complete_points(x, y)).all():
        x, y, given = predictors.kept(x, keep), y[keep], given[keep]
        if spread is not None:
            spread = spread[keep] if spread.ndim == 1 else spread[np.ix_(keep, keep)]
    _refuse("ydata", y, ~np.isfinite(y))  # whatever is asked, since no residual could be finite
    of_x = numbers_of(x)
    if of_x is not None and (strict or nan_policy == "raise"):
        _refuse("xdata", of_x, ~np.isfinite(of_x) if strict else np.isnan(of_x))
    if paired:
        y, given = joined(y, axis=0), np.tile(given, 2)
    if paired and spread is not None:
        spread = (
            as_paired(spread).ravel() if spread.ndim == 1 else linalg.block_diag(spread, spread)
        )
    if spread is not None and spread.ndim == 1 and (spread < 0).any():
        doubts.append(
            f"sigma[{given[spread.argmin()]}] is {spread.min():g}, and counts as "
            f"{-spread.min():g}. If a negative sigma marks an unknown error, leave that point out."
        )
    factor = None if spread is None else _factor(spread, y.size // (1 + paired))
    return Data(x, y, factor, counted, unit, tuple(doubts), paired)


def read_xdata(xdata: Any, vectorized: bool) -> Any:
    # A labelled column does not broadcast against columns of parameters.
    bare = vectorized and predictors.is_bare_column(xdata)
    return filled(xdata, "xdata", np.nan) if bare else predictors.read_predictors(xdata)


def gaps_in(data: Data) -> list[str]:
    """Where a table or dict has NaN. That is no error in itself, as a column may go unused."""
    return [
        f"xdata[{name!r}] has NaN or a mask at {np.argwhere(np.isnan(column))[0].tolist()}; "
        "nan_policy='omit' leaves out such points"
        for name, column in predictors.numeric_columns(data.x, data.points).items()
        if np.isnan(column).any()
    ]


def numbers(
    values: Any, name: str, absent: float | None = None, may_be_complex: bool = False
) -> Any:
    """A float64 array, or a complex one."""
    column = column_of(values, name)
    given = column.values
    if given.dtype.kind != "c":
        return filled(column, name, absent)
    if not may_be_complex:
        raise TypeError(
            f"{name} is complex, but ydata is real. Take its real part or its size, or give "
            "complex ydata to fit or curve_fit"
        )
    return as_complex(*(filled(column._replace(values=v), name) for v in (given.real, given.imag)))


def as_complex(real: Matrix, imaginary: Matrix) -> Any:
    """Unlike a sum with 1j, this lets no infinity spoil the other part."""
    values = np.array(real, np.complex128)
    values.imag = imaginary
    return values


def parts_of(values: Any) -> Matrix:
    """The real and imaginary parts along a new first axis, as `as_complex` takes them."""
    return np.array([values.real, values.imag])


def as_paired(sigma: Any) -> Matrix:
    """The errors of the two parts as rows. A real one holds for both."""
    return parts_of(sigma) if np.iscomplexobj(sigma) else np.array([sigma, sigma])


def joined(values: Any, axis: int) -> Matrix:
    return np.concatenate([values.real, values.imag], axis=axis)


def _refuse(name: str, values: Matrix, bad: Mask) -> None:
    if bad.any():
        place = np.argwhere(bad)[0]
        value = values[tuple(place)]
        remedy = "; nan_policy='omit' leaves out points with NaN or a mask" * bool(np.isnan(value))
        raise ValueError(
            f"{name}{place.tolist()} is {'NaN' if remedy else value}, but the data must be "
            f"finite{remedy}"
        )


def _complete_points(x: Any, y: Vector) -> Mask:
    """Those without NaN. A table's column that holds no number at all cannot be in use."""
    missing = np.isnan(y)
    if is_table := columns_of(x) is not None:
        gaps = [np.isnan(each) for each in predictors.numeric_columns(x, y.size).values()]
        gaps = [each for each in gaps if not each.all()]
    else:
        gaps = [] if (of_x := numbers_of(x)) is None else [np.isnan(of_x)]
    if not (missing.any() or any(each.any() for each in gaps)):
        return ~missing
    labelled = is_table or predictors.is_bare_column(x)
    lengths = [each.shape[-1:] for each in gaps] or [np.shape(x)[:1] if labelled else ()]
    if set(lengths) != {y.shape}:
        raise ValueError(
            f"nan_policy='omit' needs xdata of numbers whose last axis has the length of ydata, "
            f"{y.size}; got {getattr(x, 'shape', type(x).__name__)}"
        )
    for each in gaps:
        missing |= each.reshape(-1, y.size).any(axis=0)
    if missing.all():
        raise ValueError("every point has NaN in xdata or ydata, so nothing is left to fit")
    return ~missing


def _check_counts(sigma: str, y: Vector) -> None:
    if sigma != "poisson":
        raise ValueError(unknown_name("sigma", sigma, ["poisson"]))
    if np.iscomplexobj(y):
        raise TypeError("ydata is complex, but sigma='poisson' needs counts")
    if (y < 0).any():
        i = int((y < 0).argmax())
        raise ValueError(
            f"ydata[{i}] is {y[i]:g}, but sigma='poisson' needs counts, which are not negative. "
            "If a background was subtracted, fit the raw counts and add it to the model"
        )


def _read_sigma(sigma: Any, m: int, paired: bool) -> Matrix:
    given: Matrix = numbers(sigma, "sigma", np.nan, may_be_complex=paired)
    if given.size == 1:
        return np.full(m, given.item())
    if given.shape not in ((m,), (m, m)):
        raise ValueError(
            f"ydata has {m} values, so sigma must be a number or have shape {(m,)} or {(m, m)}; "
            f"got {given.shape}"
        )
    if given.ndim == 2 and np.iscomplexobj(given):
        raise TypeError("sigma, as a covariance matrix, must be real: it holds for each part")
    return given


def _factor(sigma: Matrix, m: int) -> Matrix:
    # An infinite standard deviation gives its point no weight, as in SciPy.
    bad = np.isnan(sigma) | (sigma == 0) if sigma.ndim == 1 else ~np.isfinite(sigma)
    if bad.any():
        place = np.argwhere(bad)[0]
        value = "nan or masked" if np.isnan(sigma[tuple(place)]) else sigma[tuple(place)]
        raise ValueError(f"sigma{(place % m).tolist()} is {value}, which gives no usable weight")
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
