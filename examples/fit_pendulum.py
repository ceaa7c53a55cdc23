"""Fit a damped pendulum to noisy angles, from bounds alone, and plot the fit.

Each wrong number of swings is a local minimum, so a local fitter needs the length in advance.
Needs the `plot` extra. The picture is saved as pendulum.png.
"""

import math

import numpy as np
from scipy.integrate import odeint

import bgo

GRAVITY = 9.81


def angle(t, length, damping, start):
    """The angle at the times t, which begin at 0, of a pendulum let go from rest."""

    def rates(state, _):
        theta, speed = state
        return speed, -GRAVITY / length * math.sin(theta) - damping * speed

    return odeint(rates, [start, 0.0], t)[:, 0]


t = np.linspace(0, 6, 60)
measured = angle(t, 0.6, 0.4, 2.0) + 0.1 * np.random.default_rng(0).normal(size=t.size)

bounds = ([0.1, 0.01, 0.1], [10, 10, 3])
popt, pcov = bgo.curve_fit(angle, t, measured, bounds=bounds, rng=0)
for name, value, variance in zip(
    ["length", "damping", "start"], popt, pcov.diagonal(), strict=True
):
    print(f"{name} = {value:.3f} +- {math.sqrt(variance):.3f}")

ax = bgo.plot.fit(angle, t, measured, popt)
ax.set_ylabel("angle (rad)")
ax.figure.axes[-1].set_xlabel("time (s)")
ax.figure.savefig("pendulum.png")
