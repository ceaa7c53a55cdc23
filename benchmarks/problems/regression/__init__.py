"""Fits to noisy data: 27 sums of squares and 3 likelihoods in each split, with 2 to 9 parameters.

No model is in both splits. A value within 1e-4 of the minimum, relatively, solves a case. The
minima are the best that a long search found, and `python -m benchmarks.problems.regression`
repeats that search.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..case import TOLERANCE, Array, Case, Landscape, build
from . import likelihoods, report, tune, yields
from .model import Curve, Likelihood, box

MODELS = {"tune": tune.CURVES + likelihoods.TUNE, "report": report.CURVES + likelihoods.REPORT}
MINIMA = Path(__file__).with_name("minima.json")


def bounds(model: Curve | Likelihood, kind: str) -> tuple[Array, Array]:
    return (yields.LOWER, yields.UPPER) if kind == "usual" else box(model, kind)


def cases(kind: str, split: str) -> Iterator[Case]:
    """Yield the fits in a box of the kind "decades" or "zero", or the "usual" yield curves."""
    minima = json.loads(MINIMA.read_text())
    for model in (yields.CURVES if kind == "usual" else MODELS)[split]:
        fun, jac, squares = model.objective()
        f_star, *x_star = minima[f"{model.name} {kind}"]
        land = Landscape(fun, jac, *bounds(model, kind), len(x_star), f_star, x_star)
        case = build(model.name, split, lambda _rng, land=land: land)
        yield replace(case, tolerance=TOLERANCE * abs(f_star), squares=squares)
