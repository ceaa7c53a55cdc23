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


def test_the_legend_is_off_the_data_and_the_title(result):
    ax = drawn(bgo.plot.landscape(well, result, bounds=BOX, resolution=4))
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(ax.bbox) and not legend.overlaps(ax.title.get_window_extent())


@pytest.mark.parametrize(("factor", "shift", "digits"), [(1, 0, 3), (1e-9, 0, 3), (1, 1e6, 9)])
def test_the_colour_bar_has_round_ticks_that_differ(factor, shift, digits):
    ax = drawn(bgo.plot.landscape(lambda x: factor * well(x) + shift, bounds=BOX, resolution=20))
    bar = ax.figure.axes[-1]
    labels = [float(label.get_text()) for label in bar.get_yticklabels()]
    assert labels == pytest.approx(bar.get_yticks(), rel=1e-12, abs=0)
    assert len(set(labels)) > 4 and all(float(f"{v:.{digits}g}") == v for v in labels)


@pytest.mark.parametrize(
    ("bounds", "scale", "expected"),
    [
        ([(1e-9, 1e-6), (1, 999)], "auto", ("log", "linear")),
        ([(-1e4, -1), (0, 1e6)], "auto", ("symlog", "linear")),
        ([(1e-3, 1e3), (1, 2)], ["linear", "log"], ("linear", "log")),
        ([(0, 5), (-5, 0)], "log", ("symlog", "symlog")),
    ],
)
def test_axes_and_samples_follow_the_scale(bounds, scale, expected):
    seen = []
    ax = bgo.plot.landscape(
        lambda x: seen.append(x) or x.sum(), bounds=bounds, scale=scale, resolution=7
    )
    assert (drawn(ax).get_xscale(), ax.get_yscale()) == expected
    assert [ax.get_xlim(), ax.get_ylim()] == bounds
    gaps = np.diff(np.unique(ax.transData.transform(seen)[:, 0]))
    assert gaps == pytest.approx(gaps.mean(), rel=0.15)


T = np.linspace(0, 4, 12)
Y = 2 * np.exp(-T) + 0.1 * np.cos(9 * T)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def test_a_fit_shows_data_curve_and_weighted_residuals():
    y = np.where(T == 0, np.nan, Y)
    ax = drawn(bgo.plot.fit(decay, T[::-1], y[::-1], [2, 1], sigma=0.1))
    curve = marks(ax)["fit"]
    assert np.array_equal(marks(ax)["data"][::-1], np.column_stack([T, Y])[1:])
    assert len(curve) > 100 and curve[:, 1] == pytest.approx(decay(curve[:, 0], 2, 1))
    assert ax.figure.axes[-1].lines[0].get_ydata()[::-1] == pytest.approx(np.cos(9 * T[1:]))


@pytest.mark.parametrize(
    ("model", "xdata", "across"),
    [
        (lambda x, a: a * x[0] * x[1], [T, T], np.arange(12)),
        (lambda t, a: a * t + Y, T, T),
        (lambda t, a: a * np.cumsum(t), T, T),
    ],
)
def test_a_model_that_needs_its_own_points_is_drawn_at_them(model, xdata, across):
    curve = marks(drawn(bgo.plot.fit(model, xdata, Y, 2.0)))["fit"]
    assert np.array_equal(curve, np.column_stack([across, model(xdata, 2.0)]))


def test_a_fit_stays_in_the_place_of_the_given_axes():
    figure, (left, right) = pyplot.subplots(1, 2)
    for ax in (left, figure.add_axes((0.6, 0.6, 0.3, 0.3))):
        place = ax.get_position().padded(1e-9)
        assert bgo.plot.fit(decay, np.geomspace(1e-3, 10, 12), Y, [2, 1], ax=ax) is ax
        below = figure.axes[-1].get_position()
        assert place.contains(*below.min) and below.y1 <= ax.get_position().y0 + 1e-9
        assert ax.get_xscale() == "log" and not right.lines


@pytest.mark.parametrize("bounds", [([0.1, 0.2], [5, 6]), [(0.1, 5), (0.2, 6)]])
def test_the_result_of_a_fit_is_shown_by_its_cost(bounds):
    def residuals(p):
        return decay(T, *p) - Y

    robust = {"loss": "soft_l1", "f_scale": 0.1}
    result = bgo.least_squares(
        residuals, bounds=([0.1, 0.2], [5, 6]), max_nfev=200, history=True, rng=0, **robust
    )
    assert bgo.plot.convergence(result).lines[0].get_ydata()[-1] == pytest.approx(result.cost)
    assert bgo.plot.minima(result).get_ylabel() == "cost"
    assert marks(bgo.plot.fit(decay, T, Y, result))["fit"][0, 1] == result.x[0]
    ax = drawn(bgo.plot.landscape(residuals, result, bounds=bounds, resolution=4, **robust))
    assert [ax.get_xlim(), ax.get_ylim()] == [(0.1, 5), (0.2, 6)]
    assert marks(ax)["best"].tolist() == [result.x.tolist()]
    height, rate = result.x
    ax = bgo.plot.landscape(residuals, bounds=[(height, height), (rate, 6)], resolution=2, **robust)
    assert ax.lines[0].get_ydata()[0] == pytest.approx(result.cost)


def test_what_violates_a_constraint_is_shaded():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    ax = drawn(bgo.plot.landscape(well, bounds=BOX, constraints=disc, resolution=41))
    (shade,) = (each for each in ax.collections if each.get_alpha() and each.get_zorder() == 1.5)
    radii = np.hypot(*np.concatenate([path.vertices for path in shade.get_paths()]).T)
    assert radii.min() == pytest.approx(1, abs=0.01) and radii.max() == pytest.approx(8**0.5)


@pytest.mark.parametrize("unit", [1e-9, 1.0, -1e3])
def test_a_dose_of_zero_keeps_the_axis_logarithmic(unit):
    def hill(dose, half):
        return 1 / (1 + half / dose)

    doses = unit * np.append(0, np.geomspace(0.01, 100, 9))
    ax = bgo.plot.fit(hill, doses, np.linspace(0, 1, 10), [unit], pcov=[[0.01 * unit**2]])
    places = ax.xaxis.get_transform().transform(doses)
    gaps = np.abs(np.diff(places) / np.ptp(places))
    assert 0.05 < gaps.min() < gaps.max() < 0.3
    assert np.ptp(ax.xaxis.get_transform().transform(ax.get_xlim())) < 1.2 * np.ptp(places)
    evenly = bgo.plot.fit(hill, unit * np.arange(3000.0), np.ones(3000), [unit])
    assert evenly.get_xscale() == "linear"
