"""What `fit` returns. Pickles name this module, its two classes and their fields."""

import math
from collections.abc import Callable
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgo.fitting.bands import band_steps, half_width, quantile_of
from bgo.fitting.data import Data, as_complex, parts_of, read_xdata
from bgo.fitting.fitted.derived import Derived, derive
from bgo.fitting.fitted.scatter import deviations_at, range_of_counts
from bgo.fitting.kept import Kept, recovered
from bgo.fitting.residuals import Curve
from bgo.model.arrays import Matrix, Vector
from bgo.model.reading.columns import offers, text_of, unit_of
from bgo.model.reading.controls import truth
from bgo.model.result import Result
from bgo.model.table import MOST_ROWS, Legend, rows_of, strongest_correlations
from bgo.plot.curves import draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Source(NamedTuple):
    """The model and the data, in plain values."""

    model: Kept | bytes
    x: Kept | bytes
    y: Vector
    sigma: Vector | Matrix | None
    counted: bool
    paired: bool
    x_unit: str | None
    y_unit: str | None
    vectorized: bool


class Fit(Result[Vector]):
    """The `Result` of `fit`, with statistics, curves and bands. Print it to see its table.

    Attributes
    ----------
    params, errors : dict
        The values and standard errors, by the model's names.
    dof : int
        The number of residuals, less that of the free parameters. A complex point has two.
    chi2, reduced_chi2 : float
        The sum of squares of the weighted residuals, or the deviance of counts, and that over
        `dof`.
    r_squared : float
        1 less the ratio of `chi2` to that of the best constant.
    aic, bic : float
        Akaike's and Schwarz's criteria. Of two models of the same data, prefer the lower. They
        are NaN under a robust `loss`.
    p_value : float or None
        The chance of so large a `chi2` if the model is right. None unless the errors are absolute
        or the data are counts, and under a robust `loss`.
    """

    params: dict[str, float]
    errors: dict[str, float]
    dof: int
    chi2: float
    reduced_chi2: float
    r_squared: float
    aic: float
    bic: float
    p_value: float | None
    covariance: Matrix

    _source: Source  # these two are true attributes, and so none of the keys
    _legend: Legend

    def predict(self, xdata: Any) -> NDArray[Any]:
        """The fitted curve at `xdata`, in the unit of `ydata`, and complex if that was."""
        return self._as_given(self._curve(self._read(xdata))(self.x))

    def band(
        self, xdata: Any, level: float = 0.95, new_data: bool = False, *, sigma: Any = None
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """The lower and upper edge of the range that holds the true curve at each of `xdata`.

        It is as good as the standard errors are, and uses Student's t if the residuals set those.
        For complex data, the real and imaginary parts of the edges are a band for each part.

        Parameters
        ----------
        level
            The probability with which it does so, at each point by itself.
        new_data
            True for the range that holds a new observation. That of a count has whole edges.
        sigma
            The errors of those observations, in the terms of the fit's own `sigma`. By default
            the fit's are interpolated, which needs a single predictor unless they are all alike.
        """
        new_data, counted = truth("new_data", new_data), self._source.counted
        if sigma is not None and (counted or not new_data):
            raise ValueError("sigma is the error of new data: it needs new_data, and no counts")
        x, quantile = self._read(xdata), quantile_of(level, self._freedom)
        curve, steps = self._curve(x), band_steps(self.x, self.covariance, level, self._freedom)
        middle = curve(self.x)
        half = half_width(curve, self.x, middle, steps)
        if new_data and counted:
            return range_of_counts(middle, half / quantile, level)
        if new_data:
            spread = deviations_at(self._data(with_x=sigma is None), x, middle.shape, sigma)
            half = np.hypot(half, quantile * math.sqrt(self._variance) * spread)
        return self._as_given(middle - half), self._as_given(middle + half)

    def derived(self, function: Callable[..., Any], level: float = 0.95) -> Derived:
        """The `value`, standard `error` and `interval` of a function of the parameters.

        The function gets those that its arguments name, as in ``lambda rate: np.log(2) / rate``,
        and returns a number or an array. Correlations are allowed for. The interval is symmetric,
        so it holds as far as the function and the model are linear over the errors.
        """
        return derive(function, list(self.params), self.x, self.covariance, level, self._freedom)

    def plot(self, *, level: float = 0.95, scale: str = "auto", ax: "Axes | None" = None) -> "Axes":
        """The picture of `bgo.plot.fit`, with the band at `level`. Returns the upper axes.

        If only the ratios of `sigma` count, the error bars have the size that the residuals give.
        """
        steps = band_steps(self.x, self.covariance, level, self._freedom)
        model, data = self._model(), self._data(with_x=True)
        if data.sigma is not None and 0 < self._variance < math.inf:
            data = replace(data, sigma=data.sigma * math.sqrt(self._variance))
        return draw(Curve(model, None, data), self.x, (level, steps), scale, ax, self)

    @property
    def _freedom(self) -> int | None:
        """Of Student's t; None for the normal quantile."""
        return None if self._legend.has_stated_errors or self.dof < 1 else self.dof

    @property
    def _variance(self) -> float:
        """Of a weighted residual."""
        if self._legend.has_stated_errors:
            return 1.0
        return 2 * self.cost / self.dof if self.dof > 0 else math.inf

    def _model(self) -> Callable[..., Any]:
        advice = "Call it yourself, as in model(xdata, *fit.x), or give it to bgo.confidence_band"
        f = recovered(self._source.model, "this fit was unpickled without its model", advice)

        def of_one_point(x: Any, *p: float) -> Any:
            values = f(x, *np.reshape(p, (-1, 1, 1)))
            return values[0] if np.ndim(values) > 1 else values

        return of_one_point if self._source.vectorized else f

    def _data(self, with_x: bool, x: Any = None) -> Data:
        source = self._source
        if with_x:
            advice = "Draw it with bgo.plot.fit, and give sigma to band"
            x = recovered(source.x, "this fit was unpickled without its xdata", advice)
        return Data(x, source.y, source.sigma, source.counted, source.y_unit, paired=source.paired)

    def _read(self, xdata: Any) -> Any:
        """The parameters are plain numbers, which hold only for the unit that was fitted."""
        wanted, unit = self._source.x_unit, unit_of(xdata)
        if wanted is not None and unit is not None and text_of(unit) != wanted:
            if not offers(xdata, "to"):
                raise ValueError(f"xdata has the unit {text_of(unit)}, but the fit's had {wanted}")
            xdata = xdata.to(wanted.replace("dimensionless", ""))
        return read_xdata(xdata, self._source.vectorized)

    def _curve(self, x: Any) -> Callable[[Vector], Matrix]:
        """A function of the parameters. Complex values become a first axis of length 2."""
        curve = Curve(self._model(), None, self._data(with_x=False, x=x))

        def values(p: Vector) -> Matrix:
            found = curve.unchecked(p)
            if found.size == 1 and getattr(x, "ndim", 0) <= 1:  # a constant, or at one number
                found = np.full(getattr(x, "shape", found.shape), found.item())
            return parts_of(found) if self._source.paired else found

        return values

    def _as_given(self, values: Matrix) -> NDArray[Any]:
        given: NDArray[Any] = (as_complex(*values) if self._source.paired else values)[()]
        return given

    def _goodness(self) -> list[str]:
        kind = "deviance" if self._source.counted else "chi-squared"
        chance = "" if self.p_value is None else f"; p-value {self.p_value:.3g}"
        degrees = f"{self.dof} degree{'s' * (self.dof != 1)} of freedom"
        scores = {"R-squared": self.r_squared, "AIC": self.aic, "BIC": self.bic}
        known = [f"{name}: {value:.6g}" for name, value in scores.items() if not math.isnan(value)]
        reduced = f"reduced {kind}: {self.reduced_chi2:.4g}, on {degrees}{chance}"
        return [reduced] * (self.dof > 0) + ["; ".join(known)] * bool(known)

    def _repr_html_(self) -> str:
        heading, *rows = rows_of(self._legend, self.x, self.covariance, self.intervals)
        pairs = strongest_correlations(self._legend, self.covariance)
        lines = [f"and {self.x.size - MOST_ROWS} more"] * (self.x.size > MOST_ROWS)
        lines += [*self._goodness(), *[f"strongest correlations: {pairs}"] * bool(pairs)]
        lines += [self.message, *(f"caution: {caution}" for caution in self.cautions)]
        caption = f"<caption>{escape(self.name)}</caption>" if self.name else ""
        body = "".join(_row("td", row) for row in rows)
        return (  # the classes keep a notebook from reading $ in a name as mathematics
            f'<div class="tex2jax_ignore mathjax_ignore"><table>{caption}'
            f"<thead>{_row('th', heading)}</thead><tbody>{body}</tbody></table>"
            f"<p>{'<br>'.join(map(escape, lines))}</p></div>"
        )


def _row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
