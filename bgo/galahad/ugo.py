"""A stand-in for `galahad.ugo`: the global minimum of a function of one variable."""

import math
from typing import Any

from bgo.galahad import dicts, package
from bgo.model.arrays import Vector
from bgo.model.options import Options, UGOOptions
from bgo.model.reading.bounds import Sides
from bgo.model.reading.numbers import filled, with_size
from bgo.model.status import Status

__all__ = ["information", "initialize", "load", "solve", "terminate"]

_state: package.Package[tuple[Sides, UGOOptions]] = package.Package("ugo")


def initialize() -> dict[str, Any]:
    """Forget any earlier problem, and return the default options."""
    _state.reset()
    return dicts.ugo_defaults()


def load(x_l: float, x_u: float, options: dict[str, Any] | None = None) -> None:
    """Set the interval, and any options."""
    _state.problem = None
    chosen = UGOOptions(**dicts.merged(dicts.ugo_defaults(), options))
    if chosen.maxit == 0:
        raise ValueError("maxit must be at least 1, got 0")
    _state.problem = package.box(1, x_l, x_u), chosen


def solve(eval_fgh: package.Function) -> tuple[float, float, float, float]:
    """Return the best x, and f, f' and f'' there. `eval_fgh(x)` gives those three."""
    bounds, options = _state.loaded()
    values = _Values(package.function("eval_fgh", eval_fgh))
    whole = Options(ugo=options, attempts_max=0)
    result = _state.minimize(
        lambda x: values.at(x)[0],
        None,
        bounds=bounds,
        jac=lambda x: values.at(x)[1],
        hess=(lambda x: values.at(x)[2]) if options.second_derivative_available else None,
        method="probe",
        max_evals=options.maxit,  # so that the descent that polishes UGO's answer counts too
        options=whole,
    )
    if result.status in (Status.SUCCESS, Status.ITERATION_LIMIT):
        result.status = result.ugo.status
        result.message = f"reached the iteration limit, maxit={options.maxit}"
    result.nfev = result.njev = result.nhev = len(values.known)
    x = float(result.x[0])
    f, g, h = values.known.get(x, [math.nan] * 3)
    _state.announce(whole)
    return x, f, g, h


def information() -> dict[str, Any]:
    """The inform dict of the latest `solve`."""
    result = _state.result
    return {
        **dicts.inform(result.status, result.ugo, "iter"),
        **dicts.counts(result),
        "time": dicts.times(result.time.total, result.time.clock_total),
    }


def terminate() -> None:
    """Release the problem."""
    _state.problem = None


class _Values:
    """Calls `eval_fgh` once for each point, though its three values are asked for apart."""

    def __init__(self, eval_fgh: package.Function) -> None:
        self._eval_fgh = eval_fgh
        self.known: dict[float, list[float]] = {}

    def at(self, point: Vector) -> list[float]:
        x = float(point[0])
        if x not in self.known:
            name = "the value of eval_fgh"
            self.known[x] = with_size(filled(self._eval_fgh(x), name), 3, name).tolist()
        return self.known[x]
