"""`bgo.minimize` and `bgo.minimize_local` as the `method` of `scipy.optimize.minimize`."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize

import bgo

A, B = -1.0355787, 0.9601496
BOX = [(-2, 2)] * 2
either = pytest.mark.parametrize("method", [bgo.minimize, bgo.minimize_local])


def well(x, tilt=0.3):
    return np.sum((x * x - 1) ** 2 + tilt * x)


def slope(x, tilt=0.3):
    return 4 * x * (x * x - 1) + tilt


def solve(method, fun=well, options=(), **keywords):
    keywords = {"bounds": BOX, "jac": slope, "options": {"rng": 0, **dict(options)}} | keywords
    return optimize.minimize(fun, [1.2, 1.1], method=method, **keywords)


@either
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"bounds": optimize.Bounds(-2, 2)},
        {"bounds": optimize.Bounds([-2, -2], [2, np.inf], keep_feasible=True)},
        {"bounds": None},
        {"jac": None},
        {"jac": "3-point"},
        {"fun": lambda x, tilt: (well(x, tilt), slope(x, tilt)), "jac": True, "args": (0.3,)},
        {"hess": lambda x: np.diag(12 * x * x - 4)},
        {"hessp": lambda x, v: (12 * x * x - 4) * v},
    ],
)
def test_scipys_arguments(method, keywords):
    result = solve(method, options={"max_evals": 1000}, **keywords)
    assert isinstance(result, optimize.OptimizeResult) and result.success
    nearest = A if method is bgo.minimize else np.where(result.x < 0, A, B)
    assert result.x == pytest.approx(nearest, abs=1e-5)
    assert (result.nhev > 0) == bool({"hess", "hessp"} & keywords.keys())


@either
def test_the_same_run_as_a_direct_call(method):
    through, direct = solve(method), method(well, [1.2, 1.1], bounds=BOX, jac=slope, rng=0)
    assert (through.fun, through.nfev) == (direct.fun, direct.nfev)


@either
@pytest.mark.parametrize("budget", [3, 25, 200])
def test_the_budget_holds_with_jac_true(method, budget):
    calls = []

    def both(x):
        calls.append(x)
        return well(x), slope(x)

    result = solve(method, both, {"max_evals": budget}, jac=True)
    assert len(calls) == result.nfev <= budget


def test_tol_bounds_the_projected_gradient():
    loose, tight = solve(bgo.minimize_local, tol=0.1), solve(bgo.minimize_local, tol=1e-11)
    assert tight.norm_pg <= 1e-11 < loose.norm_pg <= 0.1
    assert solve(bgo.minimize_local, options={"gtol": 1e-11}, tol=0.1).norm_pg <= 1e-11
    assert solve(bgo.minimize, tol=1e-11).trb.norm_pg <= 1e-11


@pytest.mark.parametrize("name", ["max_evals", "maxfun", "maxfev"])
def test_names_for_the_budget(name):
    assert solve(bgo.minimize, options={name: 40}).nfev == 40


def test_options_take_scipys_names_our_keywords_and_our_controls(capsys):
    limited = solve(bgo.minimize_local, options={"maxiter": 1, "disp": True})
    assert (limited.status, limited.nit) == (-18, 1)
    assert limited.message in capsys.readouterr().out
    result = solve(bgo.minimize, options={"method": "multistart", "attempts_max": 3})
    assert "attempts_max=3" in result.message
    assert solve(bgo.minimize_local, options={"trb": {"maxit": 2}}).nit == 2
    assert solve(partial(bgo.minimize, options=bgo.Options(max_evals=9))).nfev == 9


@either
def test_both_callback_conventions(method):
    points, results = [], []
    final = solve(method, callback=lambda x: points.append(x))
    solve(method, callback=lambda intermediate_result: results.append(intermediate_result))
    assert all(type(x) is np.ndarray for x in points)
    assert [well(x) for x in points] == [result.fun for result in results]
    assert results[-1].fun == final.fun


@either
def test_stop_iteration(method):
    def stop(intermediate_result):
        raise StopIteration

    result = solve(method, callback=stop)
    assert (result.status, result.nfev, result.success) == (-82, 1, False)


@either
@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"constraints": {"type": "less", "fun": well}}, ValueError, "type"),
        ({"constraints": optimize.LinearConstraint([1, 1, 1], 0, 1)}, ValueError, "constraint"),
        ({"options": {"max_eval": 3}}, TypeError, "'max_evals'"),
        ({"hess": "2-point"}, TypeError, "hess must be callable"),
        ({"tol": -1}, ValueError, "tol"),
    ],
)
def test_what_we_cannot_do_is_refused(method, keywords, error, message):
    with pytest.raises(error, match=message):
        solve(method, **keywords)


def test_as_the_local_solver_of_basinhopping():
    local = {"method": bgo.minimize_local, "jac": slope, "bounds": BOX}
    result = optimize.basinhopping(well, [-1, -1], niter=2, minimizer_kwargs=local)
    assert result.x == pytest.approx([A, A])


@pytest.mark.parametrize("budget", [3, 7, 200])
def test_a_host_finds_an_array_or_no_jac_at_all(budget):
    for seed in range(5):
        result = solve(bgo.minimize, options={"max_evals": budget, "rng": seed})
        assert isinstance(result.get("jac", np.empty(0)), np.ndarray)
        assert ("jac" in result) == (result.jac is not None) and repr(result)
        assert "jac" in result or budget < 200


def test_a_host_that_drops_the_cautions_finds_them_in_the_message():
    for fun in (lambda x: 1.0, lambda x: np.abs(x - 0.3).sum()):
        result = solve(bgo.minimize, fun, {"rng": 0, "max_evals": 600})
        assert result.cautions and all(text in result.message for text in result.cautions)
