"""A journal whose constraints or integrality have changed. f is a squared distance."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import Spy
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bgo

FIXTURES = Path(__file__).parents[1] / "fixtures"
CENTRE = np.array([2.3, 1.4])
TOWARDS = CENTRE / np.linalg.norm(CENTRE)


def distance(x):
    return np.sum((x - CENTRE) ** 2)


def disc(radius, exact=False):
    jac = (lambda x, radius: -2 * x) if exact else None
    return {"type": "ineq", "fun": lambda x, r: r * r - x @ x, "jac": jac, "args": (radius,)}


def below(*limits):
    return NonlinearConstraint(lambda x: np.r_[x, x.sum()][: len(limits)], -np.inf, limits)


def first(x):
    return 2 - x[0]


def both(x):
    return [1 - x[1], 9 - x[0]]


def held(*functions):
    return [{"type": "ineq", "fun": each} for each in functions]


def ranged(*limits):
    """Functions that differ only in what they have captured."""
    return [NonlinearConstraint(lambda x, i=i: x[i], -np.inf, limit) for i, limit in limits]


ROW = LinearConstraint([0, 1], ub=1)
# The constraints before and after, and the answer after.
CHANGES = {
    "tighter args": (disc(2), disc(1), TOWARDS),
    "looser args": (disc(1), disc(2), 2 * TOWARDS),
    "args and a Jacobian": (disc(2, True), disc(1, True), TOWARDS),
    "more values": (below(2, 1), below(2, 1, 2), [1.45, 0.55]),
    "fewer values": (below(2, 1, 2), below(2, 1), [2, 1]),
    "sides": (below(2, 1), below(1, 0.5), [1, 0.5]),
    "order of functions": (held(first, both), held(both, first), [2, 1]),
    "order of sides": (ranged((0, 2), (1, 1)), ranged((1, 1), (0, 2)), [2, 1]),
    "matrix": (ROW, LinearConstraint([1, 0], ub=1), [1, 1.4]),
    "a linear one more": (held(first), [*held(first), ROW], [2, 1]),
    "a linear one less": ([*held(first), ROW], held(first), [2, 1.4]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def solve(path, constraints=None, fun=distance, **keywords):
    keywords = {"bounds": [(-5, 5)] * 2, "max_evals": 60, "rng": 0} | keywords
    return bgo.minimize(fun, constraints=constraints, checkpoint=path, **keywords)


@pytest.mark.parametrize("how", [{}, {"batch_size": 2, "asynchronous": True}])
@pytest.mark.parametrize("change", CHANGES)
def test_other_constraints_keep_the_values_of_f_and_give_the_new_answer(path, change, how):
    before, after, answer = CHANGES[change]
    old, fun = solve(path, before, **how), Spy(distance)
    with pytest.warns(RuntimeWarning, match="constraints. This is a warm start"):
        new = solve(path, after, fun, max_evals=200, **how)
    assert new.success and new.x == pytest.approx(answer, abs=1e-5)
    assert new.nfev == old.nfev + len(fun.values)
    assert bgo.read_journal(path).x == pytest.approx(answer, abs=1e-5)
    again = solve(path, after, fun, max_evals=200, **how)
    assert again.fun == new.fun and new.nfev == old.nfev + len(fun.values)


@pytest.mark.parametrize("ending", [{}, {"max_evals": 1}, {"callback": lambda result: True}])
def test_a_stale_value_vouches_for_no_point_however_soon_the_run_ends(path, ending):
    solve(path, disc(2), intervals=0.95, max_evals=150)
    with pytest.warns(RuntimeWarning, match="other args"):
        result = solve(path, disc(1), **ending)
    if np.isfinite(result.fun):
        assert result.maxcv == pytest.approx(max(0, result.x @ result.x - 1), abs=1e-9)
    assert not result.success or result.maxcv < 1e-6


def test_earlier_args_find_their_replies_again(path):
    first = solve(path, disc(2), history=True)
    with pytest.warns(RuntimeWarning, match="other args"):
        solve(path, disc(1), max_evals=120)
    with pytest.warns(RuntimeWarning, match="other args"):
        result = solve(path, disc(2), max_evals=120)
    # With no call left, no descent can vouch for a point that is outside by rounding.
    assert result.fun == min(each.fun for each in first.history if each.maxcv == 0)
    assert result.x @ result.x > 1 and result.nfev == 120
    result = solve(path, disc(2), max_evals=180)
    assert result.x == pytest.approx(2 * TOWARDS, abs=1e-6)


@pytest.mark.parametrize("change", ["tighter args", "matrix"])
def test_a_refused_change_leaves_the_journal_as_it_was(path, change):
    before, after, _ = CHANGES[change]
    old = solve(path, before)
    with pytest.raises(RuntimeWarning, match="constraints"), warnings.catch_warnings():
        warnings.simplefilter("error")
        solve(path, after, max_evals=100)
    assert bgo.read_journal(path).fun == old.fun
    assert solve(path, before).message.endswith("came from the journal")


def test_the_best_point_is_withdrawn_if_nothing_is_feasible_any_more(path):
    beyond = {"type": "ineq", "fun": lambda x, least: x[0] - least}
    solve(path, beyond | {"args": (3,)})
    with pytest.warns(RuntimeWarning, match="other args"):
        result = solve(path, beyond | {"args": (6,)}, max_evals=120)
    assert not result.success and bgo.read_journal(path).x is None


def test_a_function_that_is_only_written_differently_is_no_change(path):
    solve(path, held(first, both))
    result = solve(path, held(lambda x: -x[0] + 2, both))
    assert result.message.endswith("came from the journal")


@pytest.mark.parametrize(
    ("constraints", "answer"), [(None, [2, 1.4]), (ROW, [2, 1]), (disc(9), [2, 1.4])]
)
def test_the_best_point_is_whole_once_that_is_asked(path, constraints, answer):
    solve(path, constraints)
    with pytest.warns(RuntimeWarning, match="another integrality"):
        result = solve(path, constraints, integrality=[1, 0], max_evals=200)
    assert result.success and result.x == pytest.approx(answer, abs=1e-4)
    assert bgo.read_journal(path).x == pytest.approx(answer, abs=1e-4)


def test_a_journal_without_definitions_shows_the_sizes_of_its_constraints(tmp_path):
    path = shutil.copy(FIXTURES / "journal_v3.sqlite", tmp_path)
    with pytest.warns(RuntimeWarning, match="sizes"):
        result = solve(path, below(1, 0.5), bounds=[(-2, 2)] * 2, max_evals=41)
    assert result.nfev == 41


# journal_v3_defined.sqlite must never be regenerated. It holds 60 values of `distance` under
# `disc(2)`, and then 60 under `disc(1)`.
@pytest.mark.parametrize("radius", [1, 2])
def test_a_stored_journal_knows_the_args_of_each_reply(tmp_path, radius):
    path = shutil.copy(FIXTURES / "journal_v3_defined.sqlite", tmp_path)
    assert bgo.read_journal(path).x == pytest.approx(TOWARDS, abs=1e-5)
    with pytest.warns(RuntimeWarning, match="another seed") as caught:
        result = solve(path, disc(radius), max_evals=120, rng=1)
    assert ("other args" in str(caught[0].message)) == (radius == 2)
    assert result.x == pytest.approx(radius * TOWARDS, abs=1e-3)
