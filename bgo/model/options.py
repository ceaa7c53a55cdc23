"""GALAHAD's controls, under its names.

Numeric defaults are GALAHAD's unless marked. Where GALAHAD's default is an absolute size, or a
limit that would end a run unasked, ours is None: "choose it from the problem".
"""

from dataclasses import dataclass
from typing import TextIO

from bgo.model.arrays import EPS
from bgo.model.reading.controls import (
    Controls,
    choice,
    flag,
    integer,
    names,
    nested,
    real,
    stream,
    text,
)

MOVES = ("screen", "probe", "hop", "redraw", "trend", "scout", "evolve")

_REFUSED_MODELS = {4: ("sparse secant", "model=5 (L-BFGS)")}
_REFUSED_NORMS = {
    -2: ("L-BFGS", "norm=-1 (Euclidean)"),
    4: ("Schnabel-Eskow", "norm=3 (reordered band)"),
    5: ("Gill-Murray-Ponceleon-Saunders", "norm=3 (reordered band)"),
    6: ("Lin-More incomplete Cholesky", "norm=3 (reordered band)"),
    7: ("HSL MI28 incomplete Cholesky", "norm=3 (reordered band)"),
    8: ("Munksgaard incomplete Cholesky", "norm=3 (reordered band)"),
    9: ("expanding band", "norm=2 (band)"),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class LayerOptions(Controls):
    """What all four layers share."""

    error: int | TextIO = stream()
    out: int | TextIO = stream()
    print_level: int = integer(0)
    prefix: str = text("")
    space_critical: bool = flag(False)
    deallocate_error_fatal: bool = flag(False)


@dataclass(frozen=True, kw_only=True, repr=False)
class LimitedOptions(LayerOptions):
    """Limits on the whole run. Where several layers set one, the strictest holds."""

    alive_unit: int = integer(0)
    alive_file: str = text("ALIVE.d")
    cpu_time_limit: float = real(-1.0)
    clock_time_limit: float = real(-1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class IterationOptions(LimitedOptions):
    """What TRB and UGO share."""

    maxit: int | None = integer(None, least=0)
    start_print: int = integer(-1)
    stop_print: int = integer(-1)
    print_gap: int = integer(1)


@dataclass(frozen=True, kw_only=True, repr=False)
class TRBOptions(IterationOptions):
    """Controls of the local trust-region search."""

    more_toraldo: int = integer(0, least=0)
    non_monotone: int = integer(1)
    model: int = choice(0, (0, 1, 2, 3, 5, 6), _REFUSED_MODELS)
    norm: int = choice(0, (-3, -1, 0, 1, 2, 3), _REFUSED_NORMS)
    semi_bandwidth: int = integer(5, least=0)
    lbfgs_vectors: int = integer(10, least=1, most=1000)
    max_dxg: int = integer(100)
    icfs_vectors: int = integer(10)
    mi28_lsize: int = integer(10)
    mi28_rsize: int = integer(10)
    advanced_start: int = integer(0, least=0)
    infinity: float | None = real(None, above=0)
    stop_pg_absolute: float | None = real(None, least=0)
    stop_pg_relative: float | None = real(None, least=0)
    stop_s: float = real(EPS, least=0)
    initial_radius: float | None = real(None, above=0)
    maximum_radius: float | None = real(None, above=0)
    stop_rel_cg: float = real(0.01, above=0, below=1)
    eta_successful: float = real(1e-8, least=0, below=1)
    eta_very_successful: float = real(0.9, above=0)
    eta_too_successful: float = real(2.0, above=0)
    radius_increase: float = real(2.0, least=1)
    radius_reduce: float = real(0.5, above=0, below=1)
    radius_reduce_max: float = real(0.0625, above=0, below=1)
    obj_unbounded: float | None = real(None)
    hessian_available: bool = flag(True)
    subproblem_direct: bool | None = flag(None)
    retrospective_trust_region: bool = flag(False)
    renormalize_radius: bool = flag(False)
    two_norm_tr: bool = flag(False)
    exact_gcp: bool = flag(False)
    accurate_bqp: bool = flag(False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.eta_successful <= self.eta_very_successful <= self.eta_too_successful:
            raise ValueError(
                "eta_successful <= eta_very_successful <= eta_too_successful must hold"
            )


@dataclass(frozen=True, kw_only=True, repr=False)
class UGOOptions(IterationOptions):
    """Controls of the univariate global search."""

    initial_points: int = integer(2, least=2, most=100_000)
    storage_increment: int = integer(1000)
    buffer: int = integer(70)
    lipschitz_estimate_used: int = choice(3, (1, 2, 3), {})
    next_interval_selection: int = choice(1, (1, 2), {})
    refine_with_newton: int = integer(5, least=0)
    stop_length: float | None = real(None, least=0)
    small_g_for_newton: float | None = real(None, least=0)
    small_g: float | None = real(None, least=0)
    obj_sufficient: float | None = real(None)
    global_lipschitz_constant: float = real(-1.0)
    reliability_parameter: float = real(-1.0)
    lipschitz_lower_bound: float | None = real(None, least=0)
    second_derivative_available: bool = flag(True)


@dataclass(frozen=True, kw_only=True, repr=False)
class LHSOptions(LayerOptions):
    """Controls of the Latin hypercube sampler."""

    duplication: int = integer(5, least=1, most=1000)


@dataclass(frozen=True, kw_only=True, repr=False)
class Options(LimitedOptions):
    """Controls of a run. `trb`, `ugo` and `lhs` take their option class or a dict."""

    attempts_max: int | None = integer(None, least=0)
    max_evals: int | None = integer(None, least=1)
    sampling_strategy: int = choice(1, (1, 2, 3), {})
    hypercube_discretization: int = integer(2, least=1, most=1000)
    infinity: float = real(1e19, above=0)
    obj_unbounded: float | None = real(None)
    hessian_available: bool = flag(True)
    random_multistart: bool | None = flag(None)
    trb: TRBOptions = nested(TRBOptions)
    ugo: UGOOptions = nested(UGOOptions)
    lhs: LHSOptions = nested(LHSOptions)
    # Not among GALAHAD's; the defaults are empirical.
    patience: float | None = real(None, above=0)
    max_initial_failures: int = integer(300, least=1)
    feasibility_tolerance: float = real(1e-8, above=0, below=1)
    moves: tuple[str, ...] = names(MOVES)
    gradual: bool | None = flag(None)
