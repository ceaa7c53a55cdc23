"""Notices data whose labels or units suggest that their plain numbers do not belong together."""

from typing import Any

import numpy as np

from bgo.fitting.predictors import raw_times
from bgo.model.arrays import Matrix
from bgo.model.reading.columns import Labels, columns_of, labels_of, text_of
from bgo.model.reading.labels import in_another_order
from bgo.model.reading.units import conversion


def doubts_about(xdata: Any, ydata: Any, sigma: Any, m: int) -> list[str]:
    """Points are not realigned: after `reset_index` on one column, position is what is right."""
    columns = [("ydata", ydata), ("sigma", sigma)]
    if isinstance(xdata, dict):
        columns += [(f"xdata[{name!r}]", column) for name, column in columns_of(xdata) or ()]
    elif isinstance(xdata, list | tuple) and xdata and hasattr(xdata[0], "__len__"):
        columns += [(f"xdata[{i}]", column) for i, column in enumerate(xdata)]
    else:
        columns.append(("xdata", xdata))
    labelled = [(name, along) for name, column in columns for along in _of_points(column, m, name)]
    doubts = [
        f"The labels of {name} do not follow the index of {labelled[0][0]}, but points are matched "
        "by position. Put them in one order, or pass plain arrays if position is right."
        for name, along in labelled[1:]
        if in_another_order(labelled[0][1], along)
        or (name == "sigma" and _are_other_points(labelled[0][1], along))
    ]
    doubts += [
        f"xdata[{name!r}] holds durations, which polars computes with as counts of their time "
        "unit. Turn them into numbers in a unit of your choice, or drop the column."
        for name in raw_times(xdata, "m")
    ]
    return list(dict.fromkeys(doubts))


def doubts_about_dates(xdata: Any) -> list[str]:
    """For a fit that is in trouble already. Many a table has dates that its model never reads."""
    return [
        f"xdata[{name!r}] holds dates. If the model takes differences of them, polars computes "
        "with those durations as counts of their time unit. Turn them into numbers first."
        for name in raw_times(xdata, "M")
    ]


def _of_points(column: Any, m: int, name: str) -> list[Labels]:
    """The labels of the points. A covariance matrix has them twice."""
    axes = labels_of(column)[:1] if columns_of(column) and name != "sigma" else labels_of(column)
    return [along for along in axes if along is not None and len(along) == m]


def _are_other_points(first: Any, second: Any) -> bool:
    """Whether some labels are shared and some are not. A mere count from zero claims nothing."""
    if any(np.array_equal(along, np.arange(len(along))) for along in (first, second)):
        return False
    one, other = ({k for k in along.tolist() if k == k} for along in (first, second))
    return one != other and not one.isdisjoint(other)


def in_unit_of_y(sigma: Matrix, unit: Any, target: str | None, doubts: list[str]) -> Matrix:
    """`sigma`, which is in `unit`, converted. If that cannot be done, `doubts` gets a line."""
    if unit is None or target is None or (isinstance(unit, str) and sigma.ndim == 2):
        return sigma
    root = unit if sigma.ndim == 1 else unit**0.5
    text = text_of(root)
    # Differences of degrees and of magnitudes have units of their own, of the same size.
    if target == text or text == f"delta_{target}" or target.startswith(f"{text}("):
        return sigma
    if found := conversion(root, target):
        return sigma * found.factor**sigma.ndim
    doubts.append(
        f"sigma has the unit {text_of(unit)} and ydata has {target}. It could not be converted, "
        "so the numbers are taken as they are."
    )
    return sigma
