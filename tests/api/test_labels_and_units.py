"""Labels, units, masks and truth values in the arguments and replies of the minimisers."""

import numpy as np
import pandas as pd
import pytest
from pytest import importorskip
from scipy import optimize
from scipy.optimize import NonlinearConstraint

import bgo

NAMES, CENTRE, WEIGHTS = ["a", "b", "c"], np.array([2.3, 1.4, 0.2]), np.array([1.0, 2.0, 3.0])
PAIRS = [(1, 5), (-2, 4), (-3, 3)]


def bowl(x):
    return (x - CENTRE) ** 2 @ WEIGHTS


def slope(x):
    return 2 * WEIGHTS * (x - CENTRE)


def series(values):
    return pd.Series(list(values), NAMES).iloc[[2, 0, 1]]


def data_array(values):
    return importorskip("xarray").DataArray(list(values), {"name": NAMES})[[1, 2, 0]]


def in_astropy(values, unit):
    return importorskip("astropy.units").Quantity(values, unit)


def in_pint(values, unit):
    return importorskip("pint").Quantity(values, unit)


@pytest.mark.parametrize("labelled", [series, data_array])
def test_arguments_are_read_by_their_labels(labelled):
    problem = bgo.Problem(
        [labelled([3, 2, 1]), series([4, 3, 2])],
        dict(zip(NAMES, PAIRS, strict=True)),
        integrality=labelled([False, True, False]),
        scale=labelled(["log", "auto", "linear"]),
    )
    assert problem.x0.tolist() == [[3, 2, 1], [4, 3, 2]]
    assert problem.integrality.tolist() == [False, True, False]
    assert problem.scale == ("log", "auto", "linear")


@pytest.mark.parametrize("bounds", [series(PAIRS), pd.DataFrame(PAIRS, NAMES)[::-1]])
def test_without_names_the_labels_of_the_start_give_the_order(bounds):
    problem = bgo.Problem(pd.Series([3, 2, 1], NAMES), bounds, integrality=series([1, 0, 0]))
    assert list(zip(problem.lower, problem.upper, strict=True)) == PAIRS
    assert problem.integrality.tolist() == [True, False, False]
    assert problem.variable_names is None


def test_least_squares_matches_labels_too():
    lower, upper = map(series, zip(*PAIRS, strict=True))
    result = bgo.least_squares(
        lambda x: x - CENTRE,
        pd.Series([3, 2, 1], NAMES),
        lambda x: pd.DataFrame(np.eye(3), columns=NAMES)[["c", "a", "b"]],
        (lower, upper),
        "local",
        integrality=series([0, 1, 0]),
    )
    assert result.x == pytest.approx([2.3, 1, 0.2])


def test_other_labels_leave_it_to_position():
    for index in (["p", "q", "r"], [2, 0, 1], ["a", "b", "C"]):
        assert bgo.Problem(pd.Series([3, 2, 1], index), variable_names=NAMES).x0.tolist() == [
            [3, 2, 1]
        ]
    with pytest.warns(UserWarning, match="x0 is read by position"):
        bgo.Problem(pd.Series([3, 2, 1], ["b", "a", "C"]), variable_names=NAMES)


def test_derivatives_are_read_by_their_labels():
    given = {
        "jac": lambda x: series(slope(x)),
        "hess": lambda x: pd.DataFrame(np.diag(2 * WEIGHTS), NAMES, NAMES).iloc[::-1, [1, 0, 2]],
        "variable_names": NAMES,
    }
    assert bgo.check_derivatives(bowl, [3, 2, 1], **given)
    assert bgo.minimize_local(bowl, [3, 2, 1], **given).x == pytest.approx(CENTRE)
    jac = lambda xs: pd.DataFrame(slope(xs), columns=NAMES).iloc[:, ::-1]  # noqa: E731
    found = bgo.minimize_local(bowl, [3, 2, 1], jac=jac, variable_names=NAMES, vectorized=True)
    assert found.x == pytest.approx(CENTRE)


@pytest.mark.parametrize("quantity", [in_astropy, in_pint])
def test_a_start_and_its_bounds_must_share_a_unit(quantity):
    m, mm = (lambda v, unit=unit: quantity(v, unit) for unit in ("m", "mm"))
    for x0, bounds in (
        (mm([500.0]), m([[0, 1]])),
        (None, [(m(1), mm(5000))]),
        (None, zip(m([1]), mm([5000]), strict=True)),
        ({"a": mm(500)}, {"a": m([0, 1])}),
    ):
        with pytest.warns(UserWarning, match="has the unit"):
            bgo.Problem(x0, bounds)
    with pytest.warns(UserWarning, match="has the unit"):
        bgo.least_squares(lambda x: x, bounds=(m([1]), mm([5000])), max_evals=5)
    problem = bgo.Problem({"a": m(1), "b": mm(2)}, {"a": m([0, 3]), "b": (0, mm(5))})
    assert (problem.x0.tolist(), problem.upper.tolist()) == ([[1, 2]], [3, 5])


