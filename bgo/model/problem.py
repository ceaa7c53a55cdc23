"""What is to be minimised, and what the caller can evaluate."""

import copy
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any, cast

import numpy as np

from bgo.model.arrays import Mask, Matrix
from bgo.model.constraints import Constraint
from bgo.model.hessian import HessianStructure
from bgo.model.reading.bounds import Sides, has_sides, read_bounds, read_starts
from bgo.model.reading.by_name import completed, in_order
from bgo.model.reading.constraints import between, check_against_box, read_constraints
from bgo.model.reading.controls import real_number, truth, unknown_name
from bgo.model.reading.integrality import read_integrality, whole_bounds
from bgo.model.reading.labels import arranged
from bgo.model.reading.scales import read_scale
from bgo.model.status import ProblemError

HESSIAN_KINDS = ("dense", "sparse", "product", "sparse_product")


class Problem:
    """A box, starting points, and a declaration of what can be asked. Nothing else ever is.

    Parameters
    ----------
    x0
        One point, several as the rows of a 2-D array, or None. Projected onto the box.
    bounds
        (lower, upper) pairs with None or an infinity for no bound, a `scipy.optimize.Bounds`,
        or None for no bounds at all. This and `x0` may be dicts, whose keys name the variables.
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
    constraints, integrality
        As for `minimize`, but the constraints must be linear. They cost no request.
    constraint_bounds, constraint_jacobian
        (lower, upper) for the values with which `Constraints` requests are answered, and whether
        `ConstraintJacobian` requests can be answered too.
    """

    # For a problem that was pickled by a release without these fields.
    residuals: bool = False
    scale: str | tuple[str, ...] = "auto"
    noise: float | None = None
    constraints: Sequence[Constraint] = ()
    integrality: Mask | None = None
    _labels: Sequence[str] | None = None  # the order into which labelled arguments and replies go

    _own_start = False  # whether `curve_fit` made up the start, for want of the user's
    _lenient = False  # whether residuals of another length are a failure, and not an error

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
        constraints: Any = None,
        constraint_bounds: Any = None,
        constraint_jacobian: bool = False,
        integrality: Any = None,
    ) -> None:
        by_name = isinstance(x0, Mapping)
        x0, bounds, variable_names, self._labels = in_order(x0, bounds, variable_names)
        if by_name and np.isnan(x0).any():
            x0 = completed(x0, Sides(*read_bounds(bounds, x0[None])))
        starts = None if x0 is None else read_starts(x0)
        self.lower, self.upper = read_bounds(bounds, starts)
        self.n = self.lower.size
        if starts is not None and starts.shape[1] != self.n:
            raise ProblemError(
                f"x0 has shape {np.shape(x0)}, but bounds has shape {(self.n, 2)}, "
                f"so a point must have shape {(self.n,)}"
            )
        self.x0: Matrix = np.empty((0, self.n)) if starts is None else starts
        self.integrality = read_integrality(
            arranged(integrality, self._labels, "integrality"), self.n
        )
        if self.integrality is not None:
            self.lower, self.upper = whole_bounds(self.integrality, self.lower, self.upper)
        self.constraints = _read_constraints(constraints, constraint_bounds, constraint_jacobian)
        check_against_box(self.constraints, self.lower, self.upper)
        self.hessian = _read_hessian(hessian, self.n)
        self.gradient = truth("gradient", gradient)
        self.joint = truth("joint", joint)
        self.preconditioner = truth("preconditioner", preconditioner)
        if self.joint and not self.gradient:
            raise ProblemError("joint=True promises a gradient, but gradient=False")
        self.residuals = truth("residuals", residuals)
        self.scale = self._read_scale(scale)
        self.noise = read_noise(noise)
        self.name = str(name)
        self.variable_names = None if variable_names is None else tuple(map(str, variable_names))
        if self.variable_names is not None and len(self.variable_names) != self.n:
            raise ProblemError(
                f"variable_names must hold {self.n} names, got {len(self.variable_names)}"
            )

    @property
    def _is_plain(self) -> bool:
        """Whether every point of the box is allowed."""
        return not self.constraints and self.integrality is None

    def _overridden(self, scale: Any, noise: Any) -> "Problem":
        """A copy with these settings, where they are not None."""
        problem = copy.copy(self)
        problem.scale = self.scale if scale is None else self._read_scale(scale)
        problem.noise = self.noise if noise is None else read_noise(noise)
        return problem

    def _read_scale(self, scale: Any) -> str | tuple[str, ...]:
        return read_scale(arranged(scale, self._labels, "scale"), self.lower, self.upper)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: n={self.n}, hessian={self.hessian!r}>"


def read_noise(noise: Any) -> float | None:
    return None if noise is None else real_number("noise", noise, least=0, below=np.inf)


def _read_constraints(linear: Any, bounds: Any, jacobian: Any) -> list[Constraint]:
    constraints, functions = read_constraints(linear)
    if functions:
        raise ProblemError(
            "a Problem holds no functions, so its constraints must be linear. Declare the others "
            "by constraint_bounds=(lower, upper), and answer the Constraints requests"
        )
    if bounds is None:
        if truth("constraint_jacobian", jacobian):
            raise ProblemError("constraint_jacobian=True needs constraint_bounds")
        return constraints
    sides = (bounds.lb, bounds.ub) if has_sides(bounds) else bounds
    if not isinstance(sides, Sized) or len(sides) != 2:
        raise ProblemError(f"constraint_bounds must be (lower, upper), got {bounds!r:.60}")
    lower, upper = cast(Sides, sides)
    exact = truth("constraint_jacobian", jacobian)
    declared = between("constraint_bounds", lower, upper, exact)
    name = "the constraint" if declared.lower.size == 1 else "the constraints"
    return [*constraints, replace(declared, name=name)]


def _read_hessian(hessian: Any, n: int) -> str | HessianStructure | None:
    if isinstance(hessian, HessianStructure):
        if hessian.n != n:
            raise ProblemError(f"the Hessian structure has n = {hessian.n}, the problem n = {n}")
        return hessian
    if hessian is not None and not (isinstance(hessian, str) and hessian in HESSIAN_KINDS):
        raise ProblemError(unknown_name("hessian", hessian, HESSIAN_KINDS))
    return hessian
