"""Relax 13 Lennard-Jones atoms from a random start. The published minimum is -44.326801."""

import numpy as np

import bgo

ATOMS = 13


def energy_and_gradient(x):
    positions = x.reshape(ATOMS, 3)
    gaps = positions[:, None] - positions
    # Keeps atoms that meet in a corner of the box finite; an atom is infinitely far from itself.
    squares = (gaps**2).sum(axis=2) + 1e-12
    np.fill_diagonal(squares, np.inf)
    sixth = squares**-3
    pull = (24 * sixth - 48 * sixth**2) / squares
    return 2 * (sixth**2 - sixth).sum(), (pull[:, :, None] * gaps).sum(axis=1).ravel()


def relax(seed):
    start = np.random.default_rng(seed).uniform(-2, 2, 3 * ATOMS)
    bounds = [(-2, 2)] * (3 * ATOMS)
    return bgo.minimize(
        energy_and_gradient, start, bounds=bounds, jac=True, max_evals=10_000, rng=seed
    )


if __name__ == "__main__":
    print(relax(seed=0))
