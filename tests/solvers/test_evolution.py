"""Populations, alone and as lines of the default search, and the views that the search takes."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Spy, well, well_jac
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, rosen, rosen_der

import bgo
from bgo.model.requests import at_once
from bgo.solvers.search.cma.distribution import Distribution, default_population
from bgo.solvers.search.differential import DifferentialRun
from bgo.solvers.search.pairs import Pairs
from bgo.solvers.search.window import Window


def rotation(n, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


def test_the_distribution_learns_a_rotated_ellipsoid():
    n, rng = 6, np.random.default_rng(0)
    root = np.logspace(0, 3, n)[:, None] * rotation(n)
    distribution = Distribution(np.ones(n), np.full(n, 0.5), default_population(n), np.inf)
    for _ in range(350):
        z, x = distribution.draw(rng)
        distribution.learn(z[np.argsort(((x @ root.T) ** 2).sum(axis=1))])
    assert np.abs(distribution.mean).max() < 1e-7
    # The covariance has become a multiple of the inverse Hessian, whose condition is 1e6.
    x = np.vstack([distribution.draw(rng)[1] for _ in range(100)]) - distribution.mean
    assert np.linalg.cond(np.cov(root @ x.T)) < 30


def test_many_variables_learn_their_scales_without_a_matrix():
    n, rng = 150, np.random.default_rng(0)
    scales = np.logspace(0, 2, n)
    distribution = Distribution(np.ones(n), np.full(n, 0.5), default_population(n), np.inf)
    for _ in range(1500):
        z, x = distribution.draw(rng)
        distribution.learn(z[np.argsort(((x * scales) ** 2).sum(axis=1))])
    assert np.abs(distribution.mean).max() < 1e-4
    assert np.ptp(np.log10(distribution.spread * scales)) < 1  # it was 2


def test_differential_evolution_combines_the_best_parts_of_its_members():
    n, rng = 10, np.random.default_rng(0)
    window = Window(np.full(n, -5.0), np.full(n, 4.0))

    class Ripples:
        def samples(self, x):
            assert window.contains(x)
            f = np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=1)
            return SimpleNamespace(x=x, rank=f, lowest=lambda: SimpleNamespace(rank=f.min()))

    evaluator = SimpleNamespace(samples=lambda x: at_once(Ripples().samples(x)))
    run = DifferentialRun(window, Ripples().samples(window.place(rng.random((50, n)))))
    for generation in range(500):
        assert not list(run.advance(evaluator, rng, 50 - generation // 15))
    assert len(run.x) == 17 and run.best.rank == run.rank[0] < 1e-6  # the next best minimum is 0.99


def test_a_distribution_takes_the_shape_of_a_hessian():
    n, rng = 5, np.random.default_rng(0)
    root = np.logspace(0, 4, n)[:, None] * rotation(n)
    distribution = Distribution(np.zeros(n), np.full(n, 0.1), 4000, np.inf)
    distribution.suit(root.T @ root)
    x = distribution.draw(rng)[1]
    assert np.linalg.cond(np.cov(root @ x.T)) < 1.3
    assert np.mean(x * x) == pytest.approx(0.01, rel=0.1)


def test_a_move_in_two_variables_keeps_the_totals_that_the_members_share():
    rng, pairs = np.random.default_rng(0), Pairs()
    totals = np.kron(np.eye(2), [1.0, 2.0, -3.0, 0.5])
    members = 1 + rng.normal(size=(60, 6)) @ null_space(totals).T
    pairs.learn(members)
    moves = pairs.trials(rng, members, members + rng.normal(size=(60, 1))) - members
    assert (np.count_nonzero(moves, axis=1) == 2).all()
    assert np.abs(moves @ totals.T).max() < 1e-5 * np.abs(moves).max()


@pytest.mark.parametrize("least", [0, 40], ids=["bounds at zero", "other bounds"])
def test_a_total_that_a_penalty_enforces_is_shared_out_at_the_least_cost(least):
    """The costs have cusps at multiples of 20, so one of the ways to share those is the best."""
    gaps = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        prices, highs = rng.uniform(6, 12, 8), 20 * rng.integers(10, 35, 8)
        total = 20 * round((8 * least + highs.sum()) / 36)

        def cost(x, prices=prices, total=total):
            fuel = x @ prices + 200 * np.abs(np.sin(np.pi * x / 20)).sum(axis=-1)
            return fuel + 1e4 * np.abs(x.sum(axis=-1) - total)

        box = Bounds(np.full(8, least), highs)
        best = linprog(prices, None, None, [np.ones(8)], [total], np.c_[box.lb, box.ub]).fun
        result = bgo.minimize(cost, bounds=box, max_evals=12_000, rng=seed, **GRADUALLY)
        gaps.append(result.fun / best - 1)
    assert min(gaps) > -1e-9 and np.mean(gaps) < 0.02


def test_sampling_finishes_a_narrow_valley_that_a_descent_has_explored():
    axes, weights = rotation(8), np.logspace(0, 6, 8)

    def fun(x):
        z = x @ axes
        wobble = 1 + 0.1 * np.cos(np.log(z @ z + 1e-300))
        return 500 + wobble * (z * z * (1.1 + np.sign(z))) @ weights

    given = {"bounds": [(-4, 5)] * 8, "max_evals": 16_000, "target": 500 + 1e-6}
    assert np.median([bgo.minimize(fun, rng=seed, **given).nfev for seed in range(3)]) < 4000


def ackley(x):
    d = x - np.random.default_rng(x.shape[-1]).uniform(-20, 20, x.shape[-1])
    bowl, ripples = np.sqrt(np.mean(d * d, axis=-1)), np.mean(np.cos(2 * np.pi * d), axis=-1)
    return 20 + np.e - 20 * np.exp(-0.2 * bowl) - np.exp(ripples)


GRADUALLY = {"vectorized": True, "batch_size": 64, "options": {"gradual": True}}


def test_a_plateau_in_128_variables_is_left():
    result = bgo.minimize(
        ackley, bounds=[(-32.768, 32.768)] * 128, target=0.01, max_evals=38_400, rng=0, **GRADUALLY
    )
    assert result.stopped_by == "target"


def cusps(x):
    """Residuals with a cusp at every whole number. Only at (2, ..., 2) are they all zero."""
    return np.sqrt(0.2 * np.abs(x - 2) + np.abs(np.sin(np.pi * x)))


def rugged(x):
    return np.sum(cusps(x @ np.tri(x.shape[-1]).T - 2 * np.arange(x.shape[-1])) ** 2, axis=-1)


WITH = {
    "a constraint": {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 150)},
    "a linear constraint": {"constraints": LinearConstraint(np.ones(8), -np.inf, 25)},
    "integers": {"integrality": [1] + [0] * 7},
    "a fit": {"max_evals": 10_000},
}


@pytest.mark.parametrize("feature", WITH)
def test_populations_serve_every_kind_of_problem(feature):
    def lowest(moves, seed):
        given = {"bounds": Bounds([-10] * 8, [10] * 8), "max_evals": 5000, "rng": seed}
        given |= WITH[feature] | {"options": {"moves": moves}}
        if feature == "a fit":
            result = bgo.least_squares(lambda x: [np.sqrt(1 + rugged(x)), 1], np.zeros(8), **given)
        else:
            result = bgo.minimize(rugged, **given)
        assert feature != "a constraint" or result.x @ result.x <= 150 + 1e-6
        assert feature != "a linear constraint" or result.x.sum() <= 25 + 1e-6
        assert feature != "integers" or result.x[0] % 1 == 0
        return rugged(result.x)

    moves, seeds = bgo.Options().moves, range({"a constraint": 2, "integers": 3}.get(feature, 1))
    others = [move for move in moves if move != "evolve"]
    assert sum(lowest(moves, k) for k in seeds) < 0.7 * sum(lowest(others, k) for k in seeds)


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_larger_budget_continues_populations_that_planned_on_a_smaller(batch_size, tmp_path):
    fun, given = Spy(rugged), {"bounds": [(-10, 10)] * 6, "rng": 0, "batch_size": batch_size}
    for budget in (2000, 2050, 3000):
        result = bgo.minimize(fun, max_evals=budget, checkpoint=tmp_path / "run.db", **given)
        assert result.nfev == len(fun.points) == budget
    unbroken = Spy(rugged)
    bgo.minimize(unbroken, max_evals=3000, **given)
    assert not np.array_equal(unbroken.points, fun.points)  # so the budget did matter


@pytest.mark.parametrize("asynchronous", [False, True])
def test_populations_keep_the_batches_full(asynchronous):
    problem = bgo.Problem(bounds=[(-10, 10)] * 6, gradient=False)
    run = bgo.iterate(problem, batch_size=8, asynchronous=asynchronous, max_evals=3000, rng=0)
    out, counts = [], []
    while not run.finished:
        out += iter(run.ask, None)
        counts.append(len(out))
        for _ in range(1 if asynchronous else len(out)):
            request = out.pop(0)
            request.reply(100 + rugged(request.x))
    assert np.mean(counts) > 7.9 and run.result.trb.f_eval < 1500  # descents had under half


def test_an_easy_function_is_left_to_the_descents():
    def points(moves):
        fun = Spy(lambda x: 5 + np.sum(np.arange(1, 13) * (x - 1) ** 2))
        bgo.minimize(fun, bounds=[(-2, 2)] * 12, rng=0, options={"moves": moves})
        return fun.points

    moves = bgo.Options().moves
    assert np.array_equal(points(moves), points([move for move in moves if move != "evolve"]))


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
