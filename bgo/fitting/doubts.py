"""Sentences on what should make a user doubt fitted parameters or their errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgo.model.arrays import Mask, Vector
from bgo.model.bounds import Sides
from bgo.model.result import Minimum, Result

# A rise in chi-squared of 4 is two standard errors along one parameter: the data do not reject it.
_RIVAL_CHI_SQUARED = 4.0
_SAME_CHI_SQUARED = 1e-3  # closer than chance would put the fits of two different curves
_SAME_VALUE = 1e-3  # the relative accuracy to count on in a minimum that is not the best


def on_dependence(idle: Mask, undetermined: Mask, names: Sequence[str]) -> Iterator[str]:
    if idle.any():
        yield (
            f"The curve does not depend on {_listed(names, idle)} at the fit, so the data do not "
            "determine the value returned."
        )
    tied = undetermined & ~idle
    if tied.any():
        yield (
            f"The parameters {_listed(names, tied)} cannot be told apart: other values give "
            "the same curve, so their values and covariance mean little. Fix one of them with "
            "equal bounds, or simplify the model. If xdata is far from zero, centre it."
        )


def on_bounds(x: Vector, active: Vector, box: Sides, names: Sequence[str]) -> Iterator[str]:
    held = np.flatnonzero((active != 0) & (box.lb < box.ub))
    if held.size:
        places = ", ".join(
            f"{names[i]} is on its {'lower' if active[i] < 0 else 'upper'} bound, {x[i]:.6g}"
            for i in held.tolist()
        )
        yield f"At the fit, {places}. A better fit may lie beyond, and pcov ignores bounds."


def on_rivals(
    result: Result, variance: float, tolerance: float, errors: Vector, names: Sequence[str]
) -> Iterator[str]:
    """Of the other minima that the data do not reject, the one that matters most.

    `variance` is that of one residual, and `errors` are the parameters' standard errors. A minimum
    within those errors tells nothing that pcov does not. Costs within `tolerance` are equal.
    """
    x = result.x
    rivals = [
        minimum
        for minimum in result.minima
        if 2 * (minimum.fun - result.cost - tolerance) <= _RIVAL_CHI_SQUARED * variance
        and (np.abs(minimum.x - x) > errors).any()
    ]

    def ties(minimum: Minimum) -> bool:
        return bool(2 * (minimum.fun - result.cost - tolerance) <= _SAME_CHI_SQUARED * variance)

    def relabels(minimum: Minimum) -> bool:
        ours, theirs = np.sort(np.abs(x)), np.sort(np.abs(minimum.x))
        slack = errors.max() * (_SAME_VALUE if variance > tolerance else 1.0)
        return ties(minimum) and np.allclose(ours, theirs, rtol=_SAME_VALUE, atol=slack)

    if not rivals:
        return
    rival = min(rivals, key=lambda minimum: (relabels(minimum), ties(minimum)))
    where = ", ".join(f"{name}={value:.6g}" for name, value in zip(names, rival.x, strict=True))
    if relabels(rival):
        yield (
            f"Another minimum fits equally well with the same values in another order or sign "
            f"({where}); bounds can choose between them."
        )
    elif ties(rival):
        yield (
            f"Another minimum fits equally well ({where}). It may be the same curve under other "
            "parameters, or differ only between the data points; bounds can choose between them."
        )
    else:
        yield (
            f"A different minimum fits about as well ({where}; cost {rival.fun:.6g} against "
            f"{result.cost:.6g}). The data do not choose between them, and pcov describes only "
            "the one returned. A better fit than both may have been missed: narrow the bounds, or "
            f"set max_nfev to several times the {result.nfev} evaluations made."
        )


def _listed(names: Sequence[str], chosen: Mask) -> str:
    *others, last = (names[i] for i in np.flatnonzero(chosen).tolist())
    return f"{', '.join(others)} and {last}" if others else last
