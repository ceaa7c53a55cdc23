"""The calls and the accuracy of 95 % profile intervals, beside lmfit and iminuit.

    python -m benchmarks.intervals [--split tune]

Everyone starts at the known minimum, without derivatives, and only the calls made after their fit
count. A curve is profiled twice: as residuals beside lmfit's `conf_interval`, and as a likelihood
with the same threshold beside MINOS. The peers get the bounds only where an interval reaches one,
since their changes of variables cost them calls. The true ends come from short steps along each
profile with SciPy. An end is right within 1 % of the interval's width.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import iminuit
import lmfit
import numpy as np
from scipy import optimize, stats

import bgo

from .problems.case import Array
from .problems.regression import MINIMA, MODELS, bounds
from .problems.regression.model import Curve, Functions, Likelihood

LEVEL, TOLERANCE = 0.95, 0.01
HALF_CHI_SQUARED = stats.chi2.ppf(LEVEL, 1) / 2


class Task(NamedTuple):
    """`functions.fun` rises by `rise` from x to the ends."""

    functions: Functions
    x: Array
    lower: Array
    upper: Array
    rise: float

    def likelihood(self, x: Array) -> float:
        return self.functions.fun(np.asarray(x)) * HALF_CHI_SQUARED / self.rise


class Counted:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.calls = function, 0

    def __call__(self, x: Any) -> Any:
        self.calls += 1
        return self.function(x)


def task_of(model: Curve | Likelihood) -> Task:
    functions = model.objective()
    f, *x = json.loads(MINIMA.read_text())[f"{model.name} decades"]
    rise = HALF_CHI_SQUARED
    if functions.squares is not None:
        freedom = functions.squares[0](np.array(x)).size - len(x)
        rise = f * stats.f.ppf(LEVEL, 1, freedom) / freedom
    return Task(functions, np.array(x), *bounds(model, "decades"), rise)


def _lowest(task: Task, i: int, x: Array) -> Array:
    """The best point with x[i] held. The boxes are of one sign, so it works in logarithms."""
    others, signs = np.arange(x.size) != i, np.sign(x)
    box = np.sort(np.log(np.abs([task.lower, task.upper])), axis=0)[:, others]
    start = np.clip(np.log(np.abs(x[others])), *box)

    def at(v: Array) -> Array:
        point = x.copy()
        point[others] = signs[others] * np.exp(v)
        return point

    def chained(slopes: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda v: (slopes(at(v)) * at(v))[..., others]

    fun, jac, squares = task.functions
    if squares is None:
        settings = {"jac": chained(jac), "bounds": box.T, "tol": 1e-13}
        ends = [  # each of these sometimes stalls where f overflows
            at(optimize.minimize(lambda v: fun(at(v)), start, method=method, **settings).x)
            for method in ("L-BFGS-B", "TNC")
        ]
        return min(ends, key=lambda end: np.nan_to_num(fun(end), nan=np.inf))
    settings = {"bounds": box, "ftol": 1e-9, "xtol": 1e-13, "gtol": None, "x_scale": "jac"}
    return at(
        optimize.least_squares(
            lambda v: squares[0](at(v)), start, chained(squares[1]), **settings
        ).x
    )


def true_end(task: Task, i: int, bound: float) -> float:
    """Steps in log x[i], each of which may raise the profile's root by only a little."""
    least, x, z, step = task.functions.fun(task.x), task.x, 0.0, 1e-4
    outwards = 1 if abs(bound) > abs(x[i]) else -1
    while x[i] != bound:
        trial = x.copy()
        trial[i] = np.clip(x[i] * np.exp(outwards * step), task.lower[i], task.upper[i])
        trial = _lowest(task, i, trial)
        height = np.sqrt(max(task.functions.fun(trial) - least, 0) / task.rise)
        if not height - z < (0.3 if height < 1 else 0.03) and step > 1e-12:
            step /= 3
        elif height >= 1:
            return x[i] + (trial[i] - x[i]) * (1 - z) / (height - z)
        else:
            aim = min(0.2, 1.01 - height) if height > 0.98 else min(0.2, 0.99 - height)
            step = min(step * min(aim / max(height - z, 1e-9), 10), 0.3)
            x, z = trial, height
    return bound


def true_intervals(task: Task) -> Array:
    sides = zip(task.lower, task.upper, strict=True)
    return np.array([[true_end(task, i, bound) for bound in pair] for i, pair in enumerate(sides)])


