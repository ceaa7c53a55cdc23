"""The list of minima: complete, distinct, and free of saddles."""

import numpy as np
import pytest
from helpers import BOX, well, well_jac
from scipy.optimize import rosen, rosen_der

import bgo
from benchmarks.problems import known
from benchmarks.search.minima import score

VALUES = [-0.610857, -0.011282, -0.011282, 0.588293]


def test_multistart_counts_the_four_minima(solve, derivatives):
    starts = np.random.default_rng(0).uniform(-2, 2, (64, 2))
    options = {"attempts_max": 0}
    result = solve(well, starts, bounds=BOX, method="multistart", options=options, **derivatives)
    assert [m.fun for m in result.minima] == pytest.approx(VALUES, abs=1e-6)
    assert sum(m.hits for m in result.minima) == 64
    assert all(m.fun == well(m.x) for m in result.minima)


@pytest.mark.parametrize("budget", [None, 3000])
def test_the_default_search_lists_them_too(derivatives, budget):
    result = bgo.minimize(well, bounds=BOX, max_evals=budget, rng=0, **derivatives)
    assert [m.fun for m in result.minima] == pytest.approx(VALUES, abs=1e-6)
    assert np.array_equal(result.minima[0].x, result.x)


@pytest.mark.parametrize("seed", range(5))
def test_a_minimum_that_descents_keep_reaching_is_listed_early(seed):
    options = {"patience": 1e6}  # so that the search never goes quiet
    result = bgo.minimize(well, bounds=BOX, jac=well_jac, max_evals=600, rng=seed, options=options)
    assert [m.fun for m in result.minima[:3]] == pytest.approx(VALUES[:3], abs=1e-6)


def test_equal_minima_are_kept_apart(global_method):
    result = bgo.minimize(
        lambda x: np.sum((x * x - 1) ** 2),
        np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * 1.2,
        bounds=BOX,
        jac=lambda x: well_jac(x) - 0.3,
        method=global_method,
        max_evals=1500,
        rng=0,
    )
    corners = sorted(m.x.round(4).tolist() for m in result.minima)
    assert corners == [[-1, -1], [-1, 1], [1, -1], [1, 1]]


SADDLE = {
    "jac": lambda x: np.append(4 * x[0] * (x[0] ** 2 - 1), 2 * x[1:]),
    "hess": lambda x: np.diag(np.append(12 * x[0] ** 2 - 4, np.full(x.size - 1, 2.0))),
}


@pytest.mark.parametrize("bounds", [(-2, 2), (0, 2)])
@pytest.mark.parametrize("start", [[0, 0], [0, 0.5], [0] + [0.5] * 7])
def test_a_saddle_is_left_and_never_listed(method, derivatives, start, bounds):
    result = bgo.minimize(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1:] @ x[1:],
        start,
        bounds=[bounds] * len(start),
        method=method,
        max_evals=900,
        rng=0,
        **{name: SADDLE[name] for name in derivatives},
    )
    assert result.minima
    for minimum in result.minima:
        assert np.abs(minimum.x) == pytest.approx(np.eye(len(start))[0], abs=1e-4)


@pytest.mark.parametrize("n", [2, 400])
def test_a_saddle_is_left_with_products_alone(n):
    result = bgo.minimize_local(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1:] @ x[1:],
        np.zeros(n),
        jac=SADDLE["jac"],
        hessp=lambda x, v: np.append((12 * x[0] ** 2 - 4) * v[0], 2 * v[1:]),
        gtol=1e-8,
    )
    assert abs(result.x[0]) == pytest.approx(1)


@pytest.mark.parametrize("start", [0.0, 0.7])
def test_an_inflection_is_passed(derivatives, start):
    cubic = {"jac": lambda x: 3 * x**2, "hess": lambda x: 6 * x}
    given = {name: cubic[name] for name in derivatives}
    result = bgo.minimize_local(lambda x: x[0] ** 3, [start], bounds=[(-1, 1)], **given)
    assert result.x[0] == -1


def test_a_plateau_is_one_minimum(global_method):
    result = bgo.minimize(lambda x: 2.0, bounds=BOX, jac=np.zeros_like, method=global_method, rng=0)
    assert len(result.minima) == 1


def with_gradient(fun):
    """Exact, by complex steps."""
    return lambda x: (fun(x), np.array([fun(x + 1e-30j * e).imag * 1e30 for e in np.eye(x.size)]))


