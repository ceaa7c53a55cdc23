"""The forms that the arguments of `fit_many` may take, and the messages for those they may not."""

import copy
import doctest
import inspect
import math
import pickle
import pickletools
from pathlib import Path

import astropy.units as u
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from many_models import (
    BOUNDS,
    P0,
    T,
    assert_like_scipy,
    assert_same,
    decay,
    decays,
    drawn,
    fit,
    wave,
)
from scipy.optimize import Bounds, OptimizeWarning

import bgo

TRUTH, CUBE = decays((3, 4))
Y = CUBE.reshape(12, -1)
DIMS = ("row", "column", "t")


@pytest.mark.parametrize("axis", [0, 1, 2, -2])
def test_the_points_may_lie_along_any_axis(axis):
    fits, flat = fit(np.moveaxis(CUBE, -1, axis), axis=axis), fit(Y)
    np.testing.assert_array_equal(fits.x, flat.x.reshape(3, 4, 3))
    np.testing.assert_array_equal(fits.params["rate"], fits.x[..., 1])
    assert fits.covariance.shape == (3, 4, 3, 3) and fits.errors["floor"].shape == (3, 4)
    expected = decay(T[:5], *np.moveaxis(fits.x, -1, 0)[..., None])
    np.testing.assert_allclose(fits.predict(list(T[:5])), np.moveaxis(expected, -1, axis))


def test_one_set_and_none():
    one = fit(Y[0])
    assert one.x.shape == (3,) and one.cost.shape == () and one.predict(T).shape == T.shape
    np.testing.assert_allclose(one.x, fit(Y).x[0], rtol=1e-6)
    none = fit(np.empty((0, 5, T.size)))
    assert none.x.shape == (0, 5, 3) and none.predict(T).shape == (0, 5, T.size)


