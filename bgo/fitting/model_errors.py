"""What becomes of a model's errors at points that the search chose, far from any sensible fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bgo.driver.report.cautions import LISTED, listed
from bgo.fitting.residuals import WrongShape
from bgo.model.alerts import Hush
from bgo.model.arrays import Matrix, Vector
from bgo.model.requests.checks import Failure

FAILURES = (OverflowError, ZeroDivisionError, FloatingPointError)
# How `math`, NumPy and SciPy refuse an argument outside their domain, and what comes of indexing
# the result of a solver that has stopped short. Subclasses are someone's own.
REFUSALS = (ValueError, np.linalg.LinAlgError, IndexError)
_WHICH_ROW = (
    "With vectorized=True, bgo cannot tell which of the points caused this. Return NaN in the rows "
    "that cannot be computed, or leave out vectorized to have such points count as failed."
)


class Tolerant:
    """Calls `function`, with its warnings off and NaN for its failures, except at the starts."""

    def __init__(
        self, function: Callable[..., Any], starts: Matrix, names: Sequence[str] | None
    ) -> None:
        self._function, self._names = function, names
        self._spared = {x.tobytes() for x in starts}
        self._modes: Any = {k: "ignore" if v == "warn" else v for k, v in np.geterr().items()}
        self._modes = {k: v for k, v in self._modes.items() if v in ("ignore", "raise")}
        self._starts, self._size = starts, 0  # the number of values there, if that is plain
        self.first_refusal: Exception | None = None  # to be raised if no call ever works

    def __call__(self, x: Vector, *args: Any) -> Any:
        """x is a point, or has points as its rows."""
        key = x.tobytes()  # now, as the function may overwrite x
        if key in self._spared:
            value = self._function(x, *args)
            self._size = _length(value) if x.ndim == 1 else 0
            return value
        try:
            with np.errstate(**self._modes), Hush():
                value = self._function(x, *args)
        except (*FAILURES, *REFUSALS) as error:
            refused = type(error) in REFUSALS or self._has_stopped_short(error)
            if not (refused or isinstance(error, FAILURES)):
                raise
            if x.ndim == 2:
                error.add_note(_WHICH_ROW)
                raise
            if refused:
                self.first_refusal = self.first_refusal or error
            place = self._place(np.frombuffer(key, x.dtype))
            return Failure.of(f"{error!r:.100} was raised at {place}")
        if self._size > 1 and x.ndim == 1 and _length(value) not in (self._size, 1):
            self._refuse_beside_start(np.frombuffer(key, x.dtype), _length(value))
        return value

    def _refuse_beside_start(self, x: Vector, size: int) -> None:
        """Further away, the run's own check makes this a failure."""
        if np.isclose(x, self._starts).all(axis=1).any():
            raise ValueError(
                f"the number of values changed from {self._size} to {size} right beside the start, "
                f"at {self._place(x)}. Give the same ones at every point"
            )

    def _has_stopped_short(self, error: Exception) -> bool:
        """Without a start that worked, any other shape is taken for a fault in the model."""
        return isinstance(error, WrongShape) and (bool(self._spared) or error.is_short)

    def _place(self, x: Vector) -> str:
        names = self._names or [f"x[{i}]" for i in range(min(x.size, LISTED))]
        pairs = zip(names, x[:LISTED].tolist(), strict=False)
        return listed([f"{name}={value:.6g}" for name, value in pairs], x.size)


def _length(value: Any) -> int:
    """1 for anything but a list or an array, which is left to the run's own check."""
    return len(value) if type(value) is list else value.size if type(value) is np.ndarray else 1
