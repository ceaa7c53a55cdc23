"""Multiplying f by a power of two is exact, so it must change none of the points asked for."""

import numpy as np
import pytest

import bgo


def ripples(d):
    return 1 + d @ d + np.sum(3 - 3 * np.cos(5 * d)), 2 * d + 15 * np.sin(5 * d)


def bowl(d):
    return np.sum(d**2 + d**4), 2 * d + 4 * d**3


def kinks(d):
    return np.sum(np.abs(d * d - 1) + 0.3 * d), 2 * d * np.sign(d * d - 1) + 0.3


def tiny_well(d):
    height = np.sqrt(1 + np.sum((1e8 * d) ** 2))
    return height, 1e16 * d / height


# The function, its bounds, and how far from zero its centre may lie.
LANDSCAPES = {
    "ripples": (ripples, (-4, 5), 2),
    "ripples in a wide box": (ripples, (-5000, 5000), 2000),
    "bowl without bounds": (bowl, (None, None), 2),
    "bowl over decades": (bowl, (1e-4, 1e3), 2),
    "kinks": (kinks, (-3, 3), 0.5),
    "tiny well": (tiny_well, (0, 1), 1e-7),
}


@pytest.mark.parametrize("given", [False, True], ids=["differences", "gradient"])
@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize("name", LANDSCAPES)
def test_the_points_do_not_depend_on_the_unit_of_f(method, name, n, given):
    landscape, bounds, reach = LANDSCAPES[name]
    centre = reach * np.random.default_rng(n).uniform(0.3, 1, n)

    def points(unit):
        result = bgo.minimize(
            lambda x: unit * landscape(x - centre)[0],
            np.full(n, 0.7),
            bounds=[bounds] * n,
            jac=(lambda x: unit * landscape(x - centre)[1]) if given else None,
            method=method,
            max_evals=400,
            history=True,
            rng=0,
        )
        return [each.x.tolist() for each in result.history]

    assert points(2.0**-50) == points(2.0**40)
