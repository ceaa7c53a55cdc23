"""Least-squares quadratic models of the landscape's trend."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Index, Matrix, Vector, abs_max, abs_sum, gram, times

ROUND, AXIAL, FULL = "round", "axial", "full"
LARGEST = {ROUND: 300, AXIAL: 150, FULL: 24}  # n, beyond which a fit takes too long
REWEIGHTINGS = 6  # of a robust fit (empirical)


def terms(shape: str, n: int) -> int:
    """How many coefficients a model has."""
    return n + 1 + {ROUND: 1, AXIAL: n, FULL: n * (n + 1) // 2}[shape]


def shapes_within(count: float, n: int) -> list[str]:
    """The shapes with at most `count` coefficients, simplest first."""
    return [shape for shape, most in LARGEST.items() if n <= most and terms(shape, n) <= count]


class Quadratic:
    """c + b.u + u.Au / 2, fitted to values at the rows of `points`.

    `scatter` is the median absolute residual, and `misfit` its ratio to that of a constant.
    A `robust` fit follows the bulk of the data, by iteratively reweighted least squares.
    """

    def __init__(self, shape: str, points: Matrix, values: Vector, robust: bool = False) -> None:
        count, self._n = points.shape
        self._shape, self._centre = shape, times(points.T, np.full(count, 1 / count))
        offsets = points - self._centre
        self._reach = abs_max(offsets.ravel()) or 1.0
        self._base = _middle(values)
        heights = values - self._base
        self._span = abs_max(heights) or 1.0
        heights /= self._span
        design = self._design(offsets)
        rows, targets = design, heights
        for _ in range(REWEIGHTINGS if robust else 1):
            normal = gram(rows)
            diagonal = normal.ravel("F")[:: len(normal) + 1]
            diagonal += 1e-10 * diagonal + 1e-14
            self._coefficients: Vector = lapack.dposv(normal, times(rows, targets), 0, 1)[1]
            residuals = np.abs(times(design.T, self._coefficients) - heights)
            scatter = _middle(residuals) + 1e-12
            if robust:
                roots = 1 / np.hypot(1.0, residuals / scatter)  # of the weights
                rows, targets = design * roots, heights * roots
        self.scatter = scatter * self._span
        self.misfit = scatter / (_middle(np.abs(heights)) + 1e-12)

    def __call__(self, points: Matrix) -> Vector:
        heights: Vector = self._coefficients.dot(self._design(points - self._centre))
        return self._base + self._span * heights

    def minimiser(self) -> Vector | None:
        """Where the model is lowest, after making it convex; None if it has no convex part."""
        n = self._n
        slope, bends = self._coefficients[1 : n + 1], 2 * self._coefficients[n + 1 :]
        if not abs_sum(self._coefficients) < np.inf:
            return None
        axes = None
        if self._shape == FULL:
            half = np.zeros((n, n))
            half[_pairs(n)] = 0.5 * bends
            bends, axes, _ = lapack.dsyevd(half + half.T)
            slope = slope.dot(axes)
        if bends.item(bends.argmax()) <= 0:
            return None
        # No further than twice the data's reach, along an axis that is flat or concave.
        step = slope / np.maximum(bends, 0.5 * np.abs(slope) + 1e-300)
        step = step if axes is None else axes.dot(step)
        lowest: Vector = self._centre - self._reach * step
        return lowest

    def _design(self, offsets: Matrix) -> Matrix:
        """A row for each term, and a column for each point."""
        n = self._n
        design = np.empty((terms(self._shape, n), len(offsets)))
        design[0] = 1.0
        u, second = np.divide(offsets.T, self._reach, design[1 : n + 1]), design[n + 1 :]
        if self._shape == FULL:
            row, col = _pairs(n)
            np.multiply(u.take(row, 0), u.take(col, 0), second)
        elif self._shape == AXIAL:
            np.multiply(u, u, second)
        else:
            np.add.reduce(u * u, 0, None, second[0])
        return design


@cache
def _pairs(n: int) -> tuple[Index, ...]:
    return np.tril_indices(n)


def _middle(values: Vector) -> float:
    """A median, several times quicker than NumPy's."""
    values = values.copy()
    values.partition(values.size // 2)
    return values.item(values.size // 2)
