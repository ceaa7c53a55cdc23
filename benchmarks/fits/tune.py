"""The models for tuning."""

import numpy as np
from numpy import cos, exp, sin
from numpy.random import Generator

from .task import PI, Easy, Task, bell, between, observed


def _sine(t, height, frequency, phase, level):
    return height * sin(frequency * t + phase) + level


def _wave(t, height, period, phase, level):
    return height * sin(2 * PI * t / period + phase) + level


def _ringing(t, height, rate, frequency, phase):
    return height * exp(-rate * t) * cos(frequency * t + phase)


def _line(x, height, centre, width, level):
    return bell(x, height, centre, width) + level


def _two_lines(x, a, p, v, b, q, w, level):
    return bell(x, a, p, v) + bell(x, b, q, w) + level


def _decay(t, height, rate, level):
    return height * exp(-rate * t) + level


def sine(rng: Generator) -> Task:
    t, frequency = np.linspace(0, 10, 1200), 2 * PI * between(rng, 20, 400) / 10
    truth = [2, frequency, rng.uniform(-PI, PI), 1]
    return observed(rng, _sine, t, truth, between(rng, 0.1, 2), ([0, 0, -PI, -9], [9, 300, PI, 9]))


def period(rng: Generator) -> Task:
    t = np.sort(rng.uniform(0, 700, 300))
    truth = [5, 700 / between(rng, 20, 300), rng.uniform(-PI, PI), 20]
    return observed(rng, _wave, t, truth, 1, ([0, 2, -PI, 0], [50, 400, PI, 50]))


def nightly(rng: Generator) -> Task:
    """Observations at about the same hour give each period strong aliases."""
    t = np.sort(rng.choice(100, 60, replace=False)) + 0.04 * rng.normal(size=60)
    truth = [1, between(rng, 0.45, 5), rng.uniform(-PI, PI), 12]
    return observed(rng, _wave, t, truth, 0.05, ([0, 0.4, -PI, 0], [5, 20, PI, 30]))


def ringing(rng: Generator) -> Task:
    t = np.linspace(0, 1, 800)
    truth = [3, between(rng, 1, 6), 2 * PI * between(rng, 20, 300), rng.uniform(-PI, PI)]
    return observed(rng, _ringing, t, truth, 0.2, ([0, 0, 0, -PI], [100, 100, 2200, PI]))


def two_tones(rng: Generator) -> Task:
    def model(t, a, p, u, b, q, v):
        return a * sin(p * t + u) + b * sin(q * t + v)

    t, (p, q) = np.sort(rng.uniform(0, 10, 400)), rng.uniform(12, 95, 2)
    truth = [2, p, rng.uniform(-PI, PI), between(rng, 0.3, 2), q, rng.uniform(-PI, PI)]
    return observed(rng, model, t, truth, 0.4, ([0, 1, -PI] * 2, [10, 100, PI] * 2))


def line(rng: Generator) -> Task:
    x = np.arange(4000, 6000.0)
    truth = [between(rng, 6, 60), rng.uniform(4050, 5950), between(rng, 1, 3), 30]
    return observed(rng, _line, x, truth, 1, ([0, 4000, 0.3, 0], [1000, 6000, 50, 100]))


def two_lines(rng: Generator) -> Task:
    x, (p, q) = np.arange(1000.0), rng.uniform(20, 980, 2)
    truth = [400, p, between(rng, 1, 3), between(rng, 25, 100), q, between(rng, 1, 3), 20]
    return observed(
        rng, _two_lines, x, truth, 5, ([0, 0, 0.1] * 2 + [0], [1e4, 999, 20] * 2 + [99])
    )


def growth(rng: Generator) -> Task:
    """The rate has the other sign than the default start, so a descent heads for a = -c."""
    t = np.linspace(0, between(rng, 20, 400), rng.integers(6, 30))
    truth = [between(rng, 20, 500), -rng.uniform(0.5, 2) / t[-1], rng.uniform(-80, 80)]
    task = observed(rng, _decay, t, truth, 0.02 * truth[0], (-np.inf, np.inf))
    return task._replace(start=np.ones(3))


HARD = (sine, period, nightly, ringing, two_tones, line, two_lines, growth)
EASY = {
    "rate": Easy(lambda t, k: exp(-k * t), [0.4], (0, 10)),
    "decay": Easy(_decay, [2.5, 0.7, 0.5], (0, 10)),
    "saturation": Easy(lambda s, top, half: top * s / (half + s), [40, 0.7], (0, 10)),
    "peak": Easy(_line, [25, 6, 0.9, 2], (0, 10)),
    "logistic": Easy(lambda t, a, k, mid: a / (1 + exp(k * (mid - t))), [900, 0.2, 30], (0, 60)),
    "ringing": Easy(_ringing, [2, 0.3, 3, 0.5], (0, 10)),
    "two peaks": Easy(_two_lines, [5, 3, 0.7, 3, 7, 1, 1], (0, 10)),
    "two decays": Easy(
        lambda t, a, p, b, q: a * exp(-p * t) + b * exp(-q * t), [30, 2, 9, 0.2], (0, 10)
    ),
    "output": Easy(lambda x, a, p, q: a * x[0] ** p * x[1] ** q, [3, 0.3, 0.6], (1, 20), 2),
}