def test_a_constraint_is_matched_with_its_sides():
    given = NonlinearConstraint(
        lambda x: pd.Series(x, NAMES),
        series([3, 0, 0]),
        pd.Series([5, 1, 5], NAMES)[::-1],
        lambda x: pd.DataFrame(np.eye(3), NAMES)[::-1],
    )
    assert bgo.minimize_local(bowl, [4, 0, 1], constraints=given).x == pytest.approx(
        [3, 1, 0.2], abs=1e-5
    )
    given = NonlinearConstraint(lambda x: in_astropy(x[0], "m"), in_astropy(3, "mm"), np.inf)
    with pytest.warns(UserWarning, match="unit m and its sides have mm"):
        bgo.minimize_local(bowl, [4, 0, 1], constraints=given, max_evals=5)


GAPS = {
    "numpy": lambda: np.ma.array([1, 1, 1], mask=[0, 1, 0]),
    "pandas": lambda: pd.Series([True, None, True], dtype="boolean"),
    "polars": lambda: importorskip("polars").Series([1, None, 1]),
    "astropy": lambda: importorskip("astropy.utils.masked").Masked(np.ones(3), mask=[0, 1, 0]),
}


@pytest.mark.parametrize("kind", GAPS)
def test_a_gap_in_an_argument_is_refused_and_one_in_a_reply_fails(kind):
    gap = GAPS[kind]()
    for call in (
        lambda: bgo.Problem(gap),
        lambda: bgo.Problem(None, PAIRS, integrality=gap),
        lambda: bgo.Problem(None, PAIRS, constraint_bounds=(gap, 5)),
        lambda: bgo.least_squares(slope, bounds=(gap, 5)),
        lambda: bgo.confidence_band(lambda t, *p: t, [1], gap, np.eye(3)),
    ):
        with pytest.raises(ValueError, match="masked entries"):
            call()
    result = bgo.least_squares(lambda x: gap, [1.0], max_evals=5)
    assert (result.success, result.cost) == (False, np.inf)


@pytest.mark.parametrize(("flags", "count"), [([1], 3), (np.array([0]), 0)])
def test_integrality_that_looks_like_an_index_is_warned_of(flags, count):
    with pytest.warns(UserWarning, match="takes no indices"):
        assert np.count_nonzero(bgo.Problem(None, PAIRS, integrality=flags).integrality) == count
    for clear in (True, 1, [True]):
        assert bgo.Problem(None, PAIRS, integrality=clear).integrality.all()
    with pytest.raises(ValueError, match="takes no indices"):
        bgo.Problem(None, PAIRS, integrality=[0, 2])


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: bool(x[0] < 2),
        lambda x: x[0] < 2,
        lambda x: x < 2,
        lambda x: [2 - x[0], x[1] < 2],
        lambda x: pd.Series(x < 2, dtype="boolean"),
    ],
)
def test_a_comparison_that_would_be_ignored_is_refused(fun):
    for given in ({"type": "ineq", "fun": fun}, [NonlinearConstraint(fun, -np.inf, 1)] * 2):
        with pytest.raises(TypeError, match="True or False"):
            bgo.minimize(bowl, bounds=PAIRS, constraints=given)
    run = bgo.iterate(bgo.Problem(None, PAIRS, gradient=False, constraint_bounds=(0, np.inf)))
    with run, pytest.raises(TypeError, match="True or False"):
        for request in run:
            request.reply((bowl if isinstance(request, bgo.Objective) else fun)(request.x))


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("table", [np.asarray, pd.DataFrame])
def test_so_is_a_vectorized_one(count, table):
    given = [{"type": "ineq", "fun": lambda xs: table(xs < 2)}] * count
    with pytest.raises(TypeError, match="True or False"):
        bgo.minimize(bowl, bounds=PAIRS, constraints=given, vectorized=True)


def test_a_comparison_that_must_be_true_is_met_with_one_warning():
    given = NonlinearConstraint(lambda x: x[0] < 2, 1, 1)
    with pytest.warns(UserWarning, match="True or False") as caught:
        result = bgo.minimize(bowl, bounds=PAIRS, constraints=given, max_evals=100, rng=0)
    assert len(caught) == 1 and result.x[0] < 2


@pytest.mark.parametrize("none", [[], ()])
def test_no_constraints_do_not_change_what_a_callback_gets(none):
    direct, through = [], []
    bgo.minimize_local(bowl, [3, 2, 1], constraints=none, callback=direct.append)
    optimize.minimize(
        bowl, [3, 2, 1], method=bgo.minimize_local, constraints=none, callback=through.append
    )
    assert np.array_equal([result.x for result in direct], through)
