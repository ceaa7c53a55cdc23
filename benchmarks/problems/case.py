"""A test problem, and the seeding that makes its instances reproducible."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

TOLERANCE = 1e-4  # relative to the minimum, unless a set has its own
DRAW = 2  # of the report split. Raise it once any rule has been changed for those instances' sake

Array = NDArray[np.float64]
Objective = Callable[[Array], float]
Gradient = Callable[[Array], Array]


class Access(Enum):
    """What `bgo` is given of a case."""

    GRADIENT = "f and its gradient"
    VALUES = "f alone"
    JACOBIAN = "residuals and their Jacobian"
    RESIDUALS = "residuals alone"

    @property
    def derivatives(self) -> bool:
        return self in (Access.GRADIENT, Access.JACOBIAN)


class Squares(NamedTuple):
    """The residuals whose squares sum to f, and their Jacobian, with a row for each."""

    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Landscape:
    """A function on a box with its global minimum, and a minimiser if one is known."""

    fun: Objective
    jac: Gradient | None
    lower: ArrayLike
    upper: ArrayLike
    n: int
    f_star: float
    x_star: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """A named instance. `fun` and `jac` give NaN where the model fails, but never at `x0`.

    A value within `tolerance` of `f_star` solves the case. Solvers see f with an error of
    standard deviation `jitter` * max(1, |f|), and are judged on the clean value.
    """

    name: str
    family: str
    n: int
    lower: Array
    upper: Array
    x0: Array
    fun: Objective
    jac: Gradient | None
    f_star: float
    x_star: Array | None
    tolerance: float
    access: Access = Access.GRADIENT
    squares: Squares | None = None
    jitter: float = 0.0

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
    draw = (DRAW,) if split == "report" else ()
    rng = np.random.default_rng(zlib.crc32(repr((family, split, args, instance, *draw)).encode()))
    land = make(rng, *args)
    lower, upper = _frozen(land.lower, land.n), _frozen(land.upper, land.n)
    starts = rng.uniform(lower, upper, (5000, land.n))
    x0 = _frozen(next(x for x in starts if math.isfinite(land.fun(x))), land.n)
    x_star = None if land.x_star is None else _frozen(land.x_star, land.n)
    name = f"{family}-n{land.n}" + (f"-{instance}" if instance else "")
    tolerance = TOLERANCE * max(1.0, abs(land.f_star))
    return Case(
        name, family, land.n, lower, upper, x0, land.fun, land.jac, land.f_star, x_star, tolerance
    )


def _frozen(values: ArrayLike, n: int) -> Array:
    array = np.array(np.broadcast_to(values, n), dtype=float)
    array.flags.writeable = False
    return array
