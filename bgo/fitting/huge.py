"""Bounds and starts beyond the default `infinity`, which SciPy's fitters take at their word."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bgo.model.arrays import Matrix
from bgo.model.bounds import Sides
from bgo.model.options import Options

_FAR = 1e10  # a value this many times another is no longer of the same scale
_CUSTOMARY = (1e20, 1e30)  # often written for "no bound"
_ABSURD = 1e50  # no quantity is as large in any usual unit


def sets_infinity(keywords: Mapping[str, Any]) -> bool:
    given = keywords.get("options")
    if "infinity" in keywords or (isinstance(given, Mapping) and "infinity" in given):
        return True
    options = Options._coerce("options", {} if given is None else given)
    return options.infinity != Options.infinity or options.trb.infinity is not None


def opened(box: Sides, starts: Matrix | None) -> Sides:
    """The box without its stand-ins for no bound, over whose range a search would be too thin."""
    outward = np.array([-box.lb, box.ub])
    huge = (outward >= min(_CUSTOMARY)) & (outward < math.inf)
    if not huge.any():
        return box
    meant = outward >= _ABSURD
    for size in _CUSTOMARY:
        meant |= (outward == size) & (np.count_nonzero(outward == size) > 1)
    hint = np.maximum(-outward.min(axis=0), 0.0 if starts is None else np.abs(starts).max(axis=0))
    stand_in = huge & meant & (outward / _FAR > hint)
    if not stand_in.any():
        return box
    lower, upper = np.where(stand_in, math.inf, outward)
    return Sides(-lower, upper)


def with_room(options: Options, box: Sides, searched: Sides, starts: Matrix | None) -> Options:
    """`options` with an `infinity` that is far beyond every start and every bound searched."""
    sizes = np.abs(np.vstack([*searched, *(() if starts is None else starts)]))
    infinity = _FAR * float(sizes[sizes < math.inf].max(initial=0.0))
    if searched is not box:
        sizes = np.abs(box)
        infinity = max(infinity, float(sizes[sizes < _ABSURD].max(initial=0.0)))
    return replace(options, infinity=infinity) if infinity > options.infinity else options
