"""Constrained problems with many minima: packings, pooling, ripples, islands and cliques."""

from math import asin, pi

import numpy as np
from scipy.optimize import LinearConstraint, minimize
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


def _ripples_on_a_ball(n: int, seed: int, surface: bool) -> Task:
    """The lowest point is on the sphere, and a slope presses it outwards."""
    rng = np.random.default_rng([seed, n, surface])
    centre = rng.uniform(-3, 3, n)

    def outside(x: Array) -> float:
        return x @ x - centre @ centre

    def fun(x: Array) -> float:
        return np.sum((x - centre) ** 2 + 4 - 4 * np.cos(2 * pi * (x - centre))) - 0.3 * outside(x)

    rule = {"equal" if surface else "below": outside}
    return Task(f"{'sphere' if surface else 'ball'}-{n}", fun, [(-5, 5)] * n, 0, **rule)


def _dispatch(n: int, seed: int) -> Task:
    """Plants with wavy costs share a demand. Dynamic programming on a grid finds the best wells."""
    rng = np.random.default_rng([seed, n])
    a, b, height, rate = rng.uniform([0.05, 1, 0.5, 2], [0.2, 2, 2, 5], (n, 4)).T
    grid, demand = np.linspace(0, 10, 501), 5.0 * n

    def costs(x: Array) -> Array:
        return a * x * x + b * x + height * (1 - np.cos(rate * x))

    least, choices = np.zeros(1), []
    for own in costs(grid[:, None]).T:
        table = np.full((grid.size, least.size + grid.size - 1), np.inf)
        for k, cost in enumerate(own):
            table[k, k : k + least.size] = least + cost
        least, choices = table.min(axis=0), [table.argmin(axis=0), *choices]
    left, x = round(demand / grid[1]), np.empty(0)
    for choice in choices:
        left, x = left - choice[left], np.append(grid[choice[left]], x)
    given = {"bounds": [(0, 10)] * n, "constraints": LinearConstraint(np.ones(n), demand, demand)}
    f_star = minimize(lambda x: costs(x).sum(), x, method="SLSQP", tol=1e-12, **given).fun
    return Task(
        f"dispatch-{n}",
        lambda x: costs(x).sum(),
        given["bounds"],
        f_star,
        linear=given["constraints"],
    )


def _ordered(n: int, seed: int) -> Task:
    """Knots in rising order, each with a wavy cost of its own."""
    rng = np.random.default_rng([seed, n])
    centre, rates = np.sort(rng.uniform(0, 10, n)), rng.uniform(3, 8, n)
    return Task(
        f"ordered-{n}",
        lambda x: np.sum(0.2 * np.abs(x - centre) ** 1.5 + 1 - np.cos(rates * (x - centre))),
        [(0, 10)] * n,
        0,
        linear=LinearConstraint(np.diff(np.eye(n), axis=0), 0),
    )


def _clique(n: int, seed: int) -> Task:
    """Motzkin and Straus's quadratic on the simplex, for a random graph."""
    edges = np.triu(np.random.default_rng([seed, n]).random((n, n)) < 0.55, 1)
    edges = edges | edges.T

    def largest(among: Array) -> int:
        later = (among[k + 1 :][edges[v, among[k + 1 :]]] for k, v in enumerate(among))
        return max((1 + largest(rest) for rest in later), default=0)

    return Task(
        f"clique-{n}",
        lambda x: -x @ edges @ x - 0.5 * x @ x,
        [(0, 1)] * n,
        0.5 / largest(np.arange(n)) - 1,
        linear=LinearConstraint(np.ones(n), 1, 1),
    )


def _tasks(seed: int) -> tuple[Task, ...]:
    return (
        *map(_points, list(_SPREADS)[seed::2]),
        *map(_discs, list(_RADII)[seed::2]),
        *map(_pooling, [[0, 2], [1]][seed]),
        *(_ripples(n + seed, seed) for n in (4, 8, 14)),
        *(_islands(n + seed, seed) for n in (3, 6)),
        *(_ripples_on_a_ball(n + seed, seed, on) for n in (5, 10) for on in (False, True)),
        *(_dispatch(n + seed, seed) for n in (6, 12)),
        *(_ordered(n + seed, seed) for n in (6, 12)),
        *(_clique(n + seed, seed) for n in (18, 28)),
    )


TUNE, REPORT = _tasks(0), _tasks(1)
