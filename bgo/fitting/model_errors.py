"""What becomes of a model's errors at points that the search chose, far from any sensible fit."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bgo.driver.report.cautions import LISTED, listed
from bgo.fitting.data import WrongShape
from bgo.model.alerts import Hush
from bgo.model.arrays import Matrix, Vector
from bgo.model.reading.numbers import filled
from bgo.model.requests.checks import Failure

FAILURES = (OverflowError, ZeroDivisionError, FloatingPointError)
# How `math`, NumPy and SciPy refuse an argument outside their domain. Subclasses are someone's own.
REFUSALS = (ValueError, np.linalg.LinAlgError)
_ADVICE = "Where the model cannot be computed, as when an ODE solver gives up, return NaN"
_WHICH_ROW = (
    "With vectorized=True, bgo cannot tell which of the points caused this. Return NaN in the rows "
    "that cannot be computed, or leave out vectorized to have such points count as failed."
)


class Tolerant:
    """Calls `function`, with its warnings off and NaN for its failures, except at the starts."""

    def __init__(
        self,
        function: Callable[..., Any],
        starts: Matrix,
        names: Sequence[str] | None,
        residuals: bool,
    ) -> None:
        self._function, self._names, self._residuals = function, names, residuals
        self._spared = {x.tobytes() for x in starts}
        self._modes: Any = {k: "ignore" if v == "warn" else v for k, v in np.geterr().items()}
        self._modes = {k: v for k, v in self._modes.items() if v in ("ignore", "raise")}
        self._size = 0  # the number of residuals, once a call has worked
        self.first_refusal: Exception | None = None  # if there was one before any call worked

    def __call__(self, x: Vector, *args: Any) -> Any:
        """x is a point, or has points as its rows."""
        key, size = x.tobytes(), self._size  # now, as the function may overwrite x
        try:
            if key in self._spared:
                value = self._function(x, *args)
            else:
                with np.errstate(**self._modes), Hush():
                    value = self._function(x, *args)
        except (*FAILURES, *REFUSALS, IndexError) as error:
            value = self._failure(error, key, x)
            if value is None:
                raise
        if self._residuals and not size:
            with suppress(TypeError, ValueError):  # the run's own check names what is wrong
                finite = np.isfinite(filled(value, "the residuals"))
                self._size = finite.size * x.shape[-1] // x.size if finite.all() else 0
        elif size and x.ndim == 1 and _length(value) not in (size, 1):
            raise ValueError(
                f"the number of residuals changed from {size} to {_length(value)} at "
                f"{self._place(np.frombuffer(key, x.dtype))}. {_ADVICE}"
            )
        return value

    def _failure(self, error: Exception, key: bytes, x: Vector) -> Failure | None:
        """The reply that stands for this error at the point `key`, or None if it must be raised."""
        point, refused = np.frombuffer(key, x.dtype), type(error) in REFUSALS
        if key in self._spared:
            return None
        if not (refused or isinstance(error, FAILURES)):
            if self._size and x.size == x.shape[-1]:
                self._explain(error, point)
            return None
        if x.ndim == 2:
            error.add_note(_WHICH_ROW)
            return None
        if refused and not self._size:
            self.first_refusal = self.first_refusal or error
        return Failure.of(f"{error!r:.100} was raised at {self._place(point)}")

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
        names = self._names or [f"x[{i}]" for i in range(min(x.size, LISTED))]
        pairs = zip(names, x[:LISTED].tolist(), strict=False)
        return listed([f"{name}={value:.6g}" for name, value in pairs], x.size)


def _length(value: Any) -> int:
    """1 for anything but a list or an array, which is left to the run's own check."""
    return len(value) if type(value) is list else value.size if type(value) is np.ndarray else 1
