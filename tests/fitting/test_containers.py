"""Data in any container give the fit of clean arrays, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from pytest import importorskip
from scipy import optimize
from scipy.optimize import OptimizeWarning

import bgo

T = np.arange(20.0)
Y = np.round(100 * np.exp(-0.15 * T) + 20 + 2 * np.random.default_rng(0).normal(size=20))
S = 2 + T % 3
START, NAMES = [80, 0.1, 10], ["a", "k", "c"]
GAP = T == 5


def decay(t, a, k, c):
    return a * np.exp(-t * k) + c


def of_table(d, a, k, c):
    return decay(np.asarray(-d["t"]) * -1, a, k, c)


def fit(f=decay, x=T, y=Y, p0=START, sigma=S, **keywords):
    return bgo.curve_fit(f, x, y, p0, sigma, True, method="local", **keywords)


WHOLE = optimize.curve_fit(decay, T, Y, START, S, True)
WITHOUT_GAP = optimize.curve_fit(decay, T[~GAP], Y[~GAP], START, S[~GAP], True)


def check(found, expected=WHOLE):
    assert found[0] == pytest.approx(expected[0], rel=1e-5)
    assert found[1] == pytest.approx(expected[1], rel=1e-3)


def polars():
    return importorskip("polars")


def xarray():
    return importorskip("xarray")


def astropy(part):
    return importorskip(f"astropy.{part}")


def in_astropy(values, unit):
    return astropy("units").Quantity(values, unit)


def in_pint(values, unit):
    return importorskip("pint").Quantity(values, unit)


COLUMNS = {
    "pandas": pd.Series,
    "index": pd.Index,
    "nullable": lambda v: pd.Series(pd.array(v)),
    "category": lambda v: pd.Series(v, dtype="category"),
    "objects": lambda v: pd.Series(v, dtype=object),
    "polars": lambda v: polars().Series(v),
    "xarray": lambda v: xarray().DataArray(v, {"t": T}),
    "astropy": lambda v: astropy("table").Column(v),
    "pint": lambda v: in_pint(v, ""),
    "dask": lambda v: importorskip("dask.array").from_array(v),
}
TABLES = {
    "dict": dict,
    "dict of columns": lambda d: {name: pd.Series(column) for name, column in d.items()},
    "pandas": pd.DataFrame,
    "polars": lambda d: polars().DataFrame(d),
    "xarray": lambda d: xarray().Dataset({name: ("i", column) for name, column in d.items()}),
    "astropy": lambda d: astropy("table").Table(d),
}
WITH_GAP = {
    "numpy": lambda v: np.ma.array(np.where(GAP, 99, v).astype("u1"), mask=GAP),
    "list": lambda v: np.where(GAP, None, v).tolist(),
    "nullable": lambda v: pd.Series(v, dtype="UInt8").mask(GAP),
    "objects": lambda v: pd.Series(np.where(GAP, pd.NA, v)),
    "category": lambda v: pd.Series(v, dtype="category").mask(GAP),
    "polars": lambda v: polars().Series(v.astype("u1")).scatter(5, None),
    "xarray": lambda v: xarray().DataArray(np.where(GAP, np.nan, v)),
    "column": lambda v: astropy("table").MaskedColumn(np.where(GAP, 99, v), mask=GAP),
    "quantity": lambda v: astropy("utils.masked").Masked(in_astropy(v + 9 * GAP, "m"), mask=GAP),
    "pint": lambda v: in_pint(np.ma.array(v + 9 * GAP, mask=GAP), ""),
}


@pytest.mark.parametrize("dtype", ["u1", "i1", "u8", "f4"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_columns_of_any_type(kind, dtype):
    x, y, sigma = (COLUMNS[kind](values.astype(dtype)) for values in (T, Y, S))
    check(fit(x=x, y=y, sigma=sigma))
    assert np.allclose(bgo.confidence_band(decay, x, *WHOLE), bgo.confidence_band(decay, T, *WHOLE))


@pytest.mark.parametrize("kind", ["pandas", "polars", "xarray"])
def test_a_vectorized_model_takes_any_column(kind):
    check(fit(x=COLUMNS[kind](T.astype("u1")), vectorized=True))


@pytest.mark.parametrize("kind", ["pandas", "polars", "xarray", "pint"])
def test_long_integers_do_not_overflow(kind):
    t = 10**6 * np.arange(1, 21)
    found = fit(lambda t, a: a * (t * t * t), COLUMNS[kind](t), 3e-20 * (1.0 * t) ** 3, [1e-20])
    assert found[0] == pytest.approx([3e-20], abs=0)


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_stays_what_it_is_and_is_not_changed(kind):
    table = TABLES[kind](
        {"t": T.astype("u2"), "note": np.array(["a", "b"] * 10), "idle": T * np.nan}
    )

    def model(d, a, k, c):
        assert type(d) is type(table)
        return of_table(d, a, k, c)

    check(fit(model, table))
    assert np.asarray(table["t"]).dtype == "u2"
    band = bgo.confidence_band(model, table, *WHOLE)
    assert np.allclose(band, bgo.confidence_band(decay, T, *WHOLE))


@pytest.mark.parametrize("kind", TABLES)
def test_integers_that_serve_as_an_index_stay_whole(kind):
    table = TABLES[kind]({"t": T.astype("u1"), "group": (T % 2).astype("u1")})
    check(
        fit(lambda d, a, k, c: of_table(d, a, k, np.array([c, c])[np.asarray(d["group"])]), table)
    )


def test_compiled_code_that_needs_the_given_type_gets_it():
    def model(d, *p):
        if d["t"].dtype != np.int32:
            raise ValueError("Buffer dtype mismatch")
        return decay(d["t"], *p)

    check(fit(model, {"t": T.astype(np.int32)}))


def test_a_model_may_read_categories_itself():
    check(
        fit(lambda t, *p: decay(t.cat.codes.astype(float), *p), pd.Series(5 * T, dtype="category"))
    )


@pytest.mark.parametrize("kind", WITH_GAP)
def test_masks_and_nulls(kind):
    for name, values in {"x": T, "y": Y}.items():
        given = {name: WITH_GAP[kind](values)}
        check(fit(**given, nan_policy="omit"), WITHOUT_GAP)
        with pytest.raises(ValueError, match=rf"{name}data\[5\].*mask"):
            fit(**given)
    with pytest.raises(ValueError, match=r"sigma\[5\].*mask"):
        fit(sigma=WITH_GAP[kind](S))
    table = {"t": WITH_GAP[kind](T), "size": 3}
    model = lambda d, *p: decay(np.array(getattr(d["t"], "magnitude", d["t"]), float), *p)  # noqa: E731
    check(fit(model, table, nan_policy="omit"), WITHOUT_GAP)
    with pytest.raises(RuntimeError, match=r"xdata\['t'\] has NaN or a mask at \[5\]"):
        fit(model, table)


@pytest.mark.parametrize("kind", TABLES)
def test_points_are_left_out_of_a_table(kind):
    table = {"t": T, "note": np.array(["a", "b"] * 10)}
    check(
        fit(of_table, TABLES[kind](table), np.where(GAP, np.nan, Y), nan_policy="omit"), WITHOUT_GAP
    )
    table["t"] = np.where(GAP, np.nan, T)
    check(fit(of_table, TABLES[kind](table), nan_policy="omit"), WITHOUT_GAP)


@pytest.mark.parametrize("quantity", [in_astropy, in_pint])
def test_errors_and_the_model_are_converted_to_the_unit_of_ydata(quantity):
    y = quantity(Y, "m")
    check(fit(y=y, sigma=quantity(1e3 * S, "mm")))
    check(fit(y=list(y), sigma=list(quantity(1e3 * S, "mm"))))
    check(fit(y=y, sigma=quantity(np.diag(1e6 * S**2), "mm**2")))
    check(fit(lambda t, *p: quantity(100 * decay(t, *p), "cm"), y=y))
    with pytest.warns(OptimizeWarning, match="sigma has the unit"):
        check(fit(y=y, sigma=quantity(S, "s")))
    with pytest.raises(TypeError, match="ydata have different units"):
        fit(y=[quantity(1e3 * Y[0], "mm"), *y[1:]])


def test_errors_of_temperatures_and_magnitudes_are_differences():
    for unit in ("K", "delta_degC", "degC"):
        check(fit(y=in_pint(Y, "degC"), sigma=in_pint(S, unit)))
    check(fit(y=Y * astropy("units").ABmag, sigma=in_astropy(S, "mag")))


def test_units_that_are_only_text_are_compared():
    y, sigma = (xarray().DataArray(v, attrs={"units": u}) for v, u in ((Y, "K"), (S, "mK")))
    with pytest.warns(OptimizeWarning, match="unit mK and ydata has K"):
        fit(y=y, sigma=sigma)


def test_a_model_may_read_units_itself():
    t = in_pint((60 * T).astype("u2"), "s")
    check(fit(lambda t, *p: decay(t.to("min").magnitude, *p), t))
    t = in_astropy(T, "s")
    for model in (decay, lambda t, *p: decay(t.to_value("s"), *p)):
        band = bgo.confidence_band(model, t, *WHOLE)
        assert np.allclose(band, bgo.confidence_band(decay, T, *WHOLE))


SPANS = (T * 86_400_000).astype("m8[ms]")
TIMES = {
    "durations": lambda: polars().Series(SPANS),
    "dates": lambda: polars().Series(np.datetime64("2020-01-01") + T.astype("m8[D]")),
    "zones": lambda: pd.Series(pd.date_range("2020", periods=20, tz="UTC")),
    "periods": lambda: pd.period_range("2020", periods=20),
    "xarray": lambda: xarray().DataArray(SPANS),
    "astropy": lambda: astropy("time").Time(T + 5e4, format="mjd"),
}


@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("name", ["x", "y", "sigma"])
def test_times_are_named(kind, name):
    with pytest.raises(TypeError, match="dates or durations"):
        fit(**{name: TIMES[kind]()})


def test_a_model_may_read_durations_of_polars_itself():
    check(fit(lambda t, *p: decay(t.dt.total_days(), *p), polars().Series(SPANS)))
    with pytest.warns(OptimizeWarning, match=r"xdata\['t'\] holds durations"):
        check(
            fit(lambda d, *p: decay(d["t"].dt.total_days(), *p), polars().DataFrame({"t": SPANS}))
        )


def test_dates_in_a_polars_table_are_named_only_if_the_fit_is_in_trouble():
    table = polars().DataFrame({"t": T, "day": TIMES["dates"]()})
    check(fit(of_table, table))
    with pytest.warns(OptimizeWarning) as caught:
        fit(lambda d, *p: decay(d["day"] - d["day"].min(), *p), table)
    assert "xdata['day'] holds dates" in str(caught[-1].message)


def test_coordinates_and_buffers_become_floats_too():
    check(fit(lambda t, *p: of_table({"t": np.asarray(t)}, *p), memoryview(T.astype("u1"))))
    series = xarray().DataArray(Y, {"t": T.astype("u1")})
    for x in (series, series.to_dataset(name="y")):
        check(fit(of_table, x))


def test_text_is_named():
    with pytest.raises(TypeError, match=r"ydata.*text or categories"):
        fit(y=pd.Series(Y.astype(str), dtype="category"))


@pytest.mark.parametrize(
    "column", [pd.Series, lambda v, index: xarray().DataArray(v, {"i": index})]
)
def test_points_in_another_order_are_warned_of(column):
    y = column(Y, T + 7)
    for given in (
        {"sigma": column(S, T[::-1] + 7)},
        {"sigma": column(S, T + 8)},
        {"x": column(T, T[::-1])},
    ):
        with pytest.warns(OptimizeWarning, match="matched by position"):
            check(fit(y=y, **given))
    check(fit(x=column(T, T + 6), y=y, sigma=column(S, T)))  # a lag, and a fresh index


def test_a_negative_sigma_is_warned_of():
    with pytest.warns(OptimizeWarning, match=r"sigma\[5\] is -4") as caught:
        found = fit(sigma=np.where(GAP, -S, S), full_output=True)
    check(found)
    assert [str(each.message) for each in caught] == list(found[2]["result"].cautions)


def shuffled(values):
    return pd.Series(values, NAMES).iloc[[2, 0, 1]]


def test_parameters_are_read_by_their_labels():
    def jac(t, a, k, c):
        return pd.DataFrame({"k": -a * t * np.exp(-k * t), "c": 1.0, "a": np.exp(-k * t)})

    lower, upper = shuffled([50, 0, 5]), shuffled([200, 1, 40])[::-1]
    table = pd.DataFrame({"lower": lower, "upper": upper})
    for bounds in ((lower, upper), table, table.T, {"k": (0, 1)}):
        check(fit(p0=shuffled(START), bounds=bounds, jac=jac))
    whole = fit(bounds=(lower, upper), integrality=shuffled([False, False, True]))[0]
    assert (whole % 1 == 0).tolist() == [False, False, True]
    pcov = pd.DataFrame(WHOLE[1], NAMES, NAMES).iloc[[1, 0, 2], ::-1]
    band = bgo.confidence_band(decay, T, shuffled(WHOLE[0]), pcov)
    assert np.allclose(band, bgo.confidence_band(decay, T, *WHOLE))
    with pytest.warns(UserWarning, match="pcov has none"):
        bgo.confidence_band(decay, T, shuffled(WHOLE[0]), WHOLE[1])


def test_a_plot_reads_data_as_the_fit_does():
    figure = importorskip("matplotlib.figure").Figure()
    x, y = pd.Series(T.astype("u1")), WITH_GAP["nullable"](Y)
    dots, line = bgo.plot.fit(decay, x, y, shuffled(WHOLE[0]), ax=figure.add_subplot()).lines
    assert dots.get_ydata().tolist() == Y[~GAP].tolist()
    assert line.get_ydata() == pytest.approx(decay(line.get_xdata(), *WHOLE[0]))


def test_a_parameter_with_a_default_is_fitted_if_there_is_no_start():
    found = fit(
        lambda t, a, k, c=0: decay(t, a, k, c), p0=None, bounds={"a": (50, 200), "k": (0, 1)}
    )
    check(found)
