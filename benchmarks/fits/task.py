"""One fit: a model, noisy data from true parameters, and what its user knows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

Array = np.ndarray
Model = Callable[..., Array]
PI = np.pi
OPEN = (-np.inf, np.inf)


class Task(NamedTuple):
    model: Model
    x: Array
    y: Array
    truth: Array
    bounds: tuple
    start: Array | None = None

    def residuals(self, parameters: Array) -> Array:
        return self.model(self.x, *parameters) - self.y


class Easy(NamedTuple):
    """A model that SciPy fits from a good start. The noise is a share of the curve's range."""

    model: Model
    truth: Sequence[float]
    span: tuple[float, float]
    predictors: int = 1

    def draw(self, rng: np.random.Generator, spread: float) -> Task:
        """The start is off by a factor of about exp(spread). Half of the data are unsorted."""
        size = round(np.exp(rng.uniform(np.log(20), np.log(400))))
        x = rng.uniform(*self.span, (self.predictors, size)).squeeze()
        if self.predictors == 1 and rng.random() < 0.5:
            x = np.linspace(*self.span, size)
        truth = np.array(self.truth, float)
        noise = np.ptp(self.model(x, *truth)) * 10 ** rng.uniform(-2.5, -1.3)
        start = truth * np.exp(spread * rng.normal(size=truth.size))
        ends = np.array([0 * truth, 10 * np.sign(truth) * np.maximum(abs(truth), abs(start))])
        bounds = OPEN if rng.random() < 0.5 else (ends.min(axis=0), ends.max(axis=0))
        return observed(rng, self.model, x, truth, noise, bounds)._replace(start=start)


def observed(
    rng: np.random.Generator,
    model: Model,
    x: Array,
    truth: Sequence[float] | Array,
    noise: float,
    bounds: tuple,
) -> Task:
    exact = model(x, *truth)
    return Task(model, x, exact + noise * rng.normal(size=exact.size), np.array(truth), bounds)


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def bell(x: Array, height: float, centre: float, width: float) -> Array:
    return height * np.exp(-0.5 * np.minimum(((x - centre) / width) ** 2, 1000))
