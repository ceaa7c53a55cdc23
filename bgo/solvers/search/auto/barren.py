"""A line of search is as *barren* as the evaluations that it has used, less what gains forgive."""

import math

from bgo.model.accuracy import Accuracy

GAIN = 0.05  # the share of f's scale that forgives all but 1 / e of them (empirical)


def unforgiven(accuracy: Accuracy, before: float, f: float) -> float:
    """The share of barren evaluations that is left by a fall from `before` to f."""
    scale = accuracy.stake(f, before)
    has_gained = f < before < math.inf and scale > 0
    return math.exp((f - before) / scale / GAIN) if has_gained else 1.0
