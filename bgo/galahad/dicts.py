"""GALAHAD's options and inform dicts, to and from our `Options` and `Result`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from bgo.model.arrays import EPS
from bgo.model.options import LHSOptions, TRBOptions, UGOOptions
from bgo.model.reading.controls import Controls, unknown_name

Values = dict[str, Any]

_LOWEST = -1.0 / EPS**2
_ALIVE = {"alive_unit": 40, "alive_file": "ALIVE.d"}


def _defaults(kind: type[Controls], **galahads: Any) -> Values:
    """Our defaults, but for those that GALAHAD sets otherwise."""
    return {f.name: f.default for f in dataclasses.fields(kind)} | {"prefix": '""'} | galahads


def ugo_defaults() -> Values:
    return _defaults(
        UGOOptions,
        **_ALIVE,
        maxit=100,
        stop_length=1e-5,
        small_g_for_newton=1e-3,
        small_g=1e-6,
        obj_sufficient=_LOWEST,
        lipschitz_lower_bound=1e-8,
    )


def trb_defaults() -> Values:
    return _defaults(
        TRBOptions,
        **_ALIVE,
        maxit=100,
        model=2,
        norm=1,
        infinity=1e19,
        stop_pg_absolute=1e-5,
        stop_pg_relative=1e-9,
        initial_radius=100.0,
        maximum_radius=1e8,
        obj_unbounded=_LOWEST,
        subproblem_direct=False,
        exact_gcp=True,
    )


def bgo_defaults() -> Values:
    return {
        "error": 6,
        "out": 6,
        "print_level": 0,
        "attempts_max": 10,
        "max_evals": 10_000,
        "sampling_strategy": 1,
        "hypercube_discretization": 2,
        **_ALIVE,
        "infinity": 1e19,
        "obj_unbounded": _LOWEST,
        "cpu_time_limit": -1.0,
        "clock_time_limit": -1.0,
        "random_multistart": False,
        "hessian_available": True,
        "space_critical": False,
        "deallocate_error_fatal": False,
        "prefix": '""',
        "ugo_options": ugo_defaults() | {"prefix": '" - UGO:"'},
        "lhs_options": _defaults(LHSOptions, prefix='" - LHS:"'),
    }


def merged(defaults: Values, given: Any, name: str = "options") -> Values:
    """`defaults`, updated from the user's dict. An empty default dict accepts any keys."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{name} must be a dict, got {given!r:.60}")
    values = dict(defaults)
    for key, value in (given or {}).items() if defaults else ():
        if key not in defaults:
            raise ValueError(unknown_name(f"key of {name}", key, defaults))
        if isinstance(defaults[key], dict):
            value = merged(defaults[key], value, f"{name}[{key!r}]")
        # GALAHAD pads its strings with blanks.
        values[key] = value.rstrip() if isinstance(value, str) else value
    return values


def inform(status: int, source: object = None, names: str = "") -> Values:
    """The keys that every inform has, and the named attributes of `source`."""
    common = {"status": int(status), "alloc_status": 0, "bad_alloc": ""}
    return common | {name: getattr(source, name) for name in names.split()}


def counts(result: Any) -> Values:
    return {"f_eval": result.nfev, "g_eval": result.njev, "h_eval": result.nhev}


def times(total: float, clock_total: float) -> Values:
    return {"total": total, "clock_total": clock_total}
