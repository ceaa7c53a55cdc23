"""The box: staying inside it, fixed variables, infinite bounds, scale and precision."""

import numpy as np
import pytest
from helpers import BOX, A, Spy, well, well_hess, well_jac
from scipy.optimize import Bounds

import bgo


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("with_gradient", [False, True])
def test_requests_stay_in_the_box_and_the_answer_is_on_it(solve, method, dtype, with_gradient):
    lower, upper = np.array([0.1, 0.1]), np.array([0.3, 0.7])
    fun, jac = Spy(lambda x: x[0] - x[1]), Spy(lambda x: np.array([1.0, -1.0]))
    result = solve(
        fun,
        [0.2, 0.2],
        bounds=Bounds(lower, upper),
        jac=jac if with_gradient else None,
        method=method,
        dtype=dtype,
        rng=0,
    )
    points = np.array(fun.points + jac.points)
    assert points.dtype == result.x.dtype == dtype
    assert (lower <= points).all() and (points <= upper).all()
    assert np.array_equal(result.x, np.array([0.1, 0.7], dtype))
    assert result.success


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_differences_stay_where_f_is_defined(solve, method, dtype):
    result = solve(lambda x: (1 - x[0]) ** 1.5, [0.5], bounds=[(0, 1)], method=method, dtype=dtype)
    assert (result.x[0], result.nfail, result.success) == (1, 0, True)


def test_an_infinite_slope_into_a_bound_is_a_minimum(method):
    def jac(x):
        return np.array([0.5 / np.sqrt(x[0]) if x[0] else np.inf, 2 * x[1]])

    result = bgo.minimize(
        lambda x: np.sqrt(x[0]) + x[1] ** 2,
        [0.5, 0.5],
        bounds=[(0, 1), (-1, 1)],
        jac=jac,
        method=method,
        rng=0,
    )
    assert result.x == pytest.approx([0, 0], abs=1e-6) and result.success


def test_a_fixed_variable_is_left_alone(solve, method, derivatives):
    fun = Spy(well)
    result = solve(fun, [-1.5, 0], bounds=[(-2, 2), (0.5, 0.5)], method=method, **derivatives)
    assert result.fun == pytest.approx(0.4070715, abs=1e-7)
    assert {x[1] for x in fun.points} == {0.5}


def test_with_all_variables_fixed_there_is_one_evaluation(solve, method, derivatives):
    result = solve(well, bounds=[(1, 1), (0.5, 0.5)], method=method, **derivatives)
    assert (result.nfev, result.njev, result.success) == (1, 0, True)
    assert result.fun == well(np.array([1, 0.5])) == result.minima[0].fun


@pytest.mark.parametrize("with_gradient", [False, True])
@pytest.mark.parametrize(("low", "high"), [(-np.inf, np.inf), (None, None), (-1e20, 1e20)])
def test_infinite_bounds(solve, method, low, high, with_gradient):
    result = solve(
        lambda x: (x[0] - 3) ** 2 + (x[1] + 1) ** 2,
        bounds=[(low, high), (0, high)],
        jac=(lambda x: 2 * (x - [3, -1])) if with_gradient else None,
        method=method,
        rng=0,
    )
    assert result.x == pytest.approx([3, 0], abs=1e-6) and result.success


@pytest.mark.parametrize("n", [1, 2])
def test_an_unbounded_objective_is_reported(solve, method, derivatives, n):
    linear = {"jac": lambda x: -np.ones(n), "hess": lambda x: np.zeros((n, n))}
    given = {name: linear[name] for name in derivatives}
    result = solve(lambda x: -x.sum(), [1] * n, bounds=[(0, None)] * n, method=method, **given)
    assert (result.status, result.success) == (-7, False)


@pytest.mark.parametrize("n", [1, 2])
def test_the_window_follows_the_best_point(n):
    def rippled(x):
        return np.sum(0.01 * (x - 60) ** 2 - 3 * np.cos(x - 60))

    result = bgo.minimize(rippled, [0] * n, bounds=None, max_evals=4000, rng=0)
    assert result.x == pytest.approx([60] * n, abs=1e-4)


def test_a_start_outside_the_box_is_projected(solve, method):
    fun = Spy(well)
    solve(fun, [5, 5], bounds=BOX, jac=well_jac, method=method, max_evals=5)
    assert fun.points[0].tolist() == [2, 2]


def test_several_starts_are_all_tried(method):
    starts, fun = [[1.5, 1.5], [-1.5, 0.5], [-0.5, -0.5]], Spy(well)
    result = bgo.minimize(fun, starts, bounds=BOX, jac=well_jac, method=method, max_evals=90)
    assert all(start in [x.tolist() for x in fun.points] for start in starts)
    assert result.x == pytest.approx([A, A], abs=1e-6)


@pytest.mark.parametrize(
    ("stretch", "factor", "shift"),
    [((1e6, 1e-6), 1, 0), ((1, 1), 1e-12, 0), ((1, 1), 1e12, 0), ((1, 1), 1, 1e6)],
)
def test_scale_does_not_move_the_minimiser(method, derivatives, stretch, factor, shift):
    s = np.array(stretch)
    scaled = {
        "jac": lambda x: factor * s * well_jac(s * x),
        "hess": lambda x: factor * np.outer(s, s) * well_hess(s * x),
    }
    start = np.array([-1.7, -0.4] if method == "local" else [1, 1])
    result = bgo.minimize(
        lambda x: factor * well(s * x) + shift,
        start / s,
        bounds=Bounds(-2 / s, 2 / s),
        method=method,
        max_evals=2500,
        rng=0,
        **{name: scaled[name] for name in derivatives},
    )
    assert s * result.x == pytest.approx([A, A], abs=1e-4 if shift else 1e-6)
    assert len(result.minima) <= 4


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_objective_computed_in_single_precision(method, derivatives, dtype):
    def single(function):
        return lambda x: function(x.astype(np.float32)).astype(np.float32)

    given = {name: single(function) for name, function in derivatives.items()}
    start = [-1.7, -0.4] if method == "local" else [1, 1]
    result = bgo.minimize(
        single(well), start, bounds=BOX, method=method, dtype=dtype, max_evals=2500, rng=0, **given
    )
    assert result.x == pytest.approx([A, A], abs=1e-3)
    assert 1 <= len(result.minima) <= 4 and "wrong" not in result.message
