"""One constraint, as a problem holds it. Pickled problems name this module."""

from dataclasses import dataclass, field

from bgo.model.arrays import Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= c(x) <= upper. It is linear if it has a `matrix`.

    Otherwise sides of size 1 hold for as many values as its function turns out to give.
    """

    name: str
    lower: Vector
    upper: Vector
    matrix: Matrix | None = None
    has_jacobian: bool = False
    # Of the sides as they were given, for the function's values to be matched with.
    labels: list[str] | None = field(default=None, compare=False)
    unit: str | None = field(default=None, compare=False)
    kept: Mask | bool = False  # the rows of a linear one that no point may leave
