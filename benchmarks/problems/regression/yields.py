"""Svensson yield curves in the box that practitioners use, where the signs are unknown.

Rates are in percent and times in years. The two humps can trade places and sizes, which gives
several minima that fit almost equally well.
"""

import numpy as np

from .model import Curve
from .tune import svensson

LOWER = np.array([0, -15, -30, -30, 0.05, 0.05])
UPPER = np.array([15, 30, 30, 30, 30, 30.0])
_MATURITIES = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30])
_NOISE = 0.01  # a basis point
_TRUTHS = {
    "tune": [
        (4.2, -2.5, -3.0, 4.5, 1.3, 8.5),
        (2.1, -1.8, -2.0, 8.2, 0.9, 14.4),
        (5.0, 0.8, -4.0, -2.5, 2.2, 11.0),
        (3.4, -3.0, 2.5, -3.5, 0.6, 3.5),
    ],
    "report": [
        (3.6, -1.2, -4.5, 3.0, 1.8, 12.0),
        (1.5, -1.9, -3.2, 5.5, 2.5, 9.0),
        (4.6, 0.7, 2.0, -3.8, 0.5, 4.0),
        (6.0, -4.0, 3.5, -5.0, 1.1, 16.0),
    ],
}
CURVES = {
    split: tuple(
        Curve(f"yields-{split}-{i}", svensson, truth, _MATURITIES, _NOISE)
        for i, truth in enumerate(truths, 1)
    )
    for split, truths in _TRUTHS.items()
}
