"""A fit takes bounds and starts beyond the default `infinity` at their word, as SciPy does.

The exception is a huge number that stands for no bound. It is hidden from the search, which would
be spread too thin over its range, but the gate still keeps every call within it.
"""

import math

import numpy as np

from bgo.model.arrays import Matrix
from bgo.model.reading.bounds import Sides

_FAR = 1e10  # a value this many times another is no longer of the same scale
_CUSTOMARY = (1e20, 1e30)  # often written for "no bound"
_ABSURD = 1e50  # no quantity is as large in any usual unit


def opened(box: Sides, starts: Matrix) -> Sides:
    """The box without its stand-ins for no bound."""
    outward = np.array([-box.lb, box.ub])
    huge = (outward >= min(_CUSTOMARY)) & (outward < math.inf)
    if not huge.any():
        return box
    meant = outward >= _ABSURD
    for size in _CUSTOMARY:
        meant |= (outward == size) & (np.count_nonzero(outward == size) > 1)
    hint = np.maximum(-outward.min(axis=0), np.abs(starts).max(axis=0, initial=0.0))
    stand_in = huge & meant & (outward / _FAR > hint)
    if not stand_in.any():
        return box
    lower, upper = np.where(stand_in, math.inf, outward)
    return Sides(-lower, upper)


def infinity_for(box: Sides, searched: Sides, starts: Matrix) -> float:
    """A size far beyond every start and every bound that a descent may reach."""
    bounds = np.abs(box)
    sizes = np.abs(np.vstack([*searched, *starts, *np.where(bounds < _ABSURD, bounds, 0.0)]))
    return _FAR * float(sizes[sizes < math.inf].max(initial=0.0))
