"""Sampling, the side-by-side combinator, and each move of the default search."""

from itertools import islice

import numpy as np
import pytest
from helpers import BOX, well, well_jac
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import bgo
from bgo.model.record import LHSReport
from bgo.solvers.sampling import distributed_hypercube, unit_points
from bgo.solvers.search.auto.quadratic import FULL, Quadratic

seeds = st.integers(0, 10**6)


@given(seed=seeds, n=st.integers(1, 6), count=st.integers(1, 20), duplication=st.integers(1, 6))
def test_every_coordinate_of_a_hypercube_is_a_permutation(seed, n, count, duplication):
    cells = distributed_hypercube(n, count, duplication, np.random.default_rng(seed))
    assert np.sort(cells, axis=0).T.tolist() == [list(range(count))] * n


def test_the_hypercube_is_better_spaced_than_a_random_one():
    rng = np.random.default_rng(0)
    improved = [pdist(distributed_hypercube(3, 20, 5, rng)).min() for _ in range(30)]
    plain = [pdist(rng.random((20, 3)).argsort(axis=0)).min() for _ in range(30)]
    assert np.mean(improved) > 1.2 * np.mean(plain)


@pytest.mark.parametrize("strategy", [2, 3])
def test_hypercube_strategies_fill_every_slice(strategy):
    options = bgo.Options(sampling_strategy=strategy, hypercube_discretization=8)
    stream = unit_points(3, options, np.random.default_rng(0), LHSReport(), [])
    for _ in range(2):
        cells, within = np.divmod(8 * np.array(list(islice(stream, 8))), 1)
        assert np.sort(cells, axis=0).T.tolist() == [list(range(8))] * 3
        assert (within == 0.5).all() == (strategy == 2)


def test_too_large_a_hypercube_is_refused():
    options = {"sampling_strategy": 2, "hypercube_discretization": 1000}
    with pytest.raises(ValueError, match="hypercube_discretization"):
        bgo.minimize(well, bounds=BOX * 50, options=options)


@given(seed=seeds, n=st.integers(1, 5))
def test_a_robust_trend_ignores_outliers(seed, n):
    rng = np.random.default_rng(seed)
    root, centre = rng.normal(size=(n + 3, n)), rng.uniform(-0.5, 0.5, n)
    points = rng.uniform(-1, 1, (200, n))
    values = np.sum(((points - centre) @ root.T) ** 2, axis=1)
    values[:10] -= 3
    assert Quadratic(FULL, points, values, robust=True).minimiser() == pytest.approx(
        centre, abs=1e-3
    )


@pytest.mark.parametrize("budget", [None, 300])
@pytest.mark.parametrize("move", bgo.Options().moves)
def test_any_move_can_work_alone(move, budget):
    result = bgo.minimize(
        well, [1, 1], bounds=BOX, jac=well_jac, max_evals=budget, rng=0, options={"moves": [move]}
    )
    assert result.success and result.fun < -0.61


def test_a_rotated_rippled_bowl_is_solved():
    rng = np.random.default_rng(1)
    waves, centre = 6 * np.linalg.qr(rng.normal(size=(12, 12)))[0], rng.uniform(-3, 3, 12)

    def bowl(x):
        d = x - centre
        return d @ d + 5 * np.sum(1 - np.cos(waves @ d)), 2 * d + 5 * np.sin(waves @ d) @ waves

    result = bgo.minimize(bowl, bounds=[(-5, 5)] * 12, jac=True, target=1e-6, max_evals=6000, rng=0)
    assert result.success


def calls_to_find_a_pit(centre, spread, seed):
    def pitted(x):
        d = x - centre
        pit = 2 * np.exp(-(d @ d) / spread)
        return x @ x - pit, 2 * x + 2 / spread * pit * d

    box = [(-1, 1)] * len(centre)
    result = bgo.minimize(pitted, bounds=box, jac=True, target=-1, max_evals=3000, rng=seed)
    return result.nfev if result.success else np.inf


def test_a_narrow_well_on_a_slope_is_found():
    assert calls_to_find_a_pit([0.4, -0.3, 0.5], 0.005, 0) < np.inf


def test_a_minimum_at_zero_does_not_hold_up_the_search_for_a_narrow_well():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 15)
    centres = 0.65 * np.column_stack([np.cos(angles), np.sin(angles)])
    calls = [calls_to_find_a_pit(centre, 0.001, seed) for seed, centre in enumerate(centres)]
    assert np.median(calls) < 400
