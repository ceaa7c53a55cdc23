"""Compares a user's derivatives with finite differences, without leaving the box.

The gradient is compared with differences of f, and the Hessian with differences of the gradient.
One step of the usual length acquits most right entries. The others are differenced over a ladder
of steps, whose disagreement measures truncation and noise whatever the scale. An entry is wrong
only if it misses the best estimate by far more than that.

With many variables, each block of them is tested along one random direction, and halved if wrong.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bgo.driver.replies import Reader
from bgo.model.arrays import EPS, Index, Mask, Matrix, Vector
from bgo.model.controls import real_number
from bgo.model.frame import Frame
from bgo.model.hessian import HessianStructure
from bgo.model.options import Options
from bgo.model.problem import Problem
from bgo.model.requests import Operator

Function = Callable[..., Any]
Map = Callable[[Vector], Vector]

# All empirical.
_BLOCKS = 200  # up to this many variables are tested one by one
_MOST_SPLIT = 20  # wrong entries, after which blocks are no longer halved to name more
_RUNG = 5.3  # the ratio of neighbouring steps; not whole, so that no period divides them all
_SAFETY = 10.0  # times the estimated error, before an entry counts as wrong
_SHOWN = 20


class Mismatch(NamedTuple):
    """A wrong entry of "jac", "hess", "hessp" or "sparse_hessp" at the point x."""

    function: str
    entry: tuple[int, ...]
    given: float
    estimate: float
    x: Vector


@dataclass(frozen=True, repr=False, eq=False)
class DerivativeReport:
    """True if nothing is wrong. `unchecked` lists the variables without a verdict."""

    wrong: tuple[Mismatch, ...]
    unchecked: tuple[int, ...]
    _text: str

    @property
    def ok(self) -> bool:
        return not self.wrong

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self._text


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
    """Name the entries of the gradient and Hessian that disagree with finite differences.

    The arguments are those of `minimize`. Every derivative given is checked at each point of
    `x0`, or at one arbitrary point of the box. A relative error below `rtol` passes.

    The report is true if nothing is wrong. Its `wrong` lists `function`, `entry`, `given`,
    `estimate` and `x` for each wrong entry, and `unchecked` the variables without a verdict.
    """
    second = {"hess": hess, "hessp": hessp, "sparse_hessp": sparse_hessp}
    second = {name: given for name, given in second.items() if given is not None}
    _check_arguments({"fun": fun, "jac": fun if jac is True else jac, **second}, hess_structure)
    if np.dtype(dtype) not in (np.float64, np.float32):
        raise ValueError(f"dtype must be float64 or float32, got {dtype!r}")
    problem = Problem(x0, bounds, hess_structure, variable_names=variable_names)
    frame = Frame(problem, Options.infinity, dtype, local=True)
    user = _User({"fun": fun, "jac": jac, **second}, args, problem, frame)
    checker = _Checker(frame, real_number("rtol", rtol, above=0, below=1), bool(hess_structure))
    for x in _points(problem, frame):
        checker.check_point(user, x, list(second))
    text = "\n".join(_lines(checker, ["jac", *second], problem.variable_names))
    return DerivativeReport(tuple(checker.wrong.values()), tuple(sorted(checker.unchecked)), text)


def _check_arguments(functions: dict[str, Any], structure: Any) -> None:
    for name, given in functions.items():
        if not callable(given):
            extra = ", or True if fun returns (f, g)" if name == "jac" else ""
            raise TypeError(f"{name} must be callable{extra}; got {given!r:.60}")
    if not isinstance(structure, HessianStructure | None):
        raise TypeError(f"hess_structure must be a bgo.HessianStructure, got {structure!r:.60}")
    if structure is not None and "hess" not in functions:
        raise ValueError("hess_structure was given without hess")


def _points(problem: Problem, frame: Frame) -> Matrix:
    points = problem.x0
    if not len(points):  # away from the centre and from zero, where many mistakes vanish
        share = np.random.default_rng(0).uniform(0.55, 0.9, problem.n)
        low = np.where(np.isfinite(frame.lower), frame.lower, np.minimum(frame.upper - 1, 0))
        high = np.where(np.isfinite(frame.upper), frame.upper, low + 1)
        points = (low + share * (high - low))[None]
    inside: Matrix = np.clip(points, frame.lower, frame.upper)
    return inside.astype(frame.dtype).astype(np.float64)


class _User:
    """The user's functions, given copies, with their replies checked as a run checks them."""

    def __init__(self, given: dict[str, Any], args: Any, problem: Problem, frame: Frame) -> None:
        self._given, self._args = given, args if isinstance(args, tuple) else (args,)
        self._read, self._structure = Reader(problem).read, problem.hessian
        self._dtype, self._joint = frame.dtype, given["jac"] is True

    def _call(self, name: str, *arrays: Any) -> Any:
        copies = (a.astype(self._dtype) if a.dtype.kind == "f" else a for a in arrays)
        return self._given[name](*copies, *self._args)

    def value(self, x: Vector) -> Vector:
        reply = self._call("fun", x)
        return np.array([self._read[23](reply)[0] if self._joint else self._read[2](reply)])

    def gradient(self, x: Vector) -> Any:
        if self._joint:
            return self._read[23](self._call("fun", x))[1]
        return self._read[3](self._call("jac", x))

    def products(self, name: str, x: Vector) -> Map:
        """v -> H(x) v, by the function called `name`."""
        if name == "hessp":
            return lambda v: self._read[5](self._call(name, x, v))
        if name == "sparse_hessp":
            return partial(self._sparse_product, x)
        h = self._read[4](self._call(name, x))
        if h is None:
            return lambda v: np.full(x.size, math.nan)
        if isinstance(h, Operator):
            return lambda v: self._read[5](h.operator.matvec(v.astype(self._dtype)))
        h = self._structure.matrix(h) if isinstance(self._structure, HessianStructure) else h
        return partial(_times, h.T if isinstance(h, np.ndarray) else h.T.tocsr())

    def _sparse_product(self, x: Vector, v: Vector) -> Any:
        index = v.nonzero()[0]
        rows, values = self._read[7](self._call("sparse_hessp", x, index, v[index]))
        return np.bincount(rows, values, x.size).astype(np.float64)


