"""Fit three decays at once. They share one lifetime, and each has its own height and background.

Join the residuals of all the data sets, each divided by its own error. The intervals then allow
for everything that the sets do not share.
"""

import numpy as np

import bgo


def decay(t, lifetime, height, background):
    return height * np.exp(-t / lifetime) + background


def measure(end, height, background, error):
    t = np.linspace(0, end, 25)
    return t, decay(t, 2.5, height, background) + error * rng.normal(size=t.size), error


def residuals(x, data_sets):
    lifetime, own = x[0], x[1:].reshape(-1, 2)
    pairs = zip(data_sets, own, strict=True)
    return np.concatenate([(decay(t, lifetime, *p) - y) / error for (t, y, error), p in pairs])


def fit(data_sets):
    names = [f"{name} {k + 1}" for k in range(len(data_sets)) for name in ("height", "background")]
    lower = [0.01] + [0, -10] * len(data_sets)
    return bgo.least_squares(
        residuals,
        bounds=(lower, 100),
        args=(data_sets,),
        variable_names=["lifetime", *names],
        intervals=0.95,
        rng=0,
    )


rng = np.random.default_rng(1)
data_sets = [measure(4, 10, 1, 0.4), measure(6, 4, 0.5, 0.2), measure(12, 2, 3, 0.15)]

result = fit(data_sets)
print(result)
alone = [fit([each]).intervals[0] for each in data_sets]
for k, (low, high) in enumerate(alone, 1):
    print(f"Set {k} alone puts the lifetime between {low:.2f} and {high:.2f}.")
