"""Textbook functions with a fixed number of variables, three or more."""

from math import prod

from .symbolic import Term, Terms, cos, exp, log, sin

_HARTMANN_RATES = {
    3: ((3, 10, 30), (0.1, 10, 35), (3, 10, 30), (0.1, 10, 35)),
    6: (
        (10, 3, 17, 3.5, 1.7, 8),
        (0.05, 10, 17, 0.1, 8, 14),
        (3, 3.5, 1.7, 10, 17, 8),
        (17, 8, 0.05, 10, 0.1, 14),
    ),
}
_HARTMANN_CENTRES = {  # in units of 1e-4
    3: ((3689, 1170, 2673), (4699, 4387, 7470), (1091, 8732, 5547), (381.5, 5743, 8828)),
    6: (
        (1312, 1696, 5569, 124, 8283, 5886),
        (2329, 4135, 8307, 3736, 1004, 9991),
        (2348, 1451, 3522, 2883, 3047, 6650),
        (4047, 8828, 8732, 5743, 1091, 381),
    ),
}
_SHEKEL_WELLS = (
    ((4, 4, 4, 4), 0.1),
    ((1, 1, 1, 1), 0.2),
    ((8, 8, 8, 8), 0.2),
    ((6, 6, 6, 6), 0.4),
    ((3, 7, 3, 7), 0.4),
    ((2, 9, 2, 9), 0.6),
    ((5, 5, 3, 3), 0.3),
    ((8, 1, 8, 1), 0.7),
    ((6, 2, 6, 2), 0.5),
    ((7, 3.6, 7, 3.6), 0.5),
)
_KOWALIK_RATES = (1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246)  # in units of 1e-4


def biggs4(x: Terms) -> Term:
    a, b, c, d = x
    return sum(
        (c * exp(-t * a) - d * exp(-t * b) - exp(-t) + 5 * exp(-10 * t)) ** 2
        for t in (i / 10 for i in range(1, 11))
    )


def box_betts(x: Terms) -> Term:
    a, b, c = x
    return sum(
        (exp(-t * a) - exp(-t * b) - c * (exp(-t) - exp(-10 * t))) ** 2
        for t in (i / 10 for i in range(1, 11))
    )


def brown_dennis(x: Terms) -> Term:
    a, b, c, d = x
    return sum(
        ((a + t * b - exp(t)) ** 2 + (c + d * sin(t) - cos(t)) ** 2) ** 2
        for t in (i / 5 for i in range(1, 21))
    )


def colville(x: Terms) -> Term:
    a, b, c, d = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + 90 * (c**2 - d) ** 2 + (c - 1) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def hartmann(x: Terms) -> Term:
    wells = zip((1, 1.2, 3, 3.2), _HARTMANN_RATES[len(x)], _HARTMANN_CENTRES[len(x)], strict=True)
    return -sum(
        depth * exp(-sum(a * (v - p / 1e4) ** 2 for v, a, p in zip(x, rates, centre, strict=True)))
        for depth, rates, centre in wells
    )


def kowalik(x: Terms) -> Term:
    a, b, c, d = x
    levels = [1 / v for v in (0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16)]
    return sum(
        (rate / 1e4 - a * (u**2 + u * b) / (u**2 + u * c + d)) ** 2
        for rate, u in zip(_KOWALIK_RATES, levels, strict=True)
    )


def paviani(x: Terms) -> Term:
    return sum(log(v - 2) ** 2 + log(10 - v) ** 2 for v in x) - prod(x) ** 0.2


def powell(x: Terms) -> Term:
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def power_sum(x: Terms) -> Term:
    return sum((sum(v**k for v in x) - b) ** 2 for k, b in enumerate((8, 18, 44, 114), 1))


def _shekel(x: Terms, wells: int) -> Term:
    return -sum(
        1 / (c + sum((v - a) ** 2 for v, a in zip(x, centre, strict=True)))
        for centre, c in _SHEKEL_WELLS[:wells]
    )


def shekel5(x: Terms) -> Term:
    return _shekel(x, 5)


def shekel7(x: Terms) -> Term:
    return _shekel(x, 7)


def shekel10(x: Terms) -> Term:
    return _shekel(x, 10)
