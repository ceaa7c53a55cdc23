"""`bgo.fit`: its statistics against statsmodels, and its bands against simulation."""

import copy
import pickle
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from astropy import units
from scipy import optimize, stats
from scipy.optimize import OptimizeWarning

import bgo

X = np.linspace(1, 5, 14)
NEW = np.array([0.5, 2.2, 7.0])
SIGMA = 0.2 + 0.1 * X
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(np.subtract.outer(*[np.arange(X.size)] * 2))
T = np.linspace(0, 4, 8)


def parabola(x, a, b, c):
    return a + b * x + c * x**2


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def design(x):
    return np.vander(x, 3, increasing=True)


def noisy(seed=0):
    return parabola(X, 1, -2, 0.8) + SIGMA * np.random.default_rng(seed).normal(size=X.size)


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=2e-6)


def decay_fit(model=decay, **keywords):
    y = decay(T, 5, 0.7) + 0.1 * np.random.default_rng(0).normal(size=T.size)
    return bgo.fit(model, T, y, **{"bounds": (0, 20), "rng": 0} | keywords)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sigma", [None, 0.3, SIGMA, COVARIANCE], ids=np.ndim)
def test_a_linear_model_agrees_with_statsmodels(sigma, seed):
    y = noisy(seed)
    fit = bgo.fit(parabola, X, y, sigma=sigma, rng=seed)
    if np.ndim(sigma) == 2:
        theirs = sm.GLS(y, design(X), sigma).fit()
    else:
        theirs = sm.WLS(y, design(X), np.ones(X.size) / (1 if sigma is None else sigma**2)).fit()
    assert list(fit.params) == list(fit.errors) == ["a", "b", "c"]
    close([*fit.params.values(), *fit.errors.values()], [*theirs.params, *theirs.bse])
    close([fit.dof, fit.chi2, fit.reduced_chi2], [theirs.df_resid, theirs.ssr, theirs.scale])
    close([fit.r_squared, fit.aic, fit.bic], [theirs.rsquared, theirs.aic, theirs.bic])
    assert fit.p_value is None
    new = 0.7
    foreseen = theirs.get_prediction(design(NEW), weights=1 / new**2)
    close(fit.predict(NEW), foreseen.predicted_mean)
    close(fit.band(NEW, 0.9), foreseen.conf_int(alpha=0.1).T)
    close(fit.band(NEW, new_data=True, sigma=new), foreseen.conf_int(obs=True).T)
    contrast, ours = theirs.t_test([0, 1, 4]), fit.derived(lambda b, c: b + 4 * c, level=0.8)
    close([ours.value, ours.error], [contrast.effect.item(), contrast.sd.item()])
    close(ours.interval, contrast.conf_int(0.2)[0])


@pytest.mark.parametrize("sigma", [SIGMA, COVARIANCE], ids=np.ndim)
def test_absolute_errors_give_the_likelihood_of_that_normal_distribution(sigma):
    y = noisy()
    fit = bgo.fit(parabola, X, y, sigma=sigma, absolute_sigma=True, rng=0)
    covariance = sigma if sigma.ndim == 2 else np.diag(sigma**2)
    misfit = -2 * stats.multivariate_normal(fit.predict(X), covariance).logpdf(y)
    close([fit.aic, fit.bic], [misfit + 6, misfit + 3 * np.log(X.size)])
    close(fit.p_value, stats.chi2.sf(sm.GLS(y, design(X), covariance).fit().ssr, X.size - 3))
    lower, upper = fit.band(X, new_data=True)
    variance = np.sum(design(X) @ fit.covariance * design(X), axis=1) + SIGMA**2
    close(upper - lower, 2 * stats.norm.ppf(0.975) * np.sqrt(variance))


def test_counts_agree_with_a_poisson_regression():
    y = np.random.default_rng(0).poisson(np.exp(4 - X))
    assert (y == 0).any()
    fit = bgo.fit(lambda x, a, b: np.exp(a + b * x), X, y, [1, 0], sigma="poisson", rng=0)
    theirs = sm.GLM(y, design(X)[:, :2], sm.families.Poisson()).fit(tol=1e-13)
    close([fit.chi2, fit.aic, fit.bic], [theirs.deviance, theirs.aic, theirs.bic_llf])
    close(fit.r_squared, 1 - theirs.deviance / theirs.null_deviance)
    close(fit.p_value, stats.chi2.sf(theirs.deviance, theirs.df_resid))
    assert "reduced deviance" in str(fit)


