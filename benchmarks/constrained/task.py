"""A problem with constraints or integer variables, and the meter that judges a run on it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.problems.case import Array

FEASIBLE, OPTIMAL = 1e-6, 1e-4  # the largest violation; the gap, relative to max(1, |f*|)
BUDGET = 2000  # points per variable


@dataclass(frozen=True)
class Task:
    """Minimise `fun` where `below(x) <= 0`, `equal(x) = 0`, and `linear` holds."""

    name: str
    fun: Callable[[Array], float]
    bounds: ArrayLike
    f_star: float
    below: Callable[[Array], ArrayLike] | None = None
    equal: Callable[[Array], ArrayLike] | None = None
    linear: LinearConstraint | None = None
    whole: ArrayLike | None = None

    @property
    def n(self) -> int:
        return len(self.bounds)

    def violation(self, x: Array) -> float:
        parts = [[0.0]]
        parts += [np.ravel(self.below(x))] if self.below else []
        parts += [np.abs(np.ravel(self.equal(x)))] if self.equal else []
        parts += [-np.minimum(*self.linear.residual(x))] if self.linear else []
        return float(np.max(np.concatenate(parts)))

    def constraints(self, wrap: Callable[[Any], Any] = lambda function: function) -> list[Any]:
        given: list[Any] = [self.linear] if self.linear else []
        given += [NonlinearConstraint(wrap(self.below), -np.inf, 0)] if self.below else []
        return given + ([NonlinearConstraint(wrap(self.equal), 0, 0)] if self.equal else [])


class Finished(BaseException):
    """The task is solved, or the budget is spent."""


class Meter:
    """Counts the distinct points at which a solver asks for anything."""

    def __init__(self, task: Task) -> None:
        self.task, self.points, self.solved = task, set[bytes](), False
        self._whole = None if task.whole is None else np.asarray(task.whole, dtype=bool)
        self._target = task.f_star + OPTIMAL * max(1.0, abs(task.f_star))
        self._calls, self._start = 0, time.process_time()
        self.best = math.inf

    @property
    def seconds(self) -> float:
        return time.process_time() - self._start

    def watch(self, function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        """A solver without integer variables sees the function through rounding."""

        def watched(x: Array) -> Any:
            x = x if self._whole is None else np.where(self._whole, np.round(x) + 0.0, x)
            self.points.add(x.tobytes())
            self._calls += 1  # so that a solver cannot repeat its points for ever
            if max(len(self.points), self._calls / 10) > BUDGET * self.task.n:
                raise Finished
            value = function(x)
            worth_a_look = function is self.task.fun and value <= self._target
            if worth_a_look and self.task.violation(x) <= FEASIBLE:
                self.solved, self.best = True, value
                raise Finished
            return value

        return watched
