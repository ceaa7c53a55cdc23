"""How often `curve_fit` warns of a right fit: `python -m benchmarks.ordinary_fits`.

Each model is fitted to noisy data in three ways that people write: from a rough start, from a
start within loose bounds, and with errors and a generous `maxfev` too. A fit is right if its sum
of squares is as low as SciPy's from the true parameters. The data determine every parameter, so
any warning about a right fit is a false alarm.
"""

import argparse
import math
import statistics
import warnings
from collections import Counter

import numpy as np
from scipy import optimize, special
from scipy.integrate import odeint

import bgo


def bell(x, height, centre, width):
    return height * np.exp(-((x - centre) ** 2) / (2 * width**2))


def two_bells(x, a, m, s, b, n, u):
    return bell(x, a, m, s) + bell(x, b, n, u)


def normal_density(x, area, mean, variance):
    return area / math.sqrt(2 * math.pi * variance) * np.exp(-((x - mean) ** 2) / (2 * variance))


def growth(t, rate, capacity):
    return odeint(lambda y, _: rate * y * (1 - y / capacity), 2.0, t)[:, 0]


def hill(dose, bottom, top, half, slope):
    return bottom + (top - bottom) / (1 + (half / dose) ** slope)


def spot(xy, height, x, y, width):
    return height * np.exp(-((xy[0] - x) ** 2 + (xy[1] - y) ** 2) / (2 * width**2))


def resonance(f, height, centre, q):
    return height / np.sqrt(1 + q**2 * (f / centre - centre / f) ** 2)


def ringing(t, height, rate, frequency, phase):
    return height * np.exp(-rate * t) * np.cos(frequency * t + phase)


def span(low, high, count):
    return np.linspace(low, high, count)


GRID = np.reshape(np.meshgrid(span(0, 9, 10), span(0, 9, 10)), (2, -1))

# The model, xdata and the true parameters.
MODELS = {
    "line": (lambda x, a, b: a * x + b, span(0, 10, 8), [2.5, 4]),
    "line in Unix time": (lambda x, a, b: a * x + b, span(1.7e9, 1.7001e9, 50), [1e-4, -1.69e5]),
    "parabola": (lambda x, a, b, c: a * x**2 + b * x + c, span(-3, 5, 25), [1.5, -2, 7]),
    "one rate": (lambda t, k: np.exp(-k * t), span(0, 8, 15), [0.4]),
    "decay": (lambda t, a, k, c: a * np.exp(-k * t) + c, span(0, 4, 50), [2.5, 1.3, 0.5]),
    "nanoseconds": (lambda t, a, tau: a * np.exp(-t / tau), span(0, 5e-8, 60), [3e-6, 1.2e-8]),
    "two decays": (
        lambda t, a, k, b, q: a * np.exp(-k * t) + b * np.exp(-q * t),
        span(0, 20, 200),
        [5, 2, 3, 0.15],
    ),
    "power law": (lambda x, a, b: a * x**b, span(1, 100, 30), [3, 0.7]),
    "logarithm": (lambda x, a, b, c: a * np.log(x + b) + c, span(0, 50, 60), [4, 2, 10]),
    "saturation": (lambda s, v, k: v * s / (k + s), np.geomspace(0.1, 50, 9), [12, 3]),
    "dose response": (hill, np.repeat(np.logspace(-9, -4, 10), 3), [20, 100, 3e-7, 1.1]),
    "sigmoid": (lambda x, a, k, m: a / (1 + np.exp(-k * (x - m))), span(0, 60, 40), [9e3, 0.2, 30]),
    "edge": (lambda x, a, m, s: a * special.erf((x - m) / s), span(0, 10, 45), [2, 4, 1.2]),
    "Arrhenius": (lambda t, a, e: a * np.exp(-e / (8.314 * t)), span(290, 350, 12), [1e7, 4e4]),
    "peak": (bell, span(-5, 8, 60), [3, 1.5, 1.2]),
    "line on a slope": (
        lambda x, a, m, s, b, c: bell(x, a, m, s) + b * x + c,
        span(6540, 6590, 120),
        [400, 6563, 2.5, 0.8, -5000],
    ),
    "two peaks": (two_bells, span(0, 20, 150), [5, 6, 1, 3, 13, 1.6]),
    "Lorentzian": (
        lambda x, a, m, g: a * g**2 / ((x - m) ** 2 + g**2),
        span(10, 30, 80),
        [7, 19, 1.5],
    ),
    "density by math.sqrt": (normal_density, span(0, 30, 31), [40, 14, 12]),
    "resonance": (resonance, span(800, 1300, 70), [2, 1030, 12]),
    "sine": (
        lambda t, a, w, p, c: a * np.sin(w * t + p) + c,
        span(0, 10, 80),
        [2, 1.3, 0.6, 5],
    ),
    "ringing": (ringing, span(0, 6, 90), [3, 0.4, 3, 0.7]),
    "spot": (spot, GRID, [50, 4.2, 5.1, 1.6]),
    "growth by odeint": (growth, span(0, 20, 21), [0.5, 90]),
}
STYLES = ("start", "bounds", "errors")


