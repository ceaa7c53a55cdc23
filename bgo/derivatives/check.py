"""Compares a user's derivatives with finite differences, without leaving the box.

The gradient is compared with differences of f, a Jacobian with differences of the residuals, and
the Hessian with differences of the gradient. With many variables, each block of them is tested
along one random direction, and halved if wrong.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bgo.derivatives.line import Line, Map, sizes
from bgo.derivatives.report import DerivativeReport, Mismatch, describe
from bgo.derivatives.user import User, are_residuals, times
from bgo.evaluation.callbacks import Function, check_structure
from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.frame import Frame
from bgo.model.hessian import HessianStructure
from bgo.model.options import Options
from bgo.model.problem import Problem
from bgo.model.reading.bounds import read_starts, sides_if_meant
from bgo.model.reading.controls import real_number

# Both empirical.
_BLOCKS = 200  # up to this many variables are tested one by one
_MOST_SPLIT = 20  # wrong entries, after which blocks are no longer halved to name more

# A residual is a difference of larger terms, whose rounding it does not show. So an entry of a
# Jacobian is not judged more finely than this share of its column's largest.
_FINEST_IN_COLUMN = 1e-10


def check_derivatives(
    fun: Function,
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = None,
    jac: Function | bool,
    hess: Function | None = None,
    hess_structure: HessianStructure | None = None,
    hessp: Function | None = None,
    sparse_hessp: Function | None = None,
    rtol: float = 1e-5,
    dtype: Any = np.float64,
    variable_names: Sequence[str] | None = None,
) -> DerivativeReport:
    """Name the entries of a gradient, Jacobian or Hessian that disagree with finite differences.

    The arguments are those of `minimize`. Every derivative given is checked at each point of
    `x0`, or at one arbitrary point of the box. A relative error below `rtol` passes.

    If `fun` returns residuals, `jac` is checked as their Jacobian, and `bounds` may also be
    (lower, upper) as for `least_squares`.

    The report is true if nothing is wrong. Its `wrong` lists `function`, `entry`, `given`,
    `estimate` and `x` for each wrong entry, and `unchecked` the variables without a verdict.

    Examples
    --------
    >>> import bgo
    >>> report = bgo.check_derivatives(lambda x: x @ x, [1.0, 2.0], jac=lambda x: [2 * x[0], x[1]])
    >>> print(report)
    1 wrong entry:
      jac[1] is 2, but differences give 4
    """
    second = {"hess": hess, "hessp": hessp, "sparse_hessp": sparse_hessp}
    second = {name: given for name, given in second.items() if given is not None}
    _check_callable({"fun": fun, "jac": fun if jac is True else jac, **second})
    check_structure(hess_structure, hess)
    if np.dtype(dtype) not in (np.float64, np.float32):
        raise ValueError(f"dtype must be float64 or float32, got {dtype!r}")
    args = args if isinstance(args, tuple) else (args,)
    if jac is not True and not second:
        bounds = _bounds_of_either_kind(
            lambda x: fun(x.astype(dtype), *args), x0, bounds, dtype, variable_names
        )
    problem = Problem(x0, bounds, hess_structure, variable_names=variable_names)
    frame = Frame(problem, Options.infinity, dtype, local=True)
    user = User({"fun": fun, "jac": jac, **second}, args, problem, frame)
    checker = _Checker(frame, real_number("rtol", rtol, above=0, below=1), bool(hess_structure))
    for x in _points(problem, frame):
        checker.check_point(user, x, list(second))
    wrong, unchecked = tuple(checker.wrong.values()), tuple(sorted(checker.unchecked))
    lines = describe(wrong, unchecked, checker.complete, ["jac", *second], problem.variable_names)
    return DerivativeReport(wrong, unchecked, "\n".join(lines))


def _check_callable(functions: dict[str, Any]) -> None:
    for name, given in functions.items():
        if not callable(given):
            extra = ", or True if fun returns (f, g)" if name == "jac" else ""
            raise TypeError(f"{name} must be callable{extra}; got {given!r:.60}")


def _bounds_of_either_kind(
    fun: Function, x0: Any, bounds: Any, dtype: Any, names: Sequence[str] | None
) -> Any:
    """Bounds that look like (lower, upper) are taken so if one call of `fun` gives residuals."""
    sides = sides_if_meant(bounds, None if x0 is None else read_starts(x0))
    if sides is None:
        return bounds
    problem = Problem(x0, sides, variable_names=names)
    x = _points(problem, Frame(problem, Options.infinity, dtype, local=True))[0]
    if np.shape(sides.lb) == np.shape(sides.ub) == (2,):
        low, high = np.array(bounds, dtype=np.float64).T
        if (low <= high).all():  # two pairs after all, perhaps: stay in both boxes, which meet
            x = np.clip(x, low, high)
    return sides if are_residuals(fun(x)) else bounds


def _points(problem: Problem, frame: Frame) -> Matrix:
    points = problem.x0
    if not len(points):  # away from the centre and from zero, where many mistakes vanish
        share = np.random.default_rng(0).uniform(0.55, 0.9, problem.n)
        low = np.where(np.isfinite(frame.lower), frame.lower, np.minimum(frame.upper - 1, 0))
        high = np.where(np.isfinite(frame.upper), frame.upper, low + 1)
        points = (low + share * (high - low))[None]
    inside: Matrix = np.clip(points, frame.lower, frame.upper)
    return inside.astype(frame.dtype).astype(np.float64)


class _Checker:
    """Collects the wrong entries, each at the first point that shows it."""

    def __init__(self, frame: Frame, rtol: float, packed: bool) -> None:
        self._frame, self._rtol, self._packed = frame, rtol, packed
        self.wrong: dict[tuple[str, tuple[int, ...]], Mismatch] = {}
        self.unchecked = set(np.flatnonzero(frame.lower == frame.upper).tolist())
        self.complete = True
        self._residuals = False

    def check_point(self, user: User, x: Vector, second: list[str]) -> None:
        f = user.value(x)
        if not np.isfinite(f[0]):
            raise ValueError(f"fun is {f[0]} at x = {x}; give an x0 at which it is finite")
        if user.residuals and second:
            raise ValueError(f"fun returns residuals, which have no {second[0]}")
        self._residuals, slopes = user.residuals, user.slopes(x)
        self._check("jac", x, user.value, f, partial(times, slopes), np.ones(f.size, np.bool_))
        if not second:
            return
        # Differences of a wrong gradient entry say nothing about its row of the Hessian.
        rows = self._frame.lower < self._frame.upper
        rows[[entry[0] for name, entry in self.wrong if name == "jac"]] = False
        for name in second if self.complete and rows.any() else ():
            self._check(name, x, user.gradient, slopes[:, 0], user.products(name, x), rows)

    def _check(
        self, name: str, x: Vector, function: Map, base: Vector, slopes: Map, rows: Mask
    ) -> None:
        """Compare `slopes(d)` with the change in `function` along d, in the given rows."""
        frame, index = self._frame, rows.nonzero()[0]
        weight = np.ones(1) if name == "jac" else sizes(frame, x, index)
        finest = max(100 * float(np.finfo(frame.dtype).eps), _FINEST_IN_COLUMN * self._residuals)
        blocks = [block for block in np.array_split(frame.free, _BLOCKS)[::-1] if block.size]
        while blocks:
            block = blocks.pop()
            line = Line(frame, x, block, lambda y: function(y)[index], base[index])
            d = line.direction
            given = slopes(d)[index]
            with np.errstate(all="ignore"):
                # Rounding in one entry of a column is relative to its largest.
                largest = np.abs(given * weight)[np.isfinite(given)].max(initial=0.0)
                slack = finest * largest / weight
                verdict = line.judge(given, slack, self._rtol)
            if verdict.wrong.any() and block.size > 1:
                if len(self.wrong) >= _MOST_SPLIT:
                    self.complete = False
                    return
                blocks += np.array_split(block, 2)[::-1]
                continue
            # Most columns of a Jacobian have some entries that are too small to measure.
            telling = np.abs(given) >= 0.5 * largest if self._residuals else slice(None)
            if verdict.unknown[telling].any():
                self.unchecked.update(block.tolist())
            j = int(block[0])
            for k in verdict.wrong.nonzero()[0]:
                entry = self._entry(name, int(index[k]), j)
                values = float(given[k] / d[j]) + 0.0, float(verdict.estimate[k] / d[j]) + 0.0
                self.wrong.setdefault((name, entry), Mismatch(name, entry, *values, x))

    def _entry(self, name: str, i: int, j: int) -> tuple[int, ...]:
        if name == "jac":
            return (i, j) if self._residuals else (j,)
        return (max(i, j), min(i, j)) if name == "hess" and self._packed else (i, j)
