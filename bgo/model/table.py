"""The table in which a fit prints its parameters, and any result its intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Matrix, Vector

MOST_ROWS = 40
MOST_CORRELATIONS = 3
LEAST_CORRELATION = 0.1


class Legend(NamedTuple):
    """What a result needs for its print and its pictures, beside its public fields."""

    names: Sequence[str] | None = None
    level: float | None = None  # of the intervals
    threshold: float = math.nan  # the value of f at their ends
    freedom: int = 0  # degrees, if the cost is half of a chi-squared
    hits: int = 0  # of the `descents`, those that reached the best minimum
    descents: int = 0
    has_stated_errors: bool = False  # and so the residuals did not set the size of the covariance
    continuous: int = 0  # of a fit's free parameters, less its equalities
    whole: int = 0  # the other free ones

    def name_of(self, i: int) -> str:
        return self.names[i] if self.names else f"x[{i}]"

    @property
    def percent(self) -> str:
        return f"{100 * (self.level or 0):.6g} %"


def table(
    legend: Legend, x: Vector, covariance: Matrix | None, intervals: Matrix | None
) -> list[str]:
    """A line of headings, and one for each variable."""
    rows = rows_of(legend, x, covariance, intervals)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines + [f"and {x.size - MOST_ROWS} more"] * (x.size > MOST_ROWS)


def rows_of(
    legend: Legend, x: Vector, covariance: Matrix | None, intervals: Matrix | None
) -> list[list[str]]:
    heading = ["name", "value"] + ["standard error"] * (covariance is not None)
    rows = [heading + [f"{legend.percent} interval"] * (intervals is not None)]
    for i, value in enumerate(x[:MOST_ROWS].tolist()):
        error = math.nan if covariance is None else math.sqrt(abs(covariance[i, i]))
        ends = [] if intervals is None else intervals[i].tolist()
        digits = _digits(value, [error, *(abs(end - value) for end in ends)])
        row = [_printable(legend.name_of(i)), f"{value:.{digits}g}"]
        row += [f"{error:.3g}"] * (covariance is not None)
        rows.append(row + [" to ".join(f"{end:.{digits}g}" for end in ends)] * bool(ends))
    return rows


def strongest_correlations(legend: Legend, covariance: Matrix) -> str:
    """Empty if none is worth a mention."""
    with np.errstate(all="ignore"):
        errors = np.sqrt(covariance.diagonal())
        correlations = np.triu(np.nan_to_num(covariance / errors / errors[:, None], posinf=0), 1)
    order = np.argsort(-np.abs(correlations), axis=None, kind="stable")[:MOST_CORRELATIONS]
    pairs = (divmod(k, len(errors)) for k in order.tolist())
    return "; ".join(
        f"{_printable(legend.name_of(i))}, {_printable(legend.name_of(j))} {c:+.3f}"
        for i, j in pairs
        if abs(c := correlations[i, j]) >= LEAST_CORRELATION
    )


def _digits(value: float, errors: list[float]) -> int:
    """Enough to show two digits of the least error."""
    ratios = [abs(value) / error for error in errors if error > 0]
    ratio = min(max([1.0, *ratios]), 1e13)
    return max(6, 2 + math.ceil(math.log10(ratio)))


def _printable(name: str) -> str:
    """A line break or an escape code in a name would spoil the table."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in name)
