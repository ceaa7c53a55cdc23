"""The score of some runs on one problem."""

import numpy as np
from numpy.typing import ArrayLike

GAPS = np.array([0.3, 0.1, 0.03, 0.01, 0.003, 0.001])


def score(values: ArrayLike, best: float) -> float:
    gaps = (np.array(values) - best) / max(1.0, abs(best))
    return float(100 * (gaps[:, None] <= GAPS).mean())
