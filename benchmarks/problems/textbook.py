"""The textbook set: classic functions with their published minima.

Each instance cuts a seeded slice off the usual box, on the side nearer the minimiser. That
moves the minimiser off centre and, unlike sliding the box, cannot uncover a lower value.
A few functions are smooth only almost everywhere (Ackley, eggholder, Holder table, Salomon).
"""

from collections.abc import Iterator
from functools import partial
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import fixed, planar, scalable
from .case import Case, Landscape, build
from .symbolic import Formula, differentiate


class Entry(NamedTuple):
    formula: Formula
    lower: ArrayLike
    upper: ArrayLike
    x_star: list[float]
    f_star: float


_SHARED = (
    Entry(planar.beale, -4.5, 4.5, [3, 0.5], 0),
    Entry(planar.bird, -2 * pi, 2 * pi, [4.701043, 3.152938], -106.764537),
    Entry(planar.bohachevsky1, -15, 15, [0, 0], 0),
    Entry(planar.branin, [-5, 0], [10, 15], [pi, 2.275], 0.39788736),
    Entry(planar.camel3, -5, 5, [0, 0], 0),
    Entry(planar.camel6, -5, 5, [0.089842, -0.712656], -1.03162845),
    Entry(planar.chichinadze, -30, 30, [6.189867, 0.5], -42.944387),
    Entry(planar.easom, -100, 100, [pi, pi], -1),
    Entry(planar.egg_crate, -5, 5, [0, 0], 0),
    Entry(planar.eggholder, -512, 512, [512, 404.2319], -959.640663),
    Entry(planar.freudenstein_roth, -10, 10, [5, 4], 0),
    Entry(planar.goldstein_price, -2, 2, [0, -1], 3),
    Entry(planar.himmelblau, -5, 5, [3, 2], 0),
    Entry(planar.holder_table, -10, 10, [8.055023, 9.66459], -19.2085026),
    Entry(planar.jennrich_sampson, -1, 1, [0.257825, 0.257825], 124.362182),
    Entry(planar.langermann, 0, 10, [2.002992, 1.006096], -5.1621259),
    Entry(planar.levy5, -10, 10, [-1.306853, -1.424845], -176.137578),
    Entry(planar.mccormick, [-1.5, -3], [4, 3], [-0.547198, -1.547198], -1.91322295),
    Entry(planar.price2, -10, 10, [0, 0], 0.9),
    Entry(planar.schaffer2, -100, 100, [0, 0], 0),
    Entry(planar.shubert, -10, 10, [-7.083506, 4.858057], -186.730909),
    Entry(planar.trefethen, -1, 1, [-0.02440308, 0.21061243], -3.30686865),
    Entry(fixed.colville, -10, 10, [1] * 4, 0),
    Entry(fixed.hartmann, 0, 1, [0.114614, 0.555649, 0.852547], -3.86278215),
    Entry(fixed.hartmann, 0, 1, [0.20169, 0.15001, 0.47687, 0.27533, 0.31165, 0.6573], -3.322368),
    Entry(fixed.kowalik, -5, 5, [0.192833, 0.190836, 0.123117, 0.135766], 3.07486e-4),
    Entry(fixed.paviani, 2.001, 9.999, [9.350266] * 10, -45.77847),
    Entry(fixed.powell, -4, 5, [0] * 4, 0),
    Entry(fixed.power_sum, 0, 4, [1, 2, 2, 3], 0),
    Entry(fixed.shekel5, 0, 10, [4.00004, 4.00013, 4.00004, 4.00013], -10.1531997),
    Entry(fixed.shekel7, 0, 10, [4.00057, 4.00069, 3.99949, 3.99961], -10.4029406),
    Entry(fixed.shekel10, 0, 10, [4.00075, 4.00059, 3.99966, 3.99951], -10.5364098),
)
_ONE_SPLIT = {
    "tune": (
        Entry(planar.adjiman, -1, [2, 1], [2, 0.105783], -2.02180678),
        Entry(planar.bohachevsky2, -15, 15, [0, 0], 0),
        Entry(planar.booth, -10, 10, [1, 3], 0),
        Entry(planar.cube, -10, 10, [1, 1], 0),
        Entry(planar.giunta, -1, 1, [0.46732, 0.46732], 0.06447042),
        Entry(planar.treccani, -5, 5, [-2, 0], 0),
        Entry(planar.zirilli, -10, 10, [-1.046681, 0], -0.35238607),
        Entry(fixed.box_betts, [0.9, 9, 0.9], [1.2, 11.2, 1.2], [1, 10, 1], 0),
        Entry(fixed.brown_dennis, -25, 25, [-11.59444, 13.20363, -0.40344, 0.23678], 85822.2016),
    ),
    "report": (
        Entry(planar.bohachevsky3, -15, 15, [0, 0], 0),
        Entry(planar.hansen, -10, 10, [-7.589893, -7.708314], -176.541793),
        Entry(planar.hosaki, 0, [5, 6], [4, 2], -2.34581158),
        Entry(planar.matyas, -10, 10, [0, 0], 0),
        Entry(planar.price4, -50, 50, [2, 4], 0),
        Entry(planar.ursem1, [-2.5, -2], [3, 2], [1.697136, 0], -4.81681406),
        Entry(planar.zettl, -5, 10, [-0.029896, 0], -0.00379124),
        Entry(fixed.biggs4, 0, 20, [1, 10, 1, 5], 0),
    ),
}

# Michalewicz is separable, so one minimiser serves every dimension.
_MICHALEWICZ_X = (2.202906, 1.570796, 1.284992, 1.923058, 1.720470)
_MICHALEWICZ_F = {2: -1.8013034, 3: -2.7603947, 4: -3.6988571, 5: -4.6876582}