def test_the_measured_data_of_longley_agree_with_statsmodels():
    table = sm.datasets.longley.load_pandas().data

    def model(d, level, gnp, unemployed):
        return level + gnp * d["GNP"] + unemployed * d["UNEMP"]

    fit = bgo.fit(model, table, table["TOTEMP"], rng=0)
    theirs = sm.OLS(table["TOTEMP"], sm.add_constant(table[["GNP", "UNEMP"]])).fit()
    close([fit.r_squared, fit.aic], [theirs.rsquared, theirs.aic])
    close(fit.band(table[:4], new_data=True), theirs.get_prediction().conf_int(obs=True)[:4].T)


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("kind", ["unknown", "stated", "counts"])
def test_bands_and_derived_intervals_cover_as_often_as_they_say(kind):
    rng, at, level, runs = np.random.default_rng(1), np.array([0.3, 2.1]), 0.8, 250
    given = {"unknown": {}, "stated": {"sigma": 0.5 + T / 2, "absolute_sigma": True}}
    keywords = given.get(kind, {"sigma": "poisson"})

    def drawn(t):
        mean, size = decay(t, 200, 0.7), 0.5 + t / 2 if kind == "stated" else 2.0
        return rng.poisson(mean) if kind == "counts" else mean + size * rng.normal(size=t.size)

    covered = []
    for _ in range(runs):
        fit = bgo.fit(decay, T, drawn(T), [200, 0.7], method="local", **keywords)
        cases = [
            (fit.band(at, level), decay(at, 200, 0.7)),
            (fit.band(at, level, new_data=True), drawn(at)),
            (fit.derived(lambda height, rate: height / rate, level).interval, 200 / 0.7),
        ]
        covered.append([np.mean((low <= true) & (true <= high)) for (low, high), true in cases])
    assert np.mean(covered, axis=0) == pytest.approx([level] * 3, abs=0.07)


def test_it_is_the_run_of_curve_fit():
    keywords = {"bounds": (-9, 9), "sigma": SIGMA, "intervals": 0.9, "rng": 4}
    popt, pcov, info, _, _ = bgo.curve_fit(parabola, X, noisy(), full_output=True, **keywords)
    fit = bgo.fit(parabola, X, noisy(), **keywords)
    assert isinstance(fit, bgo.Result) and fit.nfev == info["nfev"]
    assert np.array_equal(fit.x, popt) and np.array_equal(fit.covariance, pcov)
    assert np.array_equal(fit.intervals, info["result"].intervals)


def test_it_warns_and_fails_as_curve_fit_does():
    with pytest.warns(OptimizeWarning, match="bound") as caught:
        decay_fit(bounds={"height": (0, 4), "rate": (0, 5)})
    assert caught[0].filename == __file__
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as error:
        decay_fit(max_evals=6)
    assert error.value.bgo_result.nfev <= 6
    with pytest.raises(TypeError, match="takes no full_output"):
        decay_fit(full_output=True)


@pytest.mark.parametrize(
    ("p0", "bounds", "count"),
    [
        (None, (-np.inf, np.inf), 2),
        (None, (-20, 20), 2),
        (None, {"rate": (0, 5)}, 2),
        ({"rate": 1}, {}, 2),
        ({}, {"rate": (0, 5)}, 2),
        ([4, 1], (-20, 20), 2),
        (None, {"floor": (-1, 1)}, 3),
        ({"floor": 0.1}, (-20, 20), 3),
        ([4, 1, 0], (-20, 20), 3),
        (None, ([0, 0, -1], [9, 9, 1]), 3),
    ],
)
def test_a_last_default_is_fitted_only_if_it_is_named(p0, bounds, count):
    def model(t, height, rate, floor=0.05, kind="plain"):
        assert kind == "plain"
        return decay(t, height, rate) + floor

    fit = decay_fit(model, p0=p0, bounds=bounds)
    assert list(fit.params) == ["height", "rate", "floor"][:count]
    assert fit.dof == T.size - count
    close(fit.predict(NEW), model(NEW, **fit.params))


