"""What the Jacobian at a fit says of the parameters' errors.

All is computed from J with its columns scaled to unit length, so that the parameters' units
decide neither the accuracy of the inverse nor which directions count as undetermined.
"""

import numpy as np

from bgo.model.arrays import EPS, Index, Mask, Matrix, Vector

# A parameter belongs to an undetermined direction if its share of that unit vector is above this.
# The error of a differenced Jacobian gives the others far smaller shares.
_SHARE = 1e-3


class Sensitivity:
    """The singular values and vectors of the column-scaled Jacobian."""

    def __init__(self, jacobian: Matrix) -> None:
        m, n = jacobian.shape
        largest = np.abs(jacobian).max(axis=0)
        largest[largest == 0] = 1.0
        triangle = np.linalg.qr(jacobian / largest, mode="r")
        lengths = np.linalg.norm(triangle, axis=0)
        self.idle: Mask = lengths == 0  # parameters that change nothing
        lengths[self.idle] = 1.0
        _, values, self._directions = np.linalg.svd(triangle / lengths)
        self._values = np.pad(values, (0, n - values.size))
        self._lengths = lengths * largest
        self._rounding = EPS * max(m, n)

    def weak(self, tolerance: float) -> Index:
        """The directions whose singular value is at most `tolerance`."""
        return np.flatnonzero(self._values <= max(tolerance, self._rounding))

    def direction(self, k: int) -> tuple[float, Vector]:
        """A singular value, 0 if lost in rounding, and a step that changes the residuals by it."""
        value = float(self._values[k])
        return value if value > self._rounding else 0.0, self._directions[k] / self._lengths

    def involved(self, directions: Index) -> Mask:
        """The parameters that move along these directions."""
        involved: Mask = np.linalg.norm(self._directions[directions], axis=0) > _SHARE
        return involved

    def covariance(self, variance: float) -> Matrix:
        """variance (J'J)^-1, with inf in the rows and columns for which that does not exist."""
        kept = self._values > self._rounding
        with np.errstate(all="ignore"):
            root = self._directions[kept] / self._values[kept, None] / self._lengths
            inverse: Matrix = variance * (root.T @ root)
        lost = self.involved(self.weak(0.0))
        inverse[lost] = inverse[:, lost] = np.inf
        return np.where(np.isnan(inverse), np.inf, inverse)
