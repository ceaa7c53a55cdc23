"""Stands between the search and the user's functions, at points that only the search chose."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bgo.fitting.data import WrongShape
from bgo.model.arrays import Mask, Matrix, Vector
from bgo.model.bounds import Sides
from bgo.model.requests.checks import unmasked

FAILURES = (OverflowError, ZeroDivisionError, FloatingPointError)
_ADVICE = "Where the model cannot be computed, as when an ODE solver gives up, return NaN"
_LISTED = 8  # parameters or residuals in one message


class Guard:
    """Calls `function`, with NumPy's warnings off and NaN for `FAILURES`, except at the starts.

    It also notes why calls fail, until one works. A copy on a worker keeps that to itself.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        starts: Matrix,
        names: Sequence[str] | None,
        wall: Sides | None,
        residuals: bool,
    ) -> None:
        """`wall` is the box, if the search does not know all of it."""
        self._function, self._names, self._wall, self._residuals = function, names, wall, residuals
        self._spared = {x.tobytes() for x in starts}
        self._modes: Any = {k: "ignore" if v == "warn" else v for k, v in np.geterr().items()}
        self._modes = {k: v for k, v in self._modes.items() if v in ("ignore", "raise")}
        self._size = 0  # of the residuals, once a call has worked
        self._error = ""
        self._never_finite: Mask | None = None

    def __call__(self, x: Vector, *args: Any) -> Any:
        if x.ndim == 2:
            return self._rows(x, args)
        return math.nan if self._is_outside(x) else self._one(x, args)

    def spare(self, x: Vector) -> None:
        """Treat x as a start."""
        self._spared.add(x.tobytes())

    def note(self, error: BaseException, x: Vector) -> None:
        self._error = self._error or f"{error!r:.100} was raised at {self._place(x)}"

    def causes(self) -> list[str]:
        """Why no call has worked, as far as is known."""
        found = [self._error] if self._error else []
        bad = self._never_finite
        if bad is not None and bad.all():
            found.append("every residual was NaN or inf")
        elif bad is not None and bad.any():
            index = np.flatnonzero(bad).tolist()
            which = _listed([str(i) for i in index[:_LISTED]], len(index))
            were = f"residuals {which} were" if len(index) > 1 else f"residual {which} was"
            found.append(f"{were} NaN or inf at each point examined, so check the data there")
        return found

    def _one(self, x: Vector, args: tuple[Any, ...]) -> Any:
        """x is a point, or a single row."""
        key = x.tobytes()  # now, as the function may overwrite x
        try:
            if key in self._spared:
                value = self._function(x, *args)
            else:
                with np.errstate(**self._modes):
                    value = self._function(x, *args)
        except FAILURES as error:
            if key in self._spared:
                raise
            if not self._size:
                self.note(error, np.frombuffer(key, x.dtype))
            return math.nan if x.ndim == 1 else [math.nan]
        except (ValueError, IndexError) as error:
            if self._size:
                self._explain(error, np.frombuffer(key, x.dtype))
            raise
        if not self._residuals or x.ndim == 2:
            return value
        if not self._size:
            self.watch(value)
        elif type(value) in (np.ndarray, list) and _length(value) not in (self._size, 1):
            raise ValueError(
                f"the number of residuals changed from {self._size} to {_length(value)} at "
                f"{self._place(np.frombuffer(key, x.dtype))}. {_ADVICE}"
            )
        return value

    def _rows(self, xs: Matrix, args: tuple[Any, ...]) -> Any:
        """One point that raises must not fail the others, so then each is tried alone."""
        values = None
        if len(xs) > 1 and not self._is_outside(xs):
            with suppress(*FAILURES), np.errstate(**self._modes):
                values = [self._function(xs.copy(), *args)]
        elif not self._is_outside(xs):
            values = [self._one(xs, args)]
        if values is None:
            values = [[self._alone(x, args) for x in xs]]
        if self._residuals and not self._size and np.iterable(values[0]):
            for row in values[0]:
                self.watch(row)
        return values[0]

    def _alone(self, x: Vector, args: tuple[Any, ...]) -> Any:
        return math.nan if self._is_outside(x) else self._one(x[None].copy(), args)[0]

    def _is_outside(self, x: Matrix) -> bool:
        wall = self._wall
        return wall is not None and bool(np.count_nonzero((x < wall.lb) | (x > wall.ub)))

    def watch(self, value: Any) -> None:
        """Note which of these residuals are not finite."""
        try:
            bad = ~np.isfinite(unmasked(value))
        except (TypeError, ValueError):  # the run's own check names what is wrong with it
            return
        bad, before = np.ravel(bad), self._never_finite
        if not bad.any():
            self._size = bad.size
        elif before is None or before.size == 1:
            self._never_finite = bad if bad.size > 1 or not self._error else None
        elif before.size == bad.size:
            self._never_finite = before & bad

    def _explain(self, error: Exception, x: Vector) -> None:
        """Earlier calls worked, so the parameters are to blame, and not the data."""
        if isinstance(error, WrongShape):
            raise ValueError(
                f"the model returned shape {error.shape} at {self._place(x)}, but "
                f"{self._size} values at other parameters. {_ADVICE}, or narrow the bounds"
            ) from None
        with suppress(AttributeError):  # a frozen exception
            error.add_note(f"Earlier calls worked; this one was at {self._place(x)}. {_ADVICE}.")

    def _place(self, x: Vector) -> str:
        names = self._names or [f"x[{i}]" for i in range(min(x.size, _LISTED))]
        pairs = zip(names, x[:_LISTED].tolist(), strict=False)
        return _listed([f"{name}={value:.6g}" for name, value in pairs], x.size)


def _length(value: Any) -> int:
    return len(value) if type(value) is list else int(value.size)


def _listed(first: list[str], count: int) -> str:
    return ", ".join(first) + (f" and {count - len(first)} more" if count > len(first) else "")