def test_a_model_with_nothing_but_defaults_needs_a_name():
    with pytest.raises(TypeError, match="name those to fit"):
        decay_fit(lambda t, height=5, rate=0.7: decay(t, height, rate))


def test_fixed_tied_and_whole_parameters_are_counted():
    def criterion_counts(fit):
        return (fit.bic - fit.aic) / (np.log(X.size) - 2)

    y, box = noisy(), {"a": (-9, 9), "b": (-9, 9), "c": (-9, 9)}
    fixed = bgo.fit(parabola, X, y, bounds=box | {"a": (1, 1)}, rng=0)
    tie = optimize.LinearConstraint([1, 1, 0], -1, -1)
    tied = bgo.fit(parabola, X, y, bounds=box, constraints=tie, method="local")
    whole = bgo.fit(parabola, X, y, bounds=box, integrality=[1, 0, 0], method="local")
    assert [fit.dof for fit in (fixed, tied, whole)] == [X.size - 2] * 3
    close([criterion_counts(fit) for fit in (fixed, tied, whole)], [2, 2, 3])
    assert fixed.derived(lambda a: 2 * a) == (2, 0, (2, 2))
    assert tied.derived(lambda a, b: a + b).error < 1e-6 < tied.errors["a"]


def test_a_point_without_weight_or_value_does_not_count():
    y, keywords = noisy(), {"absolute_sigma": True, "rng": 0}
    plain = bgo.fit(parabola, X[1:], y[1:], sigma=SIGMA[1:], **keywords)
    weightless = bgo.fit(parabola, X, y, sigma=[np.inf, *SIGMA[1:]], **keywords)
    omitted = bgo.fit(parabola, X, [np.nan, *y[1:]], sigma=SIGMA, nan_policy="omit", **keywords)
    for fit in (weightless, omitted):
        names = ("dof", "chi2", "r_squared", "aic", "bic", "p_value")
        close([fit[name] for name in names], [plain[name] for name in names])
        close(fit.band(NEW, new_data=True), plain.band(NEW, new_data=True))


def test_what_is_not_defined_is_nan_or_infinite():
    robust = decay_fit(loss="huber", sigma=0.1, absolute_sigma=True)
    assert np.isnan([robust.aic, robust.bic]).all() and robust.p_value is None
    assert robust.dof == T.size - 2 and "AIC" not in str(robust)
    with pytest.warns(OptimizeWarning, match="Covariance"):
        exact = bgo.fit(lambda x, a, b: a + b * x, [0, 1], [1, 3], rng=0)
    assert exact.dof == 0 and np.isnan(exact.reduced_chi2)
    assert np.isinf(exact.band(NEW, new_data=True)).all()
    assert np.isnan(bgo.fit(lambda x, a: a, X, np.ones(X.size), rng=0).r_squared)


def test_a_derived_quantity_takes_the_parameters_that_it_names():
    with pytest.warns(OptimizeWarning, match="idle"):
        fit = decay_fit(lambda t, height, rate, idle: decay(t, height, rate))
    rate, error = fit.params["rate"], fit.errors["rate"]
    half_life = fit.derived(lambda rate, two=2: np.log(two) / rate)
    close(half_life[:2], [np.log(2) / rate, np.log(2) * error / rate**2])
    assert fit.derived(lambda idle: idle).error == np.inf
    fit = decay_fit()
    for function in (
        lambda *p: p,
        lambda **p: list(p.values()),
        lambda height, /, *p: (height, *p),
    ):
        close(fit.derived(function).error, list(fit.errors.values()))
    for wrong in (lambda tau: tau, lambda: 1.0, np.log, 3):
        with pytest.raises(TypeError, match=r"'height', 'rate'|callable"):
            fit.derived(wrong)


def test_the_errors_of_new_data_need_one_predictor_or_sigma():
    fit = bgo.fit(lambda x, a, b: a * x[0] + b * x[1], [X, X**2 - 3], noisy(), sigma=SIGMA, rng=0)
    new = [NEW, NEW**2]
    with pytest.raises(ValueError, match="Give those of the new data as sigma"):
        fit.band(new, new_data=True)
    assert (fit.band(new, new_data=True, sigma=1)[1] > fit.band(new)[1]).all()
    with pytest.raises(ValueError, match="shape"):
        fit.band(new, new_data=True, sigma=[1, 2])
    with pytest.raises(ValueError, match="needs new_data"):
        fit.band(new, sigma=1)


