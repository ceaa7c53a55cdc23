"""A stand-in for `galahad.trb`: a local minimum of a function within a box."""

from dataclasses import replace
from typing import Any

from bgo.galahad import dicts, package
from bgo.model.arrays import Vector
from bgo.model.hessian import HessianStructure
from bgo.model.options import Options, TRBOptions

__all__ = ["information", "initialize", "load", "solve", "terminate"]

# GALAHAD's sub-packages, which we do not use, and the dicts nested in their options.
_UNUSED = {
    "trs": ("sls", "ir"),
    "gltr": (),
    "psls": ("sls",),
    "lms": (),
    "lms_prec": (),
    "sha": (),
}
_UNMEASURED_SIZES = (
    "factorization_status",
    "factorization_max",
    "factorization_integer",
    "factorization_real",
    "max_entries_factors",
)
_UNMEASURED_TIMES = ("preprocess", "analyse", "factorize", "solve")

_state: package.Package[tuple[int, HessianStructure | None, Options]] = package.Package("trb")


def initialize() -> dict[str, Any]:
    """Forget any earlier problem, and return the default options."""
    _state.reset()
    return dicts.trb_defaults() | {
        f"{name}_options": {f"{part}_options": {} for part in parts}
        for name, parts in _UNUSED.items()
    }


def load(
    n: int,
    H_type: str,
    H_ne: int,
    H_row: Any,
    H_col: Any,
    H_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Set the storage of the Hessian's lower triangle (0-based), and any options."""
    _state.problem = None
    n, trb = package.size(n), _options(options)
    stored = package.structure(n, H_type, H_ne, H_row, H_col, H_ptr)
    stored = stored if trb.hessian_available else None
    if stored is None and trb.model == 2:  # GALAHAD's default, which needs a Hessian
        trb = replace(trb, model=0)
    _state.problem = n, stored, Options(trb=trb, infinity=trb.infinity or Options.infinity)


def solve(
    n: int,
    H_ne: int,
    x_l: Any,
    x_u: Any,
    x: Any,
    eval_f: package.Function,
    eval_g: package.Function,
    eval_h: package.Function | None = None,
) -> tuple[Vector, Vector]:
    """Descend from `x`, which is overwritten, and return the end point and its gradient."""
    loaded_n, stored, options = _state.loaded()
    x0, bounds = package.start(loaded_n, n, x), package.box(loaded_n, x_l, x_u)
    result = _state.minimize(
        package.function("eval_f", eval_f),
        x0,
        bounds=bounds,
        jac=package.function("eval_g", eval_g),
        method="local",
        options=options,
        **package.hessian_keywords(stored, H_ne, eval_h),
    )
    # Our own count is made only when a descent runs to its end.
    result.trb.n_free = int(((bounds.lb < result.x) & (result.x < bounds.ub)).sum())
    answer = package.solution(result, x, bounds, eval_g)
    _state.announce(options)
    return answer


def information() -> dict[str, Any]:
    """The inform dict of the latest `solve`."""
    result = _state.result
    return {
        **dicts.inform(result.status, result.trb, "iter cg_iter n_free radius"),
        **dicts.counts(result),
        "obj": result.fun,
        "norm_pg": result.norm_pg,
        "cg_maxit": -1,
        **dict.fromkeys(_UNMEASURED_SIZES, 0),
        "time": dicts.times(result.time.total, result.time.clock_total)
        | {clock + name: 0.0 for name in _UNMEASURED_TIMES for clock in ("", "clock_")},
        **{f"{name}_inform": dicts.inform(0) for name in _UNUSED},
    }


def terminate() -> None:
    """Release the problem."""
    _state.problem = None


def _options(given: Any) -> TRBOptions:
    defaults = dicts.trb_defaults()
    values = dicts.merged(defaults | {f"{name}_options": {} for name in _UNUSED}, given)
    return TRBOptions(**{name: values[name] for name in defaults})
