"""The moves that only a fit has. A round samples with projection, then scans each parameter."""

from collections.abc import Generator, Iterator

import numpy as np

from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.requests import Solver
from bgo.model.space import DECADES
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.fits.evidence import Evidence, weigh
from bgo.solvers.search.fits.projection import Structure, find_structure, lowest_projected
from bgo.solvers.search.fits.scan import Scan
from bgo.solvers.search.fits.trials import Trials

GOLDEN = 0.618  # steps of this share spread evenly over a range
# All empirical.
HANDFUL = 8  # samples, of which the lowest is taken
DIPS = 3  # of one scan, from which descents start
FEW_GAPS = 10  # that a scan may leave, as it does where the model jumps
FEW_STEPS, FIRST_STEPS, MORE_STEPS = 500, 2500, 6000  # limits to a scan
BREAKTHROUGH = 0.5  # share of the cost, below which a scan has done its work
ROUNDS_IF_POOR = 3  # without a gain, before a fit that explains little is given up
WIDER = 4.0  # the factor by which each round widens a range that has no bound
CHANCE, NOTABLE = 25.0, 0.1  # a gain counts from so many variances, or from this share of the cost
ABOUT_AS_DEEP = 0.7  # share of the gain at a scan's lowest dip


class Rounds:
    """The work comes in turns, so that the general search can go on between them."""

    _trials: Trials
    _structure: Structure

    def __init__(self, views: Views) -> None:
        self._views, self._search, self._standing = views, views.search, views.standing
        self.spent = 0
        self.barren = 0  # whole rounds in a row that gained nothing of note
        self.found = np.inf  # the lowest minimum that a scan has led to
        self.unbeaten = np.inf  # the lowest minimum at the end of the last round
        self.covered = False  # whether that round scanned the whole of each range
        self.evidence = Evidence()  # at about the best cost, even if that is no minimum yet
        self._weighed = np.inf  # that cost
        self._count = 0
        self._turns = self._all_turns()

    def turn(self) -> Solver[None]:
        fit = self._search.record.best.estimate
        if fit is not None and self.has_gained(self._weighed):
            self.note(self._standing.f, (yield from weigh(self._search, fit)))
        job = next(self._turns)
        tally = self._trials.evaluator.tally
        before = tally.spent
        yield from job
        self.spent += tally.spent - before

    def note(self, f: float, evidence: Evidence) -> None:
        self._weighed, self.evidence = f, evidence

    def has_gained(self, f: float) -> bool:
        """Whether the best minimum is further below f than a component fitted to noise gets."""
        best, r = self._standing.f, self._search.record.best.r
        assert r is not None
        return f - best > abs(best) * min(CHANCE / r.size, NOTABLE)

    def cross(self, y: Vector, i: int) -> Solver[None]:
        """Descend from the far half of i's range: a phase on one bound may lie near the other."""
        (low, high), evaluator = self._window()[:, i], self._search.evaluator()
        far = low if y[i] >= high else high
        points = np.tile(y, (HANDFUL, 1))
        points[:, i] = np.linspace(far, 0.5 * (low + high), HANDFUL)
        samples = yield from evaluator.samples(evaluator.space.from_frame(points))
        yield from self._descend(evaluator, samples.lowest().y, "cross")

    def _all_turns(self) -> Iterator[Solver[object]]:
        search = self._search
        while True:
            assert search.record.best.r is not None
            self._trials, before = Trials(search, search.record.best.r), self._standing.f
            yield self._survey()
            waiting, covered = ~self._structure.linear & search.box.continuous, True
            while waiting.any():  # first the parameters that do little where they are
                i = int(np.argmax(waiting * np.where(self.evidence.meaningful, 1, 2)))
                waiting[i] = False
                covered &= yield from self._scan_turns(i)
            yield self._close(before, covered)

    def _scan_turns(self, i: int) -> Generator[Solver[object], None, bool]:
        """Scan one parameter, and say whether that covered its whole range.

        One that is open, or reaches a period of zero, may never end. So it tries its dips early.
        """
        box, y, before = self._search.box, self._base(i), self._standing.f
        scan = Scan(self._trials, self._structure, y, i, self._search.rng)
        yield scan.begin(*self._range(i))
        bounded = box.upper[i] - box.lower[i] < np.inf
        limits = [min(1 + self.barren, ROUNDS_IF_POOR) * MORE_STEPS]
        if self.evidence.explains and not bounded:  # a range of our own choosing is worth little
            limits = [FEW_STEPS]
        elif not bounded or box.lower[i] <= 0 <= box.upper[i]:
            limits.insert(0, FIRST_STEPS)
        for limit in limits:
            yield from scan.halvings(limit)
            yield self._try_dips(scan, y, i)
            if scan.gaps <= FEW_GAPS or self._standing.f < BREAKTHROUGH * before:
                break
        return bool(bounded) and scan.gaps <= FEW_GAPS

    def _survey(self) -> Solver[None]:
        self._structure = yield from find_structure(self._trials, self._best(False))

    def _close(self, before: float, covered: bool) -> Solver[None]:
        points = np.where(self._structure.linear, self._best(False), self._draw(HANDFUL))
        y = yield from lowest_projected(self._trials, self._structure, points)
        yield from self._descend(self._trials.evaluator, y, "project")
        self.barren = 0 if self.has_gained(before) else self.barren + 1
        self.unbeaten, self.covered = self._standing.f, covered
        self._count += 1

    def _best(self, afresh: Mask | bool) -> Vector:
        """The best minimum, off its bounds too: a component of no height shows nothing."""
        y, search = self._standing.y, self._search
        assert y is not None
        low, high = self._window()
        # The first round takes about the middle of each range, and later ones spread over it.
        share = (0.4 + GOLDEN * self._count + 0.2 * search.rng.random(y.size)) % 1
        least = np.where(low > 0, low, high / DECADES)
        fresh = np.where(low >= 0, least * (high / least) ** share, low + share * (high - low))
        return np.where(search.box.inside(y) & np.logical_not(afresh), y, fresh)

    def _base(self, i: int) -> Vector:
        """Of the parameters that shape the same component, those that have failed are replaced."""
        return self._best(
            self._partners(i) & (np.logical_not(self.evidence.meaningful) | bool(self.barren))
        )

    def _partners(self, i: int) -> Mask:
        partners: Mask = self._structure.coupled[i] & ~self._structure.linear
        partners[i] = False
        return partners

    def _draw(self, count: int) -> Matrix:
        """Points that cover each variable's window evenly."""
        view, rng = self._views.first().view, self._search.rng
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self._search.n), axis=0)
        return view.space.to_frame(view.window.place((strata + rng.random(strata.shape)) / count))

    def _window(self) -> Matrix:
        view = self._search.view
        return view.space.to_frame(np.array([view.window.lower, view.window.upper]))

    def _range(self, i: int) -> tuple[float, float]:
        (low, high), box = self._window()[:, i], self._search.box
        more = 0.5 * (high - low) * (WIDER ** min(self.barren, 5) - 1)
        return max(low - more, box.lower[i]), min(high + more, box.upper[i])

    def _try_dips(self, scan: Scan, y: Vector, i: int) -> Solver[None]:
        """The lowest dips, and the nearest to the start of those as deep, such as aliases."""
        yield from scan.sharpen()
        (values, costs), f = scan.dips(), self._standing.f
        # A dip that promises no gain is tried only for a poor fit, as it may be a mere alias.
        count = np.count_nonzero(costs < f) or int(not self.evidence.explains)
        chosen = values[: min(count, DIPS)].tolist()
        if len(self._search.starts) and values.size and costs[0] < f:
            deep = values[f - costs >= ABOUT_AS_DEEP * (f - costs[0])]
            chosen.append(deep[np.abs(deep - self._search.starts[0, i]).argmin()])
        for value in dict.fromkeys(chosen):
            start = yield from self._settled(np.where(np.arange(y.size) == i, value, y), i)
            end = yield from self._descend(self._trials.evaluator, start, "scan")
            self.found = min(self.found, end)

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

    def _descend(self, evaluator: Evaluator, y: Vector, move: str) -> Solver[float]:
        terrain = self._views.first()
        evaluator = evaluator.branch(evaluator.phase, terrain.view.space)
        start = yield from evaluator.value_at(y)
        terrain.catch_up()
        basin = yield from terrain.descend(evaluator, start, terrain.wide_radius, move)
        return np.inf if basin is None else basin.f