def _scalable(n: int) -> dict[Formula, Entry]:
    zero, one, index = [0.0] * n, [1.0] * n, range(1, n + 1)
    trid_star = -n * (n + 4) * (n - 1) / 6
    entries = [
        Entry(scalable.ackley, -32, 32, zero, 0),
        Entry(scalable.alpine2, 0.01, 10, [7.917053] * n, -(2.80813118**n)),
        Entry(scalable.corrugated_spring, 0, 10, [5] * n, -1),
        Entry(scalable.cosine_mixture, -1, 1, zero, -0.1 * n),
        Entry(scalable.deb1, -1, 1, [0.3] * n, -1),
        Entry(scalable.dixon_price, -10, 10, [2 ** (2 ** (1 - i) - 1) for i in index], 0),
        Entry(scalable.drop_wave, -5.12, 5.12, zero, -1),
        Entry(scalable.exponential, -1, 1, zero, -1),
        Entry(scalable.griewank, -100, 100, zero, 0),
        Entry(scalable.levy, -10, 10, one, 0),
        Entry(scalable.levy_montalvo, -10, 10, one, 0),
        Entry(scalable.perm, -n, n + 1, list(index), 0),
        Entry(scalable.pinter, -10, 10, zero, 0),
        Entry(scalable.qing, -500, 500, [i**0.5 for i in index], 0),
        Entry(scalable.rastrigin, -5.12, 5.12, zero, 0),
        Entry(scalable.rosenbrock, -30, 30, one, 0),
        Entry(scalable.salomon, -100, 100, zero, 0),
        Entry(scalable.schwefel, -500, 500, [420.968746] * n, -418.98288727 * n),
        Entry(scalable.shubert_sum, -10, 10, [5.791794] * n, -12.03124944 * n),
        Entry(scalable.styblinski_tang, -5, 5, [-2.903534] * n, -39.1661657 * n),
        Entry(scalable.trid, -n * n, n * n, [i * (n + 1 - i) for i in index], trid_star),
        Entry(scalable.trigonometric, -pi, pi, zero, 0),
        Entry(scalable.wavy, -pi, pi, zero, 0),
        Entry(scalable.zakharov, -5, 10, zero, 0),
    ]
    if n in _MICHALEWICZ_F:
        x_star = list(_MICHALEWICZ_X[:n])
        entries.append(Entry(scalable.michalewicz, 0, pi, x_star, _MICHALEWICZ_F[n]))
    return {entry.formula: entry for entry in entries}


_DIMENSIONS = {  # for tuning, for the report
    scalable.ackley: ((2, 3, 5, 8), (2, 4, 6, 10)),
    scalable.alpine2: ((2, 3, 5), (2, 3, 4)),
    scalable.corrugated_spring: ((2, 3, 4), (2, 3, 5)),
    scalable.cosine_mixture: ((2, 3, 6), (2, 4, 8)),
    scalable.deb1: ((2, 3, 5), (2, 4, 6)),
    scalable.dixon_price: ((2, 3, 6), (2, 4, 5)),
    scalable.drop_wave: ((2, 3), (2, 3)),
    scalable.exponential: ((2, 3, 8), (2, 4, 10)),
    scalable.griewank: ((2, 4, 10), (2, 3, 8)),
    scalable.levy: ((2, 3, 4, 10), (2, 3, 5, 8)),
    scalable.levy_montalvo: ((2, 3, 4, 7), (2, 3, 4, 5)),
    scalable.michalewicz: ((2, 3, 4), (2, 3, 5)),
    scalable.perm: ((2, 3, 4), (2, 3, 4)),
    scalable.pinter: ((2, 3, 5), (2, 3, 4)),
    scalable.qing: ((2, 3, 6), (2, 4, 5)),
    scalable.rastrigin: ((2, 3, 5, 8), (2, 3, 4, 10)),
    scalable.rosenbrock: ((2, 3, 4, 10), (2, 4, 5, 8)),
    scalable.salomon: ((2, 3), (2, 4)),
    scalable.schwefel: ((2, 3, 4, 8), (2, 3, 5, 6)),
    scalable.shubert_sum: ((2, 3, 4), (2, 3, 5)),
    scalable.styblinski_tang: ((2, 3, 4, 10), (2, 3, 5, 8)),
    scalable.trid: ((2, 4, 6), (3, 4, 10)),
    scalable.trigonometric: ((2, 3, 5), (2, 3, 4, 6)),
    scalable.wavy: ((2, 4), (2, 3)),
    scalable.zakharov: ((2, 3, 10), (2, 4, 6)),
}


def _off_centre(entry: Entry, rng: np.random.Generator, n: int) -> Landscape:
    x_star = np.array(entry.x_star, dtype=float)
    below, above = x_star - entry.lower, entry.upper - x_star
    cut = rng.uniform(0.15, 0.65, n)
    cut_below = np.where(below == above, rng.random(n) < 0.5, below < above)
    lower = entry.lower + cut * below * cut_below
    upper = entry.upper - cut * above * ~cut_below
    fun, jac = differentiate(entry.formula, n)
    return Landscape(fun, jac, lower, upper, n, float(entry.f_star), x_star)


def cases(split: str) -> Iterator[Case]:
    entries = [*_SHARED, *_ONE_SPLIT[split]]
    for formula, (tune, report) in _DIMENSIONS.items():
        entries += [_scalable(n)[formula] for n in (tune if split == "tune" else report)]
    for entry in entries:
        yield build(entry.formula.__name__, split, partial(_off_centre, entry), len(entry.x_star))
