"""The moves that only a fit has. A round samples with projection, then scans each parameter."""

from collections.abc import Generator, Iterator

import numpy as np

from bgo.model.arrays import Index, Mask, Matrix, Vector
from bgo.model.requests import Solver
from bgo.model.space import DECADES
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.views import Views
from bgo.solvers.search.fits.evidence import Residue
from bgo.solvers.search.fits.examiner import Examiner
from bgo.solvers.search.fits.projection import Structure, find_structure, lowest_projected
from bgo.solvers.search.fits.reach import Reach
from bgo.solvers.search.fits.scan import Scan
from bgo.solvers.search.fits.trials import HANDFUL, Trials, are_affordable, descend

GOLDEN = 0.618  # steps of this share spread evenly over a range
# All empirical.
DIPS = 3  # of one scan, from which descents start
FEW_GAPS = 10  # that a scan may leave, as it does where the model jumps
FEW_STEPS, FIRST_STEPS, MORE_STEPS = 200, 2500, 6000  # limits to a scan
BREAKTHROUGH = 0.5  # share of the cost, below which a scan has done its work
ROUNDS_IF_POOR = 3  # without a gain, before a fit that explains little is given up
WIDER = 4.0  # the factor by which each round widens a range that has no bound
ABOUT_AS_DEEP = 0.7  # share of the gain at a scan's lowest dip


