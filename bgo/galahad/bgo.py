"""A stand-in for `galahad.bgo`: the global minimum of a function within a box."""

from dataclasses import asdict
from typing import Any

from bgo.galahad import dicts, package
from bgo.model.arrays import Vector
from bgo.model.hessian import HessianStructure
from bgo.model.options import Options
from bgo.model.reading.bounds import Sides
from bgo.model.reading.controls import whole_number
from bgo.model.status import Status

__all__ = ["information", "initialize", "load", "solve", "terminate"]

_state: package.Package[tuple[Sides, HessianStructure | None, Options]] = package.Package("bgo")


def initialize() -> dict[str, Any]:
    """Forget any earlier problem, and return the default options."""
    _state.reset()
    return dicts.bgo_defaults()


def load(
    n: int,
    x_l: Any,
    x_u: Any,
    H_type: str,
    H_ne: int,
    H_row: Any,
    H_col: Any,
    H_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Set the bounds, the storage of the Hessian's lower triangle (0-based), and any options."""
    _state.problem = None
    n, chosen = package.size(n), _options(options)
    stored = package.structure(n, H_type, H_ne, H_row, H_col, H_ptr)
    _state.problem = package.box(n, x_l, x_u), stored if chosen.hessian_available else None, chosen


def solve(
    n: int,
    H_ne: int,
    x: Any,
    eval_f: package.Function,
    eval_g: package.Function,
    eval_h: package.Function | None = None,
) -> tuple[Vector, Vector]:
    """Search from `x`, which is overwritten, and return the best point and its gradient."""
    bounds, stored, options = _state.loaded()
    result = _state.minimize(
        package.function("eval_f", eval_f),
        package.start(len(bounds.lb), n, x),
        bounds=bounds,
        jac=package.function("eval_g", eval_g),
        method="multistart" if options.random_multistart else "probe",
        options=options,
        **package.hessian_keywords(stored, H_ne, eval_h),
    )
    if result.status == Status.ITERATION_LIMIT:  # to GALAHAD, a spent budget is a normal end
        result.status = Status.SUCCESS
    answer = package.solution(result, x, bounds, eval_g)
    _state.announce(options)
    return answer


def information() -> dict[str, Any]:
    """The inform dict of the latest `solve`."""
    result, ugo = _state.result, _state.result.ugo
    return {
        **dicts.inform(result.status, result, "norm_pg"),
        **dicts.counts(result),
        "obj": result.fun,
        "time": asdict(result.time),
        "ugo_inform": dicts.inform(ugo.status, ugo, "iter f_eval g_eval h_eval")
        | {"time": dicts.times(ugo.cpu_time, ugo.clock_time)},
        "lhs_inform": dicts.inform(result.lhs.status),
    }


def terminate() -> None:
    """Release the problem."""
    _state.problem = None


def _options(given: Any) -> Options:
    defaults = dicts.bgo_defaults()
    values = dicts.merged(defaults, given)
    ugo, lhs = values.pop("ugo_options"), values.pop("lhs_options")
    if all(ugo[key] == defaults[key] for key in ("alive_unit", "alive_file")):
        ugo["alive_unit"] = 0  # or UGO's default would undo a change made to BGO's alive file
    strategy = whole_number("sampling_strategy", values["sampling_strategy"])
    values["sampling_strategy"] = min(max(strategy, 1), 3)  # as GALAHAD does
    return Options(**values, ugo=ugo, lhs=lhs)
