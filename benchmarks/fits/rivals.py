"""Fits with a wrong minimum that looks right: its residuals are small, and much like noise.

Either two unlike components start in each other's places, or the data have gaps and the start is
on a neighbouring fringe.
"""

import numpy as np
from numpy import cos, exp, sin
from numpy.random import Generator

from .task import OPEN, PI, Array, Model, Task, bell, between, observed


def _exchanged(
    rng: Generator, model: Model, x: Array, truth: list[float], start: list[float]
) -> Task:
    """The start is also a tenth off. Half of the fits keep their parameters positive."""
    noise = np.ptp(model(x, *truth)) * between(rng, 0.002, 0.012)
    task = observed(rng, model, x, truth, noise, OPEN if rng.random() < 0.5 else (0, np.inf))
    return task._replace(start=start * exp(0.1 * rng.normal(size=len(start))))


def _lorentz(x, height, centre, width):
    return height / (1 + ((x - centre) / width) ** 2)


def _parts(z: Array) -> Array:
    return np.concatenate([z.real, z.imag])


def arcs(rng: Generator) -> Task:
    def model(w, r0, r1, c1, r2, tail, c2):
        s = 1j * w
        return _parts(r0 + r1 / (1 + s * r1 * c1) + 1 / (s * c2 + 1 / (r2 + tail / np.sqrt(s))))

    (r, q), c = rng.uniform(15, 60, 2), between(rng, 3e-6, 3e-5)
    d, tail = c * between(rng, 20, 200), between(rng, 5, 30)
    w = np.geomspace(0.1, 1e6, 36)
    return _exchanged(rng, model, w, [5, r, c, q, tail, d], [5, q, d, r, tail, c])


def unlike_peaks(rng: Generator) -> Task:
    def model(x, a, p, v, b, q, w, level):
        return bell(x, a, p, v) + _lorentz(x, b, q, w) + level

    one = [rng.uniform(2, 6), rng.uniform(3.5, 4.5), rng.uniform(0.4, 0.9)]
    other = [rng.uniform(2, 6), rng.uniform(5.5, 6.5), rng.uniform(0.4, 0.9)]
    return _exchanged(rng, model, np.linspace(2, 8, 40), [*one, *other, 1], [*other, *one, 1])


def stretched(rng: Generator) -> Task:
    def model(t, a, rate, b, life, power):
        return a * exp(-rate * t) + b * exp(-((t / life) ** power))

    (a, b), rate, life = rng.uniform(1, 4, 2), between(rng, 2, 6), between(rng, 4, 12)
    truth, start = [a, rate, b, life, rng.uniform(0.6, 0.85)], [b, 1 / life, a, 1 / rate, 0.8]
    return _exchanged(rng, model, np.geomspace(0.02, 40, 40), truth, start)


def two_orders(rng: Generator) -> Task:
    """The sum has a common factor, so all the parameters are coupled."""

    def model(t, total, share, first, second):
        return total * (share * exp(-first * t) + (1 - share) / (1 + second * t))

    share, slow = rng.uniform(0.3, 0.7), between(rng, 0.1, 0.3)
    fast = slow * between(rng, 8, 30)
    truth, start = [5, share, fast, slow], [5, 1 - share, slow, fast]
    return _exchanged(rng, model, np.linspace(0, 12, 40), truth, start)


def relaxations(rng: Generator) -> Task:
    def model(w, high, a, tau, b, theta, power):
        return _parts(high + a / (1 + 1j * w * tau) + b / (1 + (1j * w * theta) ** power))

    (a, b), tau = rng.uniform(5, 20, 2), between(rng, 1e-5, 1e-4)
    theta, power = tau * between(rng, 15, 100), rng.uniform(0.8, 0.93)
    truth, start = [3, a, tau, b, theta, power], [3, b, theta, a, tau, 0.9]
    return _exchanged(rng, model, np.geomspace(10, 1e6, 25), truth, start)


def two_sites(rng: Generator) -> Task:
    def model(c, a, b, half, other_half, slope):
        return a * c / (half + c) + b / (1 + (other_half / c) ** slope)

    (a, b), low = rng.uniform(20, 60, 2), between(rng, 0.03, 0.2)
    high = low * between(rng, 30, 200)
    truth, start = [a, b, low, high, rng.uniform(1.3, 2)], [b, a, high, low, 1.2]
    return _exchanged(rng, model, np.geomspace(3e-3, 300, 36), truth, start)


