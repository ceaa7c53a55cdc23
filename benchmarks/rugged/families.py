"""Random instances of the kinds of rugged problem that engineers have. All data are synthetic."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks.problems.case import Array


class Boxed(NamedTuple):
    fun: Callable[[Array], float]
    lower: Array
    upper: Array
    residuals: Callable[[Array], Array] | None = None  # if it can also be given as a fit


def dispatch(
    rng: np.random.Generator, units: int, hours: int = 1, penalty: int = 1000, idle: int = 0
) -> Boxed:
    """Fuel costs with valve points, and penalties for missing the demand or ramping too fast."""
    low = rng.uniform(20, 150, units)
    low[:idle] = 0  # these units can be shut down
    high = low + rng.uniform(80, 400, units)
    linear, square = rng.uniform(6, 12, units), rng.uniform(2e-4, 5e-3, units)
    height, pitch = rng.uniform(100, 300, units), rng.uniform(0.035, 0.09, units)
    load = 0.6 + 0.2 * np.sin(0.5 * np.arange(hours))
    demand, ramp = low.sum() + load * (high - low).sum(), 0.25 * (high - low)

    def fun(x: Array) -> float:
        p = x.reshape(hours, units)
        fuel = p * (linear + square * p) + height * np.abs(np.sin(pitch * (p - low)))
        missed = np.abs(p.sum(axis=1) - demand).sum()
        if hours > 1:
            missed += np.maximum(np.abs(p[1:] - p[:-1]) - ramp, 0).sum()
        return float(fuel.sum() + penalty * missed)

    return Boxed(fun, np.tile(low, hours), np.tile(high, hours))


def reservoirs(rng: np.random.Generator, dams: int, hours: int) -> Boxed:
    """The fuel for what a chain of dams leaves of the demand, by the water that each releases.

    There are penalties for levels beyond their limits, and for ending with other levels.
    """
    inflow = rng.uniform(2, 6, dams) + rng.uniform(-1, 1, (hours, dams))
    usual, level = inflow.mean(axis=0).cumsum(), rng.uniform(80, 160, dams)
    head = rng.uniform(6, 10, dams)
    load = 1.3 + 0.5 * np.sin(2 * np.pi * np.arange(hours) / hours + rng.uniform(0, 6))
    demand = 2 * load * head.dot(usual)

    def fun(x: Array) -> float:
        release = x.reshape(hours, dams)
        net = inflow - release
        net[:, 1:] += release[:, :-1]
        change = net.cumsum(axis=0)
        power = head * (1 + change / level) * release * (1.25 - 0.25 * release / usual)
        rest = demand - power.sum(axis=1)
        fuel = rest * (20 + 0.01 * rest) + 400 * np.abs(np.sin(0.06 * rest))
        missed = np.maximum(np.abs(change) - 0.2 * level, 0).sum() + np.abs(change[-1]).sum()
        return float(fuel.sum() + 1e4 * missed)

    return Boxed(fun, np.tile(0.4 * usual, hours), np.tile(1.9 * usual, hours))


def modulation(rng: np.random.Generator, stages: int) -> Boxed:
    """The misfit of a wave whose phase is another such wave, by their heights and frequencies."""
    t = np.linspace(0, 5, 80)

    def wave(x: Array) -> Array:
        y = 0 * t
        for height, rate in x.reshape(stages, 2)[::-1]:
            y = height * np.sin(rate * t + y)
        return y

    data = wave(rng.uniform([0.8, 2] * stages, [2, 5] * stages))
    side = np.full(2 * stages, 6.0)
    return Boxed(
        lambda x: float(((wave(x) - data) ** 2).sum()), -side, side, lambda x: wave(x) - data
    )


def cluster(rng: np.random.Generator, atoms: int) -> Boxed:
    """The energy of atoms that attract one another by a Morse potential of short range."""
    stiffness, side = rng.uniform(5, 8), np.full(3 * atoms, 2.0)

    def fun(x: Array) -> float:
        decay = np.exp(stiffness * (1 - pdist(x.reshape(atoms, 3))))
        return float(decay.dot(decay - 2))

    return Boxed(fun, -side, side)


def tour(rng: np.random.Generator, legs: int) -> Boxed:
    """The impulses for visiting moving bodies in a harmonic field, with a manoeuvre in each leg.

    The variables are the date of launch and, for each leg, its time, the share of that before the
    manoeuvre, and the angle at which it leaves the body. A flyby keeps the relative speed.
    """
    radii = np.sort(rng.uniform(1, 3, legs + 1)).tolist()
    phases = rng.uniform(0, 2 * math.pi, legs + 1).tolist()

    def body(k: int, t: float) -> tuple[complex, complex]:
        rate = radii[k] ** -1.5
        place = cmath.rect(radii[k], phases[k] + rate * t)
        return place, 1j * rate * place

    def fun(x: Array) -> float:
        t, *rest = x.tolist()
        (place, velocity), speed, total = body(0, t), 0.3, 0.3
        for k in range(legs):
            time, share, angle = rest[3 * k : 3 * k + 3]
            velocity += cmath.rect(speed, angle)
            cos, sin = math.cos(share * time), math.sin(share * time)
            middle, before = place * cos + velocity * sin, velocity * cos - place * sin
            t += time
            place, velocity = body(k + 1, t)
            cos, sin = math.cos((1 - share) * time), math.sin((1 - share) * time)
            after = (place - middle * cos) / sin
            total += abs(after - before)
            speed = abs(after * cos - middle * sin - velocity)
        return total + speed

    lower, upper = [0] + [0.5, 0.01, -math.pi] * legs, [30] + [9, 0.95, math.pi] * legs
    return Boxed(fun, np.array(lower, float), np.array(upper, float))


def _reflection(fresnel: Array, phases: Array) -> Array:
    """Parratt's recursion, from the substrate up. There is one more interface than layers."""
    r = fresnel[-1]
    for interface, phase in zip(fresnel[-2::-1], phases[::-1], strict=True):
        r = r * phase
        r = (interface + r) / (1 + interface * r)
    return np.abs(r) ** 2


