"""Secant models that keep only their latest pairs, for many variables."""

import numpy as np

from bgo.model.arrays import Matrix, Vector, dot, norm
from bgo.solvers.evaluator import Evaluator
from bgo.solvers.models.secant import CONVEX, DAMPING, Secant, at_new_end
from bgo.solvers.subproblem.matrices import LowRank, Products


class LimitedMemory(Secant):
    """L-BFGS or L-SR1 from the latest pairs (s, y).

    The pairs lie in a ring of alternating rows, scaled so that |s| = 1 and y is of order one
    whatever the scale of f. Their Gram matrix is kept up to date with them.
    """

    def __init__(
        self, evaluator: Evaluator, n: int, curvature: float, memory: int, symmetric_rank_one: bool
    ) -> None:
        self._evaluator = evaluator
        self._theta, self._sr1 = curvature, symmetric_rank_one
        self._unit = 0.0  # of y
        self._memory, self._count = min(memory, n), 0
        self._rows = np.empty((2 * self._memory, n))
        self._gram = np.empty((2 * self._memory, 2 * self._memory))
        self._offer(LowRank(curvature, np.zeros((1, n)), np.ones((1, 1))))

    def _offer(self, compact: LowRank) -> None:
        self._compact = compact
        # L-SR1 is indefinite, and so cannot be factorised in this form.
        self.matrix = Products(compact.n, compact.times) if self._sr1 else compact

    def update(self, s: Vector, y: Vector, skew: float | None) -> None:
        y = y if self._sr1 else at_new_end(y, skew)
        length, size, sy = norm(s), norm(y), dot(s, y)
        if sy > CONVEX * length * size:
            self._theta = size * (size / sy)
        else:
            self._theta = max(DAMPING * self._theta, 1e-290)
            y = y if self._sr1 else DAMPING * self._compact.dot(s)
        self._unit = self._unit or self._theta
        at = 2 * (self._count % self._memory)
        self._count += 1
        used = 2 * min(self._count, self._memory)
        rows, gram = self._rows[:used], self._gram[:used, :used]
        rows[at], rows[at + 1] = s / length, y / length / self._unit
        for k in (at, at + 1):
            gram[k] = gram[:, k] = rows.dot(rows[k])
        self._offer(self._compact_form(rows, gram))

    def _compact_form(self, rows: Matrix, gram: Matrix) -> LowRank:
        theta, c = self._theta, self._theta / self._unit
        age = (np.arange(len(rows) // 2) - self._count) % self._memory
        ss, sy = gram[::2, ::2], gram[::2, 1::2]
        later, diagonal = sy * (age[:, None] > age), np.diag(sy.diagonal())
        if self._sr1:
            values, vectors = np.linalg.eigh(np.nan_to_num(ss - (diagonal + later + later.T) / c))
            values[np.abs(values) <= 1e-8] = np.inf  # drops the updates that are ill-defined
            w = vectors.T.dot(rows[1::2] / c - rows[::2]) / np.sqrt(np.abs(values))[:, None]
            return LowRank(theta, w, np.diag(np.sign(values)))
        middle = np.empty(gram.shape)
        middle[::2, ::2], middle[1::2, 1::2] = ss, -c * diagonal
        middle[::2, 1::2], middle[1::2, ::2] = later, later.T
        return LowRank(theta, rows, middle, gram)
