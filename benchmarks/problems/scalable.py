"""Textbook functions defined in any dimension."""

from itertools import pairwise
from math import e, pi, prod

from .symbolic import Term, Terms, cos, exp, log, sin, sqrt

TINY = 1e-30  # keeps the gradient of a square root finite at zero


def _squares(x: Terms) -> Term:
    return sum(v**2 for v in x)


def ackley(x: Terms) -> Term:
    ripple = sum(cos(2 * pi * v) for v in x) / len(x)
    return 20 + e - 20 * exp(-0.2 * sqrt(_squares(x) / len(x) + TINY)) - exp(ripple)


def alpine2(x: Terms) -> Term:
    return -prod(sqrt(v) * sin(v) for v in x)


def corrugated_spring(x: Terms) -> Term:
    r2 = _squares([v - 5 for v in x])
    return 0.1 * r2 - cos(5 * sqrt(r2 + TINY))


def cosine_mixture(x: Terms) -> Term:
    return sum(v**2 - 0.1 * cos(5 * pi * v) for v in x)


def deb1(x: Terms) -> Term:
    return -sum(sin(5 * pi * v) ** 6 for v in x) / len(x)


def dixon_price(x: Terms) -> Term:
    chain = sum(i * (2 * b**2 - a) ** 2 for i, (a, b) in enumerate(pairwise(x), 2))
    return (x[0] - 1) ** 2 + chain


def drop_wave(x: Terms) -> Term:
    r2 = _squares(x)
    return -(1 + cos(12 * sqrt(r2 + TINY))) / (0.5 * r2 + 2)


def exponential(x: Terms) -> Term:
    return -exp(-0.5 * _squares(x))


def griewank(x: Terms) -> Term:
    return 1 + _squares(x) / 4000 - prod(cos(v / i**0.5) for i, v in enumerate(x, 1))


def levy(x: Terms) -> Term:
    w = [1 + (v - 1) / 4 for v in x]
    middle = sum((v - 1) ** 2 * (1 + 10 * sin(pi * v + 1) ** 2) for v in w[:-1])
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def levy_montalvo(x: Terms) -> Term:
    middle = sum((a - 1) ** 2 * (1 + sin(3 * pi * b) ** 2) for a, b in pairwise(x))
    return sin(3 * pi * x[0]) ** 2 + middle + (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)


def michalewicz(x: Terms) -> Term:
    return -sum(sin(v) * sin(i / pi * v**2) ** 20 for i, v in enumerate(x, 1))


def perm(x: Terms) -> Term:
    return sum(
        sum((j**k + 0.5) * ((v / j) ** k - 1) for j, v in enumerate(x, 1)) ** 2
        for k in range(1, len(x) + 1)
    )


def pinter(x: Terms) -> Term:
    total = 0
    for i, v in enumerate(x, 1):
        before, after = x[i - 2], x[i % len(x)]
        a = before * sin(v) + sin(after)
        b = before**2 - 2 * v + 3 * after - cos(v) + 1
        total += i * (v**2 + 20 * sin(a) ** 2 + log(1 + i * b**2) / log(10))
    return total


def qing(x: Terms) -> Term:
    return sum((v**2 - i) ** 2 for i, v in enumerate(x, 1))


def rastrigin(x: Terms) -> Term:
    return sum(v**2 + 10 - 10 * cos(2 * pi * v) for v in x)


def rosenbrock(x: Terms) -> Term:
    return sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))


def salomon(x: Terms) -> Term:
    r = sqrt(_squares(x) + TINY)
    return 1 - cos(2 * pi * r) + 0.1 * r


def schwefel(x: Terms) -> Term:
    return -sum(v * sin(sqrt(abs(v) + TINY)) for v in x)


def shubert_sum(x: Terms) -> Term:
    return -sum(j * sin((j + 1) * v + j) for v in x for j in range(1, 6))


def styblinski_tang(x: Terms) -> Term:
    return 0.5 * sum(v**4 - 16 * v**2 + 5 * v for v in x)


def trid(x: Terms) -> Term:
    return sum((v - 1) ** 2 for v in x) - sum(a * b for a, b in pairwise(x))


def trigonometric(x: Terms) -> Term:
    base = len(x) - sum(cos(v) for v in x)
    return sum((base + i * (1 - cos(v)) - sin(v)) ** 2 for i, v in enumerate(x, 1))


def wavy(x: Terms) -> Term:
    return 1 - sum(cos(10 * v) * exp(-0.5 * v**2) for v in x) / len(x)


def zakharov(x: Terms) -> Term:
    s = sum(0.5 * i * v for i, v in enumerate(x, 1))
    return _squares(x) + s**2 + s**4
