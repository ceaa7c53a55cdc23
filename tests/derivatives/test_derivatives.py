"""`bgo.check_derivatives`."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import bgo

X = np.array([0.7, -0.4, 1.3])
BOX = [(-2, 2)] * 3


def well(x):
    return np.sum((x * x - 1) ** 2 + 0.3 * x)


def slope(x):
    return 4 * x * (x * x - 1) + 0.3


def bend(x):
    return 12 * x * x - 4


def entries(report):
    return sorted((miss.function, *miss.entry) for miss in report.wrong)


def forms(matrix):
    """Every way of giving the Hessian `matrix(x)`."""
    row, col = np.tril_indices(3)
    schemes = {
        "packed": bgo.HessianStructure.dense(3),
        "coordinate": bgo.HessianStructure.coordinate(3, row + 1, col + 1, base=1),
        "rows": bgo.HessianStructure.sparse_by_rows(3, [0, 1, 3, 6], col, base=0),
    }
    return {
        "array": {"hess": matrix},
        "sparse": {"hess": lambda x: sparse.coo_matrix(matrix(x))},
        "operator": {"hess": lambda x: aslinearoperator(matrix(x))},
        "hessp": {"hessp": lambda x, v: matrix(x) @ v},
        "sparse_hessp": {"sparse_hessp": lambda x, i, v: (np.arange(3), matrix(x)[:, i] @ v)},
    } | {
        name: {"hess": lambda x: matrix(x)[row, col], "hess_structure": structure}
        for name, structure in schemes.items()
    }


@pytest.mark.parametrize("form", forms(rosen_hess))
def test_every_hessian_form(form):
    right = bgo.check_derivatives(rosen, X, jac=rosen_der, **forms(rosen_hess)[form])
    assert right and right.ok and not right.unchecked
    given = forms(lambda x: rosen_hess(x) + 0.1 * np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]]))[form]
    report = bgo.check_derivatives(rosen, X, jac=rosen_der, **given)
    name = next(iter(given))
    assert entries(report) == [(name, 0, 2), (name, 2, 0)]["hess_structure" in given :]
    assert not report and not report.ok


def test_a_wrong_gradient_entry_is_named_and_not_blamed_on_the_hessian():
    report = bgo.check_derivatives(
        rosen, X, jac=lambda x: rosen_der(x) * [1, 1.001, 1], hess=rosen_hess, variable_names="abc"
    )
    (miss,) = report.wrong
    assert (miss.function, miss.entry, list(miss.x)) == ("jac", (1,), list(X))
    assert (miss.given / 1.001, miss.estimate) == pytest.approx([rosen_der(X)[1]] * 2)
    assert f"jac[b] is {miss.given:.8g}" in str(report)
    assert bgo.check_derivatives(rosen, X, jac=lambda x: rosen_der(x) * 1.001, rtol=0.01)


def test_several_points_or_none():
    def only_right_at_zero(x):
        return np.array([0.3, *slope(x)[1:]])

    assert bgo.check_derivatives(well, np.zeros(3), jac=only_right_at_zero)
    for x0 in (None, [np.zeros(3), X, -X]):
        report = bgo.check_derivatives(well, x0, bounds=BOX, jac=only_right_at_zero)
        assert entries(report) == [("jac", 0)]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("x0", [[0.1, 0.5, 0.3], [9, 9, 9], None])
def test_stays_in_the_box_and_skips_fixed_variables(x0, dtype):
    lower, upper = np.array([0.1, 0.5, 0.3]), np.array([0.3, 0.5, 0.31])
    points = []

    def both(x, factor):
        points.append(x.copy())
        values = well(x), slope(x) * [factor, 0, 1]
        x[:] = np.nan
        return values

    keywords = {"bounds": np.column_stack([lower, upper]), "jac": True, "dtype": dtype}
    report = bgo.check_derivatives(both, x0, (1,), hess=lambda x, _: np.diag(bend(x)), **keywords)
    assert report and report.unchecked == (1,)
    assert "No verdict" in str(report)
    assert entries(bgo.check_derivatives(both, x0, (2,), **keywords)) == [("jac", 0)]
    assert all(x.dtype == dtype and (lower <= x).all() and (x <= upper).all() for x in points)


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_bad_scaling(factor, bounded):
    s = np.array([1e6, 1e-6, 1.0])
    for error in (np.ones(3), np.array([1.01, 1.01, 1])):
        report = bgo.check_derivatives(
            lambda x: factor * well(s * x),
            X / s,
            bounds=np.column_stack([-2 / s, 2 / s]) if bounded else None,
            jac=lambda x, error=error: factor * s * slope(s * x) * error,
            hessp=lambda x, v: factor * s * s * bend(s * x) * v,
        )
        assert entries(report) == [("jac", i) for i in np.flatnonzero(error != 1)]


@pytest.mark.parametrize(
    "rough",
    [
        lambda x: well(x) + 1e9,
        lambda x: (well(x) + 1e9) - 1e9,
        lambda x: well(x.astype(np.float32)),
        lambda x: round(well(x), 7),
        lambda x: well(x) + 1e-8 * math.sin(1e18 * x.prod()),
    ],
)
def test_rounding_and_noise_raise_no_alarm_and_hide_no_blunder(rough):
    points = np.random.default_rng(0).uniform(-2, 2, (10, 3))
    assert bgo.check_derivatives(rough, points, jac=slope)
    report = bgo.check_derivatives(rough, X, jac=lambda x: slope(x) * [1, 1, 1.1])
    assert entries(report) == [("jac", 2)]


@pytest.mark.parametrize(
    ("fun", "jac", "x0", "bounds"),
    [
        (lambda x: (x[0] ** 2 - 2) ** 2, lambda x: 4 * x * (x * x - 2), math.sqrt(2), None),
        (lambda x: (1 - x[0]) ** 1.5, lambda x: -1.5 * (1 - x) ** 0.5, 1, [(0, 1)]),
        (lambda x: math.sqrt(x[0]), lambda x: math.inf, 0, [(0, 1)]),
        (lambda x: math.log(x[0]), lambda x: 1 / x, 1e-9, None),
        (lambda x: math.sin(1e5 * x[0]), lambda x: 1e5 * np.cos(1e5 * x), 0.3, [(-1e6, 1e6)]),
        (lambda x: abs(x[0]), lambda x: 1.0, 0, None),
        (lambda x: 1.0, lambda x: 0.0, 0, None),
    ],
)
def test_awkward_but_right(fun, jac, x0, bounds):
    assert bgo.check_derivatives(fun, x0, bounds=bounds, jac=jac)


def test_failures():
    def one_sided(x):
        return well(x) if x[0] <= X[0] else math.nan

    report = bgo.check_derivatives(one_sided, X, jac=lambda x: slope(x) * [2, math.nan, 1])
    assert entries(report) == [("jac", 0), ("jac", 1)]
    for blind in (lambda x: well(x) + 1e20, lambda x: 0.0 if (x == X).all() else math.nan):
        assert bgo.check_derivatives(blind, X, jac=slope).unchecked == (0, 1, 2)


def test_many_variables_take_few_evaluations():
    n, calls = 5000, []
    bounds, error = [(-2, 2)] * n, 1 + 0.1 * (np.arange(n) == 1234)
    report = bgo.check_derivatives(
        lambda x: calls.append(1) or well(x), bounds=bounds, jac=lambda x: slope(x) * error
    )
    assert entries(report) == [("jac", 1234)]
    assert len(calls) < 1000
    diagonal = {
        "hess": lambda x: bend(x) * error,
        "hess_structure": bgo.HessianStructure.diagonal(n),
    }
    report = bgo.check_derivatives(well, bounds=bounds, jac=slope, **diagonal)
    assert entries(report) == [("hess", 1234, 1234)]
    text = str(bgo.check_derivatives(well, bounds=bounds, jac=lambda x: -slope(x)))
    assert "stopped" in text and len(text.splitlines()) < 25


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"jac": None}, TypeError, "jac must be callable"),
        ({"jac": lambda x: x[:2]}, ValueError, r"jac.*\(3,\).*\(2,\)"),
        ({"hess": np.eye(3)}, TypeError, "hess must be callable"),
        ({"hess_structure": bgo.HessianStructure.dense(3)}, ValueError, "without hess"),
        ({"fun": lambda x: math.nan}, ValueError, "fun is nan"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"dtype": int}, ValueError, "dtype"),
        ({"x0": None}, ValueError, "bounds or x0"),
    ],
)
def test_misuse(keywords, error, message):
    with pytest.raises(error, match=message):
        bgo.check_derivatives(**{"fun": well, "x0": X, "jac": slope} | keywords)


def test_a_run_with_a_wrong_gradient_points_here():
    assert "check_derivatives" in bgo.minimize_local(well, X, jac=lambda x: -slope(x)).message
