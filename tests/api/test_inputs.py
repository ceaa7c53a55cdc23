"""What users pass in: ordinary types, shared buffers, seeds, and misuse."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, A, Spy, answer, well, well_hess, well_jac
from scipy import sparse
from scipy.optimize import Bounds

import bgo


def trace(method, fun=well, x0=(1.0, 1.0), bounds=BOX, jac=well_jac, rng=0, **keywords):
    result = bgo.minimize(
        fun,
        x0,
        bounds=bounds,
        jac=jac,
        method=method,
        max_evals=150,
        rng=rng,
        history=True,
        **keywords,
    )
    return [(*row.x, row.fun) for row in result.history]


def test_buffers_may_be_overwritten_and_reused(method):
    buffer, x0, bounds = np.empty(2), np.ones(2), np.array(BOX, dtype=float)

    def vandal(x):
        value = well(x)
        x[:] = 0
        return value

    def thrifty(x):
        buffer[:] = well_jac(x)
        return buffer

    assert trace(method, vandal, x0, bounds, thrifty) == trace(method)
    assert x0.tolist() == [1, 1] and bounds.tolist() == [[-2, 2]] * 2


@pytest.mark.parametrize("vector", [list, tuple, pd.Series])
@pytest.mark.parametrize("scalar", [float, np.array, lambda f: [f], lambda f: pd.Series([f])])
def test_ordinary_types_give_the_same_run(method, vector, scalar):
    changed = trace(
        method,
        lambda x: scalar(well(x)),
        vector([1, 1]),
        vector([(-2, 2), (-2, 2)]),
        lambda x: vector(well_jac(x)),
    )
    assert changed == trace(method)


def test_jax_arrays_are_accepted():
    jax = pytest.importorskip("jax")
    x0 = jax.numpy.ones(2)
    result = bgo.minimize(jax.jit(well), x0, bounds=BOX, jac=jax.jit(jax.grad(well)), rng=0)
    assert result.x == pytest.approx([A, A], abs=1e-3)


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("bounds", [BOX, [(0.1, 0.4)] * 2, [(0.1, 0.4)]])
def test_joint_f_and_g_is_never_called_twice_running_at_one_point(method, bounds, batch_size):
    fun, hess = Spy(lambda x, c: (well(x) + c, well_jac(x))), Spy(lambda x, c: well_hess(x))
    result = bgo.minimize(
        fun,
        None,
        (0.3,),
        bounds=bounds,
        jac=True,
        hess=hess,
        method=method,
        max_evals=400,
        batch_size=batch_size,
        rng=0,
    )
    assert not any(np.array_equal(a, b) for a, b in pairwise(fun.points))
    assert result.nfev == result.njev == len(fun.points)
    assert result.nhev == len(hess.points) > 0
    assert result.fun == well(result.x) + 0.3


@pytest.mark.parametrize("second", ["hessp", "sparse_hessp"])
def test_args_reach_every_function(second):
    seen = set()

    def noting(name, function):
        return lambda *given: seen.add((name, given[-1])) or function(*given[:-1])

    functions = {"fun": well, "jac": well_jac, "precond": lambda x, v: v}
    functions[second] = {
        "hessp": lambda x, v: well_hess(x) @ v,
        "sparse_hessp": lambda x, i, v: (i, well_hess(x)[i, i] * v),
    }[second]
    noted = {name: noting(name, function) for name, function in functions.items()}
    bgo.minimize_local(x0=[1.5, 1.2], args=0.3, bounds=BOX, **noted)
    assert seen == {(name, 0.3) for name in functions}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\].*lower > upper"),
        ({"bounds": [(0, np.nan), (0, 1)]}, r"bounds\[0\].*NaN"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, r"bounds\[1\]"),
        ({"bounds": [(0, 1j), (0, 1)]}, "bounds.*complex"),
        ({"bounds": []}, "bounds"),
        ({"x0": [0, 0, 0]}, r"x0.*\(3,\).*\(2,\)"),
        ({"x0": [0, np.nan]}, r"x0\[1\]"),
        ({"x0": ["a", "b"]}, "x0"),
        ({"fun": lambda x: x}, r"objective.*\(\).*\(2,\)"),
        ({"fun": lambda x: 1j}, "objective.*complex"),
        ({"fun": lambda x: None}, "objective.*None"),
        ({"jac": lambda x: np.ones(3)}, r"jac.*\(2,\).*\(3,\)"),
        ({"jac": lambda x: x * 1j}, "jac.*complex"),
        ({"jac": True}, r"\(f, g\)"),
        ({"jac": "exact"}, "jac"),
        ({"hess": lambda x: np.eye(3)}, r"hess.*\(2, 2\).*\(3, 3\)"),
        ({"hess": lambda x: sparse.tril(np.ones((2, 2)))}, "triangular"),
        ({"max_eval": 5}, "max_evals"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_time": -1}, "max_time"),
        ({"options": {"atempts_max": 5}}, "attempts_max"),
        ({"options": {"trb": {"maxiter": 5}}}, "'maxit'"),
        ({"method": "multistrat"}, "multistart"),
        ({"constraints": [{"type": "eq"}]}, "constraint"),
        ({"rng": "seed"}, "rng"),
        ({"dtype": int}, "dtype"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_misuse_is_named(change, words):
    call = {"fun": well, "x0": [1, 1], "bounds": BOX, "jac": well_jac} | change
    with pytest.raises((TypeError, ValueError), match=words):
        bgo.minimize(**call)


def test_bad_problems_carry_the_specifications_status():
    for bounds, status in (([], -3), ([(1, 0)], -4)):
        with pytest.raises(ValueError) as caught:
            bgo.Problem(None, bounds)
        assert caught.value.status == status


@pytest.mark.parametrize("batched", [False, True])
def test_a_request_is_answered_exactly_once(batched):
    run = bgo.iterate(bgo.Problem([1, 1], BOX))
    loop = run.batches() if batched else iter(run)
    request = next(loop)[0] if batched else next(loop)
    with pytest.raises(RuntimeError, match="Objective request is unanswered"):
        next(loop)
    with pytest.raises(ValueError, match="shape"):
        request.reply([1.0, 2.0])
    request.reply(7.0)
    for again in (request.fail, lambda: request.reply(1.0)):
        with pytest.raises(RuntimeError, match="already answered"):
            again()
    assert next(loop) and run.result.fun == 7


def test_a_seed_fixes_the_run_in_any_company(global_method):
    alone = trace(global_method)
    assert alone != trace(global_method, rng=1)
    assert alone == trace(global_method, rng=np.random.default_rng(0))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(trace, [global_method] * 3)) == [alone] * 3

    def nested(x):
        bgo.minimize(well, bounds=BOX, method=global_method, max_evals=3)
        return well(x)

    assert trace(global_method, nested) == alone
    problem, funs = bgo.Problem([1, 1], BOX), (Spy(well), Spy(well))
    runs = [bgo.iterate(problem, method=global_method, max_evals=150, rng=0) for _ in funs]
    for pair in zip(*runs, strict=True):
        for request, fun in zip(pair, funs, strict=True):
            answer(request, fun, well_jac)
    assert funs[0].values == funs[1].values == [row[-1] for row in alone]


def test_an_unseeded_run_reports_its_seed():
    first = bgo.minimize(well, bounds=BOX, max_evals=30)
    assert bgo.minimize(well, bounds=BOX, max_evals=30, rng=first.seed).fun == first.fun


def test_a_run_leaves_no_trace(method, derivatives, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    state, settings = np.random.get_state()[1].copy(), []

    def fun(x):
        settings.append(np.geterr()["over"])
        return well(x)

    with np.errstate(all="raise"):
        bgo.minimize(fun, bounds=BOX, method=method, **derivatives)
    assert set(settings) == {"raise"}
    assert np.array_equal(np.random.get_state()[1], state)
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())


def test_the_order_of_answers_in_a_batch_changes_nothing(method):
    def run_with(order):
        problem = bgo.Problem(None, BOX * 2, gradient=method != "local")
        run = bgo.iterate(problem, method=method, batch_size=4, max_evals=300, history=True, rng=0)
        sizes = []
        for batch in run.batches():
            sizes.append(len(batch))
            for request in order(batch):
                answer(request, well, well_jac)
        assert max(sizes) == 4 and (method == "local" or set(sizes[:-1]) == {4})
        return [row.fun for row in run.result.history], run.result.x.tolist()

    assert run_with(list) == run_with(reversed)


@pytest.mark.parametrize("n", [30, 3000])
def test_many_variables_need_little_memory(method, n):
    tracemalloc.start()
    result = bgo.minimize(
        well, bounds=Bounds(np.full(n, -2), 2), jac=well_jac, method=method, max_evals=300, rng=0
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # one 3000 x 3000 array takes 72 MB
    assert np.abs(well_jac(result.minima[0].x)).max() < 1e-4


def test_the_default_search_solves_thirty_double_wells():
    result = bgo.minimize(well, bounds=BOX * 15, jac=well_jac, rng=0)
    assert result.x == pytest.approx([A] * 30, abs=1e-6)


def test_the_global_search_works_with_100_000_variables():
    n = 100_000
    result = bgo.minimize(
        well,
        np.ones(n),
        bounds=Bounds(-2, 2),
        jac=well_jac,
        hess=lambda x: sparse.diags(12 * x * x - 4),
        max_evals=100,
        rng=0,
    )
    assert np.abs(well_jac(result.minima[0].x)).max() < 1e-4
    assert result.fun < 0.2942 * n
