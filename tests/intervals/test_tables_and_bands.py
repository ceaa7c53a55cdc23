"""The printed table, the covariance of `least_squares`, the band, the pictures and the examples."""

import io
import math
import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import bgo

EXAMPLES = Path(__file__).parents[2] / "examples"
T = np.linspace(1, 5, 12)
Y = 2 * T + 1 + 0.3 * np.random.default_rng(0).normal(size=T.size)
DESIGN = np.c_[T, T**0]
POPT, PCOV = np.polyfit(T, Y, 1, cov=True)
NAMES = [r"$\oops$", "two\nlines"]


def line(t, a, b):
    return a * t + b


def fit(**keywords):
    return bgo.least_squares(lambda p: line(T, *p) - Y, [1, 1], **({"rng": 0} | keywords))


def numbers(text, start):
    (row,) = (row for row in text.splitlines() if row.startswith(start))
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e[+-]\d+)?", row[len(start) :])]


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    yield pytest.importorskip("matplotlib.pyplot")
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_least_squares_has_a_covariance_where_it_has_a_dense_jacobian():
    assert fit().covariance == pytest.approx(PCOV, rel=1e-5)
    assert fit(jac=lambda p: sparse.csr_matrix(DESIGN)).covariance is None
    assert fit(max_nfev=2).covariance is None


def test_a_fit_prints_as_a_table():
    result = fit(variable_names=NAMES, intervals=0.9)
    text, errors = str(result), np.sqrt(PCOV.diagonal())
    for i, name in enumerate([r"$\oops$", r"two\nlines"]):
        expected = [POPT[i], errors[i], *result.intervals[i]]
        assert numbers(text, name) == pytest.approx(expected, rel=5e-3)
    variance = np.sum((DESIGN @ POPT - Y) ** 2) / 10
    assert numbers(text, "reduced chi-squared") == pytest.approx([variance, 10], rel=1e-3)
    assert numbers(text, "strongest") == pytest.approx([PCOV[0, 1] / errors.prod()], abs=1e-3)
    hits, descents = numbers(text, " search")
    assert 0 < hits == result.minima[0].hits <= descents
    assert "90 % interval" in text and text.isascii()
    assert str(pickle.loads(pickle.dumps(result))) == text
    assert "interval" not in str(fit()) and "chi" not in str(fit(loss="huber"))


def test_the_table_has_the_digits_that_the_errors_need():
    result = bgo.least_squares(lambda p: p - 1e9 - Y, [1e9], method="local")
    assert numbers(str(result), "x[0]")[0] == pytest.approx(1e9 + Y.mean(), abs=0.1)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_band_of_a_line_is_the_textbooks(level):
    x = [-3, 0, 3, 40]
    rows = np.c_[x, np.ones(4)]
    half = stats.norm.ppf(0.5 + level / 2) * np.sqrt((rows @ PCOV * rows).sum(axis=1))
    lower, upper = bgo.confidence_band(line, x, POPT, PCOV, level=level)
    assert lower == pytest.approx(rows @ POPT - half) and upper == pytest.approx(rows @ POPT + half)


def test_the_band_with_fixed_unknown_and_bounded_parameters():
    def positive(t, a, b):
        return math.sqrt(a) ** 2 * t + b

    lower, upper = bgo.confidence_band(positive, T, [0, 5], [[1, 0], [0, 0]])
    assert upper - 5 == pytest.approx(1.959964 * T) and 5 - lower == pytest.approx(upper - 5)
    lower, upper = bgo.confidence_band(line, T, POPT, np.full((2, 2), np.inf))
    assert (lower == -np.inf).all() and (upper == np.inf).all()
    assert bgo.confidence_band(lambda t, a: a, T, 1.0, 4.0)[1] == pytest.approx([4.919928] * T.size)


@pytest.mark.parametrize(
    ("pcov", "level", "words"),
    [
        (np.eye(3), 0.95, r"shape \(2, 2\)"),
        ([[1, 2], [2, 1]], 0.95, "semidefinite"),
        ([[1, 0], [0, np.nan]], 0.95, "NaN"),
        (PCOV, 95, "level must be"),
    ],
)
def test_a_band_refuses(pcov, level, words):
    with pytest.raises(ValueError, match=words):
        bgo.confidence_band(line, T, POPT, pcov, level)


def test_the_plot_of_a_fit_draws_the_band(pyplot):
    (band,) = bgo.plot.fit(line, T, Y, POPT, pcov=PCOV, level=0.8).collections
    x, y = band.get_paths()[0].vertices.T
    lower, upper = bgo.confidence_band(line, x, POPT, PCOV, 0.8, dof=T.size - 2)
    assert (
        np.minimum(abs(y - lower), abs(y - upper)).max() < 1e-9 and band.get_label() == "80 % band"
    )
    assert not bgo.plot.fit(line, T, Y, POPT).collections


