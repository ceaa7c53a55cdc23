"""CMA-ES, alone and as a move of the default search, and the views that the search takes."""

import numpy as np
import pytest
from helpers import Spy, well, well_jac
from scipy.optimize import rosen, rosen_der

import bgo
from bgo.solvers.search.cma.distribution import Distribution, default_population


def rotation(n, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


def test_the_distribution_learns_a_rotated_ellipsoid():
    n, rng = 6, np.random.default_rng(0)
    root = np.logspace(0, 3, n)[:, None] * rotation(n)
    distribution = Distribution(np.ones(n), np.full(n, 0.5), default_population(n))
    for _ in range(350):
        z, x = distribution.draw(rng)
        distribution.learn(z[np.argsort(((x @ root.T) ** 2).sum(axis=1))])
    assert np.abs(distribution.mean).max() < 1e-7
    # The covariance has become a multiple of the inverse Hessian, whose condition is 1e6.
    x = np.vstack([distribution.draw(rng)[1] for _ in range(100)]) - distribution.mean
    assert np.linalg.cond(np.cov(root @ x.T)) < 30


def stairs(x):
    z = np.logspace(0, 1, x.size) * (rotation(x.size) @ (x - 1.3))
    return np.sum(np.round(z) ** 2) + 1e-4 * abs(z[0])


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_staircase_is_descended(batch_size):
    result = bgo.minimize(
        stairs, bounds=[(-5, 5)] * 6, target=1e-3, max_evals=12_000, batch_size=batch_size, rng=0
    )
    assert result.stopped_by == "target"


def test_evolution_costs_a_smooth_function_with_a_gradient_nothing():
    def points(moves):
        fun = Spy(well)
        options = {"moves": moves}
        bgo.minimize(fun, bounds=[(-2, 2)] * 4, jac=well_jac, max_evals=800, rng=0, options=options)
        return np.array(fun.points)

    moves = bgo.Options().moves
    assert np.array_equal(points(moves), points([move for move in moves if move != "evolve"]))


def test_the_six_older_moves_still_count_as_all_under_another_method():
    options = {"moves": ["screen", "probe", "hop", "redraw", "trend", "scout"]}
    assert bgo.minimize(well, bounds=[(-2, 2)] * 2, method="probe", options=options, rng=0).success


def test_a_paused_descent_is_taken_up_again_and_finished():
    lines = []

    class Lines:
        write = lines.append

    result = bgo.minimize(
        lambda x: 1e3 + rosen(x),
        [-40, 1600],
        bounds=[(-50, 50), (-50, 2000)],
        jac=rosen_der,
        scale="linear",
        rng=0,
        options={"print_level": 2, "out": Lines()},
    )
    first = next(line for line in lines if "move=start" in line)
    assert float(first.split(" f=")[1].split()[0]) > 1e3 + 1
    assert result.x == pytest.approx([1, 1], abs=1e-5) and len(result.minima) == 1
