"""Draw a search in three ways, and fits to a dose response and to complex data.

Needs the `plot` extra. The pictures are saved as search.png and more-fits.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import bgo


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2 + 0.2 * a


def hill(dose, top, half, slope):
    return top / (1 + (dose / half) ** slope)


def impedance(frequency, series, transfer, capacity):
    return series + transfer / (1 + 2j * np.pi * frequency * transfer * capacity)


bounds = [(-2, 2), (-1.2, 1.2)]
result = bgo.minimize(camel, bounds=bounds, method="multistart", max_evals=500, history=True, rng=0)
figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
bgo.plot.convergence(result, ax=axes[0])
bgo.plot.minima(result, ax=axes[1])
bgo.plot.landscape(camel, result, bounds=bounds, ax=axes[2])
figure.savefig("search.png", dpi=80)

rng = np.random.default_rng(0)
doses = np.repeat([0, *np.geomspace(3e-9, 3e-5, 9)], 3)  # with a control at zero
alive = hill(doses, 100, 2e-7, 1.2) + 5 * rng.normal(size=doses.size)
bounds = {"top": (0, 200), "half": (1e-12, 1), "slope": (0.1, 5)}
response = bgo.fit(hill, doses, alive, bounds=bounds, name="A dose response", rng=0)

frequencies = np.geomspace(0.1, 1e4, 30)
ohms = impedance(frequencies, 20, 300, 2e-5) + 8 * rng.normal(size=(30, 2)) @ [1, 1j]
circuit = bgo.fit(impedance, frequencies, ohms, bounds=(0, 1e4), name="An impedance", rng=0)

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
response.plot(ax=axes[0])
circuit.plot(ax=axes[1])
figure.savefig("more-fits.png", dpi=80)
