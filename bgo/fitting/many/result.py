"""What `fit_many` returns. Pickles name this module, the class and its fields."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgo.fitting.data import read_data
from bgo.fitting.kept import Kept, recovered
from bgo.fitting.many.model import curves_of
from bgo.fitting.residuals import Curve
from bgo.model.alerts import Hush
from bgo.solvers.many.doubt import Doubt
from bgo.solvers.many.sets import pieces


@dataclass(eq=False, repr=False)
class Fits:
    """The fits of many data sets. Below, ``...`` is the shape of `ydata` without `axis`.

    Attributes
    ----------
    x : ndarray, shape (..., n)
        The parameters. A set that has no fit has NaN, here and in the next five.
    covariance : ndarray, shape (..., n, n)
        With zeros for a fixed parameter, and inf for one that the data leave wholly open.
    params, errors : dict of ndarray, shape (...)
        The parameters and their standard errors, by the model's names.
    cost : ndarray, shape (...)
        Half the sum of squares of the weighted residuals, or half the deviance of counts.
    reduced_chi2 : ndarray, shape (...)
        Twice the cost for each degree of freedom, or NaN if there is none.
    success : ndarray of bool, shape (...)
        Whether the set has a fit, and that is a minimum. It may still be in doubt.
    doubts : ndarray of int, shape (...)
        The flags of `Doubt`, or 0 for a clean fit.
    seed : int or None
        The `rng` that repeats the fits, unless that was a generator.
    """

    x: NDArray[np.float64]
    covariance: NDArray[np.float64]
    params: dict[str, NDArray[np.float64]]
    errors: dict[str, NDArray[np.float64]]
    cost: NDArray[np.float64]
    reduced_chi2: NDArray[np.float64]
    success: NDArray[np.bool_]
    doubts: NDArray[np.int32]
    seed: int | None
    _model: Kept | bytes
    _axis: int
    _unit: str | None  # of ydata

    def predict(self, xdata: Any) -> NDArray[np.float64]:
        """Each set's curve at `xdata`, laid out like `ydata`. It is NaN for a set without a fit."""
        data = read_data(xdata, [0.0], None, False, None, True)  # one y stands for any number
        advice = (
            "Call it yourself, as in model(xdata, *(p[..., None] for p in fits.params.values()))"
        )
        f = recovered(self._model, "these fits were unpickled without their model", advice)
        curve = Curve(f, None, replace(data, unit=self._unit))
        x = self.x.reshape(-1, self.x.shape[-1])
        rows = np.flatnonzero(~np.isnan(x[:, 0]))
        with np.errstate(all="ignore"), Hush():
            # A direct call shows the length, and raises if there is a mistake in xdata.
            first = x[rows[:1]] if rows.size else np.ones((1, x.shape[1]))
            length = curve.values(first).shape[1]
            curves = np.full((len(x), length), np.nan)
            for part in pieces(rows.size, length):
                curves[rows[part]] = curves_of(curve, x[rows[part]])
        return np.moveaxis(curves.reshape(*self.cost.shape, length), -1, self._axis)

    def __repr__(self) -> str:
        clean = self.doubts.size - np.count_nonzero(self.doubts)
        counts = "; ".join(filter(None, [f"{clean:,} clean", counted_flags(self.doubts)]))
        return f"<Fits of {', '.join(self.params)} in shape {self.cost.shape}: {counts}>"


def counted_flags(doubts: NDArray[np.int32]) -> str:
    counts = {flag.name: np.count_nonzero(doubts & flag.value) for flag in Doubt}
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
