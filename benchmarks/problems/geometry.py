"""Distance geometry: recover planted points from some of their distances, so f* = 0."""

import numpy as np

from .case import Array, Landscape
from .pairs import pair_sum


def distance_geometry(
    rng: np.random.Generator, points: int, dim: int, neighbours: int
) -> Landscape:
    """Each point knows only its distance to its nearest neighbours, so wrong folds are minima."""
    planted = rng.uniform(-1, 1, (points, dim)) * points ** (1 / dim) / 2
    r2 = np.sum((planted[:, None] - planted) ** 2, axis=2)
    known = np.argsort(np.argsort(r2, axis=1), axis=1) <= neighbours
    pairs = np.argwhere(np.triu(known | known.T, 1))
    measured = r2[pairs[:, 0], pairs[:, 1]]

    def misfit(squares: Array) -> float:
        residual = squares - measured
        return float(residual @ residual)

    fun, jac = pair_sum(pairs, points, dim, misfit, lambda squares: 2 * (squares - measured))
    half_width = 0.75 * points ** (1 / dim)
    return Landscape(fun, jac, -half_width, half_width, points * dim, 0.0, planted.ravel())
