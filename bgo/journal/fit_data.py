"""The data of a curve fit, as a journal compares them."""

from typing import Any

import numpy as np

from bgo.journal.digest import TwoForms
from bgo.model.reading.columns import offers, take_apart, text_of, unit_of


def compared(xdata: Any, ydata: Any, x: Any, y: Any, sigma: Any) -> TwoForms:
    """x, y and sigma are as the fit has read them, which may be without their units."""
    units = [None if unit is None else text_of(unit) for unit in map(unit_of, (xdata, ydata))]
    some_omitted = y.size < take_apart(ydata).values.size
    plain = {"xdata": _as_first_read(xdata, x, some_omitted), "ydata": y, "sigma": sigma}
    return TwoForms(plain, full=(x, y, sigma, units))


def _as_first_read(xdata: Any, x: Any, some_omitted: bool) -> Any:
    """Releases 0.2 and 0.3 left other containers alone, but made an array in omitting points."""
    if isinstance(xdata, list | tuple | np.ndarray) or offers(xdata, "iloc"):
        return x
    if not some_omitted:
        return xdata
    values = take_apart(x).values if hasattr(x, "__array__") else None
    return values.astype(np.float64) if values is not None and values.dtype.kind in "fiub" else x
