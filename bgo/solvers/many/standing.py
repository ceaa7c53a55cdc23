"""The best fit of each set so far, and what its descents and its review have shown."""

from typing import NamedTuple

import numpy as np

from bgo.model.arrays import Index, Matrix, Vector
from bgo.solvers.many.descent import descend, gain_left
from bgo.solvers.many.doubt import Doubt
from bgo.solvers.many.form import Form
from bgo.solvers.many.points import Points
from bgo.solvers.many.review import are_sound, excess, review
from bgo.solvers.many.sets import Asking, Sets

# All empirical. Costs are in units of the variance of one residual.
BETTER, SAME = 2e-6, 0.02  # by which a fit must be lower to replace another, or to differ from it
RIVAL, APART = 2.0, 9.0  # within which another minimum fits as well, if its distance is above this
MISLED = 0.1  # by which a fit that seemed right must be bettered to discredit the others
UNUSUAL = 3.0  # standard deviations by which a variance may exceed the median of its block
AGREEING, MAJORITY = 5, 0.75  # descents, and their share, that confirm even a doubtful fit


class Found(NamedTuple):
    """With the sets along the last axis. The cost is inf for a set that has no fit."""

    x: Matrix
    covariance: Matrix
    cost: Vector
    doubts: Index


class Standing:
    def __init__(self, sets: Sets, form: Form, searching: bool) -> None:
        self.sets, self.form, self._searching = sets, form, searching
        n, k = form.region.n, len(sets)
        self.best = Points.unseen(sets, n)
        self._covariance = np.full((n, n, k), np.nan)
        self._doubts = np.full(k, Doubt.MODEL_FAILED.value)
        self._sound, self._patterned = np.zeros((2, k), np.bool_)
        self._hits, self._descents = np.zeros((2, k), np.intp)
        self._rival = np.full(k, np.inf)  # the least cost of another minimum
        self.audited, self._seemed_right = np.zeros((2, k), np.bool_)
        self.misled = False  # a fit that seemed right was not

    def try_starts(self, rows: Index, starts: Matrix, fresh: bool = True) -> Asking[None]:
        """`starts` has shape (n, count, rows). If `fresh`, they owe nothing to the set's fit."""
        n, count, k = starts.shape
        sets, form, old = self.sets, self.form, self.best.take(rows)
        known = old.take(np.tile(np.arange(k), count))
        ends = yield from descend(sets, form.region, known, starts.reshape(n, -1))
        costs = ends.cost.reshape(count, k)
        lowest = ends.take(costs.argmin(axis=0) * k + np.arange(k))
        margin = np.where(old.converged, lowest.resolution(BETTER), 0.0)
        fits = lowest.take(np.flatnonzero(lowest.cost + margin < old.cost))
        if len(fits):
            self.best.put(fits.owner, fits)
            seen = yield from review(sets, form, fits)
            self._covariance[..., fits.owner] = seen.covariance
            self._doubts[fits.owner], self._patterned[fits.owner] = seen.doubts, seen.patterned
            if self._searching:
                self._sound[fits.owner] = yield from are_sound(sets, form, fits, seen)
        if self._searching:
            self._count(old, costs, ends.x.reshape(starts.shape), fresh)

    def _count(self, old: Points, costs: Matrix, ends: Matrix, fresh: bool) -> None:
        """Note which of these ends are the best fit, and which are its rivals."""
        rows, best = old.owner, self.best.take(old.owner)
        same = best.cost + best.resolution(SAME)
        self._hits[rows] *= old.cost < same
        bettered = rows[old.cost > same + best.resolution(MISLED)]
        self.misled |= bool(self._seemed_right[bettered].any())
        if fresh:
            self._hits[rows] += np.count_nonzero(costs < same, axis=0)
            self._descents[rows] += len(costs)
        for cost, x in [(old.cost, old.x), *zip(costs, ends.swapaxes(0, 1), strict=True)]:
            other = (cost > same) & (best.distance(x) > APART * best.variance())
            self._rival[rows] = np.minimum(self._rival[rows], np.where(other, cost, np.inf))

    def unsettled(self, rows: Index) -> Index:
        """Those of these sets for which a further search may find more."""
        variance = self.best.variance()
        fitted = variance[variance < np.inf]
        usual = np.median(fitted) if fitted.size else np.inf
        unusual = excess(variance / usual, self.best.freedom) > UNUSUAL
        clean = (self._sound & ~unusual) | ((self._doubts == 0) & (self._hits > 1 + unusual))
        self._seemed_right |= clean & self.audited
        confirmed = self._hits >= np.maximum(AGREEING, MAJORITY * self._descents)
        settled = (not self.misled) & ((clean & ~self.audited) | confirmed)
        unsettled: Index = rows[~(settled | self.best.exact())[rows]]
        return unsettled

    def meaningful(self, rows: Index) -> Index:
        """Those of these sets whose parameters owe their values to a signal."""
        mild = Doubt.AT_BOUND | Doubt.POOR_FIT
        meaningful: Index = rows[self._doubts[rows] & ~mild.value == 0]
        return meaningful

    def polish(self) -> Asking[None]:
        """A descent that came a long way has ended loosely, so a clean fit may need a last one."""
        best = self.best
        loose = gain_left(self.form.region, best) > best.resolution(BETTER)
        if (rows := np.flatnonzero(loose & (self._doubts == 0) & ~best.exact())).size:
            yield from self.try_starts(rows, best.x[:, None, rows], fresh=False)

    def found(self) -> Found:
        best, doubts, lone = self.best, self._doubts.copy(), self._hits < 2
        doubts[self._patterned & lone] |= Doubt.POOR_FIT.value
        if self._searching:
            rivalled = self._rival < best.cost + RIVAL * best.variance()
            unconfirmed = lone & ~self._sound & ~best.exact() & (best.cost < np.inf)
            doubts[rivalled | unconfirmed] |= Doubt.AMBIGUOUS.value
        return Found(best.x, self._covariance, best.cost, doubts)
