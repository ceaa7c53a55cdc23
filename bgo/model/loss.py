"""How residuals become a cost. The losses and their names are those of SciPy's `least_squares`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import EPS, Vector, dot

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
# rho' + 2 z rho'', the curvature of each along a residual.
CURVATURE: dict[str, Curve] = {
    "soft_l1": lambda z: (1 + z) ** -1.5,
    "huber": lambda z: np.where(z <= 1, 1.0, 0.0),
    "cauchy": lambda z: (1 - z) / (1 + z) ** 2,
    "arctan": lambda z: (1 - 3 * z * z) / (1 + z * z) ** 2,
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

    def gradient(self, jacobian: Any, r: Vector) -> Vector:
        weights = self.weights(r)
        return np.asarray(jacobian.T @ (r if weights is None else weights * r))

    def scaled(self, jacobian: Any, r: Vector) -> Any:
        """A new matrix whose rows are scaled, as in SciPy, so that J'J resembles the Hessian."""
        if self.name == "linear":
            return jacobian.copy()
        rows = np.sqrt(np.fmax(CURVATURE[self.name]((r / self.f_scale) ** 2), EPS))
        dense = isinstance(jacobian, np.ndarray)
        return rows[:, None] * jacobian if dense else sparse.diags(rows) @ jacobian


LINEAR = Loss()