def _ours(run: Callable[..., Any]) -> tuple[Array, int]:
    result = run(intervals=LEVEL)
    return result.intervals, result.nfev - run().nfev


def bgo_fit(task: Task, bounded: bool) -> tuple[Array, int]:
    residuals, box = task.functions.squares[0], (task.lower, task.upper)
    return _ours(lambda **k: bgo.least_squares(residuals, task.x, bounds=box, method="local", **k))


def bgo_likelihood(task: Task, bounded: bool) -> tuple[Array, int]:
    box = optimize.Bounds(task.lower, task.upper)
    return _ours(lambda **k: bgo.minimize_local(task.likelihood, task.x, bounds=box, **k))


def conf_interval(task: Task, bounded: bool) -> tuple[Array, int]:
    parameters, ends = lmfit.Parameters(), np.full((task.x.size, 2), np.nan)
    for i, value in enumerate(task.x):
        box = {"min": task.lower[i], "max": task.upper[i]} if bounded else {}
        parameters.add(f"p{i}", value, **box)
    residuals = Counted(
        lambda p: task.functions.squares[0](np.array(list(p.valuesdict().values())))
    )
    minimizer = lmfit.Minimizer(residuals, parameters, nan_policy="propagate")
    fit = minimizer.leastsq()
    residuals.calls = 0
    with suppress(ValueError, lmfit.minimizer.MinimizerException):
        found = lmfit.conf_interval(minimizer, fit, sigmas=[LEVEL])
        ends = np.array([[rows[0][1], rows[-1][1]] for rows in found.values()])
    return np.clip(ends, task.lower[:, None], task.upper[:, None]), residuals.calls


def minos(task: Task, bounded: bool) -> tuple[Array, int]:
    likelihood, ends = Counted(task.likelihood), np.full((task.x.size, 2), np.nan)
    minuit = iminuit.Minuit(likelihood, task.x)
    minuit.errordef = minuit.LIKELIHOOD
    if bounded:
        minuit.limits = list(zip(task.lower, task.upper, strict=True))
    minuit.migrad().hesse()
    likelihood.calls = 0
    with suppress(RuntimeError):
        errors = minuit.minos(cl=LEVEL).merrors.values()
        ends = np.array([[each.min + each.lower, each.min + each.upper] for each in errors])
    return ends, likelihood.calls


PAIRS = {"bgo, fit": bgo_fit, "lmfit": conf_interval}, {"bgo": bgo_likelihood, "MINOS": minos}


def right_ends(ends: Array, truth: Array) -> int:
    return int((np.abs(ends - truth) <= TOLERANCE * np.diff(truth)).sum())


def compare(model: Curve | Likelihood) -> tuple[int, dict[str, tuple[int, int]]]:
    """The number of ends, and each solver's calls and right ends."""
    task = task_of(model)
    truth = true_intervals(task)
    bounded = bool((truth == np.transpose([task.lower, task.upper])).any())
    solvers = PAIRS[1] if task.functions.squares is None else PAIRS[0] | PAIRS[1]
    runs = {name: solver(task, bounded) for name, solver in solvers.items()}
    return truth.size, {name: (run[1], right_ends(run[0], truth)) for name, run in runs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--split", choices=list(MODELS), default="report")
    names, rows = [name for pair in PAIRS for name in pair], []
    models = MODELS[parser.parse_args().split]
    print("Calls (right ends)\n\n| model | ends | " + " | ".join(names) + " |\n" + "|-" * 6 + "|")
    for model in models:
        ends, runs = compare(model)
        rows.append((ends, runs))
        cells = ["{} ({})".format(*runs[name]) if name in runs else "" for name in names]
        print(f"| {model.name} | {ends} | {' | '.join(cells)} |", flush=True)
    for ours, peer in PAIRS:
        both = [(ends, *runs[ours], *runs[peer]) for ends, runs in rows if peer in runs]
        ends, calls, right, their_calls, their_right = np.array(both).T
        ratios = (calls / np.maximum(their_calls, 1))[their_right == ends]
        print(
            f"\nOf {ends.sum()} ends, {ours} has {right.sum()} right and {peer} "
            f"{their_right.sum()}. On the {ratios.size} models that {peer} gets right, bgo makes "
            f"{np.median(ratios):.2f} times its calls at the median, {ratios.max():.2f} at most."
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
