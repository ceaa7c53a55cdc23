"""Count what a solver spends, and end its run at the first solution or at the budget.

A value, a gradient, a vector of residuals or a Jacobian costs 1, and a Hessian costs n.
"""

import ctypes
import hashlib
import math
from multiprocessing.sharedctypes import RawArray, RawValue
from typing import NamedTuple

import numpy as np

from benchmarks.problems.case import Array, Case

BUDGETS = (100, 500, 2000)  # per variable


class Finished(Exception):
    """The case is solved or the budget is spent."""


class Tally(ctypes.Structure):
    _fields_ = (
        ("cost", ctypes.c_int64),
        ("nfev", ctypes.c_int64),
        ("njev", ctypes.c_int64),
        ("best", ctypes.c_double),
        ("finished", ctypes.c_bool),
    )


class Progress(NamedTuple):
    """A new best value, and what had been spent on reaching it."""

    value: float
    cost: int
    nfev: int


class Meter:
    """A case's callables, metered. The counts are in shared memory, so they survive a fork."""

    def __init__(self, case: Case, *, limited: bool = True) -> None:
        self.case = case
        self.budget = BUDGETS[-1] * case.n if limited else math.inf
        self.target = case.f_star + case.tolerance if limited else -math.inf
        self.tally = RawValue(Tally)
        self.tally.best = math.inf
        self.best_x = np.frombuffer(RawArray(ctypes.c_double, case.n))
        self.history: list[Progress] = []  # not shared with a fork

    def fun(self, x: Array) -> float:
        self._charge(1)
        value = self.case.fun(x)
        self._note(x, value)
        if self.case.jitter:
            return value + self.case.jitter * max(1.0, abs(value)) * _scatter(x)
        return value

    def residuals(self, x: Array) -> Array:
        self._charge(1)
        r = self.case.squares.residuals(x)
        self._note(x, float(r.dot(r)))
        return r

    def jacobian(self, x: Array) -> Array:
        self._charge(1)
        self.tally.njev += 1
        return self.case.squares.jacobian(x)

    def jac(self, x: Array) -> Array:
        self._charge(1)
        self.tally.njev += 1
        return self.case.jac(x)

    def hess(self, x: Array) -> Array:
        self._charge(self.case.n)
        return self.case.hess(x)

    def _note(self, x: Array, value: float) -> None:
        tally = self.tally
        tally.nfev += 1
        if value < tally.best and self._inside(x):
            tally.best, self.best_x[:] = value, x
            self.history.append(Progress(value, tally.cost, tally.nfev))
            if value <= self.target:
                tally.finished = True
                raise Finished

    def _charge(self, cost: int) -> None:
        tally = self.tally
        if tally.finished or tally.cost + cost > self.budget:
            tally.finished = True
            raise Finished
        tally.cost += cost

    def _inside(self, x: Array) -> bool:
        slack = 1e-9 * (self.case.upper - self.case.lower)
        return bool(((x >= self.case.lower - slack) & (x <= self.case.upper + slack)).all())


def _scatter(x: Array) -> float:
    """Hash x to a number that is uniform, with mean 0 and variance 1."""
    digest = hashlib.blake2b(x.tobytes(), digest_size=4).digest()
    return math.sqrt(12) * (int.from_bytes(digest) / 2**32 - 0.5)


class Finite:
    """Shows a failing region as a high plateau, for solvers that mishandle NaN.

    The plateau sits just above the values seen so far: a huge constant would wreck the
    interpolation in a line search.
    """

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._largest = 0.0

    def fun(self, x: Array) -> float:
        value = self._meter.fun(x)
        if not math.isfinite(value):
            return 2 * self._largest + 1 if self._largest else 1e10
        self._largest = max(self._largest, abs(value))
        return value

    def jac(self, x: Array) -> Array:
        g = self._meter.jac(x)
        return np.zeros_like(g) if math.isnan(g[0]) else g

    def hess(self, x: Array) -> Array:
        h = self._meter.hess(x)
        return np.zeros_like(h) if math.isnan(h[0, 0]) else h
