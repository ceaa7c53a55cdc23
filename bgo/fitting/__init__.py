"""The front doors for fitting, which follow SciPy's functions of the same names."""

from bgo.fitting.curves import curve_fit
from bgo.fitting.squares import least_squares

__all__ = ["curve_fit", "least_squares"]
