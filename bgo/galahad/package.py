"""What the three drop-in modules share: one loaded problem each, and GALAHAD's ways of ending."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from bgo.api import iterate, minimize
from bgo.galahad.closing import print_closing, without_closing
from bgo.model.arrays import Vector, norm
from bgo.model.hessian import HessianStructure
from bgo.model.options import Options
from bgo.model.problem import Problem
from bgo.model.reading.bounds import MAX_VARIABLES, Sides
from bgo.model.reading.controls import unknown_name, whole_number
from bgo.model.reading.numbers import filled, real_array, with_size
from bgo.model.result import Result
from bgo.model.status import ProblemError, Status

Loaded = TypeVar("Loaded")
Function = Callable[[Any], Any]

SEED = 0  # GALAHAD's runs repeat exactly, so ours do
H_TYPES = ("dense", "coordinate", "sparse_by_rows", "diagonal", "absent")


class Package(Generic[Loaded]):
    """The state behind one module. `result` is that of its latest solve."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.reset()

    def reset(self) -> None:
        self.problem: Loaded | None = None
        self.result = _no_result(Status.SUCCESS)

    def loaded(self) -> Loaded:
        if self.problem is None:
            raise RuntimeError(f"no problem is loaded: call {self._name}.load before solve")
        return self.problem

    def minimize(self, fun: Function, x0: Any, options: Options, **keywords: Any) -> Result:
        """Run, and keep what is known of the run even if it raises."""
        try:
            self.result = minimize(fun, x0, rng=SEED, options=without_closing(options), **keywords)
        except BaseException as error:
            status = error.status if isinstance(error, ProblemError) else Status.BAD_PROBLEM
            self.result = getattr(error, "bgo_result", None) or _no_result(status)
            if hasattr(error, "bgo_result"):
                print_closing(options, self.result)
            raise
        return self.result

    def announce(self, options: Options) -> None:
        """Print the status, and raise or warn of a negative one at the line that called `solve`."""
        print_closing(options, self.result)
        status = self.result.status
        message = f"{self._name}.solve ended with status {status:d}: {self.result.message}"
        if status == Status.OUT_OF_MEMORY:
            raise RuntimeError(message)
        if status < 0:
            warnings.warn(message, RuntimeWarning, stacklevel=3)


def _no_result(status: Status) -> Result:
    result = iterate(Problem([0.0]), method="local", rng=SEED).result
    result.status = status
    return result


def size(n: Any) -> int:
    count = whole_number("n", n)
    if count < 1:
        raise ProblemError(f"n must be positive, got {count}")
    if count > MAX_VARIABLES:
        raise ProblemError(f"n must be at most {MAX_VARIABLES}, got {count}")
    return count


def box(n: int, x_l: Any, x_u: Any) -> Sides:
    return Sides(_vector(x_l, n, "x_l"), _vector(x_u, n, "x_u"))


def _vector(given: Any, n: int, name: str) -> Vector:
    return with_size(real_array(given, name), n, name)


def structure(n: int, kind: Any, ne: Any, row: Any, col: Any, ptr: Any) -> HessianStructure | None:
    """The storage that H_type, H_ne, H_row, H_col and H_ptr describe; None if it is absent."""
    if not isinstance(kind, str):
        raise TypeError(f"H_type must be a string, got {kind!r:.60}")
    kind = kind.strip().lower()
    if kind not in H_TYPES:
        raise ProblemError(unknown_name("H_type", kind, H_TYPES))
    if kind == "absent":
        return None
    if kind in ("dense", "diagonal"):
        return HessianStructure.dense(n) if kind == "dense" else HessianStructure.diagonal(n)
    name, rows = ("H_row", row) if kind == "coordinate" else ("H_ptr", ptr)
    if rows is None or col is None:
        raise ProblemError(f"H_type {kind!r} needs {name} and H_col")
    if kind == "sparse_by_rows":
        return HessianStructure.sparse_by_rows(n, ptr, col, base=0)
    if np.size(row) != whole_number("H_ne", ne):
        raise ProblemError(f"H_ne is {ne}, but H_row has {np.size(row)} entries")
    return HessianStructure.coordinate(n, row, col, base=0)


def start(loaded_n: int, n: Any, x: Any) -> Vector:
    if size(n) != loaded_n:
        raise ProblemError(f"n is {n}, but the problem was loaded with n = {loaded_n}")
    return _vector(x, loaded_n, "x")


def hessian_keywords(stored: HessianStructure | None, ne: Any, eval_h: Any) -> dict[str, Any]:
    """How `minimize` is told of the Hessian, if there is one."""
    if stored is None:
        return {}
    if whole_number("H_ne", ne) != stored.size:
        raise ProblemError(f"H_ne is {ne}, but the loaded Hessian has {stored.size} entries")
    return {"hess": function("eval_h", eval_h), "hess_structure": stored}


def function(name: str, given: Any) -> Any:
    if not callable(given):
        raise TypeError(f"{name} must be callable, got {given!r:.60}")
    return given


def solution(result: Result, x: Any, bounds: Sides, eval_g: Function) -> tuple[Vector, Vector]:
    """(x, g), with the caller's x overwritten if it can hold the answer."""
    best, g = result.x, result.jac
    if result.fun < math.inf and (g is None or np.isnan(g).any()):
        # The run stopped before it asked for this gradient, or had no use for all of it.
        name = "the value of eval_g"
        g = with_size(filled(eval_g(best.copy()), name), best.size, name)
        result.njev += 1
        result.norm_pg = norm(np.clip(g, best - bounds.ub, best - bounds.lb))
    if isinstance(x, np.ndarray) and x.dtype == np.float64 and x.flags.writeable:
        x[...] = best
    else:
        x = best.copy()
    return x, np.full(best.size, math.nan) if g is None else g
