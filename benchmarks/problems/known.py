"""Landscapes whose local minima are all known: by brute force, or by construction.

A minimum is a connected set, so a whole valley is one. Each instance has its variables moved and
stretched, and its values scaled and shifted.
"""

import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from math import pi
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from . import planar
from .case import Array, Gradient, Objective
from .symbolic import Formula, Term, Terms, cos, differentiate, exp, sin

_GRID = 161  # points per axis, of the brute-force search
_NEAR = 2e-3  # share of the box, within which a point is at a minimum
_CIRCLE = np.array([(np.cos(angle), np.sin(angle)) for angle in np.linspace(0, 2 * pi, 721)])

Distances = Callable[[Array], Array]  # from a point to each minimum


class Known(NamedTuple):
    name: str
    family: str
    fun: Objective
    jac: Gradient
    bounds: Array
    count: int
    which: Callable[[Array], int | None]  # the minimum at which a point lies, if any


class _Plain(NamedTuple):
    """Before it is moved and scaled."""

    fun: Objective
    jac: Gradient
    bounds: Array
    distances: Distances


def _brute_force(formula: Formula, *bounds: tuple[float, float]) -> _Plain:
    """Polish every point of a grid that no neighbour undercuts, and keep the distinct ends."""
    fun, jac = differentiate(formula, 2)
    grid = np.stack(np.meshgrid(*(np.linspace(*pair, _GRID) for pair in bounds)), axis=-1)
    values = np.apply_along_axis(fun, -1, grid)
    box, found = np.array(bounds, dtype=float), list[Array]()
    width = np.ptp(box, axis=1)
    for x in grid[values <= ndimage.minimum_filter(values, 3, mode="nearest")]:
        for _ in range(_GRID):  # a cell at a time, so as not to leap out of a shallow basin
            cell = np.clip(x[:, None] + np.outer(width, [-1, 1]) / _GRID, box[:, :1], box[:, 1:])
            options = {"ftol": 0, "gtol": 1e-12}
            start, x = x, optimize.minimize(fun, x, jac=jac, bounds=cell, options=options).x
            if (np.abs(x - start) < 1e-6 * width).all():
                break
        ring = np.clip(x + _NEAR * width * _CIRCLE, *box.T)  # a saddle can stop a descent too
        if min(map(fun, ring)) < fun(x) - 1e-12:
            continue
        if all((np.abs(x - other) > _NEAR * width).any() for other in found):
            found.append(x)
    return _Plain(fun, jac, box, lambda x: np.abs(np.array(found) - x).max(axis=1))


def _built(formula: Formula, n: int, distances: Callable[[Array], object]) -> _Plain:
    box = np.array([(-3.0, 3.0)] * n)
    return _Plain(*differentiate(formula, n), box, lambda x: np.abs(np.ravel(distances(x))))


def _mirrored(seed: int, point: Terms) -> Term:
    """A bowl with Gaussian wells in pairs, so that f(x) = f(-x)."""
    x, y = point
    wells = np.random.default_rng(seed).uniform([-2, -2, 1], [2, 2, 3], (3, 3)).tolist()
    dips = (
        depth * exp(-3 * ((x - sign * a) ** 2 + (y - sign * b) ** 2))
        for a, b, depth in wells
        for sign in (1, -1)
    )
    return 0.1 * (x**2 + y**2) - sum(dips)


def _square(point: Terms) -> Term:
    return sum(v**2 for v in point)


def _floors(*centres: float) -> _Plain:
    """Discs of radius 0.8 on which f is level, with a smooth rise around each."""

    def offsets(x: Array) -> Array:
        return x - np.array([[centre, 0.0] for centre in centres])

    def distances(x: Array) -> Array:
        return np.maximum(np.linalg.norm(offsets(x), axis=1) - 0.8, 0.0)

    def jac(x: Array) -> Array:
        way = offsets(x)[distances(x).argmin()]
        return 2 * distances(x).min() * way / max(np.linalg.norm(way), 0.8)

    return _Plain(lambda x: distances(x).min() ** 2, jac, np.array([(-3.0, 3.0)] * 2), distances)


