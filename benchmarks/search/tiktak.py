"""TikTak, the multistart method of Arnoud, Guvenen and Kleineberg, with L-BFGS-B descents.

The lowest tenth of a Sobol sample are the seeds. Descent i of m starts a share sqrt(i / m) of
the way from seed i to the best minimum so far. The method wants its sample size in advance, so
it is run again and again, each time with twice the sample.
"""

import math
from inspect import signature
from itertools import count

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from .meter import Finite, Meter
from .peers import local_search

_FIRST_SAMPLE = 3  # per variable, rounded to a power of two; 10 and 30 did no better in tuning
_KEPT = 0.1
_PULL = (0.1, 0.995)  # the least and the greatest weight of the best minimum
_SEED = "rng" if "rng" in signature(qmc.Sobol).parameters else "seed"  # before SciPy 1.15


def tiktak(meter: Meter, seed: int) -> None:
    case, finite = meter.case, Finite(meter)
    sobol, local = qmc.Sobol(case.n, **{_SEED: seed}), local_search(case, finite)
    for power in count(round(math.log2(_FIRST_SAMPLE * case.n))):
        points = case.lower + (case.upper - case.lower) * sobol.random(2**power)
        order = np.argsort(np.nan_to_num([meter.fun(x) for x in points], nan=np.inf))
        seeds = points[order[: math.ceil(_KEPT * len(points))]]
        best = optimize.minimize(finite.fun, seeds[0], **local)
        for i, x in enumerate(seeds[1:], 2):
            pull = np.clip(math.sqrt(i / len(seeds)), *_PULL)
            found = optimize.minimize(finite.fun, x + pull * (best.x - x), **local)
            best = found if found.fun < best.fun else best
