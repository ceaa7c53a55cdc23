"""Map the frequency of a wave over an image, beside a loop of SciPy's `curve_fit`.

The loop starts every pixel in the middle of the range, and ends in a wrong minimum wherever the
frequency is far from that. Needs the `plot` extra. The picture is saved as many-fits.png.
An argument sets the number of pixels along a side.
"""

import sys
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize

import bgo


def wave(t, height, frequency, phase):
    return height * np.cos(2 * np.pi * frequency * t + phase)


def by_scipy(values):
    try:
        return optimize.curve_fit(wave, t, values, [1, 10, 0])[0]
    except RuntimeError:
        return np.full(3, np.nan)


side = int(sys.argv[1]) if len(sys.argv) > 1 else 64
y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
inside = x**2 + y**2 < 0.95  # the corners hold only noise
frequency = 10 + 1.5 * x + 2 * np.exp(-8 * ((x + 0.3) ** 2 + (y - 0.3) ** 2)) - y**2
t = np.linspace(0, 1, 64)
cube = wave(t, inside[..., None], frequency[..., None], y[..., None])
cube += np.random.default_rng(0).normal(0, 0.3, cube.shape)

bounds = {"height": (0, 10), "frequency": (1, 30), "phase": (-4, 4)}
begun = time.process_time()
fits = bgo.fit_many(wave, t, cube, bounds=bounds, rng=0)
between = time.process_time()
with warnings.catch_warnings(action="ignore"):
    looped = np.apply_along_axis(by_scipy, -1, cube)
print(fits)
print(f"fit_many took {between - begun:.1f} s, and the loop {time.process_time() - between:.1f} s")

maps = {
    "The truth": np.where(inside, frequency, np.nan),
    "A loop of SciPy's curve_fit": looped[..., 1],
    "fit_many, without flagged sets": np.where(fits.doubts == 0, fits.params["frequency"], np.nan),
}
figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.1), layout="constrained")
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    image = ax.imshow(values, vmin=8, vmax=12, origin="lower")
    ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, ax=axes, label="frequency (Hz)", extend="both")
figure.savefig("many-fits.png", dpi=90)
