"""The benchmark's solvers by name: the peers, and `bgo` with its variants and ablations."""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.problems import GROUPS, SETS, Access

from . import fitters, galahad_peer, peers, tiktak
from .meter import Meter

Solver = Callable[[Meter, int], None]

_WITHOUT = "bgo-without-"


def call_bgo(meter: Meter, seed: int, **keywords: Any) -> Any:
    """Give `bgo` what the case allows, and return its result."""
    import bgo

    case = meter.case
    if case.access in (Access.GRADIENT, Access.VALUES):
        solve, fun, jac, bounds = bgo.minimize, meter.fun, meter.jac, peers.pairs(case)
    else:
        solve, fun, jac = bgo.least_squares, meter.residuals, meter.jacobian
        bounds = (case.lower, case.upper)
    jac = jac if case.access.derivatives else None
    return solve(fun, case.x0.copy(), jac=jac, bounds=bounds, rng=seed, **keywords)


def _bgo(meter: Meter, seed: int, **keywords: Any) -> None:
    call_bgo(meter, seed, max_evals=meter.budget, **keywords)


def _bgo_hessian(meter: Meter, seed: int) -> None:
    _bgo(meter, seed, hess=meter.hess)


PEERS: dict[str, Solver] = {
    "galahad-probe": galahad_peer.probe,
    "galahad-multistart": galahad_peer.multistart,
    "mlsl": peers.mlsl,
    "dual_annealing": peers.dual_annealing,
    "basinhopping": peers.basinhopping,
    "differential_evolution": peers.differential_evolution,
    "lbfgsb": peers.lbfgsb,
    "cma": peers.cma_es,
    "tiktak": tiktak.tiktak,
    "modcma": peers.modcma,
    "least_squares": fitters.least_squares,
    "least_squares-log": fitters.in_logarithms,
}
OURS: dict[str, Solver] = {
    "bgo": _bgo,
    "bgo-hessian": _bgo_hessian,
    "bgo-batch16": partial(_bgo, batch_size=16),
    "bgo-probe": partial(_bgo, method="probe"),
    "bgo-multistart": partial(_bgo, method="multistart"),
}


def applies(name: str, set_name: str) -> bool:
    if name in PEERS:
        return name in SETS[set_name].peers
    # Hessians are differences over a share of the box, which suits only boxes of a natural size.
    return name != "bgo-hessian" or set_name in GROUPS["gradient"]


def ablations() -> list[str]:
    """Name solvers that lack one move of the default search, or two that do similar work."""
    import bgo

    return [_WITHOUT + move for move in (*bgo.Options().moves, "hop+redraw")]


def find(name: str) -> Solver:
    if name in PEERS | OURS:
        return (PEERS | OURS)[name]
    if not name.startswith(_WITHOUT):
        raise ValueError(f"unknown solver {name!r}; choose from {', '.join(PEERS | OURS)}")
    if name not in ablations():
        raise ValueError(f"unknown ablation {name!r}; choose from {', '.join(ablations())}")
    import bgo

    absent = name.removeprefix(_WITHOUT).split("+")
    moves = tuple(move for move in bgo.Options().moves if move not in absent)
    return partial(_bgo, options=bgo.Options(moves=moves))
