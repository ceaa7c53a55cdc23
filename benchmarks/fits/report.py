"""The models for published figures. Nothing is tuned on them."""

import numpy as np
from numpy import cos, exp, sin
from numpy.random import Generator

from .task import PI, Easy, Task, bell, between, observed


def _lorentz(x, height, centre, width):
    return height / (1 + ((x - centre) / width) ** 2)


def hum(rng: Generator) -> Task:
    def model(t, a, b, hertz, level, drift):
        return a * sin(2 * PI * hertz * t) + b * cos(2 * PI * hertz * t) + level + drift * t

    t = np.arange(1000) / 500
    truth = [*rng.uniform(0.5, 2, 2), between(rng, 10, 200), 4, -1]
    return observed(rng, model, t, truth, 0.5, ([-20, -20, 1, -50, -50], [20, 20, 240, 50, 50]))


def fringes(rng: Generator) -> Task:
    def model(x, mean, contrast, spacing, shift):
        return mean * (1 + contrast * cos(2 * PI * x / spacing + shift))

    x = np.arange(1024.0)
    truth = [800, rng.uniform(0.2, 0.8), 1024 / between(rng, 20, 300), rng.uniform(0, 2 * PI)]
    return observed(rng, model, x, truth, 40, ([0, 0, 3, 0], [5000, 1, 500, 2 * PI]))


def pulsation(rng: Generator) -> Task:
    def model(t, mean, first, second, period, phase):
        angle = 2 * PI * t / period + phase
        return mean + first * sin(angle) + second * sin(2 * angle)

    t = np.sort(rng.uniform(0, 200, 150))
    truth = [14, 0.4, 0.12, 200 / between(rng, 20, 180), rng.uniform(-PI, PI)]
    return observed(rng, model, t, truth, 0.04, ([10, 0, -1, 1, -PI], [20, 2, 1, 50, PI]))


def packet(rng: Generator) -> Task:
    def model(t, height, centre, width, frequency, phase):
        return bell(t, height, centre, width) * sin(frequency * t + phase)

    t = np.linspace(0, 100, 1000)
    truth = [1, rng.uniform(30, 70), rng.uniform(8, 20), between(rng, 3, 25), rng.uniform(-PI, PI)]
    return observed(rng, model, t, truth, 0.15, ([0, 0, 1, 0.1, -PI], [10, 100, 50, 30, PI]))


def absorption(rng: Generator) -> Task:
    def model(x, level, slope, depth, centre, width):
        return (level + slope * (x - 650)) * (1 - _lorentz(x, depth, centre, width))

    x = np.linspace(600, 700, 1500)
    truth = [200, 0.5, rng.uniform(0.1, 0.6), rng.uniform(603, 697), between(rng, 0.07, 0.2)]
    return observed(rng, model, x, truth, 2, ([0, -9, 0, 600, 0.01], [1e3, 9, 1, 700, 5]))


def line_on_decay(rng: Generator) -> Task:
    def model(x, level, scale, area, centre, width):
        return level * exp(-x / scale) + bell(x, area / width, centre, width)

    x = np.arange(1500.0)
    truth = [300, 500, between(rng, 80, 500), rng.uniform(30, 1470), between(rng, 1, 3)]
    return observed(rng, model, x, truth, 4, ([0, 10, 0, 0, 0.5], [1e4, 1e4, 1e4, 1500, 30]))


def three_lines(rng: Generator) -> Task:
    def model(x, a, p, b, q, c, r, width):
        return _lorentz(x, a, p, width) + _lorentz(x, b, q, width) + _lorentz(x, c, r, width)

    x, (p, q, r) = np.linspace(0, 12, 800), rng.uniform(0.3, 11.7, 3)
    truth = [9, p, 3, q, 1, r, between(rng, 0.015, 0.04)]
    return observed(rng, model, x, truth, 0.1, ([0] * 6 + [0.005], [50, 12] * 3 + [0.5]))


def power_law(rng: Generator) -> Task:
    """The power has the other sign than the default start."""
    x = np.geomspace(1, between(rng, 30, 1000), rng.integers(8, 30))
    truth = [between(rng, 10, 1000), -rng.uniform(0.2, 0.8), rng.uniform(-50, 50)]
    task = observed(rng, lambda x, a, p, c: a * x**p + c, x, truth, 0.3, (-np.inf, np.inf))
    return task._replace(start=np.ones(3))


HARD = (hum, fringes, pulsation, packet, absorption, line_on_decay, three_lines, power_law)
EASY = {
    "diffusion": Easy(lambda t, d: 1 / np.sqrt(1 + d * t), [0.8], (0, 30)),
    "charging": Easy(lambda t, top, tau: top * (1 - exp(-t / tau)), [12, 3e-3], (0, 0.02)),
    "activation": Easy(lambda t, a, e: a * exp(-e / t), [2e3, 1500], (280, 600)),
    "dose": Easy(lambda d, a, b, h, p: a + b / (1 + (d / h) ** p), [5, 90, 12, 2], (0.5, 60)),
    "resonance": Easy(lambda x, a, p, w, c: _lorentz(x, a, p, w) + c, [7, 50, 6, 1], (10, 90)),
    "gompertz": Easy(lambda t, a, b, k: a * exp(-b * exp(-k * t)), [300, 6, 0.15], (0, 50)),
    "seasons": Easy(
        lambda t, a, w, u, b, c: a * cos(w * t + u) + b * t + c, [8, 6.3, 1, 2, 11], (0, 3)
    ),
    "uptake": Easy(lambda t, a, p, q: a * (exp(-q * t) - exp(-p * t)), [11, 1.2, 0.15], (0, 20)),
    "spot": Easy(
        lambda x, a, p, q, w, c: bell(x[0], a, p, w) * bell(x[1], 1, q, w) + c,
        [50, 4, 6, 2, 3],
        (0, 10),
        2,
    ),
}
