"""`bgo.curve_fit`: its data, its covariance, and when it warns or fails."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import OptimizeWarning

from bgo import curve_fit

T = np.linspace(0, 4, 30)
NOISE = 0.05 * np.random.default_rng(0).normal(size=T.size)
Y = 2.5 * np.exp(-0.4 * T) + NOISE
BOUNDS = ([0, 0.01], [10, 5])
SPREAD = np.linspace(0.03, 0.1, T.size)
COVARIANCE = np.outer(SPREAD, SPREAD) * 0.6 ** np.abs(np.subtract.outer(*[np.arange(T.size)] * 2))
local = partial(curve_fit, method="local")


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def decay_jac(t, height, rate):
    return np.stack([np.exp(-rate * t), -height * t * np.exp(-rate * t)], axis=-1)


def assert_agree(ours, theirs):
    assert ours[0] == pytest.approx(theirs[0], rel=1e-4)
    assert ours[1] == pytest.approx(theirs[1], rel=1e-3)


def warned(*args, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        popt, pcov = curve_fit(*args, rng=0, **keywords)
    assert {(w.category, w.filename) for w in caught} <= {(OptimizeWarning, __file__)}
    return popt, pcov, "\n".join(str(w.message) for w in caught)


@pytest.mark.parametrize("jac", [None, decay_jac])
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.05, SPREAD, COVARIANCE])
def test_parameters_and_covariance_agree_with_scipys(sigma, absolute, jac):
    full = np.full(T.size, sigma) if np.isscalar(sigma) else sigma
    theirs = optimize.curve_fit(decay, T, Y, None, full, absolute, True, BOUNDS)
    assert_agree(
        curve_fit(decay, T, Y, None, sigma, absolute, True, BOUNDS, jac=jac, rng=0), theirs
    )


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_robust_covariance_agrees_with_scipys(loss):
    given = {"p0": [2, 0.5], "bounds": BOUNDS, "loss": loss, "f_scale": 0.2}
    y = Y + (np.arange(T.size) == 7)
    assert_agree(local(decay, T, y, **given), optimize.curve_fit(decay, T, y, **given))


def test_parameters_decades_apart_have_the_covariance_of_linear_regression():
    line = lambda t, a, b: 1e12 * a * t + 1e-9 * b  # noqa: E731
    popt, pcov = curve_fit(line, T, 3 * T + 2 + NOISE, bounds=(0, [1e-9, 1e12]), rng=0)
    best, covariance = np.polyfit(T, 3 * T + 2 + NOISE, 1, cov=True)
    units = np.array([1e12, 1e-9])
    assert_agree((popt * units, pcov * np.outer(units, units)), (best, covariance))


@pytest.mark.parametrize(
    ("model", "bounds"),
    [
        (decay, (-np.inf, np.inf)),
        (decay, optimize.Bounds(0, 10)),
        (lambda t, *p: decay(t, *p), BOUNDS),
        (lambda t, a, b, c=0: decay(t, a, b) + c, BOUNDS),
        (partial(lambda t, a, b, c: decay(t, a, b) + c, c=0), (0, 10)),
    ],
)
def test_the_signature_or_the_bounds_give_the_number_of_parameters(model, bounds):
    assert_agree(local(model, T, Y, bounds=bounds), optimize.curve_fit(decay, T, Y))


@pytest.mark.parametrize("kind", [list, tuple, lambda v: pd.Series(v, index=np.arange(30)[::-1])])
def test_ordinary_types_of_data(kind):
    expected = optimize.curve_fit(decay, T, Y, sigma=SPREAD)
    assert_agree(local(decay, kind(T), kind(Y), sigma=kind(SPREAD)), expected)


def test_several_predictors():
    u, z = np.cos(T), 2 * T - 3 * np.cos(T) + NOISE
    z[3] = np.nan
    expected = np.linalg.lstsq(np.delete([T, u], 3, 1).T, np.delete(z, 3), rcond=None)[0]
    for model, xdata in (
        (lambda x, a, b: a * x[0] + b * x[1], (T, list(u))),
        (lambda x, a, b: a * x.t + b * x.u, pd.DataFrame({"t": T, "u": u})),
    ):
        assert local(model, xdata, z, nan_policy="omit")[0] == pytest.approx(expected)


def test_a_model_may_change_its_xdata_or_be_constant():
    def shifting(t, height, rate):
        t -= 1
        return decay(t + 1, height, rate)

    assert_agree(local(shifting, T, Y), optimize.curve_fit(decay, T, Y))
    assert local(lambda t, level: level, T, Y)[0] == pytest.approx([Y.mean()])


@pytest.mark.parametrize("sigma", [SPREAD, COVARIANCE])
def test_missing_points_can_be_left_out(sigma):
    gap = np.arange(T.size)
    keep = (gap != 2) & (gap != 9)
    kept = sigma[keep] if sigma.ndim == 1 else sigma[keep][:, keep]
    expected = optimize.curve_fit(decay, T[keep], Y[keep], sigma=kept)
    nullable = pd.Series(Y, dtype="Float64").mask(gap == 9)
    for y in (np.where(gap == 9, np.nan, Y), np.ma.masked_where(gap == 9, Y + ~keep), nullable):
        t = np.where(gap == 2, np.nan, T)
        assert_agree(local(decay, t, y, sigma=sigma, nan_policy="omit"), expected)


@pytest.mark.parametrize("jac", [None, decay_jac])
def test_a_vectorized_model_gets_columns_of_parameters(jac):
    ours = curve_fit(
        decay, pd.Series(T), Y, sigma=COVARIANCE, bounds=BOUNDS, jac=jac, vectorized=True, rng=0
    )
    assert_agree(ours, optimize.curve_fit(decay, T, Y, sigma=COVARIANCE))


def test_worker_processes():
    model = lambda t, a, b: a * np.exp(-b * t)  # noqa: E731
    ours = curve_fit(model, T, Y, sigma=SPREAD, bounds=BOUNDS, workers=2, maxfev=200, rng=0)
    assert_agree(ours, optimize.curve_fit(decay, T, Y, sigma=SPREAD))


@pytest.mark.parametrize("change", [{"xdata": 2 * T}, {"ydata": 2 * Y}, {"sigma": SPREAD}])
def test_changed_data_on_one_checkpoint_are_noticed(change, tmp_path):
    given = {"xdata": T, "ydata": Y, "bounds": BOUNDS, "checkpoint": tmp_path / "fit.db", "rng": 0}
    first = local(decay, **given)
    assert np.array_equal(local(decay, **given)[0], first[0])
    with pytest.warns(Warning, match="other args or data"):
        local(decay, **given | change)


def test_a_transposed_jacobian_replays_from_its_checkpoint(tmp_path):
    calls = []

    def jac(t, height, rate):
        calls.append(rate)
        return np.asfortranarray(decay_jac(t, height, rate))

    given = {"jac": jac, "bounds": BOUNDS, "checkpoint": tmp_path / "fit.db", "rng": 0}
    first, paid = curve_fit(decay, T, Y, **given)[0], len(calls)
    assert np.array_equal(curve_fit(decay, T, Y, **given)[0], first) and len(calls) == paid


@pytest.mark.parametrize("budget", [100, 101, 102, 150])
def test_full_output_and_the_budget(budget):
    calls = []
    model = lambda t, a, b: calls.append(a) or decay(t, a, b)  # noqa: E731
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*once")
        output = curve_fit(model, T, Y, bounds=BOUNDS, maxfev=budget, full_output=1, rng=0)
    popt, _, info, message, ier = output
    assert_agree(output, optimize.curve_fit(decay, T, Y))
    assert info["nfev"] == len(calls) <= budget and ier in (1, 2, 3, 4)
    assert np.array_equal(info["fvec"], decay(T, *popt) - Y) and message == info["result"].message


def test_a_fixed_parameter_has_no_variance_and_costs_no_degree_of_freedom():
    popt, pcov = curve_fit(decay, T, Y, bounds=([2.5, 0], [2.5, 5]), rng=0)
    expected = optimize.curve_fit(lambda t, rate: decay(t, 2.5, rate), T, Y)
    assert_agree((popt[1:], pcov[1:, 1:]), expected)
    assert not pcov[0].any()


def test_parameters_that_cannot_be_told_apart_are_named():
    _, _, text = warned(lambda t, a, k, b: a * b * np.exp(-k * t), T, Y, bounds=(0.1, 10))
    assert "parameters a and b cannot be told apart" in text


def test_a_parameter_without_effect_has_infinite_variance():
    _, pcov, text = warned(lambda t, a, k, c: decay(t, a, k), T, Y, bounds=(0.1, 10))
    assert "does not depend on c" in text and pcov[2, 2] == np.inf
    assert pcov[:2, :2] == pytest.approx(optimize.curve_fit(decay, T, Y)[1] * 28 / 27, rel=1e-3)


def test_a_parameter_on_a_bound_is_named():
    assert "rate is on its upper bound, 0.3" in warned(decay, T, Y, bounds=(0, [10, 0.3]))[2]


def test_too_few_points_give_no_covariance():
    _, pcov, text = warned(decay, T[::20], Y[::20], bounds=BOUNDS)
    assert np.isinf(pcov).all() and "could not be estimated" in text


def test_a_rival_minimum_is_named_only_if_the_data_allow_it():
    model = lambda t, a, b: a * a + 0.002 * a * t + b * t * t  # noqa: E731
    given = {"bounds": (-3, 2), "absolute_sigma": True}
    popt, _, text = warned(model, T, model(T, 1.0, 0.5), sigma=0.05, **given)
    assert (
        popt == pytest.approx([1, 0.5]) and "different minimum fits about as well (a=-1.00" in text
    )
    assert warned(model, T, model(T, 1.0, 0.5), sigma=0.0002, **given)[2] == ""


@pytest.mark.parametrize("noise", [0, NOISE])
def test_twins_get_one_mild_word(noise):
    text = warned(lambda t, a, k: decay(t, a, k * k), T, Y - NOISE + noise, bounds=(-3, 4))[2]
    assert "another order or sign" in text and "\n" not in text


def test_a_fit_that_stops_at_its_target_says_so():
    assert "target" in warned(decay, T, Y, bounds=BOUNDS, target=1.0)[2]


@pytest.mark.parametrize("size", [1e-7, 1e-4])
def test_noise_in_the_model_does_not_spoil_the_covariance(size):
    rng = np.random.default_rng(1)
    noisy = lambda t, a, k: decay(t, a, k) + size * rng.normal(size=t.size)  # noqa: E731
    pcov = warned(noisy, T, Y, bounds=BOUNDS)[1]
    assert pcov == pytest.approx(optimize.curve_fit(decay, T, Y)[1], rel=0.05)


def test_the_cautions_of_the_run_become_warnings():
    assert "box" in warned(decay, T, Y, [20, 1], bounds=BOUNDS)[2]


@pytest.mark.parametrize(
    "change",
    [
        {"f": lambda t, a, b: t * np.nan},
        {"maxfev": 8, "method": "local"},
        {"jac": lambda t, a, b: -decay_jac(t, a, b)},
        {"max_time": 0},
    ],
)
def test_a_failed_fit_is_not_returned(change):
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y, "bounds": BOUNDS, "rng": 0} | change)
    assert not caught.value.bgo_result.success


def with_entry(values, value):
    return np.where(np.arange(T.size) == 4, value, values)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ydata": with_entry(Y, np.nan)}, r"ydata\[4\] is NaN.*nan_policy='omit'"),
        ({"ydata": with_entry(Y, np.nan), "check_finite": False}, r"ydata\[4\] is NaN"),
        ({"ydata": with_entry(Y, np.inf), "nan_policy": "omit"}, r"ydata\[4\] is inf"),
        ({"ydata": np.ma.masked_where(T == 0, Y)}, r"ydata\[0\].*mask"),
        ({"xdata": pd.Series(with_entry(T, np.nan))}, r"xdata\[4\] is NaN"),
        ({"xdata": with_entry(T, np.nan), "nan_policy": "raise"}, r"xdata\[4\] is NaN"),
        ({"ydata": Y * np.nan, "nan_policy": "omit"}, "nothing is left"),
        ({"nan_policy": "propagate"}, "nan_policy"),
        ({"ydata": Y[1:]}, r"ydata has 29 values.*xdata of shape \(30,\)"),
        ({"xdata": T[:, None]}, r"shape \(30,\).*\(30, 1\)"),
        ({"xdata": T[:1]}, r"ydata has 30 values.*\(1,\)"),
        ({"xdata": [T, T[1:]]}, "predictors.*one shape"),
        ({"ydata": Y[:, None]}, "ravel"),
        ({"ydata": []}, "empty"),
        ({"sigma": 1 + 1j}, "sigma is complex, but ydata is real"),
        ({"sigma": SPREAD[1:]}, r"sigma.*\(29,\)"),
        ({"sigma": with_entry(SPREAD, 0)}, r"sigma\[4\] is 0"),
        ({"sigma": with_entry(SPREAD, np.nan)}, r"sigma\[4\] is nan"),
        ({"sigma": -COVARIANCE}, "positive definite"),
        ({"sigma": np.triu(COVARIANCE)}, "symmetric"),
        ({"jac": lambda *given: decay_jac(*given).T}, r"\(30, 2\).*\(2, 30\)"),
        ({"p0": [1, np.nan]}, r"p0\[1\]"),
        ({"p0": [1, 1, 1], "bounds": (0, 5)}, "takes 2 parameters after xdata, but p0 has 3"),
        ({"f": lambda t, *p: t, "bounds": (0, 5)}, "give p0"),
        ({"args": (1,)}, "functools.partial"),
        ({"method": "powell"}, "method='local'"),
        ({"epsfcn": -1}, "epsfcn must be at least 0"),
        ({"maxfev": 3}, "at least"),
    ],
)
def test_misuse_is_named(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y, "bounds": BOUNDS} | change)


def test_a_rival_fit_of_one_parameter_is_warned_of():
    t = np.linspace(1, 2, 20)
    data = t + 0.01 * np.random.default_rng(0).normal(size=t.size)
    with pytest.warns(OptimizeWarning, match="Another minimum"):
        popt, _ = curve_fit(lambda t, a: a * a * t, t, data, bounds=(-3, 2), rng=0)
    assert abs(popt[0]) == pytest.approx(1, abs=0.01)


def test_a_large_baseline_makes_no_rivals():
    model = lambda t, a, b: 1e7 + a * a + 0.002 * a * t + b * t * t  # noqa: E731
    given = {"sigma": 0.0002, "absolute_sigma": True, "bounds": (-3, 2), "maxfev": 400}
    assert "minimum fits" not in warned(model, T, model(T, 1.0, 0.5), **given)[2]


def test_a_rival_that_is_no_mirror_image_suggests_a_longer_search():
    model = lambda t, a: a * a + 0.002 * a * t  # noqa: E731
    text = warned(model, T, model(T, 1.0) + NOISE, bounds=(-3, 2))[2]
    assert "may have been missed" in text and "max_evals" in text


@pytest.mark.parametrize(("origin", "span", "degree"), [(1.7e9, 3600, 1), (2000, 20, 3)])
def test_nearly_parallel_columns_are_no_fault_if_the_jacobian_resolves_them(origin, span, degree):
    u = T / 4
    y = 1 + u + u**degree + NOISE
    best, covariance = np.polyfit(u * span, y, degree, cov=True)
    start = np.poly1d(best)(np.poly1d([1, -origin])).coeffs
    model = lambda t, *p: np.polyval(p, t)  # noqa: E731
    _, pcov, text = warned(model, origin + u * span, y, 1.01 * start, method="local")
    assert "told apart" not in text and pcov[0, 0] == pytest.approx(covariance[0, 0], rel=0.1)


def test_a_pinned_point_does_not_hide_the_others():
    model = lambda t, a, k, c: decay(t, a, k) + c  # noqa: E731
    sigma = np.r_[1e-8, np.full(T.size - 1, 0.05)]
    assert "told apart" not in warned(model, T, Y, [2, 1, 1], sigma, method="local")[2]
    redundant = lambda t, a, k, c: decay(t, a * c, k)  # noqa: E731
    assert "told apart" in warned(redundant, T, Y, [2, 1, 1], sigma, method="local")[2]


@pytest.mark.parametrize("loss", ["soft_l1", "huber"])
def test_the_corner_of_a_robust_loss_is_no_kink(loss):
    x = 1.7e9 + np.linspace(0, 86400, 100)
    y = 20 + 1e-4 * (x - x[0]) + 0.05 * np.random.default_rng(0).normal(size=100)
    y[::9] += 2.5
    popt, _ = curve_fit(lambda x, a, b: a * x + b, x, y, loss=loss, f_scale=0.05, rng=0)
    assert popt[0] == pytest.approx(1e-4, rel=0.01)  # and a caution would have been a warning
