"""Functions of the squared distances between chosen pairs of points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .case import Array, Gradient, Objective


def pair_sum(
    pairs: NDArray[np.intp],
    points: int,
    dim: int,
    energy: Callable[[Array], float],
    slope: Callable[[Array], Array],
) -> tuple[Objective, Gradient]:
    """Lift `energy` and its gradient `slope` from squared distances to flattened coordinates."""
    identity, ones = np.eye(points), np.ones(dim)
    incidence = identity[pairs[:, 0]] - identity[pairs[:, 1]]
    scatter = np.ascontiguousarray(2 * incidence.T)

    def fun(x: Array) -> float:
        d = incidence.dot(x.reshape(points, dim))
        return energy((d * d).dot(ones))

    def jac(x: Array) -> Array:
        d = incidence.dot(x.reshape(points, dim))
        return scatter.dot(slope((d * d).dot(ones))[:, None] * d).ravel()

    return fun, jac