def _times(transpose: Any, v: Vector) -> Vector:
    """A product from the columns in use only, so that a NaN in another is not blamed on them."""
    index = v.nonzero()[0]
    with np.errstate(all="ignore"):
        return np.asarray(transpose[index].T @ v[index])


def _sizes(frame: Frame, x: Vector, index: Index) -> Vector:
    """A first guess at the scale of these variables."""
    return np.minimum(np.maximum(np.abs(x[index]), 1.0), frame.upper[index] - frame.lower[index])


class _Verdict(NamedTuple):
    estimate: Vector
    wrong: Mask
    unknown: Mask


class _Line:
    """A function's values along x + t d, where d moves one block of variables by their sizes."""

    def __init__(self, frame: Frame, x: Vector, block: Index, function: Map, base: Vector) -> None:
        self._frame, self._x, self._block = frame, x, block
        self._function, self._base = function, base
        up, down = (frame.upper - x)[block], (x - frame.lower)[block]
        self._size = _sizes(frame, x, block)
        # Unequal weights keep two errors in one block from cancelling.
        weights = np.random.default_rng(block.size).uniform(0.5, 1, block.size)
        self._d = np.where(up >= down, 1, -1) * self._size * weights
        self._ahead = float((np.maximum(up, down) / np.abs(self._d)).min())
        self._behind = float((np.minimum(up, down) / np.abs(self._d)).min())
        self._eps = float(np.finfo(frame.dtype).eps)

    @property
    def direction(self) -> Vector:
        d = np.zeros(self._x.size)
        d[self._block] = self._d
        return d

    def judge(self, given: Vector, slack: Vector, rtol: float) -> _Verdict:
        """Compare the slopes `given` with differences. `slack` is their own rounding error."""
        estimate, secants = self._difference(self._eps ** (1 / 3))
        # Either side alone may acquit: at a jump in the curvature, one of them is what was meant.
        close = np.abs(np.vstack([estimate, secants]) - given) <= rtol * np.abs(given) + slack
        passed = close.any(axis=0) & np.isfinite(given)
        if passed.all() and secants.any():
            return _Verdict(estimate, ~passed, ~passed)
        passed &= secants.any()
        steps = self._ladder()
        rungs = [self._difference(t) for t in steps]
        estimates, slopes = np.array([r[0] for r in rungs]), np.array([r[1] for r in rungs])
        estimate, error = _best_estimate(steps, estimates, slopes, self._base)
        # A slope is no better defined than its two sides agree, as at a minimum where f is 0.
        bend = np.fmin.reduce(np.abs(slopes[:, 0] - slopes[:, 1]), axis=0)
        allowed = _SAFETY * error + bend + rtol * np.abs(estimate) + slack
        scale = np.fmax(np.abs(given), np.fmax.reduce(np.abs(slopes[-2:]), axis=(0, 1)))
        vague = ~np.isfinite(allowed) | ((allowed > 0.5 * scale) & (scale > slack))
        vague |= np.isinf(given) & (allowed > 0.5 * np.abs(estimate))  # as for sqrt(x) at 0
        missed = ~(np.abs(given - estimate) <= allowed) & ~(vague & np.isinf(given))
        wrong = missed & np.isfinite(allowed) & ~passed
        return _Verdict(estimate, wrong, vague & ~wrong & ~passed)

    def _ladder(self) -> Vector:
        """Rising steps that span every scale which x and the box suggest."""
        relative = np.abs(self._x[self._block]) / self._size
        width = self._ahead + self._behind
        longest = 0.02 * (min(width, 1e8) if width < math.inf else 1.0)
        smallest = max(float(relative[relative > 0].min(initial=1.0)), 1e-12)
        shortest = max(1e-11 * smallest, 4 * self._eps * float(relative.max()))
        count = int(math.log(max(longest / shortest, 1.0), _RUNG)) + 1
        return longest / _RUNG ** np.arange(max(count, 3), dtype=np.float64)[::-1]

    def _difference(self, t: float) -> tuple[Vector, Matrix]:
        """The slope at x of the parabola through two more points, and the two secant slopes."""
        a, first = self._secant(t)
        b, second = self._secant(-t if t <= self._behind else 2 * t)
        if t <= self._behind and np.isfinite(first).any() != np.isfinite(second).any():
            # The function fails on one side.
            if np.isfinite(first).any():
                b, second = self._secant(0.5 * t)
            else:
                a, first = self._secant(-0.5 * t)
        return (first * b - second * a) / (b - a), np.array([first, second])

    def _secant(self, t: float) -> tuple[float, Vector]:
        """The step really taken, after rounding, and the slope over it."""
        frame, block, y = self._frame, self._block, self._x.copy()
        moved = np.clip(y[block] + t * self._d, frame.lower[block], frame.upper[block])
        y[block] = moved.astype(frame.dtype)
        taken = float(np.mean((y - self._x)[block] / self._d))
        try:
            rise = self._function(y) - self._base
        except (ArithmeticError, ValueError):  # a long step has left the function's domain
            rise = np.full(self._base.size, math.nan)
        return taken, np.where(np.isfinite(rise), rise, math.nan) / taken