_radius = np.linalg.norm
_FAMILIES: dict[str, dict[str, Callable[[], _Plain]]] = {
    "textbook": {
        formula.__name__: partial(_brute_force, formula, *bounds)
        for formula, *bounds in (
            (planar.bird, (-2 * pi, 2 * pi), (-2 * pi, 2 * pi)),
            (planar.branin, (-5, 10), (0, 15)),
            (planar.camel3, (-3, 3), (-3, 3)),
            (planar.camel6, (-3, 3), (-2, 2)),
            (planar.egg_crate, (-4, 4), (-4, 4)),
            (planar.goldstein_price, (-2, 2), (-2, 2)),
            (planar.himmelblau, (-5, 5), (-5, 5)),
            (planar.mccormick, (-1.5, 4), (-3, 3)),
            (planar.price2, (-7, 7), (-7, 7)),
            (planar.treccani, (-5, 5), (-5, 5)),
        )
    },
    "symmetric": {
        **{
            f"mirrored-{seed}": partial(_brute_force, partial(_mirrored, seed), (-3, 3), (-3, 3))
            for seed in range(4)
        },
        "lattice": partial(_brute_force, lambda p: sin(p[0]) ** 2 + sin(p[1]) ** 2, *[(-7, 7)] * 2),
        "beats": partial(
            _brute_force, lambda p: cos(p[0]) + 0.7 * cos(3 * p[0]) + p[1] ** 2, (-10, 10), (-1, 1)
        ),
        "quartic wells": partial(
            _built, lambda p: (p[0] ** 2 - 1) ** 4 + p[1] ** 2, 2, lambda x: x[0] - [1, -1]
        ),
    },
    "valleys": {
        name: partial(_built, *arguments)
        for name, arguments in {
            "line": (lambda p: (p[0] + 2 * p[1] - 1) ** 2, 2, lambda x: x[0] + 2 * x[1] - 1),
            "parabola": (lambda p: (p[1] - p[0] ** 2 + 2) ** 2, 2, lambda x: x[1] - x[0] ** 2 + 2),
            "sphere": (lambda p: (_square(p) - 1) ** 2, 3, lambda x: _radius(x) - 1),
            "rings": (
                lambda p: ((_square(p) - 1) * (_square(p) - 4)) ** 2,
                2,
                lambda x: _radius(x) - np.array([1, 2]),
            ),
            "ring and well": (
                lambda p: _square(p) * (_square(p) - 4) ** 2,
                2,
                lambda x: _radius(x) - np.array([0, 2]),
            ),
            "stripes": (
                lambda p: sin(1.3 * p[0] + 0.5 * sin(2 * p[1])) ** 2,
                2,
                lambda x: 1.3 * x[0] + 0.5 * np.sin(2 * x[1]) - np.array([-pi, 0, pi]),
            ),
            "branches": (
                lambda p: (p[0] * p[1] - 1) ** 2,
                2,
                lambda x: np.abs(x[0] * x[1] - 1) + (x[0] * np.array([1, -1]) < 0),
            ),
        }.items()
    }
    | {"floor": partial(_floors, 0.5), "floors": partial(_floors, -1.0, 1.0)},
}
FAMILIES = tuple(_FAMILIES)


@cache
def _plain(family: str, name: str) -> _Plain:
    return _FAMILIES[family][name]()


def landscape(family: str, name: str, instance: int) -> Known:
    """Instance 0 is the landscape as it is written."""
    plain, rng = _plain(family, name), np.random.default_rng([zlib.crc32(name.encode()), instance])
    n, varied = len(plain.bounds), instance > 0
    stretch, weight = 10 ** (varied * rng.uniform(-3, 3, n)), 10 ** (varied * rng.uniform(-6, 6))
    shift, level = varied * rng.normal(0, 5, n), weight * (instance % 2) * rng.normal(0, 10)
    near = _NEAR * np.ptp(plain.bounds, axis=1).max()

    def which(x: Array) -> int | None:
        distances = plain.distances(x / stretch - shift)
        return int(distances.argmin()) if distances.min() <= near else None

    return Known(
        name,
        family,
        lambda x: level + weight * plain.fun(x / stretch - shift),
        lambda x: weight * plain.jac(x / stretch - shift) / stretch,
        (plain.bounds + shift[:, None]) * stretch[:, None],
        plain.distances(plain.bounds[:, 0]).size,
        which,
    )


def landscapes(family: str, instances: int) -> Iterator[Known]:
    return (landscape(family, name, k) for name in _FAMILIES[family] for k in range(instances))
