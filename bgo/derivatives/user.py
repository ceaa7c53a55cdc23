"""Calls the functions that are being checked."""

import math
from functools import partial
from typing import Any

import numpy as np

from bgo.derivatives.line import Map
from bgo.model.arrays import Vector
from bgo.model.frame import Frame
from bgo.model.hessian import HessianStructure
from bgo.model.problem import Problem
from bgo.model.requests import Operator, ReplyChecks


class User:
    """The user's functions, given copies, with their replies checked as a run checks them."""

    def __init__(self, given: dict[str, Any], args: Any, problem: Problem, frame: Frame) -> None:
        self._given, self._args = given, args if isinstance(args, tuple) else (args,)
        self._checks, self._structure = ReplyChecks(problem), problem.hessian
        self._dtype, self._joint = frame.dtype, given["jac"] is True
        self.residuals = False  # whether `fun` has turned out to give them

    def _call(self, name: str, *arrays: Any) -> Any:
        copies = (a.astype(self._dtype) if a.dtype.kind == "f" else a for a in arrays)
        return self._given[name](*copies, *self._args)

    def value(self, x: Vector) -> Vector:
        """f as a vector of length 1, or the residuals."""
        reply = self._call("fun", x)
        if self._joint:
            return np.array([self._checks.both(reply)[0]])
        self.residuals = self.residuals or are_residuals(reply)
        if not self.residuals:
            return np.array([self._checks.objective(reply)])
        checked = self._checks.residuals(reply)
        return np.full(self._checks.m or 1, math.nan) if checked is None else checked[1]

    def slopes(self, x: Vector) -> Any:
        """The gradient or the Jacobian, with a row for each variable. Call `value` first."""
        if self._joint:
            return self.gradient(x)[:, None]
        reply = self._call("jac", x)
        if not (self.residuals or getattr(reply, "shape", None) == (1, x.size)):
            return self._checks.gradient(reply)[:, None]
        jacobian = self._checks.jacobian(reply)
        if jacobian is None:
            return np.full((x.size, self._checks.m or 1), math.nan)
        return jacobian.T if isinstance(jacobian, np.ndarray) else jacobian.T.tocsr()

    def gradient(self, x: Vector) -> Any:
        if self._joint:
            return self._checks.both(self._call("fun", x))[1]
        return self._checks.gradient(self._call("jac", x))

    def products(self, name: str, x: Vector) -> Map:
        """v -> H(x) v, by the function called `name`."""
        if name == "hessp":
            return lambda v: self._checks.product(self._call(name, x, v))
        if name == "sparse_hessp":
            return partial(self._sparse_product, x)
        h = self._checks.hessian(self._call(name, x))
        if h is None:
            return lambda v: np.full(x.size, math.nan)
        if isinstance(h, Operator):
            return lambda v: self._checks.product(h.operator.matvec(v.astype(self._dtype)))
        h = self._structure.matrix(h) if isinstance(self._structure, HessianStructure) else h
        return partial(times, h.T if isinstance(h, np.ndarray) else h.T.tocsr())

    def _sparse_product(self, x: Vector, v: Vector) -> Any:
        index = v.nonzero()[0]
        product = self._checks.sparse_product(self._call("sparse_hessp", x, index, v[index]))
        if product is None:
            return np.full(x.size, math.nan)
        return np.bincount(product[0], product[1], x.size).astype(np.float64)


def are_residuals(reply: Any) -> bool:
    """Whether a function gave several numbers, and not f or (f, g)."""
    if isinstance(reply, list | tuple):
        return len(reply) > 1 and not any(map(np.ndim, reply))
    return bool(np.size(reply) > 1)


def times(transpose: Any, v: Vector) -> Vector:
    """A product from the columns in use only, so that a NaN in another is not blamed on them."""
    index = v.nonzero()[0]
    with np.errstate(all="ignore"):
        return np.asarray(transpose[index].T @ v[index])
