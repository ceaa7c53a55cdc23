"""A journal compares data in the containers of other libraries, and loads none that are lazy."""

import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pytest
from helpers import BOX, well

import bgo

T = np.arange(1.0, 9.0)


class Tensor:
    """As those of PyTorch, which say by `__dlpack__` that they are in memory."""

    __dlpack__ = None

    def __init__(self, values):
        self._values = values

    def __array__(self, dtype=None, copy=None):
        return self._values


def hidden(k):
    return k == T


# For each library, data that differ with k.
CONTAINERS = {
    "numpy": [lambda _, k: Tensor(k * T)],
    "polars": [
        lambda pl, k: pl.Series(k * T),
        lambda pl, k: pl.Series([1, None, 1][k - 1 : k + 1]),
        lambda pl, k: pl.Series(np.array([k], "M8[D]")),
        lambda pl, k: pl.DataFrame({"t": T, "kind": ["ab"[k - 1]] * 8}),
        lambda pl, k: pl.DataFrame({str(k): T}),
    ],
    "pyarrow": [
        lambda pa, k: pa.array(T, mask=hidden(k)),
        lambda pa, k: pa.table({"t": k * T}),
    ],
    "xarray": [
        lambda xr, k: xr.DataArray(k * T),
        lambda xr, k: xr.DataArray(T, {"t": k * T}),
        lambda xr, k: xr.DataArray(T, attrs={"units": "sm"[k - 1]}),
        lambda xr, k: xr.Dataset({"y": ("t", k * T)}),
    ],
    "pint": [lambda pint, k: pint.Quantity(T, "sm"[k - 1]), lambda pint, k: pint.Quantity(k, "s")],
    "astropy.units": [lambda units, k: T * units.Unit("sm"[k - 1])],
    "astropy.utils.masked": [lambda masked, k: masked.Masked(T, hidden(k))],
    "astropy.time": [lambda time, k: time.Time(50000 + k * T, format="mjd")],
    "astropy.table": [
        lambda table, k: table.Table({"t": k * T}),
        lambda table, k: table.MaskedColumn(T, mask=hidden(3), unit="sm"[k - 1]),
    ],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def library(name):
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip(name)


def by_args(path, data):
    given = {"bounds": BOX, "max_evals": 5, "rng": 0, "checkpoint": path}
    return bgo.minimize(lambda x, data: well(x), args=(data,), **given)


def by_kwargs(path, data):
    given = {"bounds": (-2, 2), "max_nfev": 9, "rng": 0, "checkpoint": path}
    return bgo.least_squares(lambda x, data: x, [1.0], kwargs={"data": data}, **given)


def by_constraint(path, data):
    limit = {"type": "ineq", "fun": lambda x, data: x[0], "args": (data,)}
    return bgo.minimize(well, bounds=BOX, constraints=limit, max_evals=5, rng=0, checkpoint=path)


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("run", [by_args, by_kwargs, by_constraint])
def test_values_masks_units_and_labels_are_compared(tmp_path, run, name):
    module = library(name)
    for i, make in enumerate(CONTAINERS[name]):
        path = tmp_path / str(i)
        run(path, make(module, 1))
        assert run(path, make(module, 1)).message.endswith("came from the journal")
        with pytest.warns(RuntimeWarning, match="other args"):
            run(path, make(module, 2))


def test_what_lies_under_a_mask_is_not_compared(path):
    masked = library("astropy.table").MaskedColumn
    by_args(path, masked(T, mask=hidden(1)))
    again = by_args(path, masked(np.r_[9, T[1:]], mask=hidden(1)))
    assert again.message.endswith("came from the journal")


def test_lazy_arrays_are_not_loaded_and_may_be_loaded_later(path):
    xarray, dask, loads = library("xarray"), library("dask.array"), []

    def load(block):
        loads.append(block)
        return block

    class OnDisk:
        def __array__(self, dtype=None, copy=None):
            return load(T)

    lazy = dask.from_array(T).map_blocks(load, meta=T[:0])
    labelled = xarray.DataArray(lazy)
    data = [lazy, labelled, xarray.Dataset({"y": labelled}), OnDisk()]
    by_args(path, data)
    assert not loads
    labelled.load()
    assert by_args(path, data).message.endswith("came from the journal")


def by_fit(path, x=T, y=2 * T + (-1) ** T, **keywords):
    def line(x, slope):
        return slope * np.asarray(x, float)

    given = {"method": "local", "rng": 0, "checkpoint": path, "full_output": True} | keywords
    return bgo.curve_fit(line, x, y, [1.0], **given)[3]


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")  # it repeats the caution
@pytest.mark.parametrize("argument", ["x", "y", "sigma"])
@pytest.mark.parametrize("name", ["polars", "xarray", "astropy.table"])
def test_the_columns_of_a_fit_are_compared(path, name, argument):
    module = library(name)
    column = getattr(module, {"polars": "Series", "xarray": "DataArray"}.get(name, "Column"))
    by_fit(path, **{argument: column(T + 1)})
    assert by_fit(path, **{argument: column(T + 1)}).endswith("came from the journal")
    with pytest.warns(RuntimeWarning, match="other args or data"):
        by_fit(path, **{argument: column(T + 2)})


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("argument", ["x", "y"])
def test_the_units_of_a_fit_are_compared(path, argument):
    units = library("astropy.units")
    by_fit(path, **{argument: (T + 1) * units.s})
    with pytest.warns(RuntimeWarning, match="other args or data"):
        by_fit(path, **{argument: (T + 1) * units.h})


# Release 0.3 stored these, for a column that it did not read, and for one with a point omitted.
@pytest.mark.parametrize(
    ("gap", "stored"),
    [(0, "a0c658f72323cd1c352138460e2584ab"), (3, "6daf4cfe297e3018c3885f97ab37ba9e")],
)
def test_a_column_of_integers_has_the_plain_digest_that_it_always_had(path, gap, stored):
    index = library("pandas").Index(T.astype(int)) if gap else Tensor(T.astype(int))
    by_fit(path, index, np.where(hidden(gap), np.nan, 2 * T + (-1) ** T), nan_policy="omit")
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT data FROM fingerprints").fetchall() == [(stored,)]