def two_steps(rng: Generator) -> Task:
    def model(t, a, p, v, b, q, w):
        return a / (1 + exp((p - t) / v)) + b * exp(-exp((q - t) / w))

    one = [rng.uniform(2, 6), rng.uniform(8, 12), rng.uniform(1, 2)]
    other = [rng.uniform(2, 6), rng.uniform(22, 28), rng.uniform(1.5, 3)]
    return _exchanged(rng, model, np.linspace(0, 40, 50), [*one, *other], [*other, *one])


def spin_echo(rng: Generator) -> Task:
    def model(t, a, rigid, b, mobile, level):
        return a * exp(-((t / rigid) ** 1.4)) + b * exp(-t / mobile) + level

    (a, b), short = rng.uniform(1, 4, 2), between(rng, 0.5, 1.5)
    long = short * between(rng, 6, 15)
    truth, start = [a, short, b, long, 0.3], [b, long, a, short, 0.3]
    return _exchanged(rng, model, np.linspace(0, 30, 60), truth, start)


def _runs(rng: Generator, count: int) -> tuple[Array, float]:
    """Times in so many short runs about 100 apart, and a frequency that one run shows roughly."""
    begins = 100 * np.arange(count) + rng.uniform(0, 4, count)
    t = np.repeat(begins, 60 // count) + between(rng, 7, 16) * rng.random(60 // count * count)
    return np.sort(t), rng.uniform(0.15, 0.4)


def _beside(
    rng: Generator, model: Model, t: Array, truth: list[float], bounds: tuple, as_period: bool
) -> Task:
    """The second parameter starts a fringe or two away. A quarter of the fits have no start."""
    task, start = observed(rng, model, t, truth, between(rng, 0.05, 0.15), bounds), np.array(truth)
    shift = 0.01 * rng.choice([-2, -1, 1, 2])
    start[1] = 1 / (1 / start[1] + shift) if as_period else start[1] + shift
    return task if rng.random() < 0.25 else task._replace(start=start)


def bursts(rng: Generator) -> Task:
    def model(t, height, frequency, phase, level):
        return height * sin(2 * PI * frequency * t + phase) + level

    t, frequency = _runs(rng, 2)
    box = [0, 0.01, -2 * PI, -5], [10, 0.5, 2 * PI, 5]
    return _beside(rng, model, t, [1, frequency, rng.uniform(-PI, PI), 0.2], box, False)


def seasons(rng: Generator) -> Task:
    def model(t, a, period, b, level):
        return a * sin(2 * PI * t / period) + b * cos(2 * PI * t / period) + level

    (t, frequency), angle = _runs(rng, rng.integers(3, 6)), rng.uniform(-PI, PI)
    box = [-5, 2, -5, -5], [5, 50, 5, 5]
    return _beside(rng, model, t, [cos(angle), 1 / frequency, sin(angle), 1], box, True)


def fading(rng: Generator) -> Task:
    def model(t, height, frequency, phase, life):
        return height * exp(-t / life) * cos(2 * PI * frequency * t + phase)

    t, frequency = _runs(rng, rng.integers(2, 4))
    box = [0, 0.01, -PI, 10], [10, 0.5, PI, 5000]
    return _beside(rng, model, t, [1.5, frequency, rng.uniform(-PI, PI), 300], box, False)


def orbit(rng: Generator) -> Task:
    def model(t, speed, period, epoch, overtone, level):
        angle = 2 * PI * (t - epoch) / period
        return speed * (cos(angle) + overtone * cos(2 * angle)) + level

    t, frequency = _runs(rng, rng.integers(2, 5))
    box = [0, 2, -10, 0, -5], [10, 20, 10, 0.6, 5]
    return _beside(rng, model, t, [1, 1 / frequency, rng.uniform(-2, 2), 0.25, 0.5], box, True)


def drifting(rng: Generator) -> Task:
    def model(t, height, frequency, phase, level, drift):
        return height * cos(2 * PI * frequency * t - phase) + level + drift * t

    t, frequency = _runs(rng, rng.integers(2, 5))
    box = [0, 0.05, 0, -5, -1], [10, 0.5, 2 * PI, 5, 1]
    return _beside(rng, model, t, [1, frequency, rng.uniform(0, 2 * PI), 1, 0.003], box, False)


def interferometer(rng: Generator) -> Task:
    def model(t, height, frequency, phase):
        return 2 * height * cos(PI * frequency * t + phase) ** 2

    t, frequency = _runs(rng, rng.integers(2, 4))
    box = [0, 0.05, -PI], [10, 0.5, PI]
    return _beside(rng, model, t, [1, frequency, rng.uniform(-1.5, 1.5)], box, False)


RIVALS = {
    "tune": (arcs, unlike_peaks, stretched, two_orders, bursts, seasons, fading),
    "report": (relaxations, two_sites, two_steps, spin_echo, orbit, drifting, interferometer),
}
