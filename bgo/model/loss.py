"""How residuals become a cost. The losses and their names are those of SciPy's `least_squares`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgo.model.arrays import Vector, dot

Curve = Callable[[Vector], Vector]

# rho and its derivative, as functions of z = (r / f_scale)^2.
ROBUST: dict[str, tuple[Curve, Curve]] = {
    "soft_l1": (lambda z: 2 * z / (np.sqrt(1 + z) + 1), lambda z: 1 / np.sqrt(1 + z)),
    "huber": (
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: 1 / np.sqrt(np.maximum(z, 1)),
    ),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z)),
    "arctan": (np.arctan, lambda z: 1 / (1 + z * z)),
}


@dataclass(frozen=True)
class Loss:
    """cost = f_scale^2 sum(rho((r / f_scale)^2)) / 2."""

    name: str = "linear"
    f_scale: float = 1.0

    def cost(self, r: Vector) -> float:
        """NaN if a residual is not finite, which a bounded rho would otherwise hide."""
        if self.name == "linear":
            return 0.5 * dot(r, r)
        if not np.isfinite(r).all():
            return np.nan
        rho = ROBUST[self.name][0]
        return 0.5 * self.f_scale**2 * float(rho((r / self.f_scale) ** 2).sum())

    def weights(self, r: Vector) -> Vector | None:
        """w such that the cost's gradient is J'(w r); None where every weight is 1."""
        return None if self.name == "linear" else ROBUST[self.name][1]((r / self.f_scale) ** 2)


LINEAR = Loss()
