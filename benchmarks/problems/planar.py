"""Textbook functions of two variables."""

from math import pi

from .scalable import TINY
from .symbolic import Term, Terms, cos, exp, sin, sqrt


def _comb(v: Term, offset: int) -> Term:
    return sum(j * cos((j + offset) * v + j) for j in range(1, 6))


def adjiman(point: Terms) -> Term:
    x, y = point
    return cos(x) * sin(y) - x / (y**2 + 1)


def beale(point: Terms) -> Term:
    x, y = point
    return sum((c - x + x * y**k) ** 2 for k, c in enumerate((1.5, 2.25, 2.625), 1))


def bird(point: Terms) -> Term:
    x, y = point
    return (x - y) ** 2 + sin(x) * exp((1 - cos(y)) ** 2) + cos(y) * exp((1 - sin(x)) ** 2)


def bohachevsky1(point: Terms) -> Term:
    x, y = point
    return x**2 + 2 * y**2 - 0.3 * cos(3 * pi * x) - 0.4 * cos(4 * pi * y) + 0.7


def bohachevsky2(point: Terms) -> Term:
    x, y = point
    return x**2 + 2 * y**2 - 0.3 * cos(3 * pi * x) * cos(4 * pi * y) + 0.3


def bohachevsky3(point: Terms) -> Term:
    x, y = point
    return x**2 + 2 * y**2 - 0.3 * cos(3 * pi * x + 4 * pi * y) + 0.3


def booth(point: Terms) -> Term:
    x, y = point
    return (x + 2 * y - 7) ** 2 + (2 * x + y - 5) ** 2


def branin(point: Terms) -> Term:
    x, y = point
    valley = y - 5.1 / (4 * pi**2) * x**2 + 5 / pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x) + 10


def camel3(point: Terms) -> Term:
    x, y = point
    return 2 * x**2 - 1.05 * x**4 + x**6 / 6 + x * y + y**2


def camel6(point: Terms) -> Term:
    x, y = point
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def chichinadze(point: Terms) -> Term:
    x, y = point
    ripple = 10 * cos(pi * x / 2) + 8 * sin(2.5 * pi * x)
    return x**2 - 12 * x + 11 + ripple - 0.2 * sqrt(5) * exp(-0.5 * (y - 0.5) ** 2)


def cube(point: Terms) -> Term:
    x, y = point
    return 100 * (y - x**3) ** 2 + (1 - x) ** 2


def easom(point: Terms) -> Term:
    x, y = point
    return -cos(x) * cos(y) * exp(-((x - pi) ** 2) - (y - pi) ** 2)


def egg_crate(point: Terms) -> Term:
    x, y = point
    return x**2 + y**2 + 25 * (sin(x) ** 2 + sin(y) ** 2)


def eggholder(point: Terms) -> Term:
    x, y = point
    z = y + 47
    return -z * sin(sqrt(abs(z + x / 2) + TINY)) - x * sin(sqrt(abs(x - z) + TINY))


def freudenstein_roth(point: Terms) -> Term:
    x, y = point
    return (x - 13 + ((5 - y) * y - 2) * y) ** 2 + (x - 29 + ((y + 1) * y - 14) * y) ** 2


def giunta(point: Terms) -> Term:
    x, y = point
    angles = (16 / 15 * x - 1, 16 / 15 * y - 1)
    return 0.6 + sum(sin(a) + sin(a) ** 2 + sin(4 * a) / 50 for a in angles)


def goldstein_price(point: Terms) -> Term:
    x, y = point
    a = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
    b = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return (1 + (x + y + 1) ** 2 * a) * (30 + (2 * x - 3 * y) ** 2 * b)


def hansen(point: Terms) -> Term:
    x, y = point
    return _comb(x, -1) * _comb(y, 1)


def himmelblau(point: Terms) -> Term:
    x, y = point
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


def holder_table(point: Terms) -> Term:
    x, y = point
    return -abs(sin(x) * cos(y) * exp(abs(1 - sqrt(x**2 + y**2 + TINY) / pi)))


def hosaki(point: Terms) -> Term:
    x, y = point
    return (1 - 8 * x + 7 * x**2 - 7 / 3 * x**3 + x**4 / 4) * y**2 * exp(-y)


def jennrich_sampson(point: Terms) -> Term:
    x, y = point
    return sum((2 + 2 * i - exp(i * x) - exp(i * y)) ** 2 for i in range(1, 11))


def langermann(point: Terms) -> Term:
    x, y = point
    wells = ((3, 5, 1), (5, 2, 2), (2, 1, 5), (1, 4, 2), (7, 9, 3))
    terms = [(c, (x - a) ** 2 + (y - b) ** 2) for a, b, c in wells]
    return -sum(c * cos(pi * r2) * exp(-r2 / pi) for c, r2 in terms)


def levy5(point: Terms) -> Term:
    x, y = point
    return _comb(x, -1) * _comb(y, 1) + (x + 1.42513) ** 2 + (y + 0.80032) ** 2


def matyas(point: Terms) -> Term:
    x, y = point
    return 0.26 * (x**2 + y**2) - 0.48 * x * y


def mccormick(point: Terms) -> Term:
    x, y = point
    return sin(x + y) + (x - y) ** 2 - 1.5 * x + 2.5 * y + 1


def price2(point: Terms) -> Term:
    x, y = point
    return 1 + sin(x) ** 2 + sin(y) ** 2 - 0.1 * exp(-(x**2) - y**2)


def price4(point: Terms) -> Term:
    x, y = point
    return (2 * x**3 * y - y**3) ** 2 + (6 * x - y**2 + y) ** 2


def schaffer2(point: Terms) -> Term:
    x, y = point
    return 0.5 + (sin(x**2 - y**2) ** 2 - 0.5) / (1 + 0.001 * (x**2 + y**2)) ** 2


def shubert(point: Terms) -> Term:
    x, y = point
    return _comb(x, 1) * _comb(y, 1)


def treccani(point: Terms) -> Term:
    x, y = point
    return x**4 + 4 * x**3 + 4 * x**2 + y**2


def trefethen(point: Terms) -> Term:
    x, y = point
    ripple = exp(sin(50 * x)) + sin(60 * exp(y)) + sin(70 * sin(x)) + sin(sin(80 * y))
    return ripple - sin(10 * (x + y)) + (x**2 + y**2) / 4


def ursem1(point: Terms) -> Term:
    x, y = point
    return -sin(2 * x - pi / 2) - 3 * cos(y) - 0.5 * x


def zettl(point: Terms) -> Term:
    x, y = point
    return (x**2 + y**2 - 2 * x) ** 2 + x / 4


def zirilli(point: Terms) -> Term:
    x, y = point
    return x**4 / 4 - x**2 / 2 + x / 10 + y**2 / 2
