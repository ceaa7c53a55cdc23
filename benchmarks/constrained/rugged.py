"""Constrained problems with many minima: packings, pooling, ripples on a plane, and islands."""

from math import asin, pi

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist
from scipy.stats import ortho_group

from benchmarks.problems.case import Array

from .task import Task

# The best known packings: the least distance among k points in the unit square, and the radius
# of the circle that holds k unit discs.
_SPREADS = {7: 0.535898, 8: 0.517638, 10: 0.421280, 11: 0.398207, 13: 0.366096, 14: 0.348915}
_RADII = {9: 3.613126, 10: 3.813026, 13: 4.236068, 14: 4.328429, 18: 4.863703, 19: 4.863703}


def _points(k: int) -> Task:
    def overlaps(x: Array) -> Array:
        return x[0] ** 2 - pdist(x[1:].reshape(k, 2), "sqeuclidean")

    return Task(f"points-{k}", lambda x: -x[0], [(0, 1)] * (2 * k + 1), -_SPREADS[k], overlaps)


def _discs(k: int) -> Task:
    def overlaps(x: Array) -> Array:
        centres = x[1:].reshape(k, 2)
        return np.append(4 - pdist(centres, "sqeuclidean"), (centres**2).sum(1) - (x[0] - 1) ** 2)

    return Task(f"discs-{k}", lambda x: x[0], [(1, 8)] + [(-5, 5)] * (2 * k), _RADII[k], overlaps)


def _pooling(case: int) -> Task:
    """Haverly's three problems: two feeds share a pool, and a third is blended in directly."""
    price, demand, f_star = [(16, 100, -400), (16, 600, -600), (13, 100, -750)][case]

    def cost(x: Array) -> float:
        return np.dot([6, price, 10 - 9, 10 - 15, -9, -15, 0], x)

    def quality(x: Array) -> list[float]:
        _, _, direct_x, direct_y, pool_x, pool_y, sulphur = x
        return [
            (sulphur - 2.5) * pool_x - 0.5 * direct_x,
            (sulphur - 1.5) * pool_y + 0.5 * direct_y,
        ]

    flows = [[1, 1, 0, 0, -1, -1, 0], [0, 0, 1, 0, 1, 0, 0], [0, 0, 0, 1, 0, 1, 0]]
    return Task(
        f"pooling-{case + 1}",
        cost,
        [(0, 800)] * 2 + [(0, demand), (0, 200)] * 2 + [(1, 3)],
        f_star,
        quality,
        lambda x: 3 * x[0] + x[1] - x[6] * (x[4] + x[5]),
        LinearConstraint(flows, [0, -np.inf, -np.inf], [0, demand, 200]),
    )


def _ripples(n: int, seed: int) -> Task:
    """Rastrigin's function on planes through its lowest point."""
    rng = np.random.default_rng([seed, n])
    centre, planes = rng.uniform(-2, 2, n), rng.normal(size=(1 + n // 6, n))
    return Task(
        f"ripples-{n}",
        lambda x: np.sum((x - centre) ** 2 + 4 - 4 * np.cos(2 * pi * (x - centre))),
        [(-5, 5)] * n,
        0,
        linear=LinearConstraint(planes, planes @ centre, planes @ centre),
    )


def _islands(n: int, seed: int) -> Task:
    """Only the surroundings of the points of a turned lattice are feasible."""
    rng = np.random.default_rng([seed, n])
    centre, turn = rng.uniform(-2, 2, n), ortho_group.rvs(n, random_state=rng)
    weights, aim = np.append(1, 10 ** rng.uniform(0, 1, n - 1)), 0.4 * np.eye(n)[0]
    return Task(
        f"islands-{n}",
        lambda x: weights @ (turn @ (x - centre) - aim) ** 2,
        [(-5, 5)] * n,
        (0.4 - asin(0.5) / pi) ** 2,
        lambda x: np.sum(np.sin(pi * turn @ (x - centre)) ** 2) - 0.25,
    )


def _tasks(seed: int) -> tuple[Task, ...]:
    return (
        *map(_points, list(_SPREADS)[seed::2]),
        *map(_discs, list(_RADII)[seed::2]),
        *map(_pooling, [[0, 2], [1]][seed]),
        *(_ripples(n + seed, seed) for n in (4, 8, 14)),
        *(_islands(n + seed, seed) for n in (3, 6)),
    )


TUNE, REPORT = _tasks(0), _tasks(1)
