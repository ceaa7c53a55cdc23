"""What is to be minimised, and what the caller can evaluate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgo.model.arrays import Matrix, Vector, real_array
from bgo.model.controls import real_number, truth, unknown_name
from bgo.model.hessian import HessianStructure
from bgo.model.scales import read_scale
from bgo.model.status import ProblemError, Status

HESSIAN_KINDS = ("dense", "sparse", "product", "sparse_product")
MAX_VARIABLES = 100_000_000


class Problem:
    """A box, starting points, and a declaration of what can be asked. Nothing else ever is.

    Parameters
    ----------
    x0
        One point, several as the rows of a 2-D array, or None. Projected onto the box.
    bounds
        (lower, upper) pairs with None or an infinity for no bound, a `scipy.optimize.Bounds`,
        or None for no bounds at all.
    hessian
        None, "dense", "sparse", "product", "sparse_product" or a `HessianStructure`.
    gradient
        False to have the gradient estimated by finite differences inside the box.
    joint
        True if f and g come together, as the reply to `ObjectiveAndGradient`.
    preconditioner
        True if `Preconditioner` requests can be answered.
    name, variable_names
        Labels for printed output.
    residuals
        True to minimise half a sum of squares. `Residuals` and `Jacobian` then take the place of
        `Objective` and `Gradient`.
    scale, noise
        As for `minimize`.
    """

    def __init__(
        self,
        x0: Any = None,
        bounds: Any = None,
        hessian: str | HessianStructure | None = None,
        *,
        gradient: bool = True,
        joint: bool = False,
        preconditioner: bool = False,
        name: str = "",
        variable_names: Sequence[str] | None = None,
        residuals: bool = False,
        scale: str | Sequence[str] = "auto",
        noise: float | None = None,
    ) -> None:
        starts = None if x0 is None else _read_starts(x0)
        self.lower, self.upper = _read_bounds(bounds, None if starts is None else starts.shape[1])
        self.n = self.lower.size
        if starts is not None and starts.shape[1] != self.n:
            raise ProblemError(
                f"x0 has shape {np.shape(x0)}, but bounds has shape {(self.n, 2)}, "
                f"so a point must have shape {(self.n,)}"
            )
        self.x0: Matrix = np.empty((0, self.n)) if starts is None else starts
        self.hessian = _read_hessian(hessian, self.n)
        self.gradient = truth("gradient", gradient)
        self.joint = truth("joint", joint)
        self.preconditioner = truth("preconditioner", preconditioner)
        if self.joint and not self.gradient:
            raise ProblemError("joint=True promises a gradient, but gradient=False")
        self.residuals = truth("residuals", residuals)
        self.scale = read_scale(scale, self.lower, self.upper)
        self.noise = read_noise(noise)
        self.name = str(name)
        self.variable_names = None if variable_names is None else tuple(map(str, variable_names))
        if self.variable_names is not None and len(self.variable_names) != self.n:
            raise ProblemError(
                f"variable_names must hold {self.n} names, got {len(self.variable_names)}"
            )

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: n={self.n}, hessian={self.hessian!r}>"


def read_noise(noise: Any) -> float | None:
    return None if noise is None else real_number("noise", noise, least=0, below=np.inf)


def _read_starts(x0: Any) -> Matrix:
    given = np.atleast_1d(real_array(x0, "x0"))
    if given.ndim > 2 or given.size == 0:
        raise ProblemError(f"x0 must have shape (n,) or (k, n) with n > 0, got {given.shape}")
    bad = np.argwhere(~np.isfinite(given))
    if bad.size:
        raise ProblemError(f"x0{bad[0].tolist()} is {given[tuple(bad[0])]}; it must be finite")
    return np.atleast_2d(given)


def _read_bounds(bounds: Any, n: int | None) -> tuple[Vector, Vector]:
    if bounds is None:
        if n is None:
            raise ProblemError("give bounds or x0: without either the size is unknown")
        return np.full(n, -np.inf), np.full(n, np.inf)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        sides = [np.atleast_1d(side) for side in np.broadcast_arrays(bounds.lb, bounds.ub)]
        if sides[0].shape == (1,) and n is not None:
            sides = [np.broadcast_to(side, n) for side in sides]
    else:
        sides = list(_pairs(bounds).T)
    if sides[0].ndim != 1 or not 0 < sides[0].size <= MAX_VARIABLES:
        raise ProblemError(
            f"bounds must cover 1 to {MAX_VARIABLES} variables, got shape {sides[0].shape}"
        )
    lower, upper = _side(sides[0], -np.inf), _side(sides[1], np.inf)
    for wrong, cause in (
        (np.isnan(lower) | np.isnan(upper), "holds NaN"),
        (lower > upper, "has lower > upper"),
        ((lower == np.inf) | (upper == -np.inf), "holds no finite point"),
    ):
        if wrong.any():
            i = int(wrong.argmax())
            message = f"bounds[{i}] = ({lower[i]}, {upper[i]}) {cause}"
            raise ProblemError(message, Status.INCONSISTENT_BOUNDS)
    return lower, upper


def _pairs(bounds: Any) -> Any:
    # An iterator, or a column of tuples such as a pandas Series.
    flat = hasattr(bounds, "__next__") or getattr(bounds, "ndim", None) == 1
    listed = list(bounds) if flat else bounds
    try:
        pairs = np.asarray(listed)
    except ValueError:
        i = next((i for i, pair in enumerate(listed) if np.size(pair) != 2), 0)
        raise ProblemError(f"bounds[{i}] = {listed[i]!r} is not a (lower, upper) pair") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ProblemError(
            f"bounds must be (lower, upper) pairs of shape (n, 2) with n > 0, got {pairs.shape}"
        )
    return pairs


def _side(values: Any, absent: float) -> Vector:
    if values.dtype == object:
        values = np.where(values == None, absent, values)  # noqa: E711 (elementwise)
    return real_array(values, "bounds")


def _read_hessian(hessian: Any, n: int) -> str | HessianStructure | None:
    if isinstance(hessian, HessianStructure):
        if hessian.n != n:
            raise ProblemError(f"the Hessian structure has n = {hessian.n}, the problem n = {n}")
        return hessian
    if hessian is not None and not (isinstance(hessian, str) and hessian in HESSIAN_KINDS):
        raise ProblemError(unknown_name("hessian", hessian, HESSIAN_KINDS))
    return hessian
