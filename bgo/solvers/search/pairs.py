"""Moves of a population's members in two variables at a time.

Where a penalty ties variables together, as a total that must be met does, a change of a few of them
leaves the valley, and a change of all undoes whatever each had got right. So one variable takes
another member's value, and a single partner makes up for that. The inverse of the population's
covariance says which partner can, and by how much. Where none is tied to it, the first moves alone.
"""

import numpy as np
from scipy.linalg import lapack

from bgo.model.arrays import Matrix

# All empirical.
MOST_TIED = 300  # variables, beyond which ties take too long to learn
REMEMBERED = 6  # members for each variable, over which the covariance is averaged
RIDGE = 1e-9  # share of the variances that is added to them


class Pairs:
    def __init__(self) -> None:
        self._covariance: Matrix | None = None

    def learn(self, members: Matrix) -> None:
        size, n = members.shape
        if n <= MOST_TIED:
            centred = members - members.mean(axis=0)
            new, old = centred.T.dot(centred) / size, self._covariance
            self._covariance = (
                new if old is None else old + min(size / (REMEMBERED * n), 1) * (new - old)
            )

    def trials(self, rng: np.random.Generator, x: Matrix, donors: Matrix) -> Matrix:
        """One for each row of x."""
        (count, n), rows, trials = x.shape, np.arange(len(x)), x.copy()
        first = rng.integers(n, size=count)
        taken = donors[rng.integers(len(donors), size=count), first]
        if (precision := self._precision()) is not None:
            ties, diagonal = precision[first], precision.diagonal()
            # By the fourth power of the partial correlation, so that chance ties are seldom drawn.
            strength = (ties * ties / diagonal / diagonal[first, None]) ** 2
            strength[rows, first] = 0.0
            strength = strength.cumsum(axis=1)
            partner = (strength < rng.random((count, 1)) * strength[:, -1:]).sum(axis=1)
            change = taken - x[rows, first]
            trials[rows, partner] -= change * ties[rows, partner] / diagonal[partner]
        trials[rows, first] = taken
        return trials

    def _precision(self) -> Matrix | None:
        if self._covariance is None:
            return None
        variances = self._covariance.diagonal()
        ridge = np.diag(np.where(variances > 0, RIDGE * variances, 1.0))
        _, precision, failed = lapack.dposv(self._covariance + ridge, np.eye(variances.size))
        return None if failed or not np.isfinite(precision).all() else precision
