"""Input that could be read another way is warned of or refused, and correct calls are not."""

import inspect
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import BOX, well
from scipy import optimize

import bgo

INF = np.inf


@pytest.mark.parametrize("shape", [(5, 5), (2, 2), (4, 1)])
@pytest.mark.parametrize("bounds", [None, optimize.Bounds(-2, 2)])
def test_a_matrix_start_warns_when_nothing_else_gives_the_size(shape, bounds):
    with pytest.warns(UserWarning, match=rf"{shape[0]} starting points.*ravel") as caught:
        result = bgo.minimize_local(well, np.ones(shape), bounds=bounds, max_evals=3)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.x.shape == shape[1:]


@pytest.mark.parametrize(
    ("x0", "bounds"),
    [
        (None, ([0, 0.1], [5, 10])),
        ([2, 0.5], ([0, 0.1], [5, 10])),
        ([2, 0.5], [(0, 0.1), (5, 10)]),
        ([2, 0.5], np.array([[0, 0.1], [5, 10]])),
        (None, [np.array([0, 0.1]), np.array([5, 10])]),
        (None, ((1, 1), (5, 10))),
        (None, [[0, 1], [9, 9]]),
        (None, [(0, 0), (5, 10)]),
    ],
)
def test_two_sides_taken_for_two_pairs_warn(x0, bounds):
    with pytest.warns(UserWarning, match=r"Bounds\(lower, upper\)") as caught:
        problem = bgo.Problem(x0, bounds)
    assert caught[0].filename == __file__
    assert [problem.lower[0], problem.upper[0]] == list(bounds[0])


def test_the_warning_passes_over_scipy():
    with pytest.warns(UserWarning, match="pair for each variable") as caught:
        optimize.minimize(well, [2, 0.5], bounds=([0, 0.1], [5, 10]), method=bgo.minimize_local)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("x0", "bounds"),
    [
        (None, BOX),
        ([5, 5], BOX),
        (np.eye(2), BOX),
        (np.ones((3, 1)), [(None, None)]),
        (np.ones((3, 2)), None),
        ([[1.0]], None),
        (None, [(-5, 10), (0, 15)]),
        (None, ((-5, 10), (0, 15))),
        (None, [[-5, 10], [0, 15]]),
        (None, np.array([[-5, 10], [0, 15]])),
        ([1, 1], ([-5, 10], [0, 15])),
        (None, ([0, 1], [0, 1])),
        (None, [(0.5, 0.5), (1, 2)]),
        (None, optimize.Bounds([0, 5], [0, 10])),
        (np.ma.array([1, 1], mask=False), np.ma.array(BOX)),
    ],
)
def test_correct_calls_are_not_warned_of(x0, bounds, recwarn):
    bgo.Problem(x0, bounds)
    assert not recwarn.list


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 0, 0], [1, 2, 3]),
        ([0], [1]),
        (0, INF),
        (0, [1, 2, 3]),
        ([1, 0], [5, 10]),
        ([0, 0], [INF, INF]),
    ],
)
def test_sides_that_are_no_pairs_are_refused_with_the_remedy(bounds):
    with pytest.raises(ValueError, match=r"write scipy.optimize.Bounds\(lower, upper\)"):
        bgo.Problem(None, bounds)


HALF = np.ma.array([0.0, 1.0], mask=[False, True])


@pytest.mark.parametrize(
    ("x0", "bounds", "name"),
    [
        (HALF, BOX, "x0"),
        ([0, np.ma.masked], BOX, "x0"),
        ([[0, 0], HALF], BOX, "x0"),
        (None, np.ma.masked_less(BOX, 0), "bounds"),
        (None, [HALF, (0, 1)], "bounds"),
        (None, [(0, np.ma.masked), (0, 1)], "bounds"),
        (None, SimpleNamespace(lb=HALF, ub=2), "bounds"),
    ],
)
def test_masked_entries_are_refused(x0, bounds, name):
    with pytest.raises(ValueError, match=f"{name} has masked entries"):
        bgo.Problem(x0, bounds)


def test_too_many_variables_are_refused_before_any_copy():
    n = 100_000_001
    huge = np.broadcast_to(0.5, n)
    calls = [
        (huge, None),
        ([huge], None),
        (huge[None], optimize.Bounds(0, 1)),
        (range(n), None),
        (None, np.broadcast_to([0, 1], (n, 2))),
        (None, (huge, huge)),
        (None, huge),
    ]
    tracemalloc.start()
    for x0, bounds in calls:
        with pytest.raises(ValueError, match="100000000"):
            bgo.Problem(x0, bounds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def refusal(**keywords):
    with pytest.raises((TypeError, ValueError)) as caught:
        bgo.minimize(well, bounds=BOX, **keywords)
    return str(caught.value)


def test_a_name_is_suggested_only_when_it_is_close():
    assert refusal(max_eval=1).endswith("the nearest valid name is 'max_evals'")
    assert refusal(Workers=1).endswith("the nearest valid name is 'workers'")
    assert refusal(colour=1) == "unknown keyword 'colour'"
    assert "the valid names are 'auto', 'probe'" in refusal(method="genetic")


def test_scipys_names_are_answered_with_ours():
    assert "rng" in refusal(seed=1)
    assert "rng" in refusal(options={"seed": 1})
    assert "target" in refusal(f_min=0)
    assert "method='local'" in refusal(method="L-BFGS-B")
    with pytest.raises(TypeError, match="max_evals"):
        bgo.iterate(bgo.Problem(None, BOX), maxfun=5)


@pytest.mark.parametrize(
    "solver", ["differential_evolution", "dual_annealing", "minimize", "least_squares"]
)
def test_every_keyword_of_scipys_solvers_works_or_gets_advice(solver):
    ours = {*inspect.signature(bgo.minimize).parameters, "tol", "maxiter", "maxfun", "disp"}
    for name in inspect.signature(getattr(optimize, solver)).parameters.keys() - ours:
        message = refusal(**{name: 1})
        assert message.startswith(f"unknown keyword {name!r}: "), message
