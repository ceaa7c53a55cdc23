"""The workloads on which `fit_many`'s constants were chosen."""

from dataclasses import replace

import numpy as np

from . import measured
from .workload import Draws, Workload


def relaxation(draws: Draws) -> Workload:
    def model(t, height, life, floor, *, xp=np):
        return height * xp.exp(-t / life) + floor

    truth = draws.height(300, 2000), draws.decades(20, 200), draws.even(0, 50)
    bounds = [(0, 5000), (5, 1000), (0, 500)]
    return draws.workload(model, np.linspace(10, 290, 8), truth, 15, bounds, [1000, 70, 20])


def perfusion(draws: Draws) -> Workload:
    def model(b, height, share, fast, slow, *, xp=np):
        return height * (share * xp.exp(-b * fast) + (1 - share) * xp.exp(-b * slow))

    b = np.array([0, 10, 20, 40, 80, 120, 200, 400, 600, 900.0])
    truth = draws.height(500, 1500), draws.even(0.1, 0.35), draws.decades(0.01, 0.06)
    truth += (draws.even(6e-4, 2e-3),)
    bounds = [(0, 5000), (0, 1), (0.004, 0.3), (0, 0.004)]
    return draws.workload(model, b, truth, 10, bounds, [1000, 0.2, 0.02, 0.001])


def dose(draws: Draws) -> Workload:
    def model(x, bottom, span, middle, slope, *, xp=np):
        return bottom + span / (1 + 10 ** (slope * (x - middle)))

    truth = draws.even(0, 20), draws.height(50, 100), draws.even(-8, -5.5), draws.even(0.6, 2)
    bounds = [(-50, 100), (0, 200), (-10, -3), (0.2, 5)]
    return draws.workload(model, np.linspace(-9.5, -4, 12), truth, 3, bounds, [10, 80, -6.5, 1])


def spot(draws: Draws) -> Workload:
    def model(at, photons, x, y, width, ground, *, xp=np):
        squares = (at[0] - x) ** 2 + (at[1] - y) ** 2
        return photons / (2 * np.pi * width**2) * xp.exp(-squares / (2 * width**2)) + ground

    at = np.mgrid[:9, :9].reshape(2, -1).astype(float)
    truth = draws.height(150, 2000), draws.even(2, 6), draws.even(2, 6), draws.even(0.9, 1.5)
    truth += (draws.decades(0.5, 10),)
    bounds = [(0, 1e4), (0, 8), (0, 8), (0.5, 3), (0.01, 100)]
    return draws.workload(model, at, truth, "poisson", bounds, [500, 4, 4, 1.2, 3])


def lifetimes(draws: Draws) -> Workload:
    def model(t, first, short, second, long, ground, *, xp=np):
        return first * xp.exp(-t / short) + second * xp.exp(-t / long) + ground

    truth = draws.height(200, 1000), draws.even(0.3, 0.7), draws.height(80, 400)
    truth += draws.even(2, 3.5), draws.decades(0.5, 5)
    bounds = [(0, 1e4), (0.05, 1.2), (0, 1e4), (1.2, 10), (0, 100)]
    t = np.linspace(0, 16, 64)
    return draws.workload(model, t, truth, "poisson", bounds, [400, 0.5, 200, 2.5, 2])


def ringing(draws: Draws) -> Workload:
    def model(t, height, decay, frequency, phase, floor, *, xp=np):
        return height * xp.exp(-decay * t) * xp.sin(2 * np.pi * frequency * t + phase) + floor

    truth = draws.height(1, 4), draws.even(0.3, 2), draws.even(2, 20), draws.even(-3, 3)
    truth += (draws.even(-1, 1),)
    bounds = [(0, 10), (0, 5), (0.5, 25), (-np.pi, np.pi), (-5, 5)]
    return draws.workload(model, np.linspace(0, 1, 64), truth, 0.25, bounds, [2, 1, 10, 0, 0])


def lorentzians(draws: Draws) -> Workload:
    def model(x, a, at_a, width_a, b, at_b, width_b, floor, *, xp=np):
        return a / (1 + ((x - at_a) / width_a) ** 2) + b / (1 + ((x - at_b) / width_b) ** 2) + floor

    truth = draws.height(1, 5), draws.even(10, 60), draws.even(1, 4)
    truth += draws.height(1, 5), draws.even(40, 90), draws.even(1, 4), draws.even(0, 1)
    bounds = [(0, 20), (0, 100), (0.5, 10)] * 2 + [(-2, 5)]
    x = np.linspace(0, 100, 128)
    return draws.workload(model, x, truth, 0.15, bounds, [2, 35, 3, 2, 65, 3, 0.5])


def dips(draws: Draws) -> Workload:
    def model(f, level, a, at_a, b, at_b, width, *, xp=np):
        first, second = (1 / (1 + ((f - at) / width) ** 2) for at in (at_a, at_b))
        return level * (1 - a * first - b * second)

    truth = draws.decades(1e5, 2e5), draws.height(0.01, 0.03), draws.even(2.82e9, 2.86e9)
    truth += draws.height(0.01, 0.03), draws.even(2.88e9, 2.92e9), draws.even(3e6, 5e6)
    bounds = [(0, 1e7), *[(0, 1), (2.8e9, 2.94e9)] * 2, (5e5, 5e7)]
    f, start = np.linspace(2.8e9, 2.94e9, 100), [1.5e5, 0.02, 2.84e9, 0.02, 2.9e9, 5e6]
    return draws.workload(model, f, truth, "poisson", bounds, start)


def four_lines(draws: Draws) -> Workload:
    def model(x, *p, xp=np):
        lines = (p[i] * xp.exp(-(((x - p[i + 1]) / p[i + 2]) ** 2)) for i in range(0, 12, 3))
        return sum(lines) + p[12]

    truth, start = [], []
    for at in (20, 40, 60, 80):
        truth += draws.height(1, 5), draws.even(at - 15, at + 15), draws.even(1, 3)
        start += 2, at, 3
    bounds = [(0, 20), (0, 100), (0.5, 10)] * 4 + [(-2, 5)]
    x = np.linspace(0, 100, 200)
    return draws.workload(model, x, [*truth, draws.even(0, 1)], 0.1, bounds, [*start, 0.5])


def loose_relaxation(draws: Draws) -> Workload:
    return replace(relaxation(draws), bounds=[(0, 1e9), (1e-3, 1e6), (-1e6, 1e6)])


def loose_dose(draws: Draws) -> Workload:
    return replace(dose(draws), bounds=[(-1e4, 1e4), (-1e4, 1e4), (-20, 10), (0, 100)])


def loose_round_spot(draws: Draws) -> Workload:
    return replace(spot(draws), bounds=[(0, 1e8), (-50, 50), (-50, 50), (0.01, 50), (0, 1e5)])


def loose_ringing(draws: Draws) -> Workload:
    return replace(ringing(draws), bounds=[(0, 1e4), (0, 1e3), (0, 31), (-10, 10), (-1e4, 1e4)])


def loose_lorentzians(draws: Draws) -> Workload:
    bounds = [(0, 1e6), (-100, 300), (0, 1000)] * 2 + [(-1e6, 1e6)]
    return replace(lorentzians(draws), bounds=bounds)


INVENTED = [relaxation, perfusion, dose, spot, lifetimes, ringing, lorentzians, dips, four_lines]
INVENTED += [loose_relaxation, loose_dose, loose_round_spot, loose_ringing, loose_lorentzians]
MEASURED = [measured.mri_stick, measured.mri_two_sticks]
