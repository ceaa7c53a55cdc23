"""The minima that most often beat one which looks right. They are tried before it is believed.

- A parameter on a bound may be a phase, whose best value is near the other bound.
- Unlike components, such as two arcs or two decays, may have changed places.
- In data with gaps, a wave fits nearly as well with one cycle more or less in each gap.
"""

import math
from collections.abc import Iterator
from itertools import combinations, islice, permutations

import numpy as np
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components

from bgo.model.arrays import Matrix, Vector, norm
from bgo.model.point import Point
from bgo.model.record import SEARCH
from bgo.model.requests import Solver
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.fits.evidence import BENT, DEPENDENT, columns_at
from bgo.solvers.search.fits.projection import Structure, find_structure, lowest_projected
from bgo.solvers.search.fits.trials import HANDFUL, Trials, descend, lengths

# All empirical.
MOST_MATCHINGS = 24  # of the parameters of two components
# A model in which no parameter is a height, such as an ODE, may have no components at all. There an
# exchange must bring the cost to this share of that halfway, and no value is inverted.
WITHOUT_HEIGHTS = 0.5
ALIKE = 1e-3  # share of the residuals, below which an exchange has only relabelled them
FEW_CYCLES = 0.15  # share of a frequency, within which its neighbouring fringes lie
STRIDE, STRIDES = 0.55, 16  # of the search for them, in steps that would change the whole wave
DIP = 0.7  # share of the highest misfit so far, below which the wave has come back into step
ABOUT_AS_GOOD = 10.0  # variances. Such a rival is finished, so that the user can be told of it

Matching = tuple[list[int], list[int]]


class Rivals:
    """Of one minimum. The first that beats it ends the trial, as that has rivals of its own."""

    _structure: Structure

    def __init__(self, terrain: Terrain, fit: Point) -> None:
        assert fit.r is not None
        self._terrain, self._search, self._fit = terrain, terrain.search, fit
        self._trials = Trials(terrain.search, fit.r)
        self._r = fit.r * self._trials.roots
        self.lowest = math.inf  # of their costs

    @property
    def spent(self) -> int:
        return self._trials.evaluator.tally.spent

    def cross(self, i: int) -> Solver[None]:
        """Descend from the far half of the range of a parameter that is on a bound."""
        view, y, evaluator = self._search.view, self._fit.y, self._trials.evaluator
        low, high = view.space.to_frame(np.array([view.window.lower, view.window.upper]))[:, i]
        points = np.tile(y, (HANDFUL, 1))
        points[:, i] = np.linspace(low if y[i] >= high else high, 0.5 * (low + high), HANDFUL)
        yield from self._try((yield from evaluator.samples(points)).lowest().y, "cross")

    def challenge(self) -> Solver[None]:
        self._structure = structure = yield from find_structure(self._trials, self._fit.y)
        curved = np.flatnonzero(~structure.linear & self._search.box.continuous)
        for trial in (
            *map(self._fringes, curved.tolist()),
            *map(self._exchange, _pairs(structure)),
        ):
            if self._search.accuracy.beats(self._search.standing.f, self._fit.rank):
                return
            yield from trial

    def _try(self, y: Vector, move: str) -> Solver[None]:
        basin = yield from descend(self._terrain, self._trials.evaluator, y, move)
        if basin is None:
            return
        if not basin.finished and basin.f < self._fit.rank * (1 + ABOUT_AS_GOOD / self._r.size):
            evaluator = self._trials.evaluator.branch(SEARCH, self._terrain.view.space)
            yield from self._terrain.finish(evaluator, basin, may_pause=True)
        self.lowest = min(self.lowest, basin.f)

    def _changes(self, points: Matrix) -> Solver[Matrix]:
        """Of the residuals. They are infinite where a call fails."""
        found = []
        for chunk in self._trials.chunks(points, 0):
            found.append((yield from self._trials.at(chunk))[1] - self._r)
        return np.nan_to_num(np.vstack(found), nan=math.inf)

    # Components that have changed places.

    def _exchange(self, matchings: list[Matching]) -> Solver[None]:
        """With the values as they are, and with a rate in one taken for a time in the other."""
        x, straight = self._fit.y * self._search.box.units, self._structure.straight
        plain, inverted = np.tile(x, (len(matchings), 1)), []
        for row, (one, other) in zip(plain, matchings, strict=True):
            row[one + other] = x[other + one]
            for pair in zip(one, other, strict=True):
                if straight.any() and not straight[list(pair)].any():
                    inverted.append(np.where(np.isin(np.arange(x.size), pair), 1 / row, row))
        for points in (plain[:1], plain[1:], np.reshape(inverted, (-1, x.size))):
            y, change = yield from self._least_changed(points / self._search.box.units)
            if change <= ALIKE * norm(self._r):
                return
            if change < math.inf:
                yield from self._try_beyond_ridge(y)

    def _least_changed(self, points: Matrix) -> Solver[tuple[Vector, float]]:
        """Of those in the box, the one whose curve differs least from the fit's, and by what."""
        box = self._search.box
        inside = (box.lower <= points) & (points <= box.upper) & np.isfinite(points)
        if not len(points := points[inside.all(axis=1)]):
            return self._fit.y, math.inf
        changes = lengths((yield from self._changes(points)))
        return points[changes.argmin()], float(changes.min())

    def _try_beyond_ridge(self, far: Vector) -> Solver[None]:
        """Unless the fit is better halfway there, so that a descent would only come back."""
        y = self._fit.y
        middle = np.where(far * y > 0, np.sign(y) * np.sqrt(far * y), (far + y) / 2)
        # A product of two parameters is not linear, but one step in both gives much the same curve.
        loosely = self._structure._replace(linear=self._structure.straight)
        start, cost = yield from lowest_projected(self._trials, loosely, far[None])
        _, ridge = yield from lowest_projected(self._trials, loosely, middle[None])
        if cost < ridge * (1.0 if loosely.linear.any() else WITHOUT_HEIGHTS):
            yield from self._try(start, "exchange")

    # Neighbouring fringes.

    def _fringes(self, i: int) -> Solver[None]:
        """Move parameter i until the curve is again one that the others could give."""
        y, box, columns = self._fit.y, self._search.box, columns_at(self._trials, self._fit)
        sizes = lengths(columns)
        others = _span(columns[np.arange(y.size) != i])
        apart = float(_beside(others, columns[i]))
        axis, room = np.eye(y.size)[i], max(box.upper[i] - y[i], y[i] - box.lower[i])
        axis *= 1.0 if room == box.upper[i] - y[i] else -1.0
        far = min(FEW_CYCLES * self._trials.space.sizes(y)[i], room)
        whole = norm((yield from self._changes((y + far * axis)[None]))[0])
        if not whole < BENT * far * apart:
            return
        ways = STRIDE * whole / apart * np.arange(1, STRIDES + 1)
        ways = ways[ways < min(room, 2 * far)]
        if ways.size < 3:
            return
        changes = yield from self._changes(y + np.outer(ways, axis))
        misfits = _beside(others, changes)
        low = (misfits < DIP * np.maximum.accumulate(misfits))[1:-1]
        low &= (misfits[1:-1] < misfits[:-2]) & (misfits[1:-1] <= misfits[2:])
        for way in ways[1:-1][low][:2]:
            for moved in (y + way * axis, y - way * axis):
                if box.clearance(moved) >= 0:
                    yield from self._try(
                        (yield from self._in_phase(moved, i, whole / sizes)), "fringe"
                    )

    def _in_phase(self, y: Vector, i: int, radians: Vector) -> Solver[Vector]:
        """The best start with y's value of parameter i, from a whole turn of each partner."""
        box, points = self._search.box, [y]
        for k in np.flatnonzero(self._structure.partners(i) & (radians < math.inf)):
            turn = 2 * math.pi * radians[k]
            low = max(min(y[k] - turn / 2, box.upper[k] - turn), box.lower[k])
            for value in np.linspace(low, min(low + turn, box.upper[k]), HANDFUL + 2)[1:-1]:
                points.append(np.where(np.arange(y.size) == k, value, y))
        return (yield from lowest_projected(self._trials, self._structure, np.array(points)))[0]


