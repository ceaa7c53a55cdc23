"""The curves for the report.

Those up to `bennett` take their forms, and the rough sizes of their parameters and errors, from
NIST's reference problems for nonlinear regression. All data are synthetic.
"""

from math import pi

from numpy import array, geomspace, linspace, repeat, tile

from ..symbolic import cos, exp, expm1, log, sin, sqrt
from .model import Curve


def _cubic_over_cubic(a, b, c, d, e, g, h, x):
    return (a + b * x + c * x**2 + d * x**3) / (1 + e * x + g * x**2 + h * x**3)


def _cycles(mean, a, b, first, c, d, second, e, g, month):
    year, u, v = 2 * pi / 12 * month, 2 * pi * month / first, 2 * pi * month / second
    return mean + a * cos(year) + b * sin(year) + c * cos(u) + d * sin(u) + e * cos(v) + g * sin(v)


def _pseudo_voigt(a, b, p, w, c, x):
    z2 = ((x - p) / w) ** 2
    return a / (1 + z2) + b * exp(-log(2) * z2) + c


def _size_modes(a, p, v, b, q, w, d):
    return a * exp(-0.5 * (log(d / p) / v) ** 2) + b * exp(-0.5 * (log(d / q) / w) ** 2)


def _fano(a, q, p, w, c, x):
    z = (x - p) / w
    return a * (q + z) ** 2 / (1 + z**2) + c


def _two_waves(a, k, s, b, r, u, t):
    return a / (1 + exp(k * (s - t))) + b / (1 + exp(r * (u - t)))


def _two_diodes(first, a, second, b, shunt, v):
    return log(first * expm1(v / a) + second * expm1(v / b) + v / shunt)


_AGEING = array([repeat(geomspace(1, 64, 8), 8), tile([180, 225, 250, 275], 16)])

# fmt: off
CURVES = (
    Curve("misra-b", lambda a, k, x: a * (1 - 1 / (1 + k * x / 2) ** 2),
          (340, 3.9e-4), linspace(78, 760, 14), 0.08),
    Curve("misra-d", lambda a, k, x: a * k * x / (1 + k * x),
          (440, 3e-4), linspace(78, 760, 14), 0.07),
    Curve("mgh09", lambda a, b, c, d, x: a * (x**2 + b * x) / (x**2 + c * x + d),
          (0.19, 0.19, 0.12, 0.14), geomspace(0.0625, 4, 11), 3e-3),
    Curve("mgh17", lambda c, a, b, p, q, x: c + a * exp(-p * x) + b * exp(-q * x),
          (0.375, 1.94, -1.46, 0.013, 0.022), linspace(0, 320, 33), 1.4e-3),
    Curve("hahn", _cubic_over_cubic,
          (1.08, -0.123, 4.1e-3, -1.43e-6, -5.8e-3, 2.4e-4, -1.23e-7), geomspace(14, 850, 120),
          0.08),
    Curve("thurber", _cubic_over_cubic,
          (1288, 1491, 583, 75.4, 0.966, 0.398, 0.0497), linspace(-3, 2.2, 37), 14),
    Curve("nelson", lambda a, b, k, weeks, heat: a - b * weeks * exp(-k * heat),
          (2.6, 5.6e-9, -0.058), _AGEING, 0.17),
    Curve("enso", _cycles,
          (10.5, 3.1, 0.53, 44, -1.6, 0.53, 27, 0.21, 1.5), linspace(1, 168, 168), 2.2),
    Curve("rat43", lambda a, b, k, p, x: a * (1 + exp(b - k * x)) ** (-1 / p),
          (700, 5.3, 0.76, 1.3), linspace(1, 15, 15), 28),
    Curve("bennett", lambda a, b, p, x: a * (b + x) ** (-1 / p),
          (-2500, 47, 0.93), linspace(7.4, 12.3, 100), 1.9e-3),
    Curve("planck", lambda a, heat, microns: a / (microns**5 * expm1(14388 / (microns * heat))),
          (3.7e4, 2900), linspace(0.4, 5, 40), 4),
    Curve("arrhenius", lambda a, p, e, heat: a * heat**p * exp(-e / heat),
          (2e-17, 1.9, 1500), linspace(250, 2000, 25), 0.04, relative=True),
    Curve("morse-curve", lambda depth, k, r0, c, r: depth * expm1(k * (r0 - r)) ** 2 + c,
          (0.17, 1.9, 0.74, -1.17), linspace(0.45, 3, 30), 1e-3),
    Curve("sersic", lambda a, r0, p, sky, r: a * exp(-((r / r0) ** (1 / p))) + sky,
          (2.6e4, 0.35, 2.5, 12), geomspace(0.3, 200, 45), 0.03, relative=True),
    Curve("toth", lambda a, k, p, x: a * k * x / (1 + (k * x) ** p) ** (1 / p),
          (5.4, 3e-4, 0.55), geomspace(50, 1e6, 22), 0.04),
    Curve("diffusion-triplet",
          lambda a, tau, b, fast, t: a * (1 + b * exp(-t / fast)) / (1 + t / tau),
          (0.08, 2.4e-4, 0.3, 3e-6), geomspace(2e-7, 0.1, 80), 1e-3),
    Curve("sellmeier",
          lambda a, p, b, q, x: sqrt(1 + a * x**2 / (x**2 - p) - b * x**2 / (q - x**2)),
          (1.1, 8e-3, 0.9, 98), geomspace(0.25, 3.7, 40), 5e-5),
    Curve("van-genuchten",
          lambda dry, span, k, p, h: dry + span * (1 + (k * h) ** p) ** (1 / p - 1),
          (0.07, 0.36, 0.02, 1.6), geomspace(1, 1.5e4, 20), 5e-3),
    Curve("weibull-growth", lambda top, span, k, p, t: top - span * exp(-k * t**p),
          (70, 62, 1e-4, 2.4), linspace(5, 80, 16), 1.2),
    Curve("two-waves", _two_waves,
          (3.2e4, 0.16, 45, 8.5e4, 0.07, 160), linspace(0, 240, 80), 700),
    Curve("pseudo-voigt", _pseudo_voigt,
          (1500, 2600, 28.4, 0.35, 90), linspace(25, 32, 100), 35),
    Curve("size-modes", _size_modes,
          (9000, 2.5e-8, 0.45, 2200, 1.6e-7, 0.55), geomspace(5e-9, 1e-6, 64), 120),
    Curve("fano", _fano, (0.4, -2.2, 60.1, 0.6, 1.3), linspace(55, 65, 80), 0.04),
    Curve("two-diodes", _two_diodes,
          (2e-12, 0.026, 4e-8, 0.052, 5e4), linspace(0.02, 0.68, 45), 0.015),
    Curve("randles-warburg", lambda r0, r, c, w, s: r0 + 1 / (c * s + 1 / (r + w / sqrt(s))),
          (18, 260, 2.5e-5, 140), 1j * geomspace(0.05, 1e5, 35), 0.01, relative=True),
    Curve("three-arcs",
          lambda r0, a, p, b, q, c, r, s: r0 + a / (1 + p * s) + b / (1 + q * s) + c / (1 + r * s),
          (0.021, 6e-3, 2e-4, 0.012, 9e-3, 0.03, 1.4), 1j * geomspace(0.05, 1e5, 40), 3e-3,
          relative=True),
    Curve("real-inductor", lambda r, h, c, loss, s: 1 / (1 / (r + h * s) + c * s + 1 / loss),
          (0.35, 4.7e-5, 1.2e-11, 3e4), 1j * geomspace(1e3, 1e9, 45), 0.02, relative=True),
)
# fmt: on