HOLED = np.where(np.arange(Y.size).reshape(Y.shape) % 11 == 0, np.nan, np.rint(100 * Y))
MASKED = np.ma.array(np.nan_to_num(HOLED, nan=-999).astype(np.int16), mask=np.isnan(HOLED))
CONTAINERS = {
    "lists": lambda: (np.where(np.isnan(HOLED), None, HOLED).tolist(), -1),
    "masked integers": lambda: (MASKED, -1),
    "float32 by columns": lambda: (np.asfortranarray(HOLED, np.float32), -1),
    "pandas": lambda: (pd.DataFrame(HOLED.T).astype("Int16"), 0),
    "polars": lambda: (pl.DataFrame(HOLED.T).fill_nan(None), 0),
    "xarray": lambda: (xr.DataArray(HOLED.T, dims=("t", "well")), "t"),
    "dask": lambda: (da.from_array(MASKED, chunks=(5, 7)), -1),
    "lazy xarray": lambda: (xr.DataArray(HOLED, dims=("well", "t")).chunk(well=5), "t"),
    "astropy": lambda: (HOLED * u.mV, -1),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_gives_the_fits_of_a_plain_array(kind):
    ydata, axis = CONTAINERS[kind]()
    assert_same(fit(ydata, axis=axis, bounds=(0, 1e3)), fit(HOLED, bounds=(0, 1e3)))


def test_forms_of_xdata():
    plain = fit(Y)
    for x in (list(T), pd.Series(T), xr.DataArray(T), pl.Series(T)):
        assert_same(fit(Y, x=x), plain)
    assert_same(fit(Y, x={"t": T}, model=lambda x, *p: decay(x["t"], *p), bounds=SIDES), plain)
    assert_same(fit(Y, x=[T, T], model=lambda x, *p: decay(x[1], *p), bounds=SIDES), plain)
    gapped = np.where(np.arange(T.size) == 5, np.nan, T)
    sigma = np.linspace(1, 2, T.size)
    expected = fit(np.delete(Y, 5, 1), x=np.delete(T, 5), sigma=np.delete(sigma, 5))
    assert_same(fit(Y, x=gapped, sigma=sigma), expected)


SIDES = np.transpose(list(BOUNDS.values()))


def test_forms_of_bounds():
    for bounds in (SIDES, tuple(SIDES.tolist()), Bounds(*SIDES), dict(reversed(BOUNDS.items()))):
        assert_same(fit(Y, bounds=bounds), fit(Y))


@pytest.mark.parametrize("shape", [(), (24,), (3, 4), (3, 4, 1), (1, 4, 24), (3, 4, 24)])
def test_forms_of_sigma(shape):
    sigma = np.random.default_rng(0).uniform(0.03, 0.06, shape)
    whole = np.broadcast_to(sigma[..., None] if shape == (3, 4) else sigma, CUBE.shape)
    fits = fit(CUBE, sigma=sigma, absolute_sigma=True)
    flat = fit(Y, sigma=whole.reshape(Y.shape), absolute_sigma=True)
    np.testing.assert_array_equal(fits.covariance.reshape(12, 3, 3), flat.covariance)
    assert_like_scipy(flat, TRUTH.reshape(12, 3), Y, whole.reshape(Y.shape), True)
    turned = np.moveaxis(sigma, -1, 0) if len(shape) == 3 else sigma
    assert_same(fit(np.moveaxis(CUBE, -1, 0), axis=0, sigma=turned, absolute_sigma=True), fits)


def test_sigma_is_lined_up_by_names_and_converted_to_the_unit_of_y():
    sigma = np.random.default_rng(0).uniform(0.03, 0.06, (24, 3))
    named = fit(xr.DataArray(CUBE, dims=DIMS), sigma=xr.DataArray(sigma, dims=("t", "row")))
    assert_same(named, fit(CUBE, sigma=sigma.T[:, None]))
    converted = fit(Y * u.V, sigma=30 * u.mV, absolute_sigma=True)
    np.testing.assert_allclose(converted.cost, fit(Y, sigma=0.03).cost)


def test_what_may_be_misread_gets_a_warning():
    with pytest.warns(OptimizeWarning, match="read as one for each point"):
        fit(decays(24)[1], sigma=np.ones(24))
    table = pd.DataFrame(Y, columns=T)
    with pytest.warns(OptimizeWarning, match="labels of sigma do not follow those of ydata"):
        fit(table, sigma=table[::-1] * 0 + 1)
    with pytest.warns(OptimizeWarning, match="labels of xdata do not follow"):
        fit(table, x=pd.Series(T, index=T[::-1]))


def test_each_set_may_have_its_own_start():
    t = np.linspace(0, 4, 60)
    truth, y = drawn(wave, t, [1, 3, -1], [2, 40, 1], (3, 4), 0.1)
    given = {"model": wave, "x": t, "bounds": None, "method": "local"}
    fits = fit(y, truth, **given)
    np.testing.assert_allclose(fits.x, truth, atol=0.15)
    by_name = {"phase": 0, "frequency": truth[..., 1], "height": [[1.0], [1.5], [2.0]]}
    np.testing.assert_allclose(fit(y, by_name, **given).cost, fits.cost, rtol=1e-5)
    names = ["phase", "frequency", "height"]
    labelled = xr.DataArray(truth[..., ::-1], {"name": names}, ("row", "column", "name"))
    turned = labelled.transpose("column", "row", "name")
    assert_same(fit(xr.DataArray(y, dims=DIMS), turned, **given), fits)
    assert_same(fit(xr.DataArray(y, dims=DIMS), labelled.transpose(), **given), fits)
    assert_same(fit(y, da.from_array(truth, chunks=2), **given), fits)
    table = pd.DataFrame(truth[0, :, ::-1], columns=names)
    np.testing.assert_allclose(fit(y[0], table, **given).x, fits.x[0], rtol=1e-6)


def test_a_default_of_the_model_is_kept_as_in_a_single_fit():
    def model(t, height, rate, floor=0.5):
        return decay(t, height, rate, floor)

    assert list(fit(Y, {"height": 3, "rate": np.ones(12)}, model=model, bounds=None).params) == [
        "height",
        "rate",
    ]


def test_nothing_of_the_callers_is_changed_even_by_a_model_that_writes():
    buffers = {}

    def untidy(t, height, rate, floor):
        value = buffers.setdefault(len(rate), np.empty((len(rate), t.size)))
        value[:] = decay(t, height, rate, floor)
        t[:] = rate[:] = 0
        return value

    y, t, starts = Y.copy(), T.copy(), np.tile(P0, (12, 1))
    state, settings = np.random.get_state()[1].copy(), np.geterr()
    assert_same(fit(y, starts, model=untidy, x=t), fit(Y, P0))
    assert (y == Y).all() and (t == T).all() and (starts == P0).all()
    assert (np.random.get_state()[1] == state).all() and np.geterr() == settings


def branching(t, height, rate, floor):
    return decay(t, height if height > 1 else 1, rate, floor)


def adding(t, height, rate, floor):
    y = np.zeros(t.size)
    y += decay(t, height, rate, floor)
    return y


def normalising(t, height, rate, floor):
    shape = np.exp(-rate * t)
    return height * shape / shape.sum() + floor


def by_math(t, height, rate, floor):
    return np.array([height * math.exp(-rate * each) + floor for each in t])


@pytest.mark.parametrize("keywords", [{}, {"p0": P0, "method": "local"}], ids=["auto", "local"])
@pytest.mark.parametrize("model", [branching, adding, normalising, by_math])
def test_a_model_that_does_not_broadcast_is_shown_a_way_that_works(model, keywords):
    with pytest.raises(TypeError, match=r"(?s)does not broadcast.*shape \(k, 24\)") as raised:
        fit(Y, model=model, **keywords)
    advice = inspect.cleandoc("\n" + str(raised.value).partition("can loop:\n")[2])
    exec(advice, namespace := {"np": np, "model": model})
    fits = fit(Y[:2], model=namespace["stacked"], **keywords | {"bounds": (0, 100)})
    assert (fits.reduced_chi2 < 2 * 0.03**2).all()


def refusing(t, a):
    raise ValueError("no licence")


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"constraints": []}, TypeError, "does not offer constraints"),
        ({"jac": decay}, TypeError, "does not offer jac"),
        ({"loss": "huber"}, TypeError, "does not offer loss"),
        ({"checkpoint": "a"}, TypeError, "does not offer checkpoint"),
        ({"integrality": [1, 0, 0]}, TypeError, "does not offer integrality"),
        ({"maxfev": 9}, TypeError, "does not offer maxfev"),
        ({"nan_policy": "omit"}, TypeError, "always leaves out NaN"),
        ({"worker": 2}, TypeError, "nearest valid name is 'workers'"),
        ({"method": "probe"}, ValueError, "does not offer method='probe'"),
        ({"model": 3}, TypeError, "f must be callable"),
        ({"bounds": None}, ValueError, "height has an infinite bound.* p0"),
        ({"bounds": {"height": (0, 1)}, "p0": {"rate": 1}}, ValueError, "floor has an infinite"),
        ({"bounds": {"hieght": (0, 1)}}, ValueError, "unknown name 'hieght'"),
        ({"bounds": (np.zeros((12, 3)), 9)}, ValueError, "bounds must"),
        ({"p0": np.ones((5, 3))}, ValueError, r"p0 must have shape \(n,\) or \(12, n\)"),
        ({"p0": {"rate": np.ones(5)}}, ValueError, r"p0\['rate'\] must have shape \(\) or \(12,\)"),
        ({"p0": [1, np.nan, 1]}, ValueError, "must be finite"),
        ({"p0": np.ones((12, 2)), "bounds": None}, TypeError, "takes 3 parameters"),
        ({"sigma": np.ones(5)}, ValueError, r"sigma must be .* got \(5,\)"),
        ({"sigma": np.eye(24)}, ValueError, "does not offer a covariance matrix"),
        ({"sigma": 0}, ValueError, "sigma has 0 for all sets"),
        ({"sigma": "poison"}, ValueError, "nearest valid name is 'poisson'"),
        ({"absolute_sigma": "yes"}, TypeError, "absolute_sigma must be True or False"),
        ({"axis": 2}, ValueError, "axis must be at most 1"),
        ({"axis": "t"}, TypeError, "axis must be a whole number"),
        ({"axis": 0}, ValueError, "(?s)must return shape.*lie along `axis`"),
        ({"x": np.tile(T, (12, 1))}, ValueError, "all sets share one xdata"),
        ({"ydata": Y + 1j}, TypeError, "ydata must be real"),
        ({"ydata": 3.0}, ValueError, "ydata must be an array"),
        ({"ydata": Y[:, :0]}, ValueError, "no points along axis 1"),
        ({"ydata": [[1, 2], [3]]}, TypeError, "regular shape"),
        ({"ydata": pl.LazyFrame(Y)}, TypeError, "lazy table"),
        ({"workers": 0}, ValueError, "workers must be at least 1"),
        ({"rng": "a"}, TypeError, "rng must be"),
        ({"model": refusing, "bounds": (0, 1)}, ValueError, "(?s)no licence.*each of 64 points"),
        ({"model": lambda t, a: a.nothing, "bounds": (0, 1)}, AttributeError, "nothing"),
        ({"model": lambda t, *p: t, "bounds": ([0] * 101, 1)}, ValueError, "the limit is 100"),
    ],
)
def test_misuse_is_refused_by_name(keywords, error, words):
    with pytest.raises(error, match=words):
        fit(**{"ydata": Y} | keywords)


