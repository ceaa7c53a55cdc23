"""Local fitters from the workload's one start. Each returns its answers and its CPU seconds."""

import time
import warnings
from collections.abc import Callable
from importlib import import_module

import numpy as np
from scipy import optimize

from .workload import Workload

Answers = tuple[np.ndarray, float]
JAX_STEPS = 60  # every set waits for the slowest, and more steps mend few


def _deviances(mean, y, xp=np):
    mean = xp.maximum(mean, 1e-9)
    half = mean - y + y * xp.log(xp.maximum(y, 1e-9) / mean)
    return xp.sign(mean - y) * xp.sqrt(2 * xp.maximum(half, 1e-30))


def _one(work: Workload, k: int, start: np.ndarray, **keywords) -> np.ndarray:
    x, y, model = work.x, work.y[k], work.model
    sigma = None if work.sigma is None or work.counted else work.sigma[k]
    if not (kept := np.isfinite(y)).all():
        x, y, sigma = x[..., kept], y[kept], None if sigma is None else sigma[kept]
    if work.counted:
        counts, y = y, np.zeros(y.size)

        def model(x, *p):
            return _deviances(work.model(x, *p), counts)

    try:
        return optimize.curve_fit(model, x, y, start, sigma, check_finite=False, **keywords)[0]
    except (RuntimeError, ValueError, TypeError):
        return start


def _loop(work: Workload, starts: np.ndarray, **keywords) -> Answers:
    starts = np.broadcast_to(np.asarray(starts, float), (len(work.y), len(work.start)))
    with warnings.catch_warnings(action="ignore"):
        begun = time.process_time()
        found = [_one(work, k, start, **keywords) for k, start in enumerate(starts)]
        return np.array(found), time.process_time() - begun


def lm(work: Workload) -> Answers:
    """It knows no bounds, and an answer outside them is not held against it."""
    return _loop(work, work.start, method="lm")


def trf(work: Workload, starts: np.ndarray | None = None) -> Answers:
    starts = work.start if starts is None else starts
    return _loop(work, starts, method="trf", bounds=work.sides, x_scale="jac")


def jax_lm(work: Workload) -> Answers:
    """A projected Levenberg-Marquardt with exact derivatives, under vmap. Compiling is free."""
    jax = import_module("jax")
    jax.config.update("jax_enable_x64", True)
    xp, (lower, upper) = jax.numpy, work.sides

    def fit(y, weights):
        def residuals(p):
            mean = work.model(work.x, *p, xp=xp)
            return weights * (_deviances(mean, y, xp) if work.counted else mean - y)

        def step(state):
            p, damping, count, _ = state
            r, jacobian = residuals(p), jax.jacfwd(residuals)(p)
            g = r @ jacobian
            free = ~(((p <= lower) & (g > 0)) | ((p >= upper) & (g < 0)))
            gram = (jacobian.T @ jacobian) * xp.outer(free, free)
            gram += xp.diag(damping * gram.diagonal() + 1e-30)
            trial = xp.clip(p - xp.linalg.solve(gram, g * free), lower, upper)
            gain = r @ r - xp.sum(residuals(trial) ** 2)
            done = xp.abs(gain) < 1e-8 * (r @ r)
            damping *= xp.where(gain > 0, 0.2, 5.0)
            return xp.where(gain > 0, trial, p), damping, count + 1, done

        first = xp.asarray(work.start, float), 1e-2, 0, False
        return jax.lax.while_loop(lambda s: (s[2] < JAX_STEPS) & ~s[3], step, first)[0]

    data = np.nan_to_num(work.y), work.weights
    compiled = jax.jit(jax.vmap(fit)).lower(*data).compile()
    begun = time.process_time()
    return np.asarray(compiled(*data)), time.process_time() - begun


PEERS: dict[str, Callable[[Workload], Answers]] = {"lm": lm, "trf": trf, "jax": jax_lm}