def call_for(name, style, rng):
    """The arguments of one fit, and the sum of squares that a right fit reaches."""
    model, x, truth = MODELS[name]
    truth = np.array(truth, float)
    curve = model(x, *truth)
    sigma = 0.02 * np.ptp(curve) * (rng.uniform(0.5, 1.5, curve.size) if style == "errors" else 1)
    y = curve + sigma * rng.normal(size=curve.size)
    keywords = {"sigma": sigma, "absolute_sigma": True, "maxfev": 5000} if style == "errors" else {}
    best, _, info, *_ = optimize.curve_fit(model, x, y, truth, full_output=True, **keywords)
    # A start is a fifth off, except that a centre is read from a plot, and so is among the data.
    is_centre = (np.min(x) < truth) & (truth < np.max(x)) & (np.ptp(x) < np.min(x))
    keywords["p0"] = truth + np.where(is_centre, 0.05 * np.ptp(x), 0.2 * truth) * rng.uniform(
        -1, 1, truth.size
    )
    if style == "bounds":
        keywords["bounds"] = np.where(best > 0, 0, -np.inf), np.where(best > 0, 30 * best, 0)
    return (model, x, y), keywords, info["fvec"] @ info["fvec"]


def outcome(name, style, seed):
    """Whether the fit is right, what it warned of or raised, and its calls."""
    rng = np.random.default_rng([seed, list(MODELS).index(name), STYLES.index(style)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        data, keywords, least = call_for(name, style, rng)
        warnings.simplefilter("always")
        try:
            info = bgo.curve_fit(*data, full_output=True, rng=seed, **keywords)[2]
        except (RuntimeError, ValueError) as error:
            return False, [repr(error)], 0
    right = info["fvec"] @ info["fvec"] <= 1.001 * least
    return right, sorted({str(each.message) for each in caught}), info["nfev"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    given = parser.parse_args()
    tally, costs = Counter(), []
    for name in given.models:
        for style, seed in ((style, seed) for style in STYLES for seed in given.seeds):
            right, said, calls = outcome(name, style, seed)
            kind = f"{'right' if right else 'wrong'} and {'warned of' if said else 'silent'}"
            tally[kind] += 1
            costs.append(calls)
            if said or not right:
                print(
                    f"{name}, {style}, seed {seed}: {kind}",
                    *(f"{s:.90}" for s in said[:3]),
                    sep="\n    ",
                )
    counts = ", ".join(f"{count} {kind}" for kind, count in sorted(tally.items()))
    print(f"Of {len(costs)} fits: {counts}. The median is {statistics.median(costs):.0f} calls.")


if __name__ == "__main__":
    main()