def test_the_docstring_names_every_keyword_and_its_example_runs():
    headings = {line.strip() for line in bgo.fit_many.__doc__.splitlines()}
    assert set(inspect.signature(bgo.fit_many).parameters) - headings == {"refused"}
    (example,) = doctest.DocTestFinder().find(bgo.fit_many, globs={})
    assert doctest.DocTestRunner().run(example) == (0, 9)


def test_fits_pickle_with_their_model_or_say_that_it_is_missing():
    fits = fit(Y)
    back = pickle.loads(pickle.dumps(fits))
    assert_same(back, fits)
    np.testing.assert_array_equal(back.predict(T), fits.predict(T))
    unnamed = fit(Y, model=lambda t, height, rate, floor: decay(t, height, rate, floor))
    np.testing.assert_array_equal(copy.deepcopy(unnamed).predict(T), fits.predict(T))
    stored = pickle.dumps(unnamed)
    assert_same(pickle.loads(stored), fits)
    with pytest.raises(RuntimeError, match="without their model, which could not be pickled"):
        pickle.loads(stored).predict(T)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if word.startswith("bgo")} == {"bgo.fitting.many.result"}


def test_a_stored_result_opens_where_its_model_is_unknown():
    fits = pickle.loads((Path(__file__).parent / "fits.pickle").read_bytes())
    np.testing.assert_allclose(fits.params["rate"], [1, 2, np.nan])
    assert repr(fits) == "<Fits of height, rate in shape (3,): 2 clean; 1 TOO_FEW_POINTS>"
    with pytest.raises(RuntimeError, match="cannot be loaded here"):
        fits.predict(T)
