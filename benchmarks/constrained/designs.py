"""The g-series of the 2006 CEC competition, and classic engineering designs, with their optima."""

from math import cos, exp, pi, sin, sqrt

import numpy as np
from scipy.optimize import LinearConstraint

from benchmarks.problems.case import Array

from .task import Task


def _g01_rows() -> LinearConstraint:
    a = np.zeros((9, 13))
    for k, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)]):
        a[k, [i, j, 9 + i, 9 + j]] = 2, 2, 1, 1
        a[3 + k, [k, 9 + k]] = -8, 1
        a[6 + k, [3 + 2 * k, 4 + 2 * k, 9 + k]] = -2, -1, 1
    return LinearConstraint(a, -np.inf, [10] * 3 + [0] * 6)


def _g04(x: Array) -> list[float]:
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    return [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def _g05(x: Array) -> list[float]:
    a, b, s, t = x
    return [
        1000 * (sin(-s - 0.25) + sin(-t - 0.25)) + 894.8 - a,
        1000 * (sin(s - 0.25) + sin(s - t - 0.25)) + 894.8 - b,
        1000 * (sin(t - 0.25) + sin(t - s - 0.25)) + 1294.8,
    ]


def _g07_f(x: Array) -> float:
    squares = np.dot([1, 4, 1, 2, 5, 7, 2, 1], (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2)
    return x[0] ** 2 + x[1] ** 2 + x[0] * x[1] - 14 * x[0] - 16 * x[1] + squares + 45


def _g07(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h, i, j = x
    return [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e * e - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def _g09_f(x: Array) -> float:
    a, b, c, d, e, f, g = x
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return first + 10 * e**6 + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g


def _g09(x: Array) -> list[float]:
    a, b, c, d, e, f, g = x
    return [
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * f * f - 8 * g - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
    ]


def _g10(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h = x
    return [
        0.0025 * (d + f) - 1,
        0.0025 * (e + g - d) - 1,
        0.01 * (h - e) - 1,
        -a * f + 833.33252 * d + 100 * a - 83333.333,
        -b * g + 1250 * e + b * d - 1250 * d,
        -c * h + 1250000 + c * e - 2500 * e,
    ]


_G14_ENERGIES = -np.array(
    [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
)
_G14_ATOMS = [
    [1, 2, 2, 0, 0, 1, 0, 0, 0, 1],
    [0, 0, 0, 1, 2, 1, 1, 0, 0, 0],
    [0, 0, 1, 0, 0, 0, 1, 1, 2, 1],
]


def _g18(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h, i = x
    sides = [(c, d), (i, 0), (e, f), (a, b - i), (a - e, b - f), (a - g, b - h)]
    sides += [(c - e, d - f), (c - g, d - h), (g, h - i)]
    return [*(u * u + v * v - 1 for u, v in sides), b * c - a * d, -c * i, e * i, f * g - e * h]


def _g18_f(x: Array) -> float:
    a, b, c, d, e, f, g, h, i = x
    return -0.5 * (a * d - b * c + c * i - e * i + e * h - f * g)


def vessel_cost(x: Array) -> float:
    shell, head, radius, length = x
    metal = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return metal + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def vessel_limits(x: Array) -> list[float]:
    shell, head, radius, length = x
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]


def _spring(x: Array) -> list[float]:
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def _weld(x: Array) -> list[float]:
    h, length, t, b = x
    load, span, young, shear = 6000, 14, 30e6, 12e6
    radius = sqrt(length**2 + (h + t) ** 2) / 2
    inertia = 2 * sqrt(2) * h * length * (length**2 / 12 + (h + t) ** 2 / 4)
    direct, twist = load / (sqrt(2) * h * length), load * (span + length / 2) * radius / inertia
    stress = sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 4.013 * young * t * b**3 / 6 / span**2 * (1 - t / 2 / span * sqrt(young / 4 / shear))
    return [
        stress - 13600,
        6 * load * span / (b * t * t) - 30000,
        h - b,
        0.10471 * h * h + 0.04811 * t * b * (14 + length) - 5,
        0.125 - h,
        4 * load * span**3 / (young * t**3 * b) - 0.25,
        load - buckling,
    ]


def reducer_weight(x: Array) -> float:
    a, b, c, d, e, f, g = x
    gears = 0.7854 * a * b * b * (3.3333 * c * c + 14.9334 * c - 43.0934)
    shafts = 7.4777 * (f**3 + g**3) + 0.7854 * (d * f * f + e * g * g)
    return gears - 1.508 * a * (f * f + g * g) + shafts


def reducer_limits(x: Array) -> Array:
    a, b, c, d, e, f, g = x
    ratios = [
        27 / (a * b * b * c),
        397.5 / (a * b * b * c * c),
        1.93 * d**3 / (b * c * f**4),
        1.93 * e**3 / (b * c * g**4),
        sqrt((745 * d / (b * c)) ** 2 + 16.9e6) / (110 * f**3),
        sqrt((745 * e / (b * c)) ** 2 + 157.5e6) / (85 * g**3),
        b * c / 40,
        5 * b / a,
        a / (12 * b),
        (1.5 * f + 1.9) / d,
        (1.1 * g + 1.9) / e,
    ]
    return np.array(ratios) - 1


REDUCER_BOX = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]


def _truss(x: Array) -> list[float]:
    a, b = x
    stiffness = sqrt(2) * a * a + 2 * a * b
    return [(sqrt(2) * a + b) / stiffness - 1, b / stiffness - 1, 1 / (a + sqrt(2) * b) - 1]


def _g24(x: Array) -> list[float]:
    return [x[1] - np.polyval(p, x[0]) for p in ([2, -8, 8, 0, 2], [4, -32, 88, -96, 36])]


# The optima are for exact equalities, where the competition allowed an error of 1e-4.
TUNE = (
    Task(
        "g01",
        lambda x: 5 * np.sum(x[:4] - x[:4] ** 2) - x[4:].sum(),
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        -15,
        linear=_g01_rows(),
    ),
    Task(
        "g05",
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        5126.49811,
        equal=_g05,
        linear=LinearConstraint([[0, 0, 1, -1]], -0.55, 0.55),
    ),
    Task(
        "g06",
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [(13, 100), (0, 100)],
        -6961.81388,
        lambda x: [100 - np.sum((x - 5) ** 2), np.sum((x - [6, 5]) ** 2) - 82.81],
    ),
    Task(
        "g08",
        lambda x: -(sin(2 * pi * x[0]) ** 3) * sin(2 * pi * x[1]) / (x[0] ** 3 * (x[0] + x[1])),
        [(0.01, 10)] * 2,
        -0.095825,
        lambda x: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2],
    ),
    Task("g09", _g09_f, [(-10, 10)] * 7, 680.630057, _g09),
    Task(
        "g10",
        lambda x: x[:3].sum(),
        [(100, 1e4)] + [(1e3, 1e4)] * 2 + [(10, 1e3)] * 5,
        7049.24802,
        _g10,
    ),
    Task(
        "g13",
        lambda x: exp(x.prod()),
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        0.0539498,
        equal=lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
    ),
    Task(
        "g14",
        lambda x: x @ (_G14_ENERGIES + np.log(x / x.sum())),
        [(1e-6, 10)] * 10,
        -47.761091,
        linear=LinearConstraint(_G14_ATOMS, [2, 1, 1], [2, 1, 1]),
    ),
    Task(
        "spring",
        lambda x: 100 * (x[2] + 2) * x[1] * x[0] ** 2,  # scaled, so that the tolerance is relative
        [(0.05, 0.24), (0.25, 1.3), (2, 15)],
        1.2665233,
        _spring,
    ),
    Task("reducer", reducer_weight, REDUCER_BOX, 2994.47107, reducer_limits),
    Task("truss", lambda x: 100 * (2 * sqrt(2) * x[0] + x[1]), [(1e-3, 1)] * 2, 263.89584, _truss),
)
REPORT = (
    Task("g03", lambda x: -1e5 * x.prod(), [(0, 1)] * 10, -1, equal=lambda x: x @ x - 1),
    Task(
        "g04",
        lambda x: 5.3578547 * x[2] ** 2 + x[0] * (0.8356891 * x[4] + 37.293239) - 40792.141,
        [(78, 102), (33, 45)] + [(27, 45)] * 3,
        -30665.5387,
        _g04,
    ),
    Task("g07", _g07_f, [(-10, 10)] * 10, 24.306209, _g07),
    Task(
        "g11",
        lambda x: x[0] ** 2 + (x[1] - 1) ** 2,
        [(-1, 1)] * 2,
        0.75,
        equal=lambda x: x[1] - x[0] ** 2,
    ),
    Task(
        "g15",
        lambda x: 1000 - x @ x - x[1] ** 2 - x[0] * (x[1] + x[2]),
        [(0, 10)] * 3,
        961.715172,
        equal=lambda x: x @ x - 25,
        linear=LinearConstraint([[8, 14, 7]], 56, 56),
    ),
    Task("g18", _g18_f, [(-10, 10)] * 8 + [(0, 20)], -cos(pi / 6), _g18),
    Task("g24", lambda x: -x.sum(), [(0, 3), (0, 4)], -5.508013, _g24),
    Task("vessel", vessel_cost, [(0.0625, 99)] * 2 + [(10, 200)] * 2, 5885.33277, vessel_limits),
    Task(
        "welded beam",
        lambda x: 1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1]),
        [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        1.724852,
        _weld,
    ),
    Task(
        "cantilever",
        lambda x: 0.0624 * x.sum(),
        [(0.01, 100)] * 5,
        1.339956,
        lambda x: np.dot([61, 37, 19, 7, 1], x**-3) - 1,
    ),
    Task(
        "hs71",
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [(1, 5)] * 4,
        17.014017,
        lambda x: 25 - x.prod(),
        lambda x: x @ x - 40,
    ),
)
