"""Wells with a crease through the bottom, along which descents stall at different places."""

import numpy as np
import pytest

import bgo

CENTRES = np.array([[-2.0, -2.0], [2.0, -1.5], [0.0, 2.0]])
DEPTHS = np.array([0.0, 0.3, 0.6])


@pytest.mark.parametrize("seed", range(4))
def test_creased_wells_above_the_lowest_are_listed_once_each(seed):
    rng = np.random.default_rng(seed)
    turns = np.linalg.qr(rng.normal(size=(3, 2, 2)))[0] * rng.uniform(2, 6, (3, 2, 1))

    def fun(x):
        across, along = np.einsum("kij,kj->ik", turns, x - CENTRES)
        return np.min(DEPTHS + np.abs(across) + along**2)

    starts = np.repeat(CENTRES, 4, axis=0) + rng.uniform(-0.3, 0.3, (12, 2))
    result = bgo.minimize(
        fun, starts, bounds=[(-4, 4)] * 2, method="multistart", attempts_max=3, rng=seed
    )
    assert np.array([m.x for m in result.minima]) == pytest.approx(CENTRES, abs=0.01)
    assert [m.fun for m in result.minima] == pytest.approx(DEPTHS, abs=1e-4)