class Rounds:
    """The work comes in turns, so that the general search can go on between them."""

    _trials: Trials
    _structure: Structure

    def __init__(self, views: Views, examiner: Examiner, reach: Reach) -> None:
        self._views, self._search, self._standing = views, views.search, views.standing
        self._examiner, self._reach = examiner, reach
        self._bounded = views.search.box.upper - views.search.box.lower < np.inf
        self.is_busy = False  # with a turn, so that no other lane may take one
        self.found = np.inf  # the lowest minimum that a scan has led to
        self.unbeaten = np.inf  # the lowest minimum at the end of the last round
        self.covered = False  # whether that round scanned the whole of each range
        self._barren = 0  # whole rounds in a row that gained nothing of note
        self.count = 0  # of whole rounds
        self._turns = self._all_turns()

    @property
    def are_possible(self) -> bool:
        return self._standing.y is not None and are_affordable(self._search)

    @property
    def are_due(self) -> bool:
        """Until one gains nothing, or several if the fit is poor.

        One that explains the data needs a round only to cover the ranges that the user has given.
        """
        examiner, evidence = self._examiner, self._examiner.evidence
        if not self.are_possible or evidence.residue is Residue.ZERO:
            return False
        if evidence.sound:
            return not examiner.is_best(self.unbeaten)
        is_clean = evidence.residue is Residue.NOISE and examiner.start_led_there
        if evidence.explains and (is_clean or not self._bounded.any()):
            return False
        enough = ROUNDS_IF_POOR if examiner.latest.is_poor else 1
        return self._barren < enough or examiner.has_gained(self.unbeaten)

    def turn(self, evaluator: Evaluator) -> Solver[None]:
        self.is_busy = True
        yield from self._examiner.weigh_lowest()
        job = next(self._turns)
        tally = self._trials.evaluator.tally
        before = tally.spent
        yield from job
        evaluator.tally.spent += tally.spent - before
        self.is_busy = False

    def _all_turns(self) -> Iterator[Solver[object]]:
        search = self._search
        while True:
            assert search.record.best.r is not None
            self._trials, before = Trials(search, search.record.best.r), self._standing.f
            yield self._survey()
            waiting, covered = ~self._structure.linear & search.box.continuous, True
            while waiting.any():  # first the parameters that are most in doubt
                i = int(np.argmax(waiting * (1 + self._doubts())))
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
        bounded = self._bounded[i]
        limits = [min(1 + self._barren, ROUNDS_IF_POOR) * MORE_STEPS]
        is_in_doubt = self._examiner.latest.is_poor or self._doubts()[i] == 3
        if not (bounded or is_in_doubt):  # a range of our own choosing is worth little
            limits = [FEW_STEPS]
        elif not bounded or box.lower[i] <= 0 <= box.upper[i]:
            limits.insert(0, FIRST_STEPS)
        for limit in limits:
            yield from scan.halvings(limit)
            yield self._try_dips(scan, y, i)
            if scan.gaps <= FEW_GAPS or self._standing.f < BREAKTHROUGH * before:
                break
        return bool(bounded) and scan.gaps <= FEW_GAPS

    def _doubts(self) -> Index:
        """For each parameter, from 0 if it is telling and determined to 3 if it is neither."""
        evidence, most = self._examiner.latest, np.full(self._search.n, 3)
        doubts: Index = most - 2 * evidence.telling - evidence.determined
        return doubts

    def _survey(self) -> Solver[None]:
        self._structure = yield from find_structure(self._trials, self._best(False))

    def _close(self, before: float, covered: bool) -> Solver[None]:
        points = np.where(self._structure.linear, self._best(False), self._draw(HANDFUL))
        y, _ = yield from lowest_projected(self._trials, self._structure, points)
        yield from self._descend(y, "project")
        self._barren = 0 if self._examiner.has_gained(before) else self._barren + 1
        self.unbeaten, self.covered = self._standing.f, covered
        self.count += 1

    def _best(self, afresh: Mask | bool) -> Vector:
        """The best minimum, off its bounds too: a component of no height shows nothing."""
        y, search = self._standing.y, self._search
        assert y is not None
        low, high = self._window()
        # The first round takes about the middle of each range, and later ones spread over it.
        share = (0.4 + GOLDEN * self.count + 0.2 * search.rng.random(y.size)) % 1
        least = np.where(low > 0, low, high / DECADES)
        fresh = np.where(low >= 0, least * (high / least) ** share, low + share * (high - low))
        return np.where(search.box.inside(y) & np.logical_not(afresh), y, fresh)

    def _base(self, i: int) -> Vector:
        """Of the parameters that shape the same component, those that have failed are replaced."""
        return self._best(
            self._structure.partners(i)
            & (np.logical_not(self._examiner.latest.meaningful) | bool(self._barren))
        )

    def _draw(self, count: int) -> Matrix:
        """Points that cover each variable's window evenly."""
        view, rng = self._views.first().view, self._search.rng
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self._search.n), axis=0)
        return view.space.to_frame(view.window.place((strata + rng.random(strata.shape)) / count))

    def _window(self) -> Matrix:
        view = self._search.view
        return view.space.to_frame(np.array([view.window.lower, view.window.upper]))

    def _range(self, i: int) -> tuple[float, float]:
        (low, high), (least, most) = self._window()[:, i], self._reach.edges[:, i]
        more = 0.5 * (high - low) * (WIDER ** min(self._barren, 5) - 1)
        return max(low - more, least), min(high + more, most)

    def _try_dips(self, scan: Scan, y: Vector, i: int) -> Solver[None]:
        """The lowest dips, and the nearest to the start of those as deep, such as aliases."""
        yield from scan.sharpen()
        (values, costs), f = scan.dips(), self._standing.f
        # A dip that promises no gain is tried only for a poor fit, as it may be a mere alias.
        count = np.count_nonzero(costs < f) or int(not self._examiner.latest.explains)
        chosen = values[: min(count, DIPS)].tolist()
        if len(self._search.starts) and values.size and costs[0] < f:
            deep = values[f - costs >= ABOUT_AS_DEEP * (f - costs[0])]
            chosen.append(deep[np.abs(deep - self._search.starts[0, i]).argmin()])
        for value in dict.fromkeys(chosen):
            start = yield from self._settled(np.where(np.arange(y.size) == i, value, y), i)
            end = yield from self._descend(start, "scan")
            self.found = min(self.found, end)

    def _settled(self, y: Vector, i: int) -> Solver[Vector]:
        """A start with y's value of parameter i. Its phase, say, is still that of another value."""
        partners = np.flatnonzero(self._structure.partners(i))
        if not partners.size:
            return (yield from lowest_projected(self._trials, self._structure, y[None]))[0]
        for k in partners:
            points = np.tile(y, (1 + HANDFUL, 1))
            points[1:, k] = self._draw(HANDFUL)[:, k]
            y, _ = yield from lowest_projected(self._trials, self._structure, points)
        return y

    def _descend(self, y: Vector, move: str) -> Solver[float]:
        basin = yield from descend(self._views.first(), self._trials.evaluator, y, move)
        return np.inf if basin is None else basin.f
