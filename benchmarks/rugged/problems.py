"""The problems of each split, with their budgets. They need `minionpy` and `fcmaes`.

CEC 2011 and ESA's trajectories are only in the report split.
"""

import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from . import families
from .families import Boxed


class Problem(NamedTuple):
    make: Callable[[], Boxed]
    budget: int  # per variable
    best: float  # the lowest value that is published, or that any run has reached


def _cec(year: int, number: int, n: int | None = None) -> Boxed:
    import minionpy

    suite = getattr(minionpy, f"CEC{year}Functions")(number, n)
    return Boxed(lambda x: suite([x.tolist()])[0], *np.array(suite.get_bounds(), float).T)


def _trajectory(name: str) -> Boxed:
    from fcmaes import astro

    mission = getattr(astro, name)()
    return Boxed(mission.fun, np.array(mission.bounds.lb), np.array(mission.bounds.ub))


def _drawn(split: str, family: Callable[..., Boxed], *sizes: int) -> Callable[[], Boxed]:
    seed = zlib.crc32(repr((split, family.__name__, sizes)).encode())
    return lambda: family(np.random.default_rng(seed), *sizes)


# The number of each function of CEC 2017 that is used, its variables and its budget.
_CEC_2017 = (
    *((number, 10, 2000) for number in (5, 10, 12, 16, 20, 26)),
    *((number, 30, 700) for number in (7, 9, 11, 17, 21, 29)),
    (8, 50, 400),
    (22, 50, 400),
    (5, 100, 300),
)
_tuning, _reported = partial(_drawn, "tune"), partial(_drawn, "report")

SPLITS = {
    "tune": {
        **{
            f"cec2017-{number}-n{n}": Problem(partial(_cec, 2017, number, n), budget, 100 * number)
            for number, n, budget in _CEC_2017
        },
        "dispatch-n12": Problem(_tuning(families.dispatch, 12), 1500, 26228.26),
        "dispatch-n36": Problem(_tuning(families.dispatch, 36), 700, 77710.73),
        "dispatch-n72": Problem(_tuning(families.dispatch, 6, 12), 400, 171505.5),
        "dispatch-n15": Problem(_tuning(families.dispatch, 15), 2000, 27797.43),
        "dispatch-n30": Problem(_tuning(families.dispatch, 30), 1200, 64606.46),
        "dispatch-stiff-n10": Problem(_tuning(families.dispatch, 10, 1, 10**5), 2000, 17939.02),
        "dispatch-stiff-n16": Problem(_tuning(families.dispatch, 16, 1, 10**6), 1500, 30686.81),
        "dispatch-stiff-n32": Problem(_tuning(families.dispatch, 32, 1, 10**5), 1000, 70016.68),
        "dispatch-idle-n14": Problem(_tuning(families.dispatch, 14, 1, 10**4, 5), 2000, 25016.44),
        "dispatch-idle-n20": Problem(_tuning(families.dispatch, 20, 1, 10**4, 20), 700, 26592.48),
        "reservoirs-n72": Problem(_tuning(families.reservoirs, 3, 24), 500, 183995.2),
        "modulation-n6": Problem(_tuning(families.modulation, 3), 4000, 0.0),
        "cluster-n27": Problem(_tuning(families.cluster, 9), 1000, -23.11898),
        "tour-n7": Problem(_tuning(families.tour, 2), 2000, 1.630212),
        "tour-n13": Problem(_tuning(families.tour, 4), 2000, 3.130697),
        "tour-n19": Problem(_tuning(families.tour, 6), 2000, 2.630948),
        "coating-n12": Problem(_tuning(families.coating, 12), 1000, 13.07145),
        "coating-n24": Problem(_tuning(families.coating, 24), 800, 1.321269),
        "reflectivity-n9": Problem(_tuning(families.reflectivity, 3), 1500, 3.567134),
        "reflectivity-n6": Problem(_tuning(families.reflectivity, 2), 1500, 3.626124),
        "antenna-n16": Problem(_tuning(families.antenna, 16), 700, 7.251166),
        "ackley-n110": Problem(_tuning(families.ackley, 110), 400, 0.0),
    },
    "report": {
        "cassini1": Problem(partial(_trajectory, "Cassini1"), 5000, 4.9307),
        "gtoc1": Problem(partial(_trajectory, "Gtoc1"), 5000, -1581950),
        "messenger": Problem(partial(_trajectory, "Messenger"), 3000, 8.630),
        "cassini2": Problem(partial(_trajectory, "Cassini2"), 3000, 8.383),
        "rosetta": Problem(partial(_trajectory, "Rosetta"), 3000, 1.343),
        "cec2011-1-sound": Problem(partial(_cec, 2011, 1), 5000, 0.0),
        "cec2011-5-silicon": Problem(partial(_cec, 2011, 5), 1000, -36.84537),
        "cec2011-7-radar": Problem(partial(_cec, 2011, 7), 2000, 0.5),
        "cec2011-14-dispatch": Problem(partial(_cec, 2011, 14), 2000, 18006.38),
        "cec2011-16-dispatch": Problem(partial(_cec, 2011, 16), 1000, 123794.5),
        "cec2011-11-dynamic": Problem(partial(_cec, 2011, 11), 500, 51220.87),
        "cec2011-18-hydro": Problem(partial(_cec, 2011, 18), 500, 934024.9),
        "coating-n20": Problem(_reported(families.coating, 20), 1000, 2.37933),
        "reflectivity-n12": Problem(_reported(families.reflectivity, 4), 1000, 3.439132),
        "ackley-n128": Problem(_reported(families.ackley, 128), 300, 0.0),
    },
}