def _best_estimate(steps: Vector, estimates: Matrix, slopes: Any, f: Vector) -> tuple[Any, Any]:
    """The most trustworthy of the estimates, one row for each rising step, and its error."""
    t = steps[:, None]
    jumps = np.abs(np.diff(estimates, axis=0))
    spread = np.fmax(np.vstack([jumps[:1], jumps]), np.vstack([jumps, jumps[-1:]]))
    # Over the shortest steps that change f at all, what is not slope is noise.
    rises = np.abs(slopes).max(axis=1) * t
    shortest = (np.cumsum(rises > 0, axis=0) <= 3)[:-1]
    noise = np.fmax.reduce(np.where(shortest, jumps * t[:-1], 0.0), axis=0)
    # If short steps change nothing, f is rounded to about its least change.
    grain = np.where(rises > 0, rises, np.inf).min(axis=0)
    grain = np.where((rises == 0).any(axis=0) & (grain < np.inf), grain, 0.0)
    errors = spread + np.fmax(np.fmax(noise, grain), EPS * np.abs(f)) / t
    best, error = np.full(f.size, math.nan), np.full(f.size, math.inf)
    for estimate, its_error in zip(estimates, errors, strict=True):
        # A step that is far too long can look steady, but contradicts the shorter ones.
        better = (its_error < error) & ~(np.abs(estimate - best) > _SAFETY * error)
        best, error = np.where(better, estimate, best), np.where(better, its_error, error)
    return best, error


