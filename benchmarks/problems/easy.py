"""The easy set: many variables, but a few descents from random points find the minimum.

It measures what one descent costs. The minima are the best that restarted L-BFGS-B finds, and
`python -m benchmarks.problems.easy_minima` repeats that search.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .case import Array, Case, Gradient, Landscape, Objective, build
from .pairs import pair_sum

_TOLERANCE = 1e-6  # relative: the two minima for 37 charges differ by only 1.6e-5
_STARTS = 3  # instances of each landscape, which differ only in their start
_CORE = 1e-24  # added to squared lengths, as charges can coincide on a bound
_THOMSON = {22: 185.287536, 37: 560.618888, 38: 593.038504, 46: 886.167114}
_MIXTURES = {  # by components and dimensions
    (3, 1): 268.098892,
    (3, 2): 432.908621,
    (4, 1): 337.716691,
    (4, 2): 477.021706,
    (5, 2): 460.708545,
    (4, 3): 565.625482,
}
_SAMPLES = 200


def _coulomb(charges: int) -> tuple[Objective, Gradient]:
    def energy(r2: Array) -> float:
        return float((1 / np.sqrt(r2 + _CORE)).sum())

    def slope(r2: Array) -> Array:
        return -0.5 / ((r2 + _CORE) * np.sqrt(r2 + _CORE))

    return pair_sum(np.transpose(np.triu_indices(charges, 1)), charges, 3, energy, slope)


def thomson_angles(_rng: np.random.Generator, charges: int) -> Landscape:
    """Charges on a sphere. The variables are all polar angles, then all azimuths."""
    energy, forces = _coulomb(charges)

    def place(x: Array) -> tuple[Array, Array, Array]:
        s, c = np.sin(x).reshape(2, -1), np.cos(x).reshape(2, -1)
        return np.array([s[0] * c[1], s[0] * s[1], c[0]]).T.ravel(), s, c

    def jac(x: Array) -> Array:
        points, s, c = place(x)
        gx, gy, gz = forces(points).reshape(-1, 3).T
        polar = c[0] * (gx * c[1] + gy * s[1]) - gz * s[0]
        return np.concatenate([polar, s[0] * (gy * c[1] - gx * s[1])])

    upper = np.repeat([np.pi, 2 * np.pi], charges)
    return Landscape(lambda x: energy(place(x)[0]), jac, 0, upper, 2 * charges, _THOMSON[charges])


def thomson_vectors(_rng: np.random.Generator, charges: int) -> Landscape:
    """Charges on a sphere. Each has three variables, which give its direction."""
    energy, forces = _coulomb(charges)

    def place(x: Array) -> tuple[Array, Array]:
        vectors = x.reshape(-1, 3)
        lengths = np.sqrt((vectors * vectors).sum(axis=1, keepdims=True) + _CORE)
        return vectors / lengths, lengths

    def jac(x: Array) -> Array:
        points, lengths = place(x)
        g = forces(points).reshape(-1, 3)
        return ((g - points * (g * points).sum(axis=1, keepdims=True)) / lengths).ravel()

    return Landscape(lambda x: energy(place(x)[0]), jac, -1, 1, 3 * charges, _THOMSON[charges])


def mixture(_rng: np.random.Generator, k: int, dim: int) -> Landscape:
    """The negative log-likelihood of k round Gaussians, less a constant.

    The variables are the log odds of each component but the first, the widths, then the means.
    """
    rng = np.random.default_rng([k, dim])
    strata = np.array([rng.permutation(k) for _ in range(dim)]).T + rng.uniform(0.3, 0.7, (k, dim))
    labels = rng.choice(k, _SAMPLES, p=rng.dirichlet(np.full(k, 8)))
    scatter = rng.uniform(0.6, 1.3, (k, 1))[labels] * rng.normal(size=(_SAMPLES, dim))
    data = ((16 * strata / k - 8)[labels] + scatter).T.copy()

    def terms(x: Array) -> tuple[float, Array, Array, Array]:
        odds, widths = np.exp(np.concatenate([[0], x[: k - 1]])), x[k - 1 : 2 * k - 1]
        z = (data - x[2 * k - 1 :].reshape(k, dim, 1)) / widths[:, None, None]
        weights = odds / odds.sum()
        logs = np.log(weights / widths**dim)[:, None] - 0.5 * (z * z).sum(axis=1)
        top = logs.max(axis=0)
        densities = np.exp(np.maximum(logs - top, -200))  # the cap avoids slow subnormal numbers
        total = densities.sum(axis=0)
        return -float((top + np.log(total)).sum()), densities / total, z, weights

    def jac(x: Array) -> Array:
        (_, shares, z, weights), widths = terms(x), x[k - 1 : 2 * k - 1]
        counts, pulls = shares.sum(axis=1), shares[:, None] * z
        by_width = (dim * counts - (pulls * z).sum(axis=(1, 2))) / widths
        by_mean = -pulls.sum(axis=2) / widths[:, None]
        return np.concatenate([(_SAMPLES * weights - counts)[1:], by_width, by_mean.ravel()])

    lower, upper = np.repeat([[-3, 0.3, -10], [3, 5, 10]], [k - 1, k, k * dim], axis=1)
    return Landscape(lambda x: terms(x)[0], jac, lower, upper, lower.size, _MIXTURES[k, dim])


# Family, its generator, then the generator's arguments for tuning and for the report.
_FAMILIES = (
    ("thomson-angles", thomson_angles, [(22,), (38,), (46,)], [(37,)]),
    ("thomson-vectors", thomson_vectors, [(22,), (38,), (46,)], [(37,)]),
    ("mixture-1d", mixture, [(3, 1)], [(4, 1)]),
    ("mixture-2d", mixture, [(4, 2)], [(3, 2), (5, 2)]),
    ("mixture-3d", mixture, [(4, 3)], []),
)


def cases(split: str) -> Iterator[Case]:
    for family, make, tune, report in _FAMILIES:
        for args in tune if split == "tune" else report:
            for instance in range(1, _STARTS + 1):
                case = build(family, split, make, *args, instance=instance)
                yield replace(case, tolerance=_TOLERANCE * abs(case.f_star))
