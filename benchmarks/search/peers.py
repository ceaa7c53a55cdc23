"""SciPy, NLopt and CMA-ES, each restarted until the meter ends the run."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.problems.case import Array, Case

from .meter import Finite, Meter

MAX_RESTARTS = 200_000  # more than any budget pays for
_NOISY_STEP = 1e-3  # the best power of ten on the tuning split


def starts(case: Case, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the case's own start, then uniform ones."""
    yield case.x0.copy()
    for _ in range(MAX_RESTARTS):
        yield rng.uniform(case.lower, case.upper)


def local_search(case: Case, finite: Finite) -> dict[str, Any]:
    """Return the keywords of `scipy.optimize.minimize` for L-BFGS-B, with gradients if any."""
    local = {"method": "L-BFGS-B", "bounds": pairs(case)}
    if case.access.derivatives:
        return local | {"jac": finite.jac}
    if case.jitter:  # told the noise, as a user would: the default step of 1e-8 sees nothing else
        return local | {"jac": "3-point", "options": {"finite_diff_rel_step": _NOISY_STEP}}
    return local


def pairs(case: Case) -> list[tuple[float, float]]:
    return list(zip(case.lower.tolist(), case.upper.tolist(), strict=True))


def lbfgsb(meter: Meter, seed: int) -> None:
    case, finite = meter.case, Finite(meter)
    for x in starts(case, np.random.default_rng(seed)):
        optimize.minimize(finite.fun, x, **local_search(case, finite))


def dual_annealing(meter: Meter, seed: int) -> None:
    case, finite, rng = meter.case, Finite(meter), np.random.default_rng(seed)
    for x in starts(case, rng):
        local = local_search(case, finite)
        optimize.dual_annealing(finite.fun, pairs(case), x0=x, minimizer_kwargs=local, rng=rng)


def differential_evolution(meter: Meter, seed: int) -> None:
    """The default strategy and population, then a polish with whatever gradients there are."""
    case, finite, rng = meter.case, Finite(meter), np.random.default_rng(seed)
    for x in starts(case, rng):
        found = optimize.differential_evolution(
            finite.fun, pairs(case), x0=x, polish=False, rng=rng
        )
        optimize.minimize(finite.fun, found.x, **local_search(case, finite))


class _BoxStep:
    """A uniform step scaled to the box and reflected into it. SciPy adapts `stepsize`."""

    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self.stepsize = 0.2
        self._lower, self._width, self._rng = case.lower, case.upper - case.lower, rng

    def __call__(self, x: Array) -> Array:
        u = (x - self._lower) / self._width + self.stepsize * self._rng.uniform(-1, 1, x.size)
        return self._lower + self._width * (1 - np.abs(u % 2 - 1))


def basinhopping(meter: Meter, seed: int) -> None:
    case, finite, rng = meter.case, Finite(meter), np.random.default_rng(seed)
    for x in starts(case, rng):
        local, step = local_search(case, finite), _BoxStep(case, rng)
        # The default interval of 50 hops would adapt the step only twice in a run.
        optimize.basinhopping(
            finite.fun, x, minimizer_kwargs=local, take_step=step, interval=10, rng=rng
        )


def mlsl(meter: Meter, seed: int) -> None:
    """NLopt's multi-level single linkage on Sobol points, with L-BFGS descents."""
    import nlopt

    case, finite = meter.case, Finite(meter)

    def objective(x: Array, gradient: Array) -> float:
        value = finite.fun(x)
        if gradient.size:
            gradient[:] = finite.jac(x)
        return value

    nlopt.srand(seed)
    local = nlopt.opt(nlopt.LD_LBFGS, case.n)
    local.set_ftol_rel(1e-8)
    local.set_xtol_rel(1e-8)
    search = nlopt.opt(nlopt.G_MLSL_LDS, case.n)
    search.set_local_optimizer(local)
    search.set_min_objective(objective)
    search.set_lower_bounds(case.lower.tolist())
    search.set_upper_bounds(case.upper.tolist())
    for x in starts(case, np.random.default_rng(seed)):
        # One failed line search ends the whole search.
        with suppress(nlopt.RoundoffLimited, nlopt.runtime_error):
            search.optimize(x)


def cma_es(meter: Meter, seed: int) -> None:
    """CMA-ES in the unit box, doubling its population at each restart (IPOP)."""
    import cma

    case, finite, rng = meter.case, Finite(meter), np.random.default_rng(seed)
    width, population = case.upper - case.lower, 4 + int(3 * np.log(case.n))
    for restart, x in enumerate(starts(case, rng)):
        options = {
            "bounds": [0, 1],
            "popsize": population * 2**restart,
            "seed": int(rng.integers(1, 2**31)),
            "tolfun": 1e-7,  # well inside the benchmark's tolerance; the default polishes on
            "tolfunhist": 1e-8,
            "verbose": -9,
            "signals_filename": "",
        }
        strategy = cma.CMAEvolutionStrategy((x - case.lower) / width, 0.25, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, [finite.fun(case.lower + width * u) for u in points])


def modcma(meter: Meter, seed: int) -> None:
    """The compiled CMA-ES of `modcma` in the unit box, with active updates and restarts."""
    from modcma import c_maes

    case, finite = meter.case, Finite(meter)
    width = case.upper - case.lower
    c_maes.utils.set_seed(seed % 2**31)
    modules = c_maes.parameters.Modules()
    modules.active = True
    modules.restart_strategy = c_maes.options.RestartStrategy.IPOP  # BIPOP did less well in tuning
    modules.bound_correction = c_maes.options.CorrectionMethod.MIRROR
    modules.center_placement = c_maes.options.CenterPlacement.UNIFORM
    unit = {"lb": np.zeros(case.n), "ub": np.ones(case.n), "x0": (case.x0 - case.lower) / width}
    settings = c_maes.parameters.Settings(case.n, modules, budget=2**31, sigma0=0.2, **unit)
    strategy = c_maes.ModularCMAES(c_maes.Parameters(settings))
    strategy.run(lambda u: finite.fun(case.lower + width * u))
