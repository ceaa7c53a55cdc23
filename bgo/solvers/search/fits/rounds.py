"""The moves that only a fit has. A round samples with projection, then scans each parameter."""

from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.requests import Solver
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.fits.projection import Structure, find_structure, lowest_projected
from bgo.solvers.search.fits.scan import Scan
from bgo.solvers.search.fits.trials import Trials

# All empirical.
HANDFUL = 8  # samples, of which the lowest is taken
DIPS = 3  # of one scan, from which descents start
WIDER = 4.0  # the factor by which each round widens a range that has no bound
ABOUT_AS_DEEP = 0.7  # share of the gain at a scan's lowest dip


class Rounds:
    """The work comes in turns, so that the general search can go on between them."""

    _trials: Trials
    _structure: Structure

    def __init__(self, views: Views) -> None:
        self._views, self._search, self._standing = views, views.search, views.standing
        self.spent = 0
        self.done = 0  # whole rounds
        self.found = np.inf  # the lowest minimum that a scan has led to
        self._began_at: list[int] = []  # the cost at the start of each round
        self._turns = self._all_turns()

    @property
    def barren(self) -> int:
        """Whole rounds since the last gain."""
        return sum(cost >= self._standing.improved_at for cost in self._began_at[: self.done])

    def turn(self) -> Solver[None]:
        job = next(self._turns)
        tally = self._trials.evaluator.tally
        before = tally.spent
        yield from job
        self.spent += tally.spent - before

    def _all_turns(self) -> Iterator[Solver[object]]:
        search = self._search
        while True:
            assert search.record.best_residuals is not None
            self._trials = Trials(search, search.record.best_residuals)
            self._began_at.append(search.record.cost)
            yield self._survey()
            for i in np.flatnonzero(~self._structure.linear).tolist():
                scan = Scan(self._trials, self._structure, y := self._base(i), i, search.rng)
                yield scan.begin(*self._range(i))
                while scan.is_open():
                    yield scan.refine()
                yield self._try_dips(scan, y, i)
            yield self._close()

    def _survey(self) -> Solver[None]:
        self._structure = yield from find_structure(self._trials, self._best())

    def _close(self) -> Solver[None]:
        points = np.where(self._structure.linear, self._best(), self._draw(HANDFUL))
        y = yield from lowest_projected(self._trials, self._structure, points)
        yield from self._descend(y, "project")
        self.done += 1

    def _best(self) -> Vector:
        """The best minimum, off its bounds: a component of no height shows nothing of itself."""
        y = self._standing.y
        assert y is not None
        return np.where(self._search.box.inside(y), y, self._draw(1)[0])

    def _base(self, i: int) -> Vector:
        """After a barren round, the parameters that shape the same component are drawn afresh."""
        afresh = self._partners(i) & bool(self.barren)
        return np.where(afresh, self._draw(1)[0], self._best())

    def _partners(self, i: int) -> Mask:
        partners: Mask = self._structure.coupled[i] & ~self._structure.linear
        partners[i] = False
        return partners

    def _draw(self, count: int) -> Matrix:
        """Points that cover each variable's window evenly."""
        view, rng = self._views.first().view, self._search.rng
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self._search.n), axis=0)
        return view.space.to_frame(view.window.place((strata + rng.random(strata.shape)) / count))

    def _range(self, i: int) -> tuple[float, float]:
        view, box = self._search.view, self._search.box
        low, high = view.space.to_frame(np.array([view.window.lower, view.window.upper]))[:, i]
        more = 0.5 * (high - low) * (WIDER ** min(self.barren, 5) - 1)
        return max(low - more, box.lower[i]), min(high + more, box.upper[i])

    def _try_dips(self, scan: Scan, y: Vector, i: int) -> Solver[None]:
        """The lowest dips, and the nearest to the start of those as deep, such as aliases."""
        (values, costs), f = scan.dips(), self._standing.f
        chosen = values[: min(max(1, np.count_nonzero(costs < f)), DIPS)].tolist()
        if len(self._search.starts) and values.size and costs[0] < f:
            deep = values[f - costs >= ABOUT_AS_DEEP * (f - costs[0])]
            chosen.append(deep[np.abs(deep - self._search.starts[0, i]).argmin()])
        for value in dict.fromkeys(chosen):
            start = yield from self._settled(np.where(np.arange(y.size) == i, value, y), i)
            self.found = min(self.found, (yield from self._descend(start, "scan")))

    def _settled(self, y: Vector, i: int) -> Solver[Vector]:
        """A start with y's value of parameter i. Its phase, say, is still that of another value."""
        partners = np.flatnonzero(self._partners(i))
        if not partners.size:
            return (yield from lowest_projected(self._trials, self._structure, y[None]))
        for k in partners:
            points = np.tile(y, (1 + HANDFUL, 1))
            points[1:, k] = self._draw(HANDFUL)[:, k]
            y = yield from lowest_projected(self._trials, self._structure, points)
        return y

    def _descend(self, y: Vector, move: str) -> Solver[float]:
        terrain, evaluator = self._views.first(), self._trials.evaluator
        evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
        start = yield from evaluator.value_at(y)
        terrain.catch_up()
        basin = yield from terrain.descend(evaluator, start, terrain.wide_radius, move)
        return np.inf if basin is None else basin.f
