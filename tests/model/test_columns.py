"""Anything array-like comes apart into its values, mask, unit and labels."""

import numpy as np
import pytest
from pytest import importorskip

from bgo.model.reading.columns import columns_of, holds_times, is_lazy, take_apart

pd = importorskip("pandas")

A = np.array([1.0, 2.0, 3.0])
GAP = [False, True, False]


def metres():
    return importorskip("astropy.units").m


def pint(values):
    return importorskip("pint").Quantity(values, "m")


MASKED = {
    "numpy": lambda: np.ma.array(A, mask=GAP),
    "list": lambda: [1, np.ma.masked, 3],
    "list with NA": lambda: [1, pd.NA, 3],
    "nullable": lambda: pd.Series([1, None, 3], dtype="UInt8"),
    "objects": lambda: pd.Series([1, pd.NA, 3], dtype=object),
    "category": lambda: pd.Series([1, None, 3], dtype="category"),
    "polars": lambda: importorskip("polars").Series([1, None, 3]),
    "arrow": lambda: importorskip("pyarrow").chunked_array([[1, None], [3]]),
    "quantity": lambda: importorskip("astropy.utils.masked").Masked(A * metres(), mask=GAP),
    "column": lambda: importorskip("astropy.table").MaskedColumn(A, mask=GAP),
    "pint": lambda: pint(np.ma.array(A, mask=GAP)),
    "dask": lambda: importorskip("dask.array").from_array(np.ma.array(A, mask=GAP)),
}


@pytest.mark.parametrize("kind", MASKED)
def test_a_mask_is_kept(kind):
    column = take_apart(MASKED[kind]())
    assert type(column.values) is np.ndarray
    assert column.mask.tolist() == GAP
    assert column.values[::2].tolist() == [1, 3]
    assert is_lazy(MASKED[kind]()) == (kind == "dask")


@pytest.mark.parametrize(
    ("make", "unit"),
    [
        (lambda: A * metres(), "m"),
        (lambda: list(A * metres()), "m"),
        (lambda: pint(A), "meter"),
        (lambda: importorskip("xarray").DataArray(pint(A)), "meter"),
        (lambda: importorskip("xarray").DataArray(A, attrs={"units": "K"}), "K"),
        (lambda: pd.Series(A, ["unit", "units", "magnitude"]), ""),
    ],
)
def test_a_unit_is_text(make, unit):
    column = take_apart(make())
    assert (column.values.tolist(), column.mask, column.unit) == ([1, 2, 3], None, unit)


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        lambda d: importorskip("polars").DataFrame(d),
        lambda d: importorskip("pyarrow").table(d),
        lambda d: importorskip("astropy.table").Table(d),
    ],
)
def test_a_table_has_a_row_for_each_point(make):
    table = make({"mask": A, "dims": 2 * A})
    column = take_apart(table)
    assert column.values.tolist() == [[1, 2], [2, 4], [3, 6]]
    assert column.labels[1].tolist() == [name for name, _ in columns_of(table)] == ["mask", "dims"]


def test_times_are_not_turned_into_numbers():
    spans = A.astype("m8[ns]")
    for given in (spans, pd.DataFrame({"a": A, "t": spans}), pd.period_range("2020", periods=3)):
        assert holds_times(take_apart(given).values)
    assert not holds_times(take_apart(pd.Series(A, dtype=object)).values)


def test_a_memory_map_is_not_copied(tmp_path):
    stored = np.memmap(tmp_path / "data", np.uint16, "w+", shape=(4, 3))
    assert np.shares_memory(take_apart(stored[1:]).values, stored)
