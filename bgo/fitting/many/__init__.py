"""`fit_many`: one model, fitted to each of many data sets."""

from bgo.fitting.many.door import fit_many
from bgo.fitting.many.result import Fits
from bgo.solvers.many.doubt import Doubt

__all__ = ["Doubt", "Fits", "fit_many"]
