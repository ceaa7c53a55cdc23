"""One parameter across its range, with the others projected out by their columns of the Jacobian.

For a sine this is a periodogram, and for a peak a matched filter. Only the columns that are coupled
to the parameter are taken afresh at each value. An interval is halved until those at its two ends
span much the same directions, so the steps fit a frequency, a period or a position alike.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.requests import Solver
from bgo.solvers.search.fits.projection import Structure
from bgo.solvers.search.fits.trials import Trials, lengths

SKETCH = 128  # random sums of the residuals, by which directions are remembered
# All empirical.
FIRST_STEPS, DECADES = 8, 6  # even steps, and tenfold ones towards zero
MOST_HALVINGS, BESIDE_BASE = 13, 6
RIVALS, SHARPENINGS = 6, 3
TURN = 200  # steps, after which the general search may have its turn
STEPS_PER_RESIDUAL = 100  # beyond which a scan finds little but aliases
ALIKE = 0.4  # the mean squared cosine between the directions at the ends of a fine interval
FAINT = 0.05  # directions that weigh less than this are not compared
DEPENDENT = 1e-6  # share of a column that must be new


class Scan:
    """`values` are those tried, in order, and `costs` what the projection leaves at each."""

    def __init__(
        self, trials: Trials, structure: Structure, y: Vector, i: int, rng: np.random.Generator
    ) -> None:
        self._trials, self._structure, self._y, self._i = trials, structure, y, i
        others = np.arange(y.size) != i
        self._still = others & ~structure.coupled[i]
        moving = others & structure.coupled[i]
        self._moving = np.flatnonzero(moving if moving.any() else ~others)
        self._sketch = _sketch(trials.m, rng)
        self.values: Vector = np.empty(0)
        self.costs: Vector = np.empty(0)
        self._directions = np.empty((0, self._moving.size, SKETCH), np.float32)
        self.gaps = 0  # intervals that were left coarse

    def begin(self, low: float, high: float) -> Solver[None]:
        trials, y = self._trials, self._y[None]
        still = np.flatnonzero(self._still)
        index = np.concatenate([still, self._moving])
        r, changes = yield from trials.changes(y, index, self._structure.steps(trials, y))
        basis = _orthonormal(changes, trials.errors(r), r[:0])[0]
        self._fixed, self._at_base = basis[: still.size], basis[still.size :]
        inward = np.outer([low, high], 0.1 ** np.arange(1, DECADES + 1)).ravel()
        even = np.linspace(low, high, FIRST_STEPS + 1)
        yield from self._add(np.unique([*even, *inward.clip(low, high), self._y[self._i]]))

    def halvings(self, limit: int) -> Iterator[Solver[None]]:
        """Turns that halve the coarse intervals, until there are none or too many."""
        most = min(limit, STEPS_PER_RESIDUAL * self._trials.m)
        for count in range(MOST_HALVINGS):
            middles = 0.5 * (self.values[:-1] + self.values[1:])[self._coarse(count < BESIDE_BASE)]
            self.gaps = middles.size
            if not 0 < self.gaps <= most - self.values.size:
                return
            yield from map(self._add, np.array_split(middles, math.ceil(self.gaps / TURN)))

    def sharpen(self) -> Solver[None]:
        """Close in on the lowest dips, whose order depends on how near a step has come to each."""
        for _ in range(SHARPENINGS):
            at = self.values.searchsorted(self.dips()[0][:RIVALS])
            beside = self.values.take([at - 1, at + 1], mode="clip")
            if (middles := np.setdiff1d(0.5 * (beside + self.values[at]), self.values)).size:
                yield from self._add(middles)

    def dips(self) -> tuple[Vector, Vector]:
        """The values and costs of the local minima, lowest first, but for that at the base."""
        costs = np.pad(self.costs, 1, constant_values=np.inf)
        low = (self.costs < costs[:-2]) & (self.costs <= costs[2:])
        found = np.flatnonzero(low & (self.values != self._y[self._i]))
        found = found[self.costs[found].argsort(kind="stable")]
        return self.values[found], self.costs[found]

    def _add(self, values: Vector) -> Solver[None]:
        trials, points = self._trials, np.tile(self._y, (values.size, 1))
        points[:, self._i] = values
        costs, directions = [self.costs], [self._directions]
        for chunk in trials.chunks(points, self._moving.size):
            steps = self._structure.steps(trials, chunk)
            r, changes = yield from trials.changes(chunk, self._moving, steps)
            basis = _orthonormal(changes, trials.errors(r), self._fixed)
            left = _without(_without(r[:, None], self._fixed), basis)[:, 0]
            costs.append(np.fmin(trials.cost(left, r), np.inf))
            # Directions that the base has too may be there at every value, and so say nothing.
            new = _without(basis, self._at_base).reshape(-1, trials.m) @ self._sketch
            directions.append(new.reshape(len(chunk), -1, SKETCH).astype(np.float32))
        self.values, order = np.unique(np.append(self.values, values), return_index=True)
        self.costs, self._directions = np.concatenate(costs)[order], np.vstack(directions)[order]

    def _coarse(self, beside_base: bool) -> Mask:
        """The intervals to halve. One between two such is too, as it may be alike by chance."""
        rows = self._directions
        own = ((rows @ rows.swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
        shared = ((rows[:-1] @ rows[1:].swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
        coarse: Mask = 2 * shared + FAINT < ALIKE * (own[:-1] + own[1:])
        if beside_base:  # it has no new directions, and neither has a line outside the data
            base = self.values == self._y[self._i]
            coarse |= (base[:-1] | base[1:]) & (own[:-1] + own[1:] < FAINT)
        beside = np.pad(coarse, 1, constant_values=True)
        return coarse | (beside[:-2] & beside[2:])


def _sketch(m: int, rng: np.random.Generator) -> sparse.csr_matrix:
    """A map to a few sums with random signs, which nearly keeps lengths and angles."""
    entries = rng.choice([-1.0, 1.0], m), rng.permutation(m) % SKETCH, np.arange(m + 1)
    return sparse.csr_matrix(entries, shape=(m, SKETCH))


def _without(rows: Matrix, basis: Matrix) -> Matrix:
    """What is left of each stack of rows beside orthonormal ones."""
    left: Matrix = rows - (rows @ basis.swapaxes(-1, -2)) @ basis
    return left


def _orthonormal(rows: Matrix, errors: Vector, known: Matrix) -> Matrix:
    """Gram-Schmidt on each stack, after those `known`. A row that adds only error becomes zero."""
    least, basis = np.maximum(DEPENDENT * lengths(rows), errors[:, None]), _without(rows, known)
    for k in range(rows.shape[1]):
        row = _without(basis[:, k : k + 1], basis[:, :k])[:, 0]
        size = lengths(row)
        basis[:, k] = row / np.where(size > least[:, k], size, np.inf)[:, None]
    return basis
