"""How residuals become a cost. The losses and their names are those of SciPy's `least_squares`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from bgo.model.arrays import EPS, Matrix, Vector, dot
from bgo.model.reading.numbers import filled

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
        return 0.5 * self.f_scale**2 * float(self._rho((r / self.f_scale) ** 2).sum())

    def weights(self, r: Vector) -> Vector | None:
        """w such that the cost's gradient is J'(w r); None where every weight is 1."""
        return None if self.name == "linear" else self._slope((r / self.f_scale) ** 2)

    def gradient(self, jacobian: Any, r: Vector) -> Vector:
        weights = self.weights(r)
        return np.asarray(jacobian.T @ (r if weights is None else weights * r))

    def scaled(self, jacobian: Any, r: Vector) -> Any:
        """A new matrix whose rows are scaled so that J'J resembles the Hessian."""
        rows = self.row_scales(r)
        if rows is None:
            return jacobian.copy()
        dense = isinstance(jacobian, np.ndarray)
        return rows[:, None] * jacobian if dense else sparse.diags(rows) @ jacobian

    def row_scales(self, r: Vector) -> Vector | None:
        """As in SciPy; None where every one is 1."""
        if self.name == "linear":
            return None
        return np.sqrt(np.fmax(self._curvature((r / self.f_scale) ** 2), EPS))

    def _rho(self, z: Vector) -> Vector:
        return ROBUST[self.name][0](z)

    def _slope(self, z: Vector) -> Vector:
        return ROBUST[self.name][1](z)

    def _curvature(self, z: Vector) -> Vector:
        return CURVATURE[self.name](z)


@dataclass(frozen=True)
class OwnLoss(Loss):
    """The user's `function` gives rho and its first two derivatives as rows, as in SciPy."""

    function: Callable[[Vector], Any] = field(kw_only=True)

    def table(self, z: Vector) -> Matrix:
        rows = filled(self.function(z.copy()), "the value of loss")
        if rows.shape != (3, z.size):
            raise ValueError(
                f"loss must return shape {(3, z.size)}, with rho(z) and its first two derivatives "
                f"as rows; got {rows.shape}"
            )
        return rows

    def _rho(self, z: Vector) -> Vector:
        rho: Vector = self.table(z)[0]
        return rho

    def _slope(self, z: Vector) -> Vector:
        slope: Vector = self.table(z)[1]
        if (slope < 0).any():
            raise ValueError(
                f"loss must not fall as a residual grows, but its derivative is {slope.min():.3g} "
                f"at z = {z[slope.argmin()]:.3g}"
            )
        return slope

    def _curvature(self, z: Vector) -> Vector:
        _, slope, bend = self.table(z)
        curvature: Vector = slope + 2 * z * bend
        return curvature


LINEAR = Loss()
