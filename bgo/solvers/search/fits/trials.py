"""Residuals at many points of the frame, and how they change with chosen parameters."""

from collections.abc import Iterator

import numpy as np

from bgo.model.arrays import Index, Matrix, Vector
from bgo.model.record import SEARCH
from bgo.model.requests import Solver
from bgo.model.space import Space
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.search.auto.catalogue import Basin
from bgo.solvers.search.auto.terrain import Terrain
from bgo.solvers.search.state import Search

MOST_VARIABLES = 30  # empirical
MOST_VALUES = 500_000  # residuals that are held at once, unless one point or one batch needs more
ROUNDINGS = 100.0  # a change within so many roundings of the residuals is none
HANDFUL = 8  # samples, of which the lowest is taken (empirical)


class Trials:
    """Under a robust loss, each residual keeps the weight that it has among those given."""

    def __init__(self, search: Search, residuals: Vector) -> None:
        self.box, self.m, self.accuracy = search.box, residuals.size, search.accuracy
        self.space = Space(search.box, search.view.space.typical)
        self.evaluator = search.evaluator().branch(SEARCH, self.space)
        weights = search.plan.loss.weights(residuals)
        self.roots = np.ones(self.m) if weights is None else np.sqrt(weights)
        self.noise = 0.0  # the length of a change in the residuals that noise does not explain

    def at(self, y: Matrix) -> Solver[tuple[Matrix, Matrix]]:
        """The rows of y after any rounding, and a row of residuals for each; NaN where it fails."""
        y, _, found = yield from self.evaluator.values(self.box.project(y))
        failed = np.full(self.m, np.nan)
        return y, np.array([failed if r is None else r for r in found]) * self.roots

    def chunks(self, y: Matrix, columns: int) -> Iterator[Matrix]:
        """The rows of y, as many at a time as there is memory for, with so many columns each."""
        calls = max(MOST_VALUES // self.m, self.evaluator.plan.batch_size)
        rows = max(1, calls // (1 + columns))
        return (y[first : first + rows] for first in range(0, len(y), rows))

    def inwards(self, y: Matrix, lengths: Matrix) -> Matrix:
        """Steps of at most those lengths, which can be taken thrice without leaving the box."""
        above, below = self.box.upper - y, y - self.box.lower
        return np.where(above >= below, np.fmin(lengths, above / 3), -np.fmin(lengths, below / 3))

    def errors(self, r: Matrix) -> Matrix:
        """For each row of residuals, the length of a change that means nothing."""
        return self.noise + ROUNDINGS * self.accuracy.eps * lengths(r)

    def cost(self, left: Matrix, r: Matrix) -> Vector:
        """Of what a projection has left of each row of r. Less than its rounding is an illusion."""
        rounding = ROUNDINGS * self.accuracy.eps * lengths(r)
        return 0.5 * np.maximum(lengths(left), rounding) ** 2

    def changes(self, y: Matrix, index: Index, steps: Matrix) -> Solver[tuple[Matrix, Matrix]]:
        """The residuals at each row of y, and their change for the step in each of `index`.

        Changes that fail, or mean nothing, are zero.
        """
        points = np.repeat(y[:, None], 1 + index.size, axis=1)
        points[:, 1 + np.arange(index.size), index] += steps[:, index]
        _, r = yield from self.at(points.reshape(-1, self.box.n))
        r = r.reshape(len(y), -1, self.m)
        changes = r[:, 1:] - r[:, :1]
        changes[~(lengths(changes) > self.errors(r[:, :1]))] = 0.0
        return r[:, 0], changes


def is_held(search: Search) -> bool:
    """Whether a constraint binds at the lowest end of a descent."""
    balance = search.standing.champion.balance
    return balance is not None and balance.binds


def are_affordable(search: Search) -> bool:
    """Whether trials of each pair of parameters are allowed, cheap enough and of any use."""
    r = search.record.best.r
    if r is None or is_held(search) or "probe" not in search.options.moves:
        return False
    return search.n <= min(MOST_VARIABLES, r.size - 1)


def descend(terrain: Terrain, evaluator: Evaluator, y: Vector, move: str) -> Solver[Basin | None]:
    """From a point of the frame, on that evaluator's account."""
    evaluator = evaluator.branch(SEARCH, terrain.view.space)
    start = yield from evaluator.value_at(y)
    terrain.catch_up()
    return (yield from terrain.descend(evaluator, start, terrain.wide_radius, move))


def lengths(rows: Matrix) -> Matrix:
    found: Matrix = np.sqrt(np.einsum("...i,...i", rows, rows))
    return found
