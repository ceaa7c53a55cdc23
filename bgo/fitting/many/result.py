"""What `fit_many` returns. Pickles name this module, the class and its fields."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bgo.fitting.data import Curve, read_data
from bgo.fitting.many.model import curves_of
from bgo.model.alerts import Hush
from bgo.solvers.many.doubt import Doubt
from bgo.solvers.many.sets import pieces


class KeptModel:
    """Is pickled as plain bytes, so that the results open even where the model cannot."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return bytes, (pickle.dumps(self.function),)
        except Exception:  # a lambda, or whatever else an object's own pickling may raise
            return bytes, ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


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
    _model: KeptModel | bytes
    _axis: int
    _unit: str | None  # of ydata

    def predict(self, xdata: Any) -> NDArray[np.float64]:
        """Each set's curve at `xdata`, laid out like `ydata`. It is NaN for a set without a fit."""
        data = read_data(xdata, [0.0], None, False, None, True)  # one y stands for any number
        curve = Curve(self._function(), None, replace(data, unit=self._unit))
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

    def _function(self) -> Callable[..., Any]:
        if isinstance(self._model, KeptModel):
            return self._model.function
        try:
            function: Callable[..., Any] = pickle.loads(self._model)
        except Exception as error:
            cause = f"cannot be loaded here ({error})" if self._model else "could not be pickled"
            raise RuntimeError(
                f"these fits were unpickled without their model, which {cause}. Call it yourself, "
                "as in model(xdata, *(p[..., None] for p in fits.params.values()))"
            ) from None
        return function

    def __repr__(self) -> str:
        clean = self.doubts.size - np.count_nonzero(self.doubts)
        counts = "; ".join(filter(None, [f"{clean:,} clean", counted_flags(self.doubts)]))
        return f"<Fits of {', '.join(self.params)} in shape {self.cost.shape}: {counts}>"


def counted_flags(doubts: NDArray[np.int32]) -> str:
    counts = {flag.name: np.count_nonzero(doubts & flag.value) for flag in Doubt}
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
