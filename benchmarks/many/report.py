"""Workloads of the same kinds with other models, which had no part in choosing constants."""

from dataclasses import replace

import numpy as np

from . import measured
from .workload import Draws, Workload


def recovery(draws: Draws) -> Workload:
    def model(t, height, depth, life, *, xp=np):
        return height * (1 - depth * xp.exp(-t / life))

    t = np.array([50, 150, 300, 600, 1000, 1600, 2500, 4000.0])
    truth = draws.height(400, 2000), draws.even(1.7, 1.95), draws.decades(300, 2000)
    return draws.workload(model, t, truth, 20, [(0, 5000), (1, 2.5), (50, 6000)], [1000, 1.8, 900])


def kurtosis(draws: Draws) -> Workload:
    def model(b, height, rate, excess, *, xp=np):
        return height * xp.exp(-b * rate + excess * (b * rate) ** 2 / 6)

    truth = draws.height(400, 1500), draws.even(5e-4, 1.2e-3), draws.even(0.4, 1.1)
    bounds = [(0, 5000), (0, 4e-3), (0, 3)]
    return draws.workload(model, np.linspace(0, 2200, 12), truth, 10, bounds, [800, 8e-4, 0.8])


def hill(draws: Draws) -> Workload:
    def model(c, floor, gain, half, power, *, xp=np):
        return floor + gain / (1 + (half / c) ** power)

    truth = draws.even(0, 0.3), draws.height(0.8, 2), draws.decades(3, 500), draws.even(0.7, 2)
    bounds = [(-1, 2), (0, 5), (0.01, 1e5), (0.2, 6)]
    return draws.workload(model, np.geomspace(0.1, 1e4, 11), truth, 0.04, bounds, [0.1, 1, 40, 1])


def oval_spot(draws: Draws) -> Workload:
    def model(at, peak, x, y, wide, tall, ground, *, xp=np):
        return peak * xp.exp(-(((at[0] - x) / wide) ** 2 + ((at[1] - y) / tall) ** 2) / 2) + ground

    at = np.mgrid[:11, :11].reshape(2, -1).astype(float)
    truth = draws.height(15, 200), draws.even(3, 7), draws.even(3, 7)
    truth += draws.even(0.9, 2), draws.even(0.9, 2), draws.decades(1, 10)
    bounds = [(0, 5000), (0, 10), (0, 10), (0.5, 4), (0.5, 4), (0, 100)]
    return draws.workload(model, at, truth, "poisson", bounds, [60, 5, 5, 1.4, 1.4, 3])


def faint_lifetime(draws: Draws) -> Workload:
    def model(t, height, life, ground, *, xp=np):
        return height * xp.exp(-t / life) + ground

    truth = draws.height(8, 100), draws.even(0.8, 3), draws.decades(0.2, 2)
    bounds = [(0, 1e4), (0.1, 20), (0, 100)]
    return draws.workload(model, np.linspace(0, 20, 100), truth, "poisson", bounds, [30, 2, 0.5])


def uneven_sine(draws: Draws) -> Workload:
    def model(t, height, period, phase, level, *, xp=np):
        return height * xp.cos(2 * np.pi * t / period - phase) + level

    t = np.sort(np.random.default_rng(0).uniform(0, 30, 50))
    truth = draws.height(0.5, 2), draws.decades(1.2, 12), draws.even(0, 6.28), draws.even(9, 11)
    bounds = [(0, 10), (1, 20), (0, 2 * np.pi), (0, 20)]
    noise = draws.decades(0.1, 0.3)
    return draws.workload(model, t, truth, noise, bounds, [1, 4, 3, 10], gaps=0.1)


def gaussians(draws: Draws) -> Workload:
    def model(x, a, at_a, width_a, b, at_b, width_b, floor, slope, *, xp=np):
        first = a * xp.exp(-(((x - at_a) / width_a) ** 2) / 2)
        return first + b * xp.exp(-(((x - at_b) / width_b) ** 2) / 2) + floor + slope * (x - 6560)

    truth = draws.height(20, 100), draws.even(6510, 6570), draws.even(1.5, 4)
    truth += draws.height(10, 50), draws.even(6550, 6610), draws.even(1.5, 4)
    truth += draws.even(5, 20), draws.even(-0.05, 0.05)
    bounds = [(0, 500), (6500, 6620), (0.8, 10)] * 2 + [(-50, 100), (-1, 1)]
    x, start = np.linspace(6500, 6620, 160), [50, 6540, 4, 25, 6580, 4, 10, 0]
    return draws.workload(model, x, truth, 2, bounds, start)


def loose_recovery(draws: Draws) -> Workload:
    return replace(recovery(draws), bounds=[(-1e8, 1e8), (0, 100), (0, 1e6)])


def loose_hill(draws: Draws) -> Workload:
    return replace(hill(draws), bounds=[(-1e3, 1e3), (0, 1e6), (0, 1e9), (0, 50)])


def loose_spot(draws: Draws) -> Workload:
    bounds = [(0, 1e7), (-20, 30), (-20, 30), (0.1, 100), (0.1, 100), (0, 1e6)]
    return replace(oval_spot(draws), bounds=bounds)


INVENTED = [recovery, kurtosis, hill, oval_spot, faint_lifetime, uneven_sine, gaussians]
INVENTED += [loose_recovery, loose_hill, loose_spot]
MEASURED = [measured.mri_tensor, measured.drug_screen, measured.cell_growth]