def _span(columns: Matrix) -> Matrix:
    """An orthonormal basis, as columns, whatever the lengths of these rows."""
    if not len(columns):  # which older releases of SciPy refuse
        return columns.T
    sizes = lengths(columns)
    basis: Matrix = orth((columns / np.where(sizes > 0, sizes, 1.0)[:, None]).T, DEPENDENT)
    return basis


def _beside(span: Matrix, changes: Matrix) -> Vector:
    """The length of each change that no step along the span can undo; inf where a call failed."""
    return np.nan_to_num(lengths(changes - changes @ span @ span.T), nan=math.inf)


def _pairs(structure: Structure) -> Iterator[list[Matching]]:
    """For each two components, the ways to match their parameters, first in their given order.

    A component is a group of coupled parameters, apart from those that all share, such as a common
    width. If that leaves no two, any parameter may stand for one.
    """
    coupled, linear = structure.coupled, structure.linear
    shared = (coupled | np.eye(linear.size, dtype=np.bool_))[:, ~structure.straight].all(axis=1)
    own = np.flatnonzero(~shared)
    count, labels = connected_components(coupled[np.ix_(own, own)])
    groups = [own[labels == k] for k in range(count) if not linear[own[labels == k]].all()]
    for one, other in combinations(groups, 2):
        few, many = sorted((one.tolist(), other.tolist()), key=len)
        chosen = islice(permutations(many, len(few)), MOST_MATCHINGS)
        yield [(few, list(each)) for each in chosen]
    if len(groups) < 2:
        for i, j in combinations(np.flatnonzero(~structure.straight).tolist(), 2):
            yield [([i], [j])]
