"""The 24 noiseless BBOB functions on [-5, 5]^n, from the `ioh` package. They have no gradients."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .case import DRAW, Access, Array, Case, Landscape, build

_INSTANCE = {"tune": 1, "report": 1 + DRAW}


def _landscape(_rng: np.random.Generator, function: int, n: int, instance: int) -> Landscape:
    import ioh

    problem = ioh.get_problem(function, instance, n, ioh.ProblemClass.BBOB)

    def fun(x: Array) -> float:
        return problem(x.tolist())

    return Landscape(fun, None, -5, 5, n, problem.optimum.y, problem.optimum.x)


def cases(split: str, tolerance: float) -> Iterator[Case]:
    for function in range(1, 25):
        for n in (5, 10):
            case = build(f"bbob-f{function}", split, _landscape, function, n, _INSTANCE[split])
            yield replace(case, tolerance=tolerance, access=Access.VALUES)
