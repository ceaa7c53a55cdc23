"""Local descents on the constrained CUTEst problems of optiprofiler's S2MPJ collection.

A run has solved its problem if the point that it returns is feasible to 1e-6, and either meets the
KKT conditions, recomputed here, or is as low as any solver's feasible point. The cost is the number
of distinct points at which a solver asks for anything.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.local.isolate import isolated
from benchmarks.problems.case import Array
from benchmarks.search.tables import markdown

MOST_VARIABLES, MOST_CONSTRAINTS = 10, 30
FEASIBLE, STATIONARY, AS_LOW = 1e-6, 1e-5, 1e-6
ITERATIONS = 500  # a solver gets the points of so many steps


class Score(NamedTuple):
    f: float = np.inf  # inf unless the point is feasible
    kkt: float = np.inf
    points: int = 0
    success: bool = False
    infeasible: bool = False  # as the solver says
    message: str = "out of time"

    def solves(self, best: float, looser: float = 1.0) -> bool:
        is_low = self.f <= best + looser * AS_LOW * max(1, abs(best))
        return self.f < np.inf and (is_low or self.kkt <= looser * STATIONARY)


def names(split: str) -> list[str]:
    from optiprofiler.problem_libs.s2mpj import s2mpj_select

    size = {"maxdim": MOST_VARIABLES, "maxcon": MOST_CONSTRAINTS}
    every = sorted(s2mpj_select({"ptype": "ln", "oracle": 1, **size}))
    return [name for name in every if zlib.crc32(name.encode()) % 2 == (split == "report")]


def _constraints(p: Any, watch: Callable[[Any], Any], exact: bool) -> list[Any]:
    given = [optimize.LinearConstraint(p.aub, -np.inf, p.bub)] if p.m_linear_ub else []
    given += [optimize.LinearConstraint(p.aeq, p.beq, p.beq)] if p.m_linear_eq else []
    kinds = (p.m_nonlinear_ub, p.cub, p.jcub, -np.inf), (p.m_nonlinear_eq, p.ceq, p.jceq, 0)
    return given + [
        optimize.NonlinearConstraint(watch(fun), lower, 0, watch(jac) if exact else "2-point")
        for count, fun, jac, lower in kinds
        if count
    ]


def _kkt(p: Any, x: Array) -> float:
    """What the best multipliers leave of the gradient, relative to its size or to 1."""
    g, axes, near = p.grad(x), np.eye(p.n), FEASIBLE * np.maximum(1, np.abs(x))
    below = np.vstack([p.aub, p.jcub(x).reshape(-1, p.n)])
    gaps = -np.append(p.aub @ x - p.bub, p.cub(x))
    equal = np.vstack([p.aeq, p.jceq(x).reshape(-1, p.n)])
    binding = below[gaps <= FEASIBLE + np.abs(below) @ near]
    held = -axes[x <= p.xl + near], axes[x >= p.xu - near]
    normals = np.vstack([binding, equal, -equal, *held, np.zeros(p.n)])
    if not (np.isfinite(normals).all() and np.isfinite(g).all()):
        return np.inf
    return optimize.nnls(normals.T, -g, maxiter=1000)[1] / max(1, np.linalg.norm(g))


def _bgo(fun: Any, x0: Array, budget: int, **given: Any) -> tuple[Any, bool]:
    import bgo

    result = bgo.minimize_local(fun, x0, max_evals=budget, rng=0, **given)
    return result, result.status == bgo.Status.INFEASIBLE


def _slsqp(fun: Any, x0: Array, budget: int, **given: Any) -> tuple[Any, bool]:
    options = {"ftol": 1e-9, "maxiter": ITERATIONS}
    result = optimize.minimize(fun, x0, method="SLSQP", options=options, **given)
    return result, result.status == 4


SOLVERS = {"bgo": _bgo, "slsqp": _slsqp}


def score(solver: str, name: str, exact: bool) -> Score:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    warnings.simplefilter("ignore")
    p, points = s2mpj_load(name), set()

    def watch(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        return lambda x: (points.add(x.tobytes()), function(x))[1]

    given = {"bounds": optimize.Bounds(p.xl, p.xu), "jac": watch(p.grad) if exact else None}
    given["constraints"] = _constraints(p, watch, exact)
    budget = ITERATIONS * (2 if exact else p.n + 2)
    try:
        result, infeasible = SOLVERS[solver](
            watch(p.fun), np.clip(p.x0, p.xl, p.xu), budget, **given
        )
    except ValueError as error:
        return Score(message=str(error))
    x = result.x
    f = p.fun(x) if p.maxcv(x) <= FEASIBLE else np.inf
    return Score(f, _kkt(p, x), len(points), bool(result.success), infeasible, result.message)


def report(scores: dict[str, dict[str, Score]], by_problem: bool) -> None:
    problems = list(next(iter(scores.values())))
    best = {name: min(own[name].f for own in scores.values()) for name in problems}
    shared = [n for n in problems if all(own[n].solves(best[n]) for own in scores.values())]
    heading = ["solver", f"solved of {len(problems)}", "false successes", "false INFEASIBLE"]
    rows = [[*heading, f"median points on the {len(shared)} that all solve"]]
    for solver, own in scores.items():
        missed = [name for name in problems if not own[name].solves(best[name])]
        wrong = [n for n in missed if own[n].success and not own[n].solves(best[n], looser=100)]
        denied = [name for name in missed if own[name].infeasible and best[name] < np.inf]
        counts = len(problems) - len(missed), len(wrong), len(denied)
        rows.append([solver, *map(str, counts), f"{median(own[n].points for n in shared):g}"])
        for name in missed if by_problem else ():
            print(solver, name, f"best={best[name]:.8g}", own[name])
    print(markdown(rows))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.constrained.cutest", description=__doc__)
    add = parser.add_argument
    add("--split", choices=["tune", "report"], default="report")
    add("--differences", action="store_true", help="give the solvers no derivatives")
    add("--seconds", type=float, default=20, help="for each run (default: 20)")
    add("--jobs", type=int, default=2, metavar="N", help="processes (default: 2)")
    add("--by-problem", action="store_true", help="also list the runs that miss")
    args = parser.parse_args()
    problems, scores = names(args.split), {}
    for solver in SOLVERS:

        def run(name: str, solver: str = solver) -> Score:
            exact = not args.differences
            return isolated(score, solver, name, exact, seconds=args.seconds) or Score()

        with ThreadPoolExecutor(args.jobs) as pool:
            scores[solver] = dict(zip(problems, pool.map(run, problems), strict=True))
    report(scores, args.by_problem)


if __name__ == "__main__":
    main()
