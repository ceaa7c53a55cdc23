"""The local solvers under one signature. Each stops at a projected gradient of 2-norm `gtol`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

import bgo


@dataclass
class Task:
    fun: Callable[..., float]
    jac: Callable[..., Any]
    hess: Callable[..., Any]
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    hessp: Callable[..., Any] | None = None

    def gradient_norm(self, x: np.ndarray, g: np.ndarray | None = None) -> float:
        g = self.jac(x) if g is None else g
        return float(np.linalg.norm(np.clip(g, x - self.upper, x - self.lower)))


def _ours(task: Task, gtol: float, budget: int, **derivatives: Any) -> np.ndarray:
    bounds = optimize.Bounds(task.lower, task.upper)
    return bgo.minimize_local(
        task.fun,
        task.x0,
        bounds=bounds,
        jac=task.jac,
        gtol=gtol,
        max_evals=budget,
        rng=0,
        **derivatives,
    ).x


def lbfgsb(task: Task, gtol: float, budget: int) -> np.ndarray:
    """Its own tests are off, and it is stopped the moment that it meets the common one."""
    latest = [task.x0]

    def jac(x: np.ndarray) -> np.ndarray:
        latest[0] = task.jac(x)
        return latest[0]

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
        if task.gradient_norm(intermediate_result.x, latest[0]) <= gtol:
            raise StopIteration

    return optimize.minimize(
        task.fun,
        task.x0,
        jac=jac,
        bounds=optimize.Bounds(task.lower, task.upper),
        method="L-BFGS-B",
        callback=stop,
        options={"ftol": 0, "gtol": gtol / task.x0.size**0.5, "maxfun": budget, "maxiter": budget},
    ).x


def galahad_trb(task: Task, gtol: float, budget: int) -> np.ndarray:
    from galahad import trb

    n, first = task.x0.size, task.hess(task.x0)
    row, col = sparse.tril(first).nonzero() if sparse.issparse(first) else np.tril_indices(n)
    options = trb.initialize()
    options |= {"maxit": budget, "stop_pg_absolute": gtol, "stop_pg_relative": 0.0}
    row, col = row.astype(np.int64), col.astype(np.int64)
    trb.load(n, "coordinate", row.size, row, col, None, options)

    def values(x: np.ndarray) -> np.ndarray:
        return np.asarray(task.hess(x)[row, col]).ravel()

    lower, upper = np.maximum(task.lower, -1e20), np.minimum(task.upper, 1e20)
    return trb.solve(n, row.size, lower, upper, task.x0.copy(), task.fun, task.jac, values)[0]


SOLVERS: dict[str, Callable[[Task, float, int], np.ndarray]] = {
    "bgo, Hessian": lambda task, *stop: _ours(task, *stop, hess=task.hess),
    "bgo, products": lambda task, *stop: _ours(task, *stop, hessp=task.hessp),
    "bgo, gradient": _ours,
    "L-BFGS-B": lbfgsb,
    "GALAHAD TRB": galahad_trb,
}
