"""Fit a ringing signal from bounds alone, with intervals and a confidence band.

Every wrong frequency is a local minimum, so a local fitter needs the right one in advance.
Needs the `plot` extra. The pictures are saved as fit.png and fit-profiles.png.
"""

import numpy as np

import bgo


def ringing(t, amplitude, decay, frequency, phase):
    return amplitude * np.exp(-t / decay) * np.cos(2 * np.pi * frequency * t + phase)


rng = np.random.default_rng(1)
t = np.sort(rng.uniform(0, 2, 60))
y = ringing(t, 2.0, 0.8, 3.2, 0.5) + 0.25 * rng.normal(size=t.size)

bounds = {"amplitude": (0, 10), "decay": (0.01, 100), "frequency": (0, 20), "phase": (-3.2, 3.2)}
fit = bgo.fit(ringing, t, y, bounds=bounds, intervals=0.95, rng=0)
print(fit)

ax = fit.plot()
ax.set_ylabel("signal")
ax.figure.axes[-1].set_xlabel("time (s)")
ax.figure.set_size_inches(7, 4)
ax.figure.savefig("fit.png", dpi=90)
bgo.plot.profiles(fit)[0].figure.savefig("fit-profiles.png", dpi=90)
