"""Models by `solve_ivp` at its defaults, from a good start and with no bounds.

Far from the start their solutions blow up or grow stiff, so a call stops short or never ends.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from .task import OPEN, Array, Task, observed


class System(NamedTuple):
    """The last components of the state are `seen`."""

    rates: Callable[..., Sequence[float]]
    state: Sequence[float]
    truth: Sequence[float]
    end: float
    seen: int = 1

    def model(self, t: Array, *parameters: float) -> Array:
        slopes = lambda _, u: self.rates(*u, *parameters)  # noqa: E731
        return solve_ivp(slopes, (0, self.end), self.state, t_eval=t).y[-self.seen :].ravel()

    def draw(self, rng: np.random.Generator) -> Task:
        """Few points, and a ripple that the model lacks, leave the fit in some doubt."""
        t = np.linspace(0, self.end, rng.integers(8, 25))
        size = np.ptp(self.model(t, *self.truth))
        task = observed(rng, self.model, t, self.truth, 0.02 * size, OPEN)
        start = task.truth * np.exp(0.15 * rng.normal(size=task.truth.size))
        ripple = 0.03 * size * np.sin(9 * np.tile(t, self.seen) / self.end)
        return task._replace(y=task.y + ripple, start=start)


SYSTEMS = {
    "tune": {
        "epidemic": System(
            lambda s, i, b, g: [-b * s * i, (b * s - g) * i], [1, 0.004], [1.7, 0.45], 14
        ),
        "second order": System(lambda u, k: [-k * u * u], [1], [0.3], 20),
        "logistic": System(lambda u, r, top: [r * u * (1 - u / top)], [2], [0.5, 90], 20),
        "predators": System(
            lambda u, v, a, b, c, d: [(a - b * v) * u, (d * u - c) * v],
            [30, 4],
            [0.55, 0.028, 0.8, 0.024],
            12,
            seen=2,
        ),
        "chain": System(lambda a, b, p, q: [-p * a, p * a - q * b], [1, 0], [0.9, 0.2], 15),
        "order": System(lambda u, k, p: [-k * u**p], [2], [0.2, 1.6], 20),
        "compartments": System(
            lambda v, u, out, to, back: [to * u - back * v, back * v - (out + to) * u],
            [0, 10],
            [0.3, 0.8, 0.4],
            12,
        ),
    },
    "report": {
        "enzyme": System(lambda s, top, half: [-top * s / (half + s)], [10], [1.2, 3], 16),
        "drag": System(lambda v, g, c: [g - c * v * v], [0], [9.8, 0.02], 8),
        "spring": System(lambda v, u, k, c: [-k * u - c * v, v], [0, 1], [2, 0.4], 8),
        "culture": System(
            lambda s, x, mu, half, gain: [
                -mu * x * s / (half + s) / gain,
                mu * x * s / (half + s),
            ],
            [10, 0.1],
            [0.6, 4, 0.5],
            14,
        ),
        "latent": System(
            lambda s, e, i, b, a, g: [-b * s * i, b * s * i - a * e, a * e - g * i],
            [1, 0, 0.01],
            [1.5, 0.5, 0.3],
            30,
        ),
        "binding": System(
            lambda c, on, off: [on * (1 - c) * (2 - c) - off * c], [0], [0.4, 0.1], 8
        ),
    },
}
