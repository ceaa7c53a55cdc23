"""A test problem, and the seeding that makes its instances reproducible."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Objective = Callable[[Array], float]
Gradient = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Landscape:
    """A function on a box with its global minimum, and a minimiser if one is known."""

    fun: Objective
    jac: Gradient
    lower: ArrayLike
    upper: ArrayLike
    n: int
    f_star: float
    x_star: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """A named instance. `fun` and `jac` give NaN where the model fails, but never at `x0`."""

    name: str
    family: str
    n: int
    lower: Array
    upper: Array
    x0: Array
    fun: Objective
    jac: Gradient
    f_star: float
    x_star: Array | None = None

    @property
    def tolerance(self) -> float:
        """A value within this distance of `f_star` solves the case."""
        return 1e-4 * max(1.0, abs(self.f_star))

    def hess(self, x: Array) -> Array:
        """Central differences of `jac`, one-sided next to a bound or a failing region."""
        steps = np.diag(1e-7 * (self.upper - self.lower))
        above, g_above = self._gradients(np.minimum(x + steps, self.upper), x)
        below, g_below = self._gradients(np.maximum(x - steps, self.lower), x)
        spans = np.maximum(above - below, 1e-3 * steps.diagonal())
        h = (g_above - g_below) / spans[:, None]
        return 0.5 * (h + h.T)

    def _gradients(self, points: Array, fallback: Array) -> tuple[Array, Array]:
        """Return coordinate i of point i, and the gradients; `fallback` replaces failures."""
        gradients = np.array([self.jac(point) for point in points])
        failed = np.isnan(gradients[:, 0])
        if failed.any():
            gradients[failed] = self.jac(fallback)
        return np.where(failed, fallback, points.diagonal()), gradients


def build(
    family: str, split: str, make: Callable[..., Landscape], *args: float, instance: int = 0
) -> Case:
    """Name and seed the landscape `make(rng, *args)`, and draw its start."""
    rng = np.random.default_rng(zlib.crc32(repr((family, split, args, instance)).encode()))
    land = make(rng, *args)
    lower, upper = _frozen(land.lower, land.n), _frozen(land.upper, land.n)
    starts = rng.uniform(lower, upper, (200, land.n))
    x0 = _frozen(next(x for x in starts if math.isfinite(land.fun(x))), land.n)
    x_star = None if land.x_star is None else _frozen(land.x_star, land.n)
    name = f"{family}-n{land.n}" + (f"-{instance}" if instance else "")
    return Case(name, family, land.n, lower, upper, x0, land.fun, land.jac, land.f_star, x_star)


def _frozen(values: ArrayLike, n: int) -> Array:
    array = np.array(np.broadcast_to(values, n), dtype=float)
    array.flags.writeable = False
    return array
