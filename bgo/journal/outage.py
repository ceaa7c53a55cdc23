"""Tells an outage, in which every call fails, from failures that belong to the function."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bgo.journal.format import NOT_KEPT, Entry, unpack

# A region where f is undefined gives runs of failures all through a search. An outage gives one
# at the end, far longer than any before it. Both figures are empirical.
LEAST_FAILURES = 4
TIMES_LONGER = 2


class Failures(NamedTuple):
    """Those that end a leg."""

    calls: int = 0
    are_an_outage: bool = False


def final_failures(leg: Iterable[Entry], n: int) -> Failures:
    """Of f, unless only those of its gradient are an outage."""
    values, gradients = _Streak(), _Streak()
    for entry in leg:
        if entry.kind._is_evaluation:
            values.add(has_failed(entry, entry.kind._gives[0], n))
            if not entry.usable:
                continue
        if (part := entry.kind._gives[-1]) in ("g", "J"):
            gradients.add(has_failed(entry, part, n))
    return max(values.final(), gradients.final(), key=lambda each: each.are_an_outage)


def has_failed(entry: Entry, part: str, n: int) -> bool:
    """Whether the entry lacks this one of the things that its kind gives."""
    if entry.kind._is_evaluation and not (part == "g" and entry.usable):
        return not entry.usable
    arrays = unpack(entry.derivative, n)
    if arrays is None:
        return entry.derivative != NOT_KEPT
    if isinstance(arrays, tuple):
        arrays = arrays[1]
    floats = arrays.data if sparse.issparse(arrays) else arrays
    # Some infinite slopes are no failure: those of sqrt(x) at a bound of 0, say.
    return bool(floats.size and (np.isnan(floats).any() or np.isinf(floats).all()))


class _Streak:
    """The runs of failures among the calls of one function."""

    def __init__(self) -> None:
        self._latest = self._longest = 0
        self._has_worked = False

    def add(self, failed: bool) -> None:
        if failed:
            self._latest += 1
        else:
            self._latest, self._longest = 0, max(self._longest, self._latest)
            self._has_worked = True

    def final(self) -> Failures:
        unusual = self._latest >= LEAST_FAILURES and self._latest > TIMES_LONGER * self._longest
        return Failures(self._latest, unusual or (self._latest > 0 and not self._has_worked))
