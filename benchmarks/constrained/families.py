"""Local descents on random convex problems of the kinds that users write.

Each least value is known by other means: a linear system, element potentials, or a smooth form of
the same problem in well scaled variables. A run is right if it claims success within 1e-5 of that.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.problems.case import Array
from benchmarks.search.tables import markdown

Generator = np.random.Generator
RIGHT, WRONG = 1e-5, 1e-3  # shares of the least value: up to one it is reached, beyond one not


class Instance(NamedTuple):
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    x0: Array
    bounds: Bounds | None
    constraints: list[Any]
    least: float


def _least(fun: Any, jac: Any, x0: Array, bounds: Any, constraints: Any) -> float:
    options = {"ftol": 1e-14, "maxiter": 2000}
    given = {"jac": jac, "bounds": bounds, "constraints": constraints, "options": options}
    return optimize.minimize(fun, x0, method="SLSQP", **given).fun


def collocation(rng: Generator, knots: int) -> Instance:
    """Move a damped mass on a spring with the least effort, by the trapezoidal rule."""
    damping, spring, way, span = rng.uniform([0, 0, 0.5, 0.5], [1, 3, 5, 3])
    eye, zero = np.eye(knots), np.zeros((knots - 1, knots))
    step, mean = eye[1:] - eye[:-1], span / (knots - 1) * (eye[1:] + eye[:-1]) / 2
    motion = np.block([[step, -mean, zero], [spring * mean, step + damping * mean, -mean]])
    a = np.vstack([motion, np.eye(3 * knots)[[0, knots, 2 * knots - 1, knots - 1]]])
    b, weights = np.eye(len(a))[-1] * way, np.append(np.zeros(2 * knots), mean.sum(axis=0))
    system = np.block([[np.diag(2 * weights), a.T], [a, np.zeros((len(a), len(a)))]])
    z = np.linalg.lstsq(system, np.append(0 * weights, b), rcond=None)[0][: weights.size]
    x0 = np.concatenate([np.linspace(0, way, knots), np.ones(knots), np.zeros(knots)])
    rules = [LinearConstraint(a, b, b)]
    return Instance(
        lambda z: weights @ z**2, lambda z: 2 * weights * z, x0, None, rules, weights @ z**2
    )


def _market(rng: Generator, assets: int) -> Array:
    loadings = rng.normal([0.14, 0, 0], [0.05, 0.06, 0.04], (assets, 3))
    return loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.35, assets) ** 2)


def portfolio(rng: Generator, assets: int) -> Instance:
    """The least variance for a return, with a cap on each asset and on each of four sectors."""
    cov, returns = _market(rng, assets), rng.uniform(0.02, 0.12, assets)
    sectors = np.arange(assets) % 4 == np.arange(4)[:, None]
    rules = [
        LinearConstraint(np.ones(assets), 1, 1),
        LinearConstraint(np.vstack([-returns, sectors]), ub=[-0.075, *[0.3] * 4]),
    ]
    given = (lambda w: w @ cov @ w, lambda w: 2 * cov @ w, np.full(assets, 1 / assets))
    box = Bounds(np.zeros(assets), np.full(assets, max(0.05, 5 / assets)))
    return Instance(*given, box, rules, _least(*given, box, rules))


def turnover(rng: Generator, assets: int) -> Instance:
    """The least variance within a sum of absolute changes. Buys and sells make that smooth."""
    cov, held, most = _market(rng, assets), rng.dirichlet(np.ones(assets)), rng.uniform(0.1, 0.5)
    trades = np.hstack([np.eye(assets), -np.eye(assets)])
    least = _least(
        lambda t: (held + trades @ t) @ cov @ (held + trades @ t),
        lambda t: 2 * (held + trades @ t) @ cov @ trades,
        np.zeros(2 * assets),
        Bounds(0, np.append(1 - held, held)),
        [
            LinearConstraint(trades.sum(axis=0), 0, 0),
            LinearConstraint(np.ones(2 * assets), ub=most),
        ],
    )
    rules = [
        NonlinearConstraint(np.sum, 1, 1),
        NonlinearConstraint(lambda w: np.abs(w - held).sum(), -np.inf, most),
    ]
    box = Bounds(np.zeros(assets), np.ones(assets))
    return Instance(lambda w: w @ cov @ w, lambda w: 2 * cov @ w, held, box, rules, least)


def largest(rng: Generator, n: int) -> Instance:
    """The nearest point at which the largest of 2n linear functions is at most 1."""
    a, aim = rng.normal(size=(2 * n, n)), rng.normal(0, 3, n)
    given = (lambda x: 1 + (x - aim) @ (x - aim), lambda x: 2 * (x - aim), rng.normal(size=n))
    rule = NonlinearConstraint(lambda x: (a @ x).max(), -np.inf, 1)
    return Instance(*given, None, [rule], _least(*given, None, LinearConstraint(a, ub=1)))


def minimax(rng: Generator, n: int) -> Instance:
    """The least height that lies above several bowls. Only the constraints have any curvature."""
    bends = rng.uniform(0.5, 2, (n, n)) * 10 ** rng.uniform(0, 1.3, (n, 1))
    tilts, floors = rng.normal(size=(n, n)) * 10 ** rng.uniform(1, 1.5), -rng.uniform(0, 100, n)
    floors[0], up = 0.0, np.eye(n + 1)[-1]
    above = NonlinearConstraint(
        lambda z: bends @ z[:-1] ** 2 + tilts @ z[:-1] + floors - z[-1],
        -np.inf,
        0,
        lambda z: np.column_stack([2 * bends * z[:-1] + tilts, -np.ones(n)]),
    )
    given = (lambda z: z[-1], lambda z: up, np.zeros(n + 1), None)
    return Instance(*given, [above], _least(*given, above))


def equilibrium(rng: Generator, species: int) -> Instance:
    """The free energy of an ideal mixture, which is NaN where an amount is zero."""
    atoms = np.hstack([2 * np.eye(3), rng.integers(0, 4, (3, species - 3)) + np.eye(3)[:, :1]])
    energy, totals = rng.uniform(-25, 10, species), atoms @ rng.uniform(0.2, 2, species)

    def amounts(potentials: Array) -> Array:
        return np.exp(np.minimum(potentials @ atoms - energy, 50))

    dual = optimize.minimize(
        lambda p: (amounts(p).sum() - p @ totals, atoms @ amounts(p) - totals),
        np.full(3, -25.0),
        jac=True,
        hess=lambda p: atoms * amounts(p) @ atoms.T,
        method="trust-exact",
    )
    return Instance(
        lambda n: n @ (energy + np.log(n) - 1),
        lambda n: energy + np.log(n),
        np.ones(species),
        Bounds(np.zeros(species), np.inf),
        [LinearConstraint(atoms, totals, totals)],
        -dual.fun,
    )


def raw_units(rng: Generator, terms: int) -> Instance:
    """A rising polynomial in an x that reaches hundreds or thousands, fitted to a rise and fall."""
    top = 10 ** rng.uniform(2, 4)
    u = np.sort(rng.random(14))
    y = 100 + 400 * np.sin(rng.uniform(1, 2.6) * u) + rng.normal(0, 10, u.size)
    powers, units = np.vander(u, terms, increasing=True), top ** np.arange(terms)
    slopes = np.hstack([0 * u[:, None], powers[:, :-1] * np.arange(1, terms)])
    least = 1e4 * _least(
        lambda q: np.sum((powers @ q - y / 100) ** 2),
        lambda q: 2 * (powers @ q - y / 100) @ powers,
        np.zeros(terms),
        None,
        LinearConstraint(slopes, 0),
    )
    return Instance(
        lambda p: np.sum((powers @ (units * p) - y) ** 2),
        lambda p: 2 * (powers @ (units * p) - y) @ powers * units,
        np.ones(terms),
        None,
        [NonlinearConstraint(lambda p: slopes @ (units * p) / top, 0, np.inf)],
        least,
    )


def entropy(rng: Generator, n: int) -> Instance:
    """Shares whose remainder must be positive too, with a mean that binds. NaN outside."""
    costs, sizes = rng.normal(0, 2, n), rng.uniform(0, 1, n)
    most = rng.uniform(0.5, 1) * sizes @ np.exp(-costs) / (1 + np.exp(-costs).sum())
    dual = optimize.minimize_scalar(
        lambda price: np.log1p(np.exp(-costs - price * sizes).sum()) + price * most,
        bounds=(0, 100),
        options={"xatol": 1e-10},
    )
    return Instance(
        lambda x: 10 + x @ (costs + np.log(x)) + (1 - x.sum()) * np.log(1 - x.sum()),
        lambda x: costs + np.log(x) - np.log(1 - x.sum()),
        rng.random(n),
        Bounds(np.zeros(n), np.ones(n)),
        [LinearConstraint([np.ones(n), sizes], ub=[1, most])],
        10 - dual.fun,
    )


FAMILIES = {
    collocation: (20, 40, 60),
    portfolio: (20, 50, 200),
    turnover: (5, 10, 15),
    largest: (3, 6),
    minimax: (3, 6),
    equilibrium: (6, 10, 15),
    raw_units: (3, 4),
    entropy: (3, 8),
}


def solve(solver: str, instance: Instance, exact: bool) -> tuple[str, int]:
    """Whether the run is right, a false success or a failure, and its count of distinct points."""
    import bgo

    points = set()

    def fun(x: Array) -> float:
        points.add(x.tobytes())
        return instance.fun(x)

    given = {"bounds": instance.bounds, "constraints": instance.constraints}
    given["jac"] = instance.jac if exact else None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if solver == "bgo":
            budget = 1000 * (1 + instance.x0.size * (not exact))
            result = bgo.minimize_local(fun, instance.x0, rng=0, max_evals=budget, **given)
        else:
            options = {"ftol": 1e-10, "maxiter": 1000}
            result = optimize.minimize(fun, instance.x0, method="SLSQP", options=options, **given)
    gap = abs(result.fun / instance.least - 1)
    verdict = "right" if gap <= RIGHT else "near" if gap <= WRONG else "false success"
    return verdict if result.success else "failure", len(points)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.constrained.families", __doc__)
    add = parser.add_argument
    add("--split", choices=["tune", "report"], default="report")
    add("--solvers", nargs="+", choices=["bgo", "slsqp"], default=["bgo", "slsqp"])
    add("--match", default="", metavar="SUBSTRING", help="only families with this in their name")
    add("--seeds", type=int, default=3, metavar="N", help="instances of each size (default: 3)")
    args = parser.parse_args()
    rows = [["family", "gradient", "solver", "right", "false successes", "median points", "CPU s"]]
    for family, sizes in FAMILIES.items():
        if args.match not in family.__name__:
            continue
        seeds = [(args.split == "report", n, k) for n in sizes for k in range(args.seeds)]
        instances = [family(np.random.default_rng(seed), seed[1]) for seed in seeds]
        for exact, solver in ((e, s) for e in (True, False) for s in args.solvers):
            start = time.process_time()
            verdicts, points = zip(*(solve(solver, each, exact) for each in instances), strict=True)
            right, wrong = map(verdicts.count, ("right", "false success"))
            cells = f"{right} of {len(seeds)}", wrong, median(points), time.process_time() - start
            label = [family.__name__, "yes" if exact else "no", solver]
            rows.append([*label, *(c if isinstance(c, str) else f"{c:.4g}" for c in cells)])
    print(markdown(rows))


if __name__ == "__main__":
    main()
