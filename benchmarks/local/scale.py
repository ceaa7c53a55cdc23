"""Obstacle and torsion problems on a square grid: speed at n = 100,000, and growth with n."""

import resource
import time

import numpy as np
from scipy import optimize, sparse

import bgo

from .isolate import isolated
from .solvers import SOLVERS, Task

GTOL = 1e-6
PROBLEMS = ("torsion", "torsion from above", "obstacle", "two obstacles", "quartic obstacle")


def grid_problem(name: str, n: int) -> Task:
    """Minimise u.Lu / 2 - load h^2 sum(u) between two surfaces; L is the five-point Laplacian."""
    m = round(n**0.5)
    h = 1 / (m + 1)
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(m, m))
    laplacian = sparse.kronsum(line, line, format="csr")
    s, t = (axis.ravel() for axis in np.meshgrid(*[h * np.arange(1, m + 1)] * 2))
    if name.startswith("torsion"):
        upper = np.minimum(np.minimum(s, 1 - s), np.minimum(t, 1 - t))
        lower, load = -upper, 5.0
        x0 = upper.copy() if name == "torsion from above" else np.zeros(m * m)
    elif name == "two obstacles":
        wave = np.sin(9.2 * s) * np.sin(9.3 * t)
        lower, upper, load = wave**3, wave**2 + 0.02, 1.0
        x0 = 0.5 * (lower + upper)
    else:
        lower, upper, load = np.sin(3.2 * s) * np.sin(3.3 * t), np.full(m * m, np.inf), 1.0
        x0 = np.maximum(lower, 0.0)
    force = load * h * h
    if name != "quartic obstacle":
        return Task(
            lambda u: 0.5 * u @ (laplacian @ u) - force * u.sum(),
            lambda u: laplacian @ u - force,
            lambda u: laplacian,
            *(x0, lower, upper),
            hessp=lambda u, v: laplacian @ v,
        )
    c = 20 * h * h
    return Task(
        lambda u: 0.5 * u @ (laplacian @ u) - force * u.sum() + c / 4 * (u * u) @ (u * u),
        lambda u: laplacian @ u - force + c * u * u * u,
        lambda u: laplacian + sparse.diags(3 * c * u * u),
        *(x0, lower, upper),
        hessp=lambda u, v: laplacian @ v + 3 * c * u * u * v,
    )


def seconds(solver: str, task: Task) -> float | None:
    """The time to a projected gradient of GTOL, or None if that was not reached."""
    start = time.perf_counter()
    x = SOLVERS[solver](task, GTOL, 100_000)
    elapsed = time.perf_counter() - start
    return elapsed if task.gradient_norm(x) <= GTOL else None


def report_speed(n: int = 100_000) -> None:
    ours = ("bgo, Hessian", "bgo, products", "bgo, gradient")
    print(f"| problem | L-BFGS-B | {' | '.join(ours)} | GALAHAD TRB |\n|-|-|-|-|-|-|")
    for name in PROBLEMS:
        task = grid_problem(name, n)
        base = isolated(seconds, "L-BFGS-B", task, seconds=120)
        cells = [f"{base:.1f} s" if base else "unsolved"]
        for solver in (*ours, "GALAHAD TRB"):
            limit = 120 if solver in ours else 30
            took = isolated(seconds, solver, task, seconds=limit)
            ratio = f" ({base / took:.1f}x)" if base and took else ""
            cells.append(f"{took:.2f} s{ratio}" if took else f"unsolved in {limit} s")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def growth(n: int) -> str:
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    task = grid_problem("torsion", n)
    bounds = optimize.Bounds(task.lower, task.upper)
    result = bgo.minimize_local(
        task.fun, task.x0, bounds=bounds, jac=task.jac, hess=task.hess, gtol=GTOL
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    took, inner = result.time.clock_total, result.trb.cg_iter
    return (
        f"| {task.x0.size:,} | {task.gradient_norm(result.x):.1e} | {took:.2f} | {inner} "
        f"| {1e9 * took / inner / n:.1f} | {peak:.0f} | {2**20 * (peak - before) / n:.0f} |"
    )


def report_growth() -> None:
    print("| n | projected gradient | s | CG iterations | ns per iteration per variable", end="")
    print(" | peak MB | added bytes per variable |\n|-|-|-|-|-|-|-|")
    for n in (10_000, 100_000, 1_000_000):
        print(isolated(growth, n, seconds=900), flush=True)
