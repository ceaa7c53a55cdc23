"""What may be wrong with one fit of many."""

from enum import IntFlag
from numbers import Integral
from typing import Any


class Doubt(IntFlag):
    """The flags in `Fits.doubts`. Test for one with ``(fits.doubts & Doubt.AT_BOUND) != 0``.

    With any of the first four a set has no fit, and its results are NaN.
    """

    NOT_FITTED = 1
    """The run was interrupted before this set was finished."""
    TOO_FEW_POINTS = 2
    """The set has fewer points than there are parameters to fit."""
    BAD_DATA = 4
    """It has an infinite value, a negative count, a sigma of zero or less, or lacks its start."""
    MODEL_FAILED = 8
    """No point that was tried gave a finite cost."""
    NOT_CONVERGED = 16
    """The best descent ended before it reached a minimum."""
    AT_BOUND = 32
    """A parameter is on a bound, or a mean count is held at zero. The errors ignore that."""
    UNDETERMINED = 64
    """The data leave a parameter open, so that its standard error says little."""
    NO_SIGNAL = 128
    """The curve, or one of its terms, is no larger than noise alone would give."""
    POOR_FIT = 256
    """The residuals hold a pattern, or are too large for an absolute sigma or for counts."""
    AMBIGUOUS = 512
    """A different minimum fits about as well, or the search may well have missed a better one."""

    @classmethod
    def _missing_(cls, value: object) -> Any:
        """So that an entry of the array, which is no Python integer, can be spelt out."""
        return super()._missing_(int(value) if isinstance(value, Integral) else value)


NO_FIT = Doubt.NOT_FITTED | Doubt.TOO_FEW_POINTS | Doubt.BAD_DATA | Doubt.MODEL_FAILED
