"""Starts for many sets, from a dictionary of curves that is matched to all of them at once.

An entry fixes the curved parameters. Its curves are then c + B'a, and the linear parameters a are
solved for, within their bounds, for each pair of a set and an entry. All that this needs of the
data is B W y and B W B', which are matrix products over the points.
Reference for the projection: Golub & Pereyra, SIAM J. Numer. Anal. 10, 1973.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Index, Matrix
from bgo.solvers.many import algebra
from bgo.solvers.many.form import Form
from bgo.solvers.many.sets import Asking, Sets, curves_at, pieces, squares

HELD = 2**18  # values of the entries' curves that are held at a time
PAIRS = 2**14  # of sets and entries that are matched at a time, so that they stay in the cache
RIDGE = 1e-10  # keeps the solution finite where two curves of an entry are alike
# All empirical.
FEWEST, MOST = (32, 128, 256, 512, 1024), 4096  # entries, the first by the curved parameters
TESTS = 64  # curves of the model by which a dictionary is judged
UNEXPLAINED, MISSED = 0.2, 0.2  # it may leave that share of the variation, in this share of them


def size_needed(sets: Sets, form: Form, rng: np.random.Generator) -> Asking[int]:
    """So many entries that one resembles nearly any curve of the model.

    A decay needs a few, and a wave of hundreds of cycles thousands.
    """
    if not form.curved.size:
        return FEWEST[0]
    curves = yield from curves_at(form.region.sample(TESTS, rng), form.used)
    curves = curves[np.isfinite(squares(curves))]
    tests = replace(sets, y=curves, weights=form.used[None].astype(np.float64), counted=False)
    length, flat, _ = tests.summary()
    allowed = 2 * UNEXPLAINED * flat + 1e3 * RIDGE * length**2
    size = FEWEST[min(form.curved.size, len(FEWEST)) - 1]
    while size < MOST:
        found, _ = yield from _best_in_cells(tests, form, sampled(form, 1, size, rng))
        if np.count_nonzero(found[:, 0] + length**2 > allowed) <= MISSED * len(tests):
            break
        size *= 2
    return size


def sampled(form: Form, cells: int, size: int, rng: np.random.Generator) -> Matrix:
    """Entries all over the window, of shape (n, cells, each), for a power of two of cells.

    The window is halved by each curved parameter in turn, so those of a cell lie close.
    """
    entries = form.region.sample(size, rng, form.curved)[:, None]
    for j in np.resize(rng.permutation(form.curved), cells.bit_length() - 1):
        ordered = np.take_along_axis(entries, entries[j].argsort(axis=1)[None], 2)
        entries = ordered.reshape(len(entries), 2 * entries.shape[1], -1)
    return entries


def best_entries(sets: Sets, form: Form, entries: Matrix, count: int) -> Asking[Matrix]:
    """For each set the best entry of its `count` best cells, of shape (n, count, sets).

    It is NaN if the model fails for all of a cell.
    """
    costs, starts = yield from _best_in_cells(sets, form, entries)
    order = costs.argsort(axis=1)[:, :count].T
    chosen: Matrix = starts[:, np.arange(len(sets)), order]
    return chosen


def _best_in_cells(sets: Sets, form: Form, entries: Matrix) -> Asking[tuple[Matrix, Matrix]]:
    """For each set and cell, the least sum of squares less y'W y, and the point that has it."""
    n, cells, _ = entries.shape
    precisions = sets.precisions()
    weighted = precisions * sets.y
    costs, starts = np.full((len(sets), cells), np.inf), np.full((n, len(sets), cells), np.nan)
    for group, part in _pages(entries, sets.length * (form.linear.size + 1)):
        flat = part.reshape(n, -1)
        page = _Page(form, *(yield from form.basis(flat)))
        shared = page.products(precisions) if len(precisions) == 1 else None
        for rows in pieces(len(sets), flat.shape[1], PAIRS):
            found, amounts = page.matched(weighted[rows], shared or page.products(precisions[rows]))
            best = found.reshape(-1, *part.shape[1:]).argmin(axis=2)
            best += np.arange(part.shape[1]) * part.shape[2]
            own = np.arange(len(found))[:, None]
            x, found = flat[:, best], found[own, best]
            x[form.linear] = form.origin[:, None, None] + amounts[:, own, best]
            np.copyto(starts[:, rows, group], x, where=found < costs[rows, group])
            costs[rows, group] = np.fmin(costs[rows, group], found)
    return costs, starts


def _pages(entries: Matrix, values: int) -> Iterator[tuple[slice, Matrix]]:
    """Some cells, and some entries of each, whose curves can be held."""
    for group in pieces(entries.shape[1], values, HELD):
        cells = entries[:, group]
        for part in pieces(cells.shape[2], cells.shape[1] * values, HELD):
            yield group, cells[:, :, part]


class _Products(NamedTuple):
    """Each has an axis for the rows of weights, and then one for the entries."""

    gram: Matrix  # B W B'
    factor: Matrix
    crossed: Matrix | float  # B W c
    own: Matrix | float  # c'W c


class _Page:
    """The curves of some entries, with the points along the last axis but one."""

    def __init__(self, form: Form, curves: Matrix, slopes: Matrix) -> None:
        self._failed: Index = np.flatnonzero(~np.isfinite(squares(curves) + squares(slopes).sum(0)))
        curves[self._failed] = slopes[:, self._failed] = 0.0
        self._curves = curves.T if curves.any() else None
        self._slopes = slopes.swapaxes(1, 2)
        sides = form.region.lower, form.region.upper
        self._lower, self._upper = ((s[form.linear] - form.origin[:, None])[:, None] for s in sides)

    @cached_property
    def _pairs(self) -> Matrix:
        return self._slopes[:, None] * self._slopes

    def products(self, precisions: Matrix) -> _Products:
        gram = precisions @ self._pairs
        own = np.arange(len(gram))
        gram[own, own] = gram[own, own] * (1 + RIDGE) + 1e-300
        factor = algebra.factor(gram, np.zeros(len(gram)))
        if (c := self._curves) is None:
            return _Products(gram, factor, 0.0, 0.0)
        return _Products(gram, factor, precisions @ (self._slopes * c), precisions @ (c * c))

    def matched(self, weighted: Matrix, products: _Products) -> tuple[Matrix, Matrix]:
        """The sum of squares less y'W y, and the linear parameters, for each set and entry."""
        gram, b = products.gram, weighted @ self._slopes
        if self._curves is not None:
            b -= products.crossed
        a = algebra.solve(products.factor, b)
        np.clip(a, self._lower, self._upper, out=a)
        # One sweep lets the others make up for a parameter that a bound has stopped.
        for j in reversed(range(len(a))) if len(a) > 1 else ():
            a[j] += (b[j] - algebra.inner(gram[j], a)) / gram[j, j]
            np.clip(a[j], self._lower[j], self._upper[j], out=a[j])
        b *= -2
        b += algebra.times(gram, a)
        costs = algebra.inner(a, b)
        if self._curves is not None:
            costs += products.own - 2 * (weighted @ self._curves)
        costs[:, self._failed] = np.inf
        return costs, a