LANDSCAPES = {
    "line": (lambda x: (x[0] + 2 * x[1] - 1) ** 2, 2, 1),
    "parabola": (lambda x: (x[1] - x[0] ** 2 + 2) ** 2, 2, 1),
    "ring": (lambda x: 1 + (x @ x - 1) ** 2, 2, 1),
    "sphere": (lambda x: (x @ x - 1) ** 2, 3, 1),
    "tilted ring": (lambda x: (x @ x - 1) ** 2 + (x[2] - 0.3 * x[0]) ** 2, 3, 1),
    "flat floor": (lambda x: (x @ x - 1) ** 2 * ((x @ x).real > 1), 2, 1),
    "long tails": (lambda x: -np.exp(-9 * x @ x), 2, 1),
    "two lines": (lambda x: (x[0] ** 2 - 1) ** 2, 2, 2),
    "two branches": (lambda x: (x[0] * x[1] - 1) ** 2, 2, 2),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", LANDSCAPES)
def test_each_connected_set_of_minima_is_one_entry(name, seed):
    fun, n, count = LANDSCAPES[name]
    result = bgo.minimize(
        with_gradient(fun),
        bounds=[(-3, 3)] * n,
        jac=True,
        method="multistart",
        max_evals=1200,
        rng=seed,
    )
    assert len(result.minima) == count


def test_wells_that_are_close_beside_the_box_are_kept_apart():
    result = bgo.minimize(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2,
        [[3, 1], [-3, 1]],
        bounds=[(-1e9, 1e9)] * 2,
        method="local",
    )
    assert sorted(m.x[0] for m in result.minima) == pytest.approx([-1, 1])


@pytest.mark.parametrize("batch_size", [1, 3])
def test_tied_wells_of_one_variable_are_all_listed(batch_size):
    result = bgo.minimize(lambda x: np.sin(x[0]), bounds=[(2, 20)], batch_size=batch_size)
    assert sorted(m.x[0] / np.pi for m in result.minima) == pytest.approx([1.5, 3.5, 5.5])


@pytest.mark.parametrize("seed", range(5))
def test_the_best_point_stands_for_its_own_well_among_tied_ones(seed):
    starts = np.random.default_rng(seed).uniform(0.5, 2, (4, 2)) * [
        [1, 1],
        [1, -1],
        [-1, 1],
        [-1, -1],
    ]
    result = bgo.minimize(
        lambda x: np.sum(np.cosh(x * x - 1.7)), starts, bounds=[(-3, 3)] * 2, method="local"
    )
    assert len({tuple(np.sign(m.x)) for m in result.minima}) == len(result.minima) > 2


@pytest.mark.parametrize("budget", [300, 1000])
def test_a_point_that_edges_below_a_kink_stands_for_it(budget):
    results = [
        bgo.minimize(lambda x: np.abs(x).sum(), bounds=BOX, max_evals=budget, rng=seed)
        for seed in range(12)
    ]
    assert all([m.fun for m in r.minima] == [r.fun] * r.success for r in results)
    assert sum(r.success for r in results) >= 8


def kinked_valley(x):
    side = 100 * np.sign(x[1] - x[0] ** 2)
    return side * (x[1] - x[0] ** 2) + (1 - x[0]) ** 2, [2 * (x[0] - 1 - side * x[0]), side]


@pytest.mark.parametrize("seed", range(3))
def test_stalls_along_a_kinked_valley_are_not_listed(seed):
    result = bgo.minimize(
        kinked_valley, [-1.2, 1], bounds=[(-5, 5)] * 2, jac=True, max_evals=2500, rng=seed
    )
    assert [m.fun for m in result.minima] == [result.fun] * result.success


@pytest.mark.parametrize("method", ["local", "multistart"])
def test_separate_kinked_wells_are_listed_once_each(method):
    starts = [[a, b] for a in (-1.3, -0.8, 0.9, 1.4) for b in (-1.2, 1.2)]
    result = bgo.minimize(
        lambda x: np.sum(np.abs(x * x - 1) + 0.3 * x),
        starts if method == "multistart" else starts[:2] + starts[-2:],
        bounds=BOX,
        method=method,
        rng=0,
    )
    assert [m.fun for m in result.minima] == pytest.approx([-0.6, 0, 0, 0.6], abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("given", [False, True])
def test_the_rounding_of_a_large_x_makes_no_copies(given, seed):
    offset = np.array([1.7e9, 0])
    result = bgo.minimize(
        lambda x: rosen(x - offset),
        offset + np.array([-1.2, 1]),
        bounds=[(1.7e9 - 1000, 1.7e9 + 2000), (-5, 5)],
        jac=(lambda x: rosen_der(x - offset)) if given else None,
        method="multistart",
        rng=seed,
    )
    assert result.fun < 1e-9 and len(result.minima) == 1


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize(
    ("family", "name"),
    [
        *(("textbook", name) for name in ("camel3", "camel6", "himmelblau")),
        *(("symmetric", name) for name in ("mirrored-0", "beats", "quartic wells")),
        *(("valleys", name) for name in ("rings", "ring and well", "floors", "stripes")),
    ],
)
def test_a_survey_lists_each_known_minimum_once(family, name, gradient):
    found = score(known.landscape(family, name, 1 + gradient), "multistart", gradient, seed=0)
    assert found == (found.known, found.known, 0, 0)


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("name", ["rings", "ring and well"])
def test_a_ring_is_listed_once_whatever_the_seed(name, seed):
    found = score(known.landscape("valleys", name, seed), "multistart", seed % 2 == 1, seed=seed)
    assert found == (found.known, found.known, 0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_lower_ground_parts_two_equal_kinked_wells(seed):
    gap = np.random.default_rng(seed).uniform(1.5, 2.5)

    def fun(x):
        return min(abs(abs(x[0]) - gap), 1.5 * abs(x[0]) - 1) + abs(x[1])

    starts, short = [[-gap - 0.1, 0.2], [gap + 0.1, 0.2]], {"trb": {"initial_radius": 0.05}}
    result = bgo.minimize_local(fun, starts, bounds=[(-4, 4)] * 2, rng=0, options=short)
    assert sorted(m.x[0] for m in result.minima) == pytest.approx([-gap, gap], abs=1e-4)
