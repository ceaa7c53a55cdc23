"""An evaluated point: the one form in which the books and all the solvers know it."""

from typing import Any

import numpy as np

from bgo.model.arrays import Matrix, Vector

UNCONSTRAINED: Vector = np.empty(0)


class Point:
    """x is in some space, and y in the frame. Derivatives are in x, and None until they are known.

    `f` is always the user's value, or +inf if that failed, and `g` is its gradient. A fit also has
    residuals `r` and their `jacobian`. The constraints have the values `c` and the slopes `a`.
    Searches compare points by `rank`, which is f unless a constraint is broken; see `Domain`.
    """

    __slots__ = ("_rest", "a", "c", "f", "g", "jacobian", "r", "rank", "x", "y")

    def __init__(
        self,
        x: Vector,
        y: Vector,
        f: float,
        g: Vector | None = None,
        r: Vector | None = None,
        c: Vector = UNCONSTRAINED,
    ) -> None:
        self.x = x
        self.y = y
        self.f = self.rank = f
        self.g = g
        self.r = r
        self.c = c
        self.jacobian: Any = None
        self.a: Matrix | None = None
        self._rest: Vector | None = None

    def afresh(self, x: Vector | None = None) -> "Point":
        """The same evaluation without derivatives, at x if that is its place in another space."""
        return Point(self.x if x is None else x, self.y, self.f, None, self.r, self.c)

    def ranked(self, rank: float, rest: Vector | None = None) -> "Point":
        """The same point, as a descent shows it to the search."""
        point = Point(self.x, self.y, self.f, self.g, self.r, self.c)
        point.jacobian, point.a, point.rank, point._rest = self.jacobian, self.a, rank, rest
        return point

    @property
    def rest(self) -> Vector | None:
        """The part of the gradient that neither constraints nor integrality hold back."""
        return self.g if self._rest is None else self._rest

    @property
    def values(self) -> Vector:
        """f, and then the constraints."""
        return np.append(self.f, self.c)

    @property
    def slopes(self) -> tuple[Vector, Matrix]:
        """g and a, once they are known."""
        assert self.g is not None and self.a is not None
        return self.g, self.a