def test_the_plot_of_counts_shows_deviance_residuals(pyplot):
    ax = bgo.plot.fit(line, [0, 1, 2], [0, 2, 6], [0, 2], sigma="poisson")
    expected = [-2, 0, math.sqrt(2 * (6 * math.log(3) - 4))]
    assert ax.figure.axes[-1].lines[0].get_ydata() == pytest.approx(expected)


def test_the_plot_of_profiles(pyplot):
    result = fit(variable_names=NAMES, name=NAMES[0], intervals=0.95)
    axes = bgo.plot.profiles(result)
    axes[0].figure.savefig(io.BytesIO(), dpi=20)
    assert [ax.get_xlabel() for ax in axes] == NAMES
    for i, ax in enumerate(axes):
        dots, curve, threshold = (each.get_xydata() for each in ax.lines)
        assert dots[:, 0].tolist() == result.profiles[i].x.tolist()
        assert np.interp(result.intervals[i], *curve.T) == pytest.approx(threshold[:, 1], rel=0.01)
    own = pyplot.subplots()[1]
    assert list(bgo.plot.profiles(result, variables=[NAMES[1]], ax=own)) == [own]
    assert len(bgo.plot.profiles(fit(intervals=0.95, max_nfev=3))) == 2
    with pytest.raises(ValueError, match="ax must have 2 axes"):
        bgo.plot.profiles(result, ax=own)
    with pytest.raises(ValueError, match="run with intervals="):
        bgo.plot.profiles(fit())


def test_the_example_of_a_ringing_signal(pyplot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(EXAMPLES / "damped_oscillation.py"))
    given = (example[name] for name in ("ringing", "t", "y"))
    assert example["fit"].x == pytest.approx(
        optimize.curve_fit(*given, [2, 0.8, 3.2, 0.5])[0], 1e-4
    )
    assert {path.name for path in tmp_path.iterdir()} == {"fit.png", "fit-profiles.png"}


def test_the_example_of_the_plots_fits_and_saves_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(EXAMPLES / "plots.py"))
    assert example["response"].x == pytest.approx([100, 2e-7, 1.2], rel=0.2)
    assert example["circuit"].x == pytest.approx([20, 300, 2e-5], rel=0.2)
    assert {path.name for path in tmp_path.iterdir()} == {"search.png", "more-fits.png"}


def test_data_sets_that_share_a_parameter_limit_it_better_than_any_alone():
    example = runpy.run_path(str(EXAMPLES / "shared_parameter.py"))
    low, high = example["result"].intervals[0]
    assert low < 2.5 < high and high - low < np.diff(example["alone"]).min()


@pytest.mark.parametrize("dof", [2, 4, 30])
def test_a_band_by_students_t_is_the_exact_one_of_a_line(dof):
    lower, upper = bgo.confidence_band(line, [0.0], POPT, PCOV, dof=dof)
    normal = np.diff(bgo.confidence_band(line, [0.0], POPT, PCOV), axis=0)[0]
    assert upper - lower == pytest.approx(normal * stats.t.ppf(0.975, dof) / stats.norm.ppf(0.975))
    with pytest.raises(ValueError, match="dof must be above 0"):
        bgo.confidence_band(line, T, POPT, PCOV, dof=0)


def test_a_band_on_six_points_covers_the_truth_as_often_as_it_says():
    x, rng, covered = np.arange(6.0), np.random.default_rng(0), 0
    for _ in range(400):
        fit = optimize.curve_fit(line, x, line(x, 1, 2) + rng.normal(size=6))
        lower, upper = bgo.confidence_band(line, [5.0], *fit, dof=4)
        covered += lower[0] < line(5, 1, 2) < upper[0]
    assert 368 <= covered <= 392  # the normal quantile would cover about 351


@pytest.mark.parametrize("told_by", ["keyword", "result", "nothing"])
def test_the_plot_takes_students_t_unless_the_errors_were_stated(pyplot, told_by):
    given = {"sigma": 0.5, "absolute_sigma": told_by != "nothing"}
    popt, pcov, info, *_ = bgo.curve_fit(line, T, Y, full_output=True, method="local", **given)
    fit, given = (info["result"], {}) if told_by == "result" else (popt, given)
    x, y = (
        bgo.plot.fit(line, T, Y, fit, pcov=pcov, **given).collections[0].get_paths()[0].vertices.T
    )
    dof = T.size - 2 if told_by == "nothing" else None
    assert y.max() == pytest.approx(bgo.confidence_band(line, x, popt, pcov, dof=dof)[1].max())
