"""`bgo.plot`."""

import io
import math
import sys

import numpy as np
import pytest

import bgo

pytest.importorskip("matplotlib").use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

BOX = [(-2, 2)] * 2
NAME = r"_cost in $\oops$"


def well(x, tilt=0.3):
    return np.sum((x * x - 1) ** 2 + tilt * x)


def search(fun=well, bounds=BOX, **keywords):
    keywords = {"max_evals": 600, "history": True, "name": NAME} | keywords
    return bgo.minimize(fun, bounds=bounds, method="multistart", rng=0, **keywords)


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return ax


def marks(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.fixture(scope="module")
def result():
    return search()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_convergence_skips_failures():
    result = search(lambda x: math.nan if x[0] > 0 else well(x), x0=[1, 1])
    ax = drawn(bgo.plot.convergence(result))
    count, best = ax.lines[0].get_data()
    assert (count[-1], best[-1]) == (result.nfev, result.fun)
    assert (np.diff(best[np.isfinite(best)]) <= 0).all()
    assert ax.get_title() == NAME


def test_convergence_over_many_decades_is_logarithmic():
    result = search(lambda x: x @ x + 1e-9, max_evals=50)
    assert bgo.plot.convergence(result).get_yscale() == "log"


def test_minima(result):
    ax = drawn(bgo.plot.minima(result))
    assert list(ax.collections[0].get_offsets()[:, 1]) == [m.fun for m in result.minima]
    assert [text.get_text() for text in ax.texts] == [str(m.hits) for m in result.minima]


def test_a_run_that_has_found_nothing():
    nothing = bgo.iterate(bgo.Problem(None, BOX), history=True).result
    assert len(drawn(bgo.plot.convergence(nothing)).lines[0].get_xdata()) == 0
    assert "no minimum" in drawn(bgo.plot.minima(nothing)).texts[0].get_text()
    assert not bgo.plot.landscape(well, nothing, bounds=BOX, resolution=4).lines


def test_landscape(result):
    names = [r"$\oops$", "_y"]
    ax = drawn(bgo.plot.landscape(well, result, bounds=BOX, resolution=9, variable_names=names))
    assert [ax.get_xlabel(), ax.get_ylabel()] == names
    assert len(marks(ax)["evaluations"]) == result.nfev
    assert marks(ax)["best"].tolist() == [result.x.tolist()]


def test_a_slice_with_args_and_a_joint_gradient():
    def both(x, tilt):
        return well(x, tilt), None

    ax = bgo.plot.landscape(both, bounds=[(0.5, 0.5), (-1, 2)], args=(1.0,), resolution=4)
    assert ax.get_xlabel() == "x[1]"
    expected = [[t, well(np.array([0.5, t]), 1.0)] for t in (-1, 0, 1, 2)]
    assert ax.lines[0].get_xydata().tolist() == expected


def test_infinite_bounds_show_what_the_search_saw(result):
    ax = bgo.plot.landscape(well, result, bounds=[(None, 2), (-2, 1e20)], resolution=4)
    assert -3 < ax.get_xlim()[0] < result.x[0] and ax.get_xlim()[1] == 2
    assert ax.get_ylim()[0] == -2 and ax.get_ylim()[1] < 3


@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: math.inf if x[0] > 0 else x[1]])
def test_flat_and_failing_landscapes(fun):
    assert drawn(bgo.plot.landscape(fun, bounds=BOX, resolution=6)).collections


def test_each_draws_on_the_given_axes(result):
    _, axes = pyplot.subplots(1, 3)
    assert bgo.plot.convergence(result, ax=axes[0]) is axes[0]
    assert bgo.plot.minima(result, ax=axes[1]) is axes[1]
    assert bgo.plot.landscape(well, bounds=BOX, resolution=4, ax=axes[2]) is axes[2]
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bgo.plot.convergence(search(history=False, max_evals=1)), ValueError, "history="),
        (lambda: bgo.plot.minima([1.0]), TypeError, "bgo.Result"),
        (lambda: bgo.plot.landscape(well, bounds=BOX * 2), ValueError, "1 or 2 free"),
        (lambda: bgo.plot.landscape(well, bounds=[(0, None)]), ValueError, "infinite"),
        (lambda: bgo.plot.landscape(well, bounds=BOX, resolution=10**5), ValueError, "resolution"),
        (lambda: bgo.plot.landscape(lambda x: math.nan, bounds=BOX[:1]), ValueError, "no finite"),
    ],
)
def test_misuse_leaves_no_figure(call, error, message):
    with pytest.raises(error, match=message):
        call()
    assert not pyplot.get_fignums()


def test_missing_extra(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"matplotlib.*pip install.*\[plot\]"):
        bgo.plot.minima(result)
