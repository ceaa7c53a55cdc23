"""SciPy's `least_squares`, restarted from log-uniform points until the meter ends the run."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from benchmarks.problems.case import Array, Case

from .meter import Finite, Meter
from .peers import MAX_RESTARTS

_DECADES = 8  # how far below the other bound a bound of zero is taken to be, for drawing starts
# The defaults take every variable and f to be of size 1, and so stop early on many fits.
# These settings were the best of a few on the tuning split.
_SETTINGS = {"x_scale": "jac", "gtol": None, "xtol": 1e-14, "ftol": 1e-6}
_LOG_SETTINGS = {"gtol": None, "ftol": 1e-6}
_RELATIVE_STEP = 1.5e-8  # the default difference step is absolute for variables below 1


def _log_box(case: Case, decades: float) -> tuple[Array, Array, Array]:
    """Return the sign of each variable, and bounds on the logarithm of its size."""
    near, far = np.sort(np.abs([case.lower, case.upper]), axis=0)
    near = np.where(near > 0, near, far / 10.0**decades)
    return np.sign(case.lower + case.upper), np.log(near), np.log(far)


def least_squares(meter: Meter, seed: int) -> None:
    """Descents in the problem's own variables. Likelihoods are left to `in_logarithms`."""
    case, rng = meter.case, np.random.default_rng(seed)
    if case.squares is None:
        return in_logarithms(meter, seed)
    sign, low, high = _log_box(case, _DECADES)
    jac = meter.jacobian if case.access.derivatives else "2-point"
    settings = _SETTINGS | {"diff_step": _RELATIVE_STEP}
    for _ in range(MAX_RESTARTS):
        x = sign * np.exp(rng.uniform(low, high))
        _descend(meter.residuals, x, jac, (case.lower, case.upper), settings)


def in_logarithms(meter: Meter, seed: int) -> None:
    """Descents in the logarithms of the variables, by L-BFGS-B where there are no residuals."""
    case, finite, rng = meter.case, Finite(meter), np.random.default_rng(seed)
    sign, low, high = _log_box(case, _DECADES)
    bounds = (_log_box(case, 2 * _DECADES)[1], high)

    def value(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda u: function(sign * np.exp(u))

    def slope(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda u: function(x := sign * np.exp(u)) * x

    jac = slope(meter.jacobian) if case.access.derivatives else "2-point"
    for _ in range(MAX_RESTARTS):
        u = rng.uniform(low, high)
        if case.squares:
            _descend(value(meter.residuals), u, jac, bounds, _LOG_SETTINGS)
        else:
            box = optimize.Bounds(*bounds)
            optimize.minimize(value(finite.fun), u, jac=slope(finite.jac), bounds=box)


def _descend(
    residuals: Callable[[Array], Array],
    x: Array,
    jac: Callable[[Array], Array] | str,
    bounds: tuple[Array, Array],
    settings: dict[str, object],
) -> None:
    # SciPy steps back from NaN, but raises if it meets one at the start or in a Jacobian.
    with suppress(ValueError):
        optimize.least_squares(residuals, x, jac, bounds, **settings)
