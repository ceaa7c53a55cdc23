"""The curves for tuning.

Those up to `roszman` take their forms, and the rough sizes of their parameters and errors, from
NIST's reference problems for nonlinear regression. All data are synthetic.
"""

from math import pi

from numpy import geomspace, linspace

from ..symbolic import atan, exp, expm1, log, log1p, sin, sqrt
from .model import Curve


def _rise(a, k, x):
    return -a * expm1(-k * x)


def _peaks_on_decay(a, k, b, p, v, c, q, w, x):
    return a * exp(-k * x) + b * exp(-(((x - p) / v) ** 2)) + c * exp(-(((x - q) / w) ** 2))


def svensson(level, slope, hump, second, tau, late, t):
    u, v = t / tau, t / late
    short, long = -expm1(-u) / u, -expm1(-v) / v
    return level + slope * short + hump * (short - exp(-u)) + second * (long - exp(-v))


# fmt: off
CURVES = (
    Curve("misra-a", _rise, (240, 5.5e-4), linspace(78, 760, 14), 0.1),
    Curve("misra-c", lambda a, k, x: a * (1 - 1 / sqrt(1 + 2 * k * x)),
          (640, 2.1e-4), linspace(78, 760, 14), 0.06),
    Curve("box-bod", _rise, (210, 0.55), geomspace(1, 10, 6), 17),
    Curve("dan-wood", lambda a, p, x: a * x**p, (0.77, 3.9), linspace(1.3, 1.7, 6), 0.03),
    Curve("chwirut", lambda k, a, b, x: exp(-k * x) / (a + b * x),
          (0.19, 6.1e-3, 0.011), linspace(0.5, 6, 54), 3.3),
    Curve("lanczos",
          lambda a, p, b, q, c, r, x: a * exp(-p * x) + b * exp(-q * x) + c * exp(-r * x),
          (0.095, 1, 0.86, 3, 1.56, 5), linspace(0, 1.15, 24), 3e-5),
    Curve("gauss-apart", _peaks_on_decay,
          (99, 0.0105, 100, 67, 23, 72, 179, 18), linspace(1, 250, 125), 2.3),
    Curve("gauss-blended", _peaks_on_decay,
          (99, 0.011, 101, 112, 23, 74, 148, 20), linspace(1, 250, 125), 2.3),
    Curve("kirby", lambda a, b, c, d, e, x: (a + b * x + c * x**2) / (1 + d * x + e * x**2),
          (1.7, -0.14, 2.6e-3, -1.7e-3, 2.2e-5), linspace(10, 370, 100), 0.16),
    Curve("mgh10", lambda a, b, c, x: a * exp(b / (x + c)),
          (5.6e-3, 6200, 345), linspace(50, 125, 16), 2.6),
    Curve("rat42", lambda a, b, k, x: a / (1 + exp(b - k * x)),
          (72, 2.6, 0.067), linspace(9, 79, 9), 1.2),
    Curve("eckerle", lambda a, w, p, x: a / w * exp(-0.5 * ((x - p) / w) ** 2),
          (1.55, 4.1, 451.5), linspace(420, 480, 35), 7e-3),
    Curve("roszman", lambda a, b, c, d, x: a - b * x - atan(c / (x - d)) / pi,
          (0.2, -6.2e-6, 1200, -180), -geomspace(460, 4900, 25), 5e-3),
    Curve("quadratic-over-cubic",
          lambda a, b, c, d, e, g, x: (a + b * x + c * x**2) / (1 + d * x + e * x**2 + g * x**3),
          (35, -4.2, 0.9, -0.11, 8e-3, 1.5e-4), linspace(0, 60, 60), 0.6),
    Curve("haldane", lambda v, k, inhibition, s: v * s / (k + s + s**2 / inhibition),
          (3.2e-7, 4e-5, 2.5e-3), geomspace(2e-6, 2e-2, 20), 6e-9),
    Curve("hill", lambda low, span, half, p, x: low + span / (1 + (half / x) ** p),
          (120, 4300, 3e-8, 1.4), geomspace(1e-10, 1e-5, 24), 90),
    Curve("gompertz", lambda a, b, k, t: a * exp(-b * exp(-k * t)),
          (5.2e4, 9, 0.045), linspace(0, 150, 30), 600),
    Curve("bateman", lambda a, up, down, t: a * (exp(-down * t) - exp(-up * t)),
          (11, 1.6, 0.085), geomspace(0.25, 24, 11), 0.4),
    Curve("stretched-decay", lambda a, tau, p, c, t: a * exp(-((t / tau) ** p)) + c,
          (0.85, 3e-4, 0.62, 0.04), geomspace(1e-6, 1e-2, 60), 6e-3),
    Curve("ring-down", lambda a, k, w, phase, c, t: a * exp(-k * t) * sin(w * t + phase) + c,
          (2.4, 180, 2100, 0.7, 0.15), linspace(0, 0.015, 90), 0.06),
    Curve("lorentz-on-slope", lambda a, p, w, b, c, x: a / (1 + ((x - p) / w) ** 2) + b + c * x,
          (850, 1330, 45, 120, 0.06), linspace(900, 1800, 90), 14),
    Curve("carreau",
          lambda low, high, tau, p, rate: log(low + high * (1 + (tau * rate) ** 2) ** -p),
          (3.5e-3, 0.053, 3.3, 0.32), geomspace(0.01, 1000, 30), 0.02),
    Curve("diode", lambda a, leak, r, i: a * log1p(i / leak) + r * i,
          (0.045, 2e-11, 0.8), geomspace(1e-8, 0.2, 30), 2e-3),
    Curve("depressed-arc", lambda r0, r, q, p, s: r0 + r / (1 + r * q * s**p),
          (22, 4700, 3e-6, 0.85), 1j * geomspace(1, 1e6, 30), 0.01, relative=True),
    Curve("coated-metal",
          lambda r0, c1, r1, c2, r2, s: r0 + 1 / (c1 * s + 1 / (r1 + r2 / (1 + r2 * c2 * s))),
          (40, 4e-9, 3400, 4e-6, 2.5e5), 1j * geomspace(0.1, 1e7, 40), 0.01, relative=True),
    Curve("series-resonance", lambda r, h, c, w: 1 / sqrt(r**2 + (w * h - 1 / (w * c)) ** 2),
          (15, 2.2e-3, 4.7e-7), geomspace(5e3, 2e5, 50), 6e-4),
    Curve("svensson", svensson,
          (0.042, -0.025, -0.03, 0.045, 1.3, 8.5), geomspace(0.25, 30, 32), 1e-4),
)
# fmt: on
