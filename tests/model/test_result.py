"""The result as users handle it, and the package as they import it."""

import copy
import dataclasses
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bgo


def well(x):
    return np.sum((x * x - 1) ** 2 + 0.3 * x)


def search(fun=well, n=2, **keywords):
    keywords = {"max_evals": 1500, "history": True, "name": "wells", "rng": 0} | keywords
    return bgo.minimize(fun, bounds=[(-2, 2)] * n, method="multistart", **keywords)


@pytest.fixture(scope="module")
def result():
    return search()


def test_repr(result):
    text = repr(result)
    assert text == str(result)
    for part in ("wells", result.message, "0 (SUCCESS)", repr(result.fun), "nfev=1500", "1 more"):
        assert part in text
    assert "np." not in text


def test_repr_is_short_whatever_happened():
    unstarted = bgo.iterate(bgo.Problem([0.0])).result
    for result in (search(n=3000, max_evals=2), search(lambda x: math.nan), unstarted):
        assert result.message in repr(result)
        assert len(repr(result)) < 700


@pytest.mark.parametrize("clone", [lambda r: pickle.loads(pickle.dumps(r)), copy.deepcopy])
def test_pickle_and_copy(result, clone):
    twin = clone(result)
    assert type(twin) is bgo.Result and twin.status is bgo.Status.SUCCESS
    assert (repr(twin), twin.keys(), twin.time) == (repr(result), result.keys(), result.time)
    assert np.array_equal(twin.history[-1].x, result.history[-1].x)


class AnyNumPy(pickle.Unpickler):
    """The fixture was written under NumPy 2, whose arrays name a module that NumPy 1 may lack."""

    def find_class(self, module, name):
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def test_a_result_pickled_by_release_0_1_0_opens_whole():
    with (Path(__file__).parents[1] / "fixtures/result_0_1_0.pickle").open("rb") as file:
        old = AnyNumPy(file).load()
    assert type(old) is bgo.Result and old.status is bgo.Status.SUCCESS and old.success
    for part in ("wells", "max_evals=120", "-0.6108569674878319", "njev=114", "1 more"):
        assert part in repr(old)
    assert old.fun == -0.6108569674878319 == min(f for _, f in old.history)
    assert old.x == pytest.approx([-1.0355787] * 2) and well(old.x) == pytest.approx(old.fun)
    assert old.norm_pg == pytest.approx(np.linalg.norm(old.jac)) and old.norm_pg < 1e-10
    assert (old.nit, old.nfev, old.njev, old.nhev, old.nprec, old.nfail) == (110, 120, 114, 0, 0, 0)
    assert (old.seed, old.name, len(old.history)) == (0, "wells", 120)
    assert [m.hits for m in old.minima] == [1, 7, 1, 1]
    assert [m.fun for m in old.minima] == pytest.approx([well(m.x) for m in old.minima])
    assert (old.trb.runs, old.trb.f_eval, old.ugo.runs, old.lhs.runs) == (11, 109, 0, 0)
    for part in (old.time, old.trb, old.ugo, old.lhs, *old.minima):
        assert all(name in repr(part) for name in dataclasses.asdict(part))
    assert repr(pickle.loads(pickle.dumps(old))) == repr(old)


def test_results_pickled_by_release_0_2_0_open_whole():
    with (Path(__file__).parents[1] / "fixtures/results_0_2_0.pickle").open("rb") as file:
        plain, fit = AnyNumPy(file).load().values()
    assert plain.fun == pytest.approx(well(plain.x)) == min(f for _, f in plain.history)
    assert (plain.nfev, plain.njev, plain.stopped_by, plain.name) == (120, 93, "max_evals", "wells")
    assert [m.hits for m in plain.minima] == [5, 2, 2] and "A start was moved" in plain.cautions[0]
    assert fit.x == pytest.approx([2, 0.5]) and fit.fun == pytest.approx([0, -0.5, 0.5], abs=1e-9)
    assert fit.jac == pytest.approx(np.array([[4, 0], [0, 1], [0, 0]]), abs=1e-6)
    assert fit.grad == pytest.approx(fit.jac.T @ fit.fun) and fit.optimality < 1e-9
    assert (fit.cost, fit.active_mask.tolist(), len(fit.history)) == (0.25, [0, 1], 141)
    for old in (plain, fit):
        assert type(old) is bgo.Result and old.status is bgo.Status.SUCCESS
        for part in (old.time, old.trb, old.ugo, old.lhs, *old.minima):
            assert all(name in repr(part) for name in dataclasses.asdict(part))
        assert old.message in repr(old) == repr(pickle.loads(pickle.dumps(old)))


def test_a_problem_error_keeps_its_status_through_pickle():
    with pytest.raises(ValueError, match="lower > upper") as caught:
        bgo.minimize(well, bounds=[(1, 0)])
    assert pickle.loads(pickle.dumps(caught.value)).status == -4


def test_history_and_minima_go_into_a_data_frame(result):
    pandas = pytest.importorskip("pandas")
    history, minima = pandas.DataFrame(result.history), pandas.DataFrame(result.minima)
    assert list(history.columns) == ["x", "fun"] and len(history) == result.nfev
    assert np.array_equal(history.x[history.fun.idxmin()], result.x)
    assert list(minima.columns) == ["x", "fun", "hits"] and len(minima) == 4


def test_importing_bgo_loads_neither_numpy_nor_scipy_and_a_run_loads_no_extra():
    script = """
import sys, bgo
print(*sys.modules)
bgo.plot, bgo.minimize(lambda x: x @ x, bounds=[(-1, 1)] * 2, max_evals=5)
print(*sys.modules)
"""
    root = Path(bgo.__file__).parents[1]
    output = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root)
    before, after = (set(line.split()) for line in output.splitlines())
    assert not {"numpy", "scipy"} & before
    assert not {"matplotlib", "tqdm", "pandas", "joblib"} & after


def test_every_public_name_resolves():
    assert all(getattr(bgo, name).__name__ == name for name in bgo.__all__)
    assert set(bgo.__all__) < set(dir(bgo))
    with pytest.raises(AttributeError, match="minimise"):
        _ = bgo.minimise
