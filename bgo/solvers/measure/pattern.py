"""Whether a fit's residuals look like noise, or hold a pattern that the model has missed.

A pattern makes neighbouring residuals alike. Neighbours are taken in the order given and, since
data may be unsorted or have several predictors, by the nearness of their rows of the Jacobian.
Reference: Durbin & Watson, Biometrika 37, 1950, for the first of the two.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bgo.model.arrays import Index, Matrix, Vector, dot, norm

# All empirical.
FEWEST = 10  # degrees of freedom, below which a pattern cannot be told from noise
QUIET, GLARING = 2.0, 4.0  # standard deviations of the correlation that noise would give
STRONG = 0.3  # a correlation; with many points a weaker one is real, but may be in the noise itself
MOST_ROWS, MOST_COLUMNS = 1000, 30  # of a Jacobian, among which neighbours are sought


def looks_like_noise(residuals: Vector, jacobian: Any) -> bool:
    """False too if there are too few residuals to tell."""
    if residuals.size - jacobian.shape[1] < FEWEST:
        return False
    return all(r * math.sqrt(pairs) < QUIET for r, pairs in _correlations(residuals, jacobian))


def leaves_pattern(residuals: Vector, jacobian: Any = None) -> bool:
    """Whether there surely is one. Between this and `looks_like_noise` lies doubt.

    Residuals that are zero but for rounding may have a pattern too, which means nothing.
    """
    found = _correlations(residuals, jacobian)
    return any(r > STRONG and r * math.sqrt(pairs) > GLARING for r, pairs in found)


def correlations_in_rows(
    residuals: Matrix, pairs: tuple[Index, Index] | None
) -> tuple[Vector, Vector]:
    """For many fits, the most telling correlation of each, and its size in standard deviations.

    A residual of zero is a missing point. `pairs` are further neighbours, the same for all rows.
    NumPy's floating-point warnings must be off.
    """
    closed = residuals
    if not residuals.all():
        closed = np.take_along_axis(residuals, np.argsort(residuals == 0, 1, "stable"), 1)
    sides = [(closed[:, :-1], closed[:, 1:])]
    if pairs is not None:
        sides.append((residuals.take(pairs[0], 1), residuals.take(pairs[1], 1)))
    correlations, scores = np.zeros((2, len(residuals)))
    for a, b in sides:
        ab, aa, bb = (np.einsum("km,km->k", *two) for two in ((a, b), (a, a), (b, b)))
        r = ab / np.sqrt(aa) / np.sqrt(bb)
        score = r * np.sqrt(a.shape[1] if closed is residuals else np.count_nonzero(a * b, axis=1))
        correlations, scores = np.where(score > scores, r, correlations), np.fmax(score, scores)
    return correlations, scores


def nearest_pairs(places: Matrix) -> tuple[Index, Index] | None:
    """The neighbours among points that are the rows of `places`, unless their order shows them."""
    steps = np.diff(places, axis=0)
    if places.shape[1] > MOST_COLUMNS or (steps >= 0).all() or (steps <= 0).all():
        return None
    return _neighbours(places)


def _correlations(residuals: Vector, jacobian: Any) -> list[tuple[float, int]]:
    """For each kind of neighbour, the correlation and the number of pairs."""
    largest = np.abs(residuals).max()
    if residuals.size < 3 or not 0 < largest < math.inf:
        return []
    r = residuals / largest
    sides = [(r[:-1], r[1:])]
    if isinstance(jacobian, np.ndarray) and jacobian.shape[1] <= MOST_COLUMNS:
        stride = math.ceil(r.size / MOST_ROWS)
        one, other = _neighbours(jacobian[::stride])
        sides.append((r[::stride][one], r[::stride][other]))
    return [(dot(a, b) / (norm(a) * norm(b) or 1.0), a.size) for a, b in sides if a.size]


def _neighbours(jacobian: Matrix) -> tuple[Index, Index]:
    """Each row with the nearest other row, and no pair twice. Columns count by their spread."""
    spread = np.ptp(jacobian, axis=0)
    varying, own = (spread > 0) & (spread < math.inf), np.arange(len(jacobian))
    if not varying.any():
        return own[:0], own[:0]
    rows = jacobian[:, varying] / spread[varying]
    near = KDTree(rows).query(rows, 2)[1]
    other = np.where(near[:, 0] == own, near[:, 1], near[:, 0])
    once = (own < other) | (other[other] != own)
    return own[once], other[once]