def test_the_errors_of_new_data_are_interpolated_in_any_container():
    plain = bgo.fit(parabola, X, noisy(), sigma=SIGMA, rng=0)
    within = np.sqrt(np.interp(NEW, X, SIGMA**2))
    close(plain.band(NEW, new_data=True), plain.band(NEW, new_data=True, sigma=within))
    for table in (dict, pd.DataFrame):
        given = table({"x": X}), noisy(), plain.x
        fit = bgo.fit(lambda d, *p: parabola(d["x"], *p), *given, sigma=SIGMA, rng=0)
        close(fit.band(table({"x": NEW}), new_data=True), plain.band(NEW, new_data=True))


def test_a_single_ydata_counts_for_every_point():
    one, each = (bgo.fit(lambda x, a: x - a, X, y, sigma=2, rng=0) for y in (0, 0 * X))
    close(
        [one.dof, one.aic, *one.band(2, new_data=True)], [13, each.aic, *each.band(2, 0.95, True)]
    )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"variable_names": np.array(["a", "a"])}, "must all differ"),
        ({"bounds": {"rat": (0, 1)}}, "the names are 'height', 'rate'"),
        ({"sigmas": 1}, "nearest valid name is 'sigma'"),
    ],
)
def test_a_wrong_name_is_refused(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        decay_fit(lambda t, height, rate=1: decay(t, height, rate), **keywords)


def test_a_curve_has_the_shape_of_its_xdata():
    fit = decay_fit()
    for x in (2.0, 2, [2], np.full((2, 3), 2), pd.Series([2, 2])):
        assert np.shape(fit.predict(x)) == np.shape(fit.band(x, new_data=True)[0]) == np.shape(x)
        close(fit.predict(x), decay(2, *fit.x))
    assert bgo.fit(lambda x, a: a, X, np.cos(3 * X), method="local").predict(NEW).shape == (3,)
    columns = decay_fit(
        lambda t, a, b: np.array([decay(t, *p) for p in np.c_[a, b]]), vectorized=True
    )
    close(columns.band(NEW), fit.band(NEW))


def test_xdata_in_another_unit_are_converted():
    y = decay_fit().predict(T) + 0.05 * np.cos(5 * T)
    fit = bgo.fit(decay, T * units.s, y * units.V, bounds=(0, 20), rng=0)
    close(fit.predict(1000 * NEW * units.ms), fit.predict(NEW))


def test_a_fit_pickles_with_or_without_its_model():
    kept = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(decay_fit()))))
    close(kept.band(NEW, new_data=True), decay_fit().band(NEW, new_data=True))
    fit = decay_fit(lambda t, height, rate: decay(t, height, rate))
    close(copy.deepcopy(fit).predict(NEW), fit.predict(NEW))
    opened = pickle.loads(pickle.dumps(fit))
    assert str(opened) == str(fit) and opened._repr_html_() == fit._repr_html_()
    assert opened.derived(lambda rate: 1 / rate) == fit.derived(lambda rate: 1 / rate)
    for method in (lambda: opened.predict(NEW), lambda: opened.band(NEW), opened.plot):
        with pytest.raises(RuntimeError, match="without its model, which could not be pickled"):
            method()


def test_a_stored_fit_opens_where_its_model_is_unknown():
    fit = pickle.loads((Path(__file__).parent.parent / "fixtures" / "fit.pickle").read_bytes())
    assert fit.params == pytest.approx({"height": 5.09, "rate": 0.514}, abs=0.01)
    assert fit.derived(lambda rate: rate).error == pytest.approx(fit.errors["rate"])
    assert "R-squared" in str(fit)
    with pytest.raises(RuntimeError, match="cannot be loaded here"):
        fit.predict(NEW)


def test_names_stay_text_in_html():
    names = ["<script>alert(1)</script>", "a &amp; b</td>"]
    with pytest.warns(OptimizeWarning):
        fit = decay_fit(variable_names=names, name="<b>'title'", bounds=(0, 4))
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(fit._repr_html_())
    assert tags == {"div", "table", "caption", "thead", "tbody", "tr", "th", "td", "p", "br"}
    assert {*names, "<b>'title'", f"caution: {fit.cautions[0]}"} <= set(texts)
