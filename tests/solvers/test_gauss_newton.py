"""Descents on residuals, against linear algebra and SciPy's `least_squares`."""

import numpy as np
import pytest
from scipy import optimize, sparse

import bgo

TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
T = np.linspace(0, 4, 30)
DATA = 2 * np.exp(-0.7 * T) + 0.5 + 0.02 * np.random.default_rng(0).normal(size=T.size)


def jacobian_of(fun):
    """Exact, by complex steps."""
    return lambda x: np.column_stack([fun(x + 1e-30j * e).imag * 1e30 for e in np.eye(x.size)])


def descend(fun, start, exact=True, **keywords):
    jac = jacobian_of(fun) if exact else None
    result = bgo.least_squares(fun, start, jac, method="local", **keywords)
    assert result.success and not result.cautions
    return result


@pytest.mark.parametrize("condition", [1e4, 1e8, 1e12])
def test_the_error_grows_with_the_condition_number_and_not_its_square(condition):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(m, 5)))[0] for m in (30, 5))
    matrix = left * np.geomspace(1, 1 / condition, 5) @ right
    result = descend(lambda x: matrix @ x - matrix.sum(axis=1), np.zeros(5))
    assert np.abs(result.x - 1).max() < 1e-14 * condition


@pytest.mark.parametrize("exact", [False, True])
def test_a_redundant_parameter_changes_nothing(exact):
    reduced = optimize.least_squares(
        lambda p: p[0] * np.exp(-p[1] * T) + 0.5 - DATA, [1, 1], **TIGHT
    )
    result = descend(lambda p: p[0] * p[1] * np.exp(-p[2] * T) + 0.5 - DATA, [1, 1, 1], exact)
    assert [result.x[0] * result.x[1], result.x[2]] == pytest.approx(reduced.x, rel=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_fewer_residuals_than_variables_are_brought_to_zero(exact):
    assert descend(lambda p: np.array([p @ p - 1, p[0] - p[1]]), [1, 2, 3], exact).cost < 1e-28


def test_a_start_where_the_jacobian_vanishes_is_left():
    assert np.abs(descend(lambda x: x * x - 1, [0, 0]).x) == pytest.approx([1, 1])


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def jennrich_sampson(x):
    k = np.arange(1, 11)
    return 2 + 2 * k - np.exp(k * x[0]) - np.exp(k * x[1])


@pytest.mark.parametrize(
    ("fun", "start"), [(brown_dennis, [25, 5, -5, -1]), (jennrich_sampson, [0.3, 0.4])]
)
def test_large_residuals_take_fewer_steps_than_without_a_correction(fun, start):
    plain = optimize.least_squares(fun, start, jacobian_of(fun), **TIGHT)
    result = descend(fun, start)
    assert result.cost <= plain.cost * (1 + 1e-12) and result.nfev < plain.nfev


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_robust_loss_reaches_scipys_minimum(loss):
    def residuals(p):
        return p[0] * np.exp(-p[1] * T) + p[2] - DATA - 2 * (np.arange(T.size) % 7 == 0)

    theirs = optimize.least_squares(residuals, [1, 1, 1], loss=loss, f_scale=0.03, **TIGHT)
    assert descend(residuals, [1, 1, 1], loss=loss, f_scale=0.03).cost == pytest.approx(theirs.cost)


def test_a_sparse_system_of_2000_equations_is_solved_in_a_few_steps():
    def residuals(x):
        padded = np.pad(x, 1)
        return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1

    def jacobian(x):
        return sparse.diags([np.full(1999, -1.0), 3 - 4 * x, np.full(1999, -2.0)], [-1, 0, 1])

    result = bgo.least_squares(residuals, -np.ones(2000), jacobian, method="local")
    assert result.cost < 1e-25 and result.nfev < 20
    assert abs(result.jac - jacobian(result.x)).max() < 1e-6


def test_a_peak_far_from_zero_is_fitted_by_differences():
    def residuals(p):
        return p[0] * np.exp(-((T + 1e9 - p[1]) ** 2)) - np.exp(-((T - 2) ** 2))

    assert descend(residuals, [0.7, 1e9 + 1.5], exact=False).x - [0, 1e9] == pytest.approx(
        [1, 2], abs=1e-4
    )


@pytest.mark.parametrize("exact", [False, True])
def test_a_fit_rerun_on_its_checkpoint_calls_nothing(tmp_path, exact):
    calls = []

    def residuals(p):
        calls.append(p)
        return p[0] * np.exp(-p[1] * T) + p[2] - DATA

    for seed in range(3):
        keywords = {"bounds": ([0] * 3, [10] * 3), "rng": seed, "checkpoint": tmp_path / f"{seed}"}
        jac = jacobian_of(residuals) if exact else None
        first = bgo.least_squares(residuals, None, jac, **keywords)
        assert first.jac == pytest.approx(jacobian_of(residuals)(first.x), abs=1e-5)
        calls.clear()
        assert bgo.least_squares(residuals, None, jac, **keywords).cost == first.cost
        assert not calls


def test_a_descent_that_ends_before_its_first_model_does_not_break_the_search():
    result = bgo.least_squares(
        lambda x: np.array([x[0] / 1e19 - 30, x[1] - 1]), [1, 2], rng=0, max_nfev=500
    )
    assert result.x[1] == pytest.approx(1) and result.cost < 450
