"""Atomic clusters in free Cartesian coordinates, so n is three times the number of atoms.

The energies are the published putative global minima: Wales and Doye (1997) for Lennard-Jones,
Doye and Wales (1997) for Morse.
"""

from collections.abc import Callable

import numpy as np

from .case import Array, Landscape
from .pairs import pair_sum

_LENNARD_JONES = {
    6: -12.712062,
    7: -16.505384,
    8: -19.821489,
    9: -24.113360,
    10: -28.422532,
    11: -32.765970,
    12: -37.967600,
    13: -44.326801,
    15: -52.322627,
    16: -56.815742,
    19: -72.659782,
    20: -77.177043,
    25: -102.372663,
    26: -108.315616,
    38: -173.928427,
}
_MORSE = {  # by atoms and range parameter
    (6, 6): -12.487810,
    (7, 6): -16.207580,
    (8, 6): -19.327420,
    (9, 6): -23.417190,
    (10, 6): -27.473283,
    (11, 6): -31.521880,
    (12, 6): -36.400278,
    (13, 6): -42.439863,
    (13, 10): -39.662975,
    (13, 14): -37.258877,
}
_CORE = 1e-12  # added to squared distances, as atoms can coincide in a corner of the box


def lennard_jones(rng: np.random.Generator, atoms: int) -> Landscape:
    def energy(r2: Array) -> float:
        s = 1 / (r2 + _CORE)
        s6 = s * s * s
        return 4 * float(s6 @ (s6 - 1))

    def slope(r2: Array) -> Array:
        s = 1 / (r2 + _CORE)
        s6 = s * s * s
        return s * s6 * (12 - 24 * s6)

    return _cluster(rng, atoms, energy, slope, _LENNARD_JONES[atoms])


def morse(rng: np.random.Generator, atoms: int, rho: int) -> Landscape:
    def energy(r2: Array) -> float:
        decay = np.exp(rho - rho * np.sqrt(r2 + _CORE))
        return float(decay @ (decay - 2))

    def slope(r2: Array) -> Array:
        r = np.sqrt(r2 + _CORE)
        decay = np.exp(rho - rho * r)
        return rho * decay * (1 - decay) / r

    return _cluster(rng, atoms, energy, slope, _MORSE[atoms, rho])


def _cluster(
    rng: np.random.Generator,
    atoms: int,
    energy: Callable[[Array], float],
    slope: Callable[[Array], Array],
    f_star: float,
) -> Landscape:
    fun, jac = pair_sum(np.transpose(np.triu_indices(atoms, 1)), atoms, 3, energy, slope)
    # Wide enough to hold the best structure in any orientation, whatever the shifts.
    half_width = 0.8 * atoms ** (1 / 3) + 0.2
    centre = rng.uniform(-0.2, 0.2, 3 * atoms)
    return Landscape(fun, jac, centre - half_width, centre + half_width, 3 * atoms, f_star)