def coating(rng: np.random.Generator, layers: int) -> Boxed:
    """The thicknesses of a stack that reflects one band and passes another, by its worst error."""
    index = np.array([1.0, *[rng.uniform(2.1, 2.4), 1.45] * (layers // 2), 1.52])
    fresnel = ((index[:-1] - index[1:]) / (index[:-1] + index[1:]))[:, None]
    edge = rng.uniform(520, 600)
    waves = np.r_[np.linspace(420, edge - 20, 12), np.linspace(edge + 20, 750, 12)]
    rates, wanted = 4j * np.pi * index[1:-1, None] / waves, waves > edge

    def fun(x: Array) -> float:
        return float(100 * np.abs(_reflection(fresnel, np.exp(rates * x[:, None])) - wanted).max())

    return Boxed(fun, np.zeros(layers), np.full(layers, 250.0))


def reflectivity(rng: np.random.Generator, layers: int) -> Boxed:
    """The mean absolute misfit, in per cent, of a film's thicknesses, densities and roughnesses."""
    q = np.linspace(0.02, 0.3, 60)
    lower, upper = np.repeat([20.0, 5.0, 1.0], layers), np.repeat([250.0, 60.0, 8.0], layers)

    def curve(x: Array) -> Array:
        thickness, density, roughness = x.reshape(3, layers, 1)
        k = np.sqrt(q**2 / 4 - 4e-6 * np.pi * np.vstack([0, density, 20]) + 1e-9j)
        blur = np.exp(-2 * k[:-1] * k[1:] * np.vstack([roughness, 3]) ** 2)
        fresnel = blur * (k[:-1] - k[1:]) / (k[:-1] + k[1:])
        return np.log(_reflection(fresnel, np.exp(2j * k[1:-1] * thickness)))

    data = curve(rng.uniform(lower, upper)) + 0.05 * rng.standard_normal(q.size)

    def residuals(x: Array) -> Array:
        return curve(x) - data

    return Boxed(lambda x: float(100 * np.abs(residuals(x)).mean()), lower, upper, residuals)


def antenna(rng: np.random.Generator, n: int) -> Boxed:
    """The highest side lobe, in per cent, of a symmetric array with these gaps between elements."""
    angles = 2 * np.pi * np.linspace(rng.uniform(0.7, 0.9) / n, 1, 6 * n)[:, None]

    def fun(x: Array) -> float:
        return float(100 / n * np.abs(np.cos(angles * (x.cumsum() - x[0] / 2)).sum(axis=1)).max())

    return Boxed(fun, np.full(n, 0.4), np.full(n, 1.5))


def ackley(rng: np.random.Generator, n: int) -> Boxed:
    centre = rng.uniform(-20, 20, n)

    def fun(x: Array) -> float:
        d = x - centre
        ripples = math.exp(np.cos(2 * np.pi * d).sum() / n)
        return 20 + math.e - 20 * math.exp(-0.2 * math.sqrt(d.dot(d) / n)) - ripples

    return Boxed(fun, np.full(n, -32.768), np.full(n, 32.768))
