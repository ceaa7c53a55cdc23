"""Least-squares quadratic models of the landscape's trend."""

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix, Vector

ROUND, AXIAL, FULL = "round", "axial", "full"
LARGEST = {ROUND: 300, AXIAL: 150, FULL: 24}  # n, beyond which a fit takes too long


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
        self._shape, self._n = shape, points.shape[1]
        self._centre = points.mean(axis=0)
        self._reach = float(np.abs(points - self._centre).max()) or 1.0
        self._pairs = np.tril_indices(self._n) if shape == FULL else None
        self._base, self._span = float(values.min()), float(np.ptp(values)) or 1.0
        design, heights = self._design(points), (values - self._base) / self._span
        weighted = design.T
        for _ in range(6 if robust else 1):
            normal = weighted @ design
            normal.flat[:: len(normal) + 1] *= 1 + 1e-10
            normal.flat[:: len(normal) + 1] += 1e-14
            self._coefficients: Vector = lapack.dposv(normal, weighted @ heights)[1]
            residuals = np.abs(design @ self._coefficients - heights)
            scatter = _middle(residuals) + 1e-12
            if robust:
                weighted = design.T / (1 + (residuals / scatter) ** 2)
        self.scatter = scatter * self._span
        self.misfit = scatter / (_middle(np.abs(heights - _middle(heights))) + 1e-12)

    def __call__(self, points: Matrix) -> Vector:
        return self._base + self._span * (self._design(points) @ self._coefficients)

    def minimiser(self) -> Vector | None:
        """Where the model is lowest, after making it convex; None if it has no convex part."""
        n = self._n
        slope, bends = self._coefficients[1 : n + 1], 2 * self._coefficients[n + 1 :]
        if not np.isfinite(self._coefficients).all():
            return None
        axes = None
        if self._pairs is not None:
            half = np.zeros((n, n))
            half[self._pairs] = 0.5 * bends
            bends, axes = np.linalg.eigh(half + half.T)
            slope = slope @ axes
        if bends.max() <= 0:
            return None
        # No further than twice the data's reach, along an axis that is flat or concave.
        step = -slope / np.maximum(bends, 0.5 * np.abs(slope) + 1e-300)
        lowest: Vector = self._centre + self._reach * (step if axes is None else axes @ step)
        return lowest

    def _design(self, points: Matrix) -> Matrix:
        u = (points - self._centre) / self._reach
        if self._pairs is not None:
            second = u[:, self._pairs[0]] * u[:, self._pairs[1]]
        else:
            second = u * u if self._shape == AXIAL else (u * u).sum(axis=1, keepdims=True)
        return np.hstack([np.ones((len(u), 1)), u, second])


def _middle(values: Vector) -> float:
    """A median, several times quicker than NumPy's."""
    return float(np.partition(values, values.size // 2)[values.size // 2])


def within_reach(x: Vector, points: Matrix) -> Vector:
    """Pull x back to twice the extent of the points along each of their principal axes.

    Minima often lie along a valley, and a fit to them knows nothing of the directions across it.
    """
    centre = points.mean(axis=0)
    offsets = points - centre
    axes = np.linalg.eigh(offsets.T @ offsets)[1]
    reach = 2 * np.abs(offsets @ axes).max(axis=0)
    pulled: Vector = centre + axes @ np.clip((x - centre) @ axes, -reach, reach)
    return pulled
