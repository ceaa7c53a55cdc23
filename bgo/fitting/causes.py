"""Why the calls of a function fail, for as long as none has worked."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from bgo.model.arrays import Mask
from bgo.model.requests.checks import unmasked

LISTED = 8  # parameters or residuals in one message


class Failure(float):
    """NaN, with the exception for which it stands. Being the reply, it comes back from workers."""

    cause: str

    @classmethod
    def of(cls, cause: str) -> Self:
        failure = cls(math.nan)
        failure.cause = cause
        return failure


class Causes:
    """Watches one function's replies. It does no harm to show it one twice."""

    def __init__(self) -> None:
        self.size = 0  # of the first reply that worked
        self.error = ""  # the first exception
        self._never_finite: Mask | None = None

    def watch(self, value: Any) -> None:
        if self.size:
            return
        if isinstance(value, Failure):
            self.error = self.error or value.cause
            return
        try:
            numbers = value.sum() if sparse.issparse(value) else unmasked(value)
            bad, before = np.ravel(~np.isfinite(numbers)), self._never_finite
        except (TypeError, ValueError):  # the run's own check names what is wrong with it
            return
        if not bad.any():
            self.size = bad.size
        elif before is None or before.size == 1:
            self._never_finite = bad
        elif before.size == bad.size:
            self._never_finite = before & bad

    def of_residuals(self) -> list[str]:
        """Why no call has worked, as far as is known."""
        found = [self.error] if self.error else []
        bad = self._never_finite
        if bad is not None and bad.all():
            found.append("every residual was NaN or inf")
        elif bad is not None and bad.any():
            index = np.flatnonzero(bad).tolist()
            which = listed([str(i) for i in index[:LISTED]], len(index))
            were = f"residuals {which} were" if len(index) > 1 else f"residual {which} was"
            found.append(f"{were} NaN or inf at each point examined, so check the data there")
        return found or ["a call fails if it gives NaN or inf, overflows, or divides by zero"]

    def of_jacobian(self) -> str:
        """Empty if a call has worked, or none was made."""
        if self.size or (not self.error and self._never_finite is None):
            return ""
        return f"every call of jac failed: {self.error or 'it gave NaN or inf'}"


def listed(first: Sequence[str], count: int) -> str:
    return ", ".join(first) + (f" and {count - len(first)} more" if count > len(first) else "")
