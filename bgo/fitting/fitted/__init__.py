"""`fit`: the run of `curve_fit`, with a result that answers the questions which follow a fit."""

from bgo.fitting.fitted.door import fit
from bgo.fitting.fitted.result import Fit

__all__ = ["Fit", "fit"]