class _Checker:
    """Collects the wrong entries, each at the first point that shows it."""

    def __init__(self, frame: Frame, rtol: float, packed: bool) -> None:
        self._frame, self._rtol, self._packed = frame, rtol, packed
        self.wrong: dict[tuple[str, tuple[int, ...]], Mismatch] = {}
        self.unchecked = set(np.flatnonzero(frame.lower == frame.upper).tolist())
        self.complete = True

    def check_point(self, user: _User, x: Vector, second: list[str]) -> None:
        f, g = user.value(x), user.gradient(x)
        if not np.isfinite(f[0]):
            raise ValueError(f"fun is {f[0]} at x = {x}; give an x0 at which it is finite")
        self._check("jac", x, user.value, f, partial(_times, g[:, None]), np.ones(1, np.bool_))
        # Differences of a wrong gradient entry say nothing about its row of the Hessian.
        rows = self._frame.lower < self._frame.upper
        rows[[entry[0] for name, entry in self.wrong if name == "jac"]] = False
        for name in second if self.complete and rows.any() else ():
            self._check(name, x, user.gradient, g, user.products(name, x), rows)

    def _check(
        self, name: str, x: Vector, function: Map, base: Vector, slopes: Map, rows: Mask
    ) -> None:
        """Compare `slopes(d)` with the change in `function` along d, in the given rows."""
        frame, index = self._frame, rows.nonzero()[0]
        weight = np.ones(1) if name == "jac" else _sizes(frame, x, index)
        blocks = [block for block in np.array_split(frame.free, _BLOCKS)[::-1] if block.size]
        while blocks:
            block = blocks.pop()
            line = _Line(frame, x, block, lambda y: function(y)[index], base[index])
            d = line.direction
            given = slopes(d)[index]
            with np.errstate(all="ignore"):
                # Rounding in one entry of a column is relative to its largest.
                largest = np.abs(given * weight)[np.isfinite(given)].max(initial=0.0)
                slack = 100 * np.finfo(frame.dtype).eps * largest / weight
                verdict = line.judge(given, slack, self._rtol)
            if verdict.wrong.any() and block.size > 1:
                if len(self.wrong) >= _MOST_SPLIT:
                    self.complete = False
                    return
                blocks += np.array_split(block, 2)[::-1]
                continue
            if verdict.unknown.any():
                self.unchecked.update(block.tolist())
            j = int(block[0])
            for k in verdict.wrong.nonzero()[0]:
                entry = self._entry(name, int(index[k]), j)
                values = float(given[k] / d[j]) + 0.0, float(verdict.estimate[k] / d[j]) + 0.0
                self.wrong.setdefault((name, entry), Mismatch(name, entry, *values, x))

    def _entry(self, name: str, i: int, j: int) -> tuple[int, ...]:
        if name == "jac":
            return (j,)
        return (max(i, j), min(i, j)) if name == "hess" and self._packed else (i, j)


def _lines(checker: _Checker, functions: list[str], names: Sequence[str] | None) -> Iterator[str]:
    def listed(indices: Sequence[int]) -> str:
        return ", ".join(names[i] if names else str(i) for i in indices)

    wrong, unchecked = list(checker.wrong.values()), sorted(checker.unchecked)
    if not wrong:
        yield f"No wrong entry found in {', '.join(functions)}."
    else:
        count = f"{len(wrong)} wrong {'entry' if len(wrong) == 1 else 'entries'}"
        yield f"{count}:" if checker.complete else f"{count}, and the check stopped there:"
    for miss in wrong[:_SHOWN]:
        where = f"{miss.function}[{listed(miss.entry)}]"
        yield f"  {where} is {miss.given:.8g}, but differences give {miss.estimate:.8g}"
    if len(wrong) > _SHOWN:
        yield f"  and {len(wrong) - _SHOWN} more"
    if len(functions) > 1 and any(miss.function == "jac" for miss in wrong):
        yield "The Hessian is compared with jac, so check again once jac is right."
    if unchecked:
        more = f" and {len(unchecked) - _SHOWN} more" if len(unchecked) > _SHOWN else ""
        shown = listed(unchecked[:_SHOWN])
        yield f"No verdict (fixed, failing or noisy) on variables {shown}{more}."
