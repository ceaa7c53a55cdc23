"""The default search waits longer where its best minimum is rarely reached."""

import re

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import bgo


def patience_of(result):
    assert result.stopped_by == "patience"
    return float(re.search(r"patience=(\d+)", result.message)[1])


def bowl_with_wells(centres, depths, spread):
    def fun(x):
        d = x - centres
        wells = depths * np.exp(-(d * d).sum(axis=1) / spread)
        return 1 + 0.2 * x @ x - wells.sum(), 0.4 * x + 2 / spread * wells @ d

    return fun


def wells(seed):
    """Eight narrow wells near the corners of a cube. The first is much the deepest."""
    rng = np.random.default_rng(seed)
    corners = rng.permutation(np.array(np.meshgrid(*[[-0.55, 0.55]] * 3)).reshape(3, -1).T)
    centres = corners + rng.uniform(-0.2, 0.2, corners.shape)
    return bowl_with_wells(centres, np.append(2.0, rng.uniform(0.6, 1.2, 7)), 0.008), centres[0]


def test_a_rare_best_minimum_earns_a_longer_wait_than_a_lone_one():
    box = [(-1, 1)] * 3
    lone = bgo.minimize(lambda x: ((x - 0.3) @ (x - 0.3), 2 * x - 0.6), bounds=box, jac=True, rng=0)
    rare = bgo.minimize(wells(0)[0], bounds=box, jac=True, rng=0)
    assert patience_of(rare) > 3 * patience_of(lone)
    assert rare.nfev > 3 * lone.nfev


def test_the_deepest_of_several_narrow_wells_is_found_before_the_search_stops():
    found = 0
    for seed in range(12):
        fun, deepest = wells(seed)
        result = bgo.minimize(fun, bounds=[(-1, 1)] * 3, jac=True, rng=seed)
        found += np.abs(result.x - deepest).max() < 0.01
    assert found >= 11


@pytest.mark.parametrize("patience", [30, 200])
def test_a_patience_that_is_given_holds_whatever_the_descents_show(patience):
    options = {"patience": patience}
    result = bgo.minimize(wells(1)[0], bounds=[(-1, 1)] * 3, jac=True, rng=0, options=options)
    assert patience_of(result) == patience


@pytest.mark.parametrize("factor", [-1, 0, 0.3])
@pytest.mark.parametrize("offset", [0, 20])
def test_small_gains_do_not_keep_a_wrong_gradient_going(factor, offset):
    def jac(x):
        return rosen_der(x) * [1, factor] + offset

    given = {"bounds": [(-3, 3)] * 2, "options": {"patience": 200}, "rng": 2}
    result = bgo.minimize(rosen, jac=jac, **given)
    assert not result.success and result.nfev + result.njev < 2500
