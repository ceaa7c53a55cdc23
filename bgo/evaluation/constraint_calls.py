"""All the nonlinear constraints of a problem as one function, and their Jacobians as another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bgo.evaluation.worker import own_copy
from bgo.model.arrays import Vector
from bgo.model.reading.columns import rows_of
from bgo.model.reading.constraints import ConstraintFunctions


@dataclass(frozen=True)
class ConstraintCalls:
    """Gives the value of a single constraint as it is, and those of several as a list."""

    functions: Sequence[ConstraintFunctions]
    derivative: bool = False

    def __call__(self, x: Vector, *_objectives_args: Any) -> Any:
        """x is a point, or has points as its rows. Each constraint has `args` of its own."""
        parts = [self._part(each, x) for each in self.functions]
        if len(parts) == 1:
            return parts[0]
        if x.ndim == 1:
            return parts
        for part in parts:
            if not hasattr(part, "__len__") or len(part) != len(x):
                raise ValueError(
                    "with vectorized=True, each constraint must return one result for each row of "
                    f"x, which had shape {x.shape}; got {part!r:.60}"
                )
        rows = (part if isinstance(part, list | tuple) else rows_of(part) for part in parts)
        return list(zip(*rows, strict=True))

    def _part(self, each: ConstraintFunctions, x: Vector) -> Any:
        function = each.jac if self.derivative else each.fun
        if function is None:
            return [None] * len(x)
        return own_copy(function(x.copy(), *each.args))  # the next may reuse its array
